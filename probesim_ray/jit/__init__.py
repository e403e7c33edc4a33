"""How Numba compiles and caches kernels, wherever they live. Internal."""
