"""Private: Numba kernels on plain arrays. They know no labels."""
