"""GMRES for a batch of right-hand sides: PETSc's wherever it is installed, else our own."""
