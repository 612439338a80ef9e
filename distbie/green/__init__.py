"""The layered Green's function: the layers, spectra, contours, short-range tables and background fields."""
