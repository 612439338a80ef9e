"""Approximate inverses of the discrete operator: skeletons, a dense one, and the paper's overlapping blocks."""
