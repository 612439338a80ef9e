"""The two discretisations of the obstacles' boundaries, and their local quadrature."""
