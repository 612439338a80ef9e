"""What the solver stores: HDF5 results and checkpoints, and exports from them."""
