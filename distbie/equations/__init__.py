"""One module per boundary condition, behind the interface in condition.py."""
