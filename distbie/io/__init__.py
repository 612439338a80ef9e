"""Case files, tables, HDF5 results, exports and pictures."""
