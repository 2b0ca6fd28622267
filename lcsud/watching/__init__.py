"""Showing how things stand: the live view, its news, and what a cluster or a matrix says of itself."""
