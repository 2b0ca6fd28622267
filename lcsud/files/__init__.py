"""Matrices in files. `reading` tells the formats apart, and each has a module of its own."""
