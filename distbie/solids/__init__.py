"""Elastic obstacles: their Green's tensor, Somigliana's identity, and their part of the system."""
