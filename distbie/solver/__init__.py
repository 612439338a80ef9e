"""Integral equations, operator, preconditioner, Krylov solvers and fields."""
