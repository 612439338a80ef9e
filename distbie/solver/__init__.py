"""Krylov solvers, the error estimate, refinement and fields."""
