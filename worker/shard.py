"""The pieces of one matrix that a worker holds.

Address space for the whole shard is reserved at once, and memory is only used where a piece is
written. So pieces that arrive at different times still lie side by side, and any run of them is
one BLAS operand. The axis along which pieces are cut is the slower one in memory.
"""

import contextlib
import mmap
import sys

import numpy as np

from lcsud.coding import spans
from lcsud.coding.arithmetic import Arithmetic, Array
from lcsud.coding.spans import Span, Spans
from lcsud.protocol.messages import ProtocolError

_REMEMBERED = 64
_NO_RESERVE = 0x4000 if sys.platform == "linux" else 0  # MAP_NORESERVE, which Python names from 3.13


class Shard:
    def __init__(self, arithmetic: Arithmetic, shape: tuple[int, int], axis: int) -> None:
        if axis > 1:
            raise ProtocolError(f"the master defined a matrix with axis {axis}")
        self.arithmetic = arithmetic
        self.held: Spans = ()
        self.axis = axis
        self._views: dict[Span, Array] = {}
        self._unfinished: dict[Span, int] = {}  # how far each has come
        self._length, self._width = shape[axis], shape[1 - axis]
        self._row_bytes = self._width * arithmetic.stored_dtype.itemsize
        size = max(1, arithmetic.limbs * self._length * self._row_bytes)
        self._memory = mmap.mmap(-1, size, mmap.MAP_PRIVATE | mmap.MAP_ANON | _NO_RESERVE)
        if hasattr(mmap, "MADV_HUGEPAGE"):
            with contextlib.suppress(OSError):  # a kernel without huge pages
                self._memory.madvise(mmap.MADV_HUGEPAGE)
        limbs: Array = np.ndarray(
            (arithmetic.limbs, self._length, self._width), arithmetic.stored_dtype, self._memory
        )
        self._limbs = limbs.transpose(0, 2, 1) if axis else limbs

    @property
    def elements(self) -> int:
        return spans.size(self.held) * self._width

    def write(self, row: int, column: int, part: Array) -> None:
        """A piece is held once all its rows have come."""
        bottom, right = row + part.shape[0], column + part.shape[1]
        span, (first, last) = (
            ((column, right), (row, bottom)) if self.axis else ((row, bottom), (column, right))
        )
        fits = part.dtype == self.arithmetic.dtype and span[1] <= self._length and last <= self._width
        if not fits or first not in (0, self._unfinished.pop(span, 0)):
            raise ProtocolError("the master sent a piece that does not fit its shard")
        self._limbs[:, row:bottom, column:right] = self.arithmetic.prepare(part)
        if last == self._width:
            self.held = spans.union((*self.held, span))
        else:
            self._unfinished[span] = last

    def keep(self, kept: Spans) -> None:
        """Give the memory of everything else back to the system."""
        self._views.clear()
        self._unfinished.clear()
        self.held = spans.subtract(self.held, spans.subtract(self.held, kept))
        for start, stop in spans.subtract(((0, self._length),), self.held):
            for limb in range(self.arithmetic.limbs):
                first = -(-(limb * self._length + start) * self._row_bytes // mmap.PAGESIZE)
                last = (limb * self._length + stop) * self._row_bytes // mmap.PAGESIZE
                if first < last:
                    self._memory.madvise(
                        mmap.MADV_DONTNEED, first * mmap.PAGESIZE, (last - first) * mmap.PAGESIZE
                    )

    def piece(self, span: Span, transposed: bool) -> Array:
        """The prepared piece for a task."""
        if span not in self._views:
            if not spans.covers(self.held, span):
                raise ProtocolError("the master asked for work on a piece that it never sent")
            if len(self._views) > _REMEMBERED:
                self._views.clear()
            self._views[span] = self._limbs[:, :, slice(*span)] if self.axis else self._limbs[:, slice(*span)]
        return self._views[span].transpose(0, 2, 1) if transposed else self._views[span]
