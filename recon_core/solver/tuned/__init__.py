"""The fast operator in two and three dimensions: compiled kernels, and the plans that they run."""
