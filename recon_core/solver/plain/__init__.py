"""The method as the paper writes it, in NumPy and SciPy, for any dimension.

It is the reference that the tuned operator is tested against, and runs with the compiler off.
"""
