"""Layer potentials on a mesh, and the local quadrature that corrects the point FMM."""
