"""Fixtures for the real services that tests run against."""

import os

# Set before NumPy loads. The matrices are small, so further BLAS threads only take time from the services.
os.environ.update(OPENBLAS_NUM_THREADS="1", OMP_NUM_THREADS="1", MKL_NUM_THREADS="1")
