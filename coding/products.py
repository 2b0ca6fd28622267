"""The kinds of product that can be made from a placed matrix, and from each of its pieces."""

from enum import IntEnum


class ProductKind(IntEnum):
    """Messages carry these numbers."""

    FORWARD = 0
    """A·B"""
    TRANSPOSED = 1
    """Aᵀ·B"""
    GRAM = 2
    """AᴴA·B"""


FORWARD, TRANSPOSED, GRAM = ProductKind

PASSES = {FORWARD: 1, TRANSPOSED: 1, GRAM: 2}
"""Over the matrix, that each kind takes."""
