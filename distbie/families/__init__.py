"""Problems that are made of many plane ones: sweeps, sources in space and profiles."""
