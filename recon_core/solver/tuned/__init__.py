"""The fast operator in two dimensions: compiled kernels, and the plans that they run."""
