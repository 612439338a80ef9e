"""Slow, plain solvers that share no code with the product."""
