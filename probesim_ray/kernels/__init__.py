"""Numba kernels. Internal. Nothing here checks bounds: callers pass checked arrays."""
