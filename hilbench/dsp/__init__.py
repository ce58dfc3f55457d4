"""Signal processing: frame layouts, wrappers of the kernels, and their float64 reference."""
