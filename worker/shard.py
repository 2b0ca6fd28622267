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
from typing import Any, ClassVar, NamedTuple

import numpy as np

from lcsud.coding import spans
from lcsud.coding.numbers.arithmetic import Array, from_spec
from lcsud.coding.spans import ROWS, Span, Spans
from lcsud.coding.tuning import Tuning
from lcsud.protocol.messages import Arrays, Define, ProtocolError

_NO_RESERVE = 0x4000 if sys.platform == "linux" else 0  # MAP_NORESERVE, which Python names from 3.13


class Slice(NamedTuple):
    share: float
    """Of the product's work."""
    result: Array | None
    """With the last slice."""


class Products(ABC):
    """Of a shard's pieces, or of their transposes, by one operand."""

    @abstractmethod
    def whole(self, span: Span) -> Array: ...

    @abstractmethod
    def in_slices(self, span: Span) -> Iterator[Slice]:
        """Each takes about 20 ms."""


class Shard(ABC):
    arrays_in_a_part: ClassVar[int]
    """Of a Piece message."""

    def __init__(self, definition: Define, tuning: Tuning) -> None:
        if (axis := definition.axis) > 1:
            raise ProtocolError(f"the master defined a matrix with axis {axis}")
        self.definition, self.tuning = definition, tuning
        self.arithmetic, self.axis = from_spec(definition.arithmetic), axis
        self.held: Spans = ()
        shape = definition.rows, definition.columns
        self._length, self._width = shape[axis], shape[1 - axis]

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
        self.held = spans.subtract(self.held, spans.subtract(self.held, kept))
        for gap in spans.subtract(((0, self._length),), self.held):
            self._free(gap)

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
    def _free(self, gap: Span) -> None:
        """Its neighbours are held, if it has any."""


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
