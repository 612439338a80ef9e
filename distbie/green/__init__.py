"""The layered Green's function: spectra, contours, short-range tables and background fields."""
