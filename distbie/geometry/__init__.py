"""Outlines, and how obstacles and reliefs lie among each other."""
