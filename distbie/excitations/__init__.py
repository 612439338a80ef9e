"""What drives a scene: one module per kind, behind the interface in excitation.py."""
