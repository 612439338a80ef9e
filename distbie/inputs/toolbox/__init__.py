"""Files of the Acoustics Toolbox (M. B. Porter and others), turned into cases. docs/sea.md says how they are read."""
