"""Numba kernels: compiling and caching them, and the heap and array helpers that they share."""
