"""Matrices that are kept as their entries alone. The kernels are in `arithmetic.sparse`."""
