"""What the runtime needs from a number system."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lcsud.coding.errors import InputError
from lcsud.coding.spans import slabs
from lcsud.coding.tolerance import CodeSize

Array = NDArray[Any]

MISS_BITS = 40
"""Over a finite field, a wrong product passes the check with probability at most 2**-MISS_BITS."""

SMALL_PRODUCT = 1 << 17
"""Multiplications in one of the master's own BLAS calls.

Such a call stays in cache, and is too small for BLAS to wake its threads, which would go on
spinning afterwards on the cores that local workers need.
"""

_READING = 12
_LEAST_SLAB = 4096


class Arithmetic(ABC):
    """Multiplies, and makes code points.

    Points are named by index: 0..L−1 are the β of the blocks, and L−1+n is the α of worker n.
    A point never depends on the number of workers, so a cluster can grow without recoding.
    """

    dtype: np.dtype[Any]
    """Of elements as they travel and as workers keep them."""
    scratch_bytes = 0
    """That a worker may take for each element of an operand, to multiply by it."""
    effort = 1
    """Rough cost of a multiplication, in float64 multiplications."""
    reading = _READING
    """Columns of an operand that cost as much as reading the piece from memory."""
    inexact = False
    """It has rounding errors. If so, `product` also takes stacks of matrices."""
    spec: tuple[int, ...]
    """What `from_spec` needs to make this arithmetic again on a worker."""

    @abstractmethod
    def product(self, left: Array, right: Array) -> Array: ...

    @abstractmethod
    def add(self, left: Array, right: Array) -> Array: ...

    @abstractmethod
    def lagrange(self, blocks: int, known: Sequence[int], wanted: Sequence[int]) -> Array:
        """Weights, wanted × known, that carry a polynomial's values from some points to others."""

    @abstractmethod
    def why_cannot_code(self, size: CodeSize, workers: int) -> InputError | None:
        """Why there can be no such code on workers 1..`workers`, if there is a reason."""

    @abstractmethod
    def probes(self, rng: np.random.Generator, length: int) -> Array:
        """As many random rows as checking a product takes."""

    @abstractmethod
    def contains(self, array: Array) -> bool:
        """Whether an array of `dtype` is safe to compute with."""

    def systematic_lagrange(self, size: CodeSize, known: Sequence[int], wanted: Sequence[int]) -> Array:
        """As `lagrange`, where the points after the β are those of a systematic code's parity."""
        return self.lagrange(size.blocks, known, wanted)

    def mix_into(self, weights: Array, blocks: Sequence[Array], out: Array, add: bool) -> None:
        """For each row of weights, Σ weights[l] · blocks[l] is written to a matrix of `out`, or added to it.

        `out` may be a view of anything.
        """
        _, height, width = out.shape
        for rows in slabs(height, width, max(_LEAST_SLAB, SMALL_PRODUCT // (2 * weights.size))):
            stacked = np.array([block[rows] for block in blocks]).reshape(len(blocks), -1)
            if add:
                self.add_to(out[:, rows], self.product(weights, stacked).reshape(out[:, rows].shape))
            else:
                self._product_into(weights, stacked, out[:, rows])

    def _product_into(self, left: Array, right: Array, out: Array) -> None:
        out[...] = self.product(left, right).reshape(out.shape)

    def add_to(self, total: Array, term: Array) -> None:
        total[...] = self.add(total, term)

    @property
    def widest(self) -> "Arithmetic":
        """The same numbers at their greatest precision, in which the master checks products."""
        return self

    def multiplier(self, operand: Array) -> Callable[[Array], Array]:
        """A function that multiplies pieces by `operand`, which it prepares only once."""
        return lambda piece: self.product(piece, operand)

    def rounding(self, terms: int) -> float:
        """The largest error in a sum of so many products, relative to the sum of their sizes."""
        return 0.0

    def roundings_in_task(self, inner: int) -> int:
        """How many a term of a worker's product can go through, if so many terms are added up."""
        return inner

    def agree(self, left: Array, right: Array, slack: float, scales: Sequence[float]) -> bool:
        """Whether two arrays are equal but for rounding, which is at most `slack` × each column's scale."""
        return bool((left == right).all())


class FiniteField(Arithmetic):
    """Elements are the integers 0..order−1, and point i is element i."""

    order: int

    def why_cannot_code(self, size: CodeSize, workers: int) -> InputError | None:
        if size.point_count(workers) <= self.order:
            return None
        return InputError(
            f"a field of {self.order} elements has too few points for {workers} workers", "use fewer workers"
        )

    @property
    def probe_count(self) -> int:
        return -(-MISS_BITS // (self.order.bit_length() - 1))


def magnitude(integers: Array) -> int:
    return max(int(integers.max(initial=0)), -int(integers.min(initial=0)))


def is_transposed(matrix: Array) -> bool:
    return abs(matrix.strides[0]) < abs(matrix.strides[1])


def task_cost(rows: int, inner: int, columns: int, reading: int = _READING) -> int:
    """Rough cost of a product, in multiplications at BLAS's full speed.

    Reading the piece from memory costs as much as some more columns, and a call has a price.
    """
    return rows * inner * (columns + reading) + 200_000
