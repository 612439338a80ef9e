"""What users write: case files and tables of points."""
