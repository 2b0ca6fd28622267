"""Matrices that are read a slab at a time, and never held whole."""
