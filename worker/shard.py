"""The pieces of one matrix that a worker holds, whether dense or sparse.

Address space for the whole shard is reserved at once, and memory is only used where a piece is
written. So pieces that arrive at different times still lie side by side, and any run of them is
one operand for the kernel.
"""

import contextlib
import mmap
import sys
from abc import ABC, abstractmethod
from collections.abc import Iterator
from math import prod
from typing import Any, NamedTuple

import numpy as np

from lcsud.coding import spans
from lcsud.coding.numbers.arithmetic import Array, from_spec
from lcsud.coding.numbers.turn import Turn
from lcsud.coding.spans import ROWS, Span, Spans
from lcsud.coding.tuning import Tuning
from lcsud.protocol.messages import Arrays, Define, Piece, ProtocolError

_NO_RESERVE = 0x4000 if sys.platform == "linux" else 0  # MAP_NORESERVE, which Python names from 3.13


class Slice(NamedTuple):
    share: float
    """Of the product's work."""
    result: Array | None
    """With the last slice."""


class Products(ABC):
    """Of one kind, from a shard's pieces and one operand. Most kinds take a single piece at a time."""

    @abstractmethod
    def whole(self, pieces: Spans) -> Array: ...

    @abstractmethod
    def in_slices(self, pieces: Spans) -> Iterator[Slice]:
        """Each takes about 20 ms."""


class Shard(ABC):
    arrays_in_a_part: int
    """Of a Piece message, besides any factors."""

    def __init__(self, definition: Define, tuning: Tuning) -> None:
        if (axis := definition.axis) > 1:
            raise ProtocolError(f"the master defined a matrix with axis {axis}")
        self.definition, self.tuning = definition, tuning
        self.arithmetic, self.axis = from_spec(definition.arithmetic), axis
        self.held: Spans = ()
        self.staged: Spans = ()
        """That an errand is writing, or has written. They are not held yet."""
        shape = definition.rows, definition.columns
        self._length, self._width = shape[axis], shape[1 - axis]
        self.turn = _turn_of(definition)
        self._together = self.turn.rows_together if self.turn else 1
        self._factors = None
        if self.turn and self.turn.is_scaled:
            self._factors = Reserved((self._length, 1), self.arithmetic.dtype, huge_pages=False)

    def take(self, piece: Piece) -> None:
        each = self.arrays_in_a_part + bool(self._factors)
        if len(piece.arrays) != each * len(piece.corners):
            raise ProtocolError("the master sent a piece that does not fit its shard")
        for number, (row, column) in enumerate(piece.corners):
            arrays = piece.arrays[number * each : (number + 1) * each]
            self.write(row, column, arrays[-self.arrays_in_a_part :])
            self._write_factors(row, arrays[0])

    def factors(self, span: Span) -> Array | None:
        """Of some plain rows, if the turn is scaled."""
        return self._factors.array[slice(*span)] if self._factors else None

    def is_cut_by_rows(self, transposed: bool) -> bool:
        """Whether a span is some rows of what is multiplied."""
        return (self.axis == ROWS) != transposed

    def require_task(self, span: Span, transposed: bool, operand: Array) -> None:
        start, stop = span
        if start >= stop or not spans.covers(self.held, span):
            raise ProtocolError("the master asked for work on a piece that it never sent")
        inner = self._width if self.is_cut_by_rows(transposed) else stop - start
        if operand.dtype != self.arithmetic.dtype or len(operand) != inner:
            raise ProtocolError("the master sent an operand that does not fit its piece")

    def keep(self, kept: Spans) -> None:
        """Give the memory of everything else back to the system."""
        self.held = spans.common(self.held, kept)
        for gap in spans.subtract(((0, self._length),), spans.union(self.held + self.staged)):
            self._free(gap)
            if self._factors:
                self._factors.free(*gap)

    def _write_factors(self, row: int, factors: Array) -> None:
        """If the turn takes any."""
        if self._factors:
            own = self._factors.array[row : row + len(factors)]
            if (factors.shape, factors.dtype) != (own.shape, own.dtype):
                raise ProtocolError("the master sent factors that do not fit their piece")
            own[...] = factors

    @abstractmethod
    def write(self, row: int, column: int, arrays: Arrays) -> None:
        """Take one part of a Piece message."""

    @abstractmethod
    def elements(self, span: Span) -> int:
        """In a piece that is held."""

    @abstractmethod
    def cost(self, span: Span, columns: int) -> int:
        """Of a task, roughly."""

    @abstractmethod
    def times(self, operand: Array, transposed: bool) -> Products: ...

    @abstractmethod
    def runs(self, piece: Span, columns: int) -> Iterator[Span]:
        """The parts in which a Gram product goes through a piece. Rows that belong together stay so."""

    @abstractmethod
    def _free(self, gap: Span) -> None:
        """Its neighbours are held, if it has any."""


def _turn_of(definition: Define) -> Turn | None:
    if not definition.turn:
        return None
    if len(definition.turn) != len(Turn._fields) or Turn(*definition.turn).rows_together not in (1, 2):
        raise ProtocolError("the master defined a matrix with a turn that cannot be one")
    return Turn(*definition.turn)


class Reserved:
    """An array of zeros that takes memory only where it is written to."""

    def __init__(self, shape: tuple[int, ...], dtype: np.dtype[Any], huge_pages: bool) -> None:
        size = max(1, prod(shape) * dtype.itemsize)
        self._memory = mmap.mmap(-1, size, mmap.MAP_PRIVATE | mmap.MAP_ANON | _NO_RESERVE)
        if huge_pages and hasattr(mmap, "MADV_HUGEPAGE"):
            with contextlib.suppress(OSError):  # a kernel without them
                self._memory.madvise(mmap.MADV_HUGEPAGE)
        self.array: Array = np.ndarray(shape, dtype, self._memory)

    def free(self, start: int, stop: int) -> None:
        """The whole pages between two elements."""
        size, page = self.array.itemsize, mmap.PAGESIZE
        first, last = -(-start * size // page), stop * size // page
        if first < last:
            self._memory.madvise(mmap.MADV_DONTNEED, first * page, (last - first) * page)
