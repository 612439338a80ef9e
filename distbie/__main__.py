from distbie.cli.main import main

raise SystemExit(main())
