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

    @property
    def passes(self) -> int:
        """Over the matrix."""
        return 2 if self is GRAM else 1


FORWARD, TRANSPOSED, GRAM = ProductKind
