"""Recursive skeletonisation: a hierarchical approximate inverse. inverse.py explains it."""
