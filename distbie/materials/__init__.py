"""Fluids, solids, porous laws, absorption, surfaces and profiles, at any frequency."""
