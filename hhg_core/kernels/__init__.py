"""Numba kernels, one algorithm a file."""
