"""The numba side of the published methods."""
