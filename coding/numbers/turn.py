"""The step in the middle of a Gram product.

Workers hold M, which is A as its encoding carries it. AᴴA·B is then Mᵀ·turn(M·B). The turn takes each of A's
rows by itself, so whoever holds some plain rows can make their whole term of the product.
"""

from typing import NamedTuple

import numpy as np

from lcsud.coding.numbers.arithmetic import Array


class Turn(NamedTuple):
    """Its fields are numbers, as they travel to the workers. Most exact numbers need nothing done."""

    is_scaled: int = 0
    """1 if each row of A is its row of M times a factor, as for floats."""
    rows_together: int = 1
    """2 if A is complex. Its rows, and B's columns, are then pairs of a real and an imaginary part."""
    modulus: int = 0
    """The user's prime, if it is carried in a larger one, which holds only one product's sums."""

    def applied(self, products: Array, factors: Array | None) -> Array:
        """To some rows of M·B, which it may overwrite. `factors` is a column, if the rows are scaled."""
        if self.modulus:
            return products % self.modulus
        if factors is None:
            return products
        products *= factors
        if self.rows_together == 2:
            real = products[0::2, 0::2] - products[1::2, 1::2]
            imaginary = products[0::2, 1::2] + products[1::2, 0::2]
            # The real parts of A meet A·B, and its imaginary parts meet −i·A·B.
            products[0::2, 0::2], products[0::2, 1::2] = real, imaginary
            products[1::2, 0::2], products[1::2, 1::2] = imaginary, -real
        products *= factors
        return products

    def spread(self, errors: Array, factors: Array) -> Array:
        """The largest errors that floats can have after the turn, if they have these before it."""
        errors, together = errors * factors, self.rows_together
        sums = errors.reshape(len(errors) // together, together, -1, together).sum(axis=(1, 3))
        after: Array = np.repeat(np.repeat(sums, together, axis=0), together, axis=1) * factors
        return after
