"""What is read from a solution: one module per kind, behind the interface in observation.py."""
