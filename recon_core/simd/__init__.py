"""A vector type for Numba, and the cache of compiled kernels."""
