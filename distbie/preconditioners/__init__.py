"""Approximate inverses of the discrete operator: the paper's overlapping blocks, and their coarse levels."""
