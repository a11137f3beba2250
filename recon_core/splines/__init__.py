"""Spline spaces and their kernels: the only code that knows the dimension."""
