"""Measurements of speed, memory and accuracy. Run them from the top of the checkout."""

import os

# Before NumPy loads: the baseline is defined on one thread, and the solver needs no BLAS threads.
for _name in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"):
    os.environ.setdefault(_name, "1")
