"""Families that sample their points' values along a path, fit them, and integrate the fit: bands, pulses and roads.

They keep no solution, only its values. So other points need a solve of their own.
"""
