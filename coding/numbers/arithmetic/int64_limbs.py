"""Exact products modulo p in int64, for where BLAS is of no use: sparse matrices, and thin ones.

Both factors are cut into as few limbs as keep every sum below 2**62, and the limb products are put together
as in `limbs`.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache
from itertools import product

import numpy as np

from lcsud.coding.numbers.arithmetic import limbs
from lcsud.coding.numbers.arithmetic.base import Array

_THIN = 2  # multiplications for each element of the factors and the result
_MOST = 1 << 20  # of those elements
_AWKWARD = range(2, 8)  # columns, for which NumPy's innermost loop is too short


@dataclass(frozen=True, slots=True)
class Cut:
    """Of numbers no larger than `whole`. The highest limb has the sign."""

    whole: int
    count: int

    @property
    def width(self) -> int:
        return -(-self.whole.bit_length() // self.count)

    @property
    def largest(self) -> int:
        return self.whole if self.count == 1 else 1 << self.width

    def of(self, numbers: Array) -> Iterator[Array]:
        for _ in range(self.count - 1):
            yield numbers & ((1 << self.width) - 1)
            numbers = numbers >> self.width
        yield numbers


@lru_cache(maxsize=1024)
def choose(prime: int, largest: int, terms: int) -> tuple[Cut, Cut]:
    """For numbers no larger than `largest`, and residues. The first are cut where either would do."""
    pairs = ((Cut(largest, a), Cut(prime - 1, b)) for b, a in product(range(1, 9), repeat=2))
    exact = (pair for pair in pairs if terms * pair[0].largest * pair[1].largest <= 1 << 62)
    return min(exact, key=lambda pair: pair[0].count * pair[1].count)


def is_thin(rows: int, inner: int, columns: int) -> bool:
    """Whether turning the factors into floats would cost more than multiplying them, as in the check.

    The larger is copied whole, so it must be small.
    """
    elements = rows * inner + inner * columns + rows * columns
    return rows * inner * columns <= _THIN * elements <= _THIN * _MOST and columns not in _AWKWARD


def multiply(left: Array, right: Array, prime: int) -> Array:
    """Of dense residues. It is the smaller factor that is cut."""
    small, large, indices = (
        (left, right, "ij,jk->ik") if left.size < right.size else (right, left, "jk,ij->ik")
    )
    first, second = choose(prime, prime // 2, len(right))
    others = list(second.of(large.astype(np.int64, copy=False)))
    terms = [
        [np.einsum(indices, limb, other) for other in others] for limb in first.of(limbs.centre(small, prime))
    ]
    out = np.empty((len(left), right.shape[1]), right.dtype)
    limbs.combine(terms, first.width, second.width, prime, out)
    return out
