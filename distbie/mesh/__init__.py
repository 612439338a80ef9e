"""The obstacles' boundaries as arcs, panels and constant elements. It knows no boundary condition."""
