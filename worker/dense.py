"""Dense pieces: which are held, and in what slices they are multiplied."""

from collections.abc import Iterator

import numpy as np

from lcsud.coding import spans
from lcsud.coding.numbers.arithmetic import Array, kernel
from lcsud.coding.numbers.arithmetic.base import task_cost
from lcsud.coding.spans import Span, Spans
from lcsud.coding.tuning import Tuning
from lcsud.protocol.messages import Arrays, Define, ProtocolError
from lcsud.worker.shard import Products, Shard, Slice
from lcsud.worker.stores import NarrowRows, Store, WholeElements

_ROWS_FOR_A_COLUMN = 16
_LONGEST_SLICE = 1 << 34  # multiplications, allowed so that a slice has enough rows for BLAS to run fast


class DenseShard(Shard):
    def __init__(self, definition: Define, tuning: Tuning) -> None:
        super().__init__(definition, tuning)
        self.store: Store = (NarrowRows if definition.widths else WholeElements)(definition, self.arithmetic)
        self.arrays_in_a_part = self.store.arrays_in_a_part
        self._unfinished: dict[Span, int] = {}  # how far each has come

    def write(self, row: int, column: int, arrays: Arrays) -> None:
        """A piece is held once all its rows have come."""
        part = arrays[-1]
        bottom, right = row + part.shape[0], column + part.shape[1]
        span, (first, last) = (
            ((column, right), (row, bottom)) if self.axis else ((row, bottom), (column, right))
        )
        fits = span[1] <= self._length and last <= self._width and self.store.fits(row, arrays)
        if not fits or first not in (0, self._unfinished.pop(span, 0)):
            raise ProtocolError("the master sent a piece that does not fit its shard")
        self.store.write(row, column, arrays)
        if last == self._width:
            self.held = spans.union((*self.held, span))
        else:
            self._unfinished[span] = last

    def set_aside(self, pieces: Spans) -> None:
        """For an errand to `stage`."""
        room = spans.subtract(((0, self._length),), self.held)
        if self.staged or spans.subtract(pieces, room):
            raise ProtocolError("the master asked for pieces that do not fit their shard")
        self.staged = pieces

    def stage(self, row: int, column: int, arrays: Arrays) -> None:
        """Some of what was set aside, in the arrays of one part of a Piece. Any thread may call this."""
        self.store.write(row, column, arrays)
        self._write_factors(row, arrays[0])

    def adopt(self, pieces: Spans) -> None:
        """Any others that were set aside are freed."""
        staged, self.staged = self.staged, ()
        self.held = spans.union(self.held + spans.common(staged, pieces))
        self.keep(self.held)

    def keep(self, kept: Spans) -> None:
        self._unfinished.clear()
        super().keep(kept)

    def elements(self, span: Span) -> int:
        start, stop = span
        return (stop - start) * self._width

    def cost(self, span: Span, columns: int) -> int:
        return task_cost(self.elements(span), 1, columns)

    def times(self, operand: Array, transposed: bool) -> Products:
        return _DenseProducts(self, operand, transposed)

    def runs(self, piece: Span, columns: int) -> Iterator[Span]:
        """With few columns, a run should stay in the cache. With many, BLAS is faster on a longer one."""
        (start, stop), row_cost = piece, max(1, 2 * self._width * columns) * self.arithmetic.effort**2
        efficient = min(
            _ROWS_FOR_A_COLUMN * columns, 4 * self.tuning.efficient_rows, _LONGEST_SLICE // row_cost
        )
        rows = max(1, self.tuning.cached_elements * self.store.elements_in_a_word // self._width, efficient)
        rows = -(-rows // self._together) * self._together
        return ((top, min(top + rows, stop)) for top in range(start, stop, rows))

    def _free(self, gap: Span) -> None:
        self.store.free(gap)


class _DenseProducts(Products):
    def __init__(self, shard: DenseShard, operand: Array, transposed: bool) -> None:
        self._shard, self._transposed, self._columns = shard, transposed, operand.shape[1]
        self._multiply = shard.store.multiplier(operand)

    def whole(self, pieces: Spans) -> Array:
        [span] = pieces
        return self._multiply(self._shard.store.piece(span, self._transposed))

    def in_slices(self, pieces: Spans) -> Iterator[Slice]:
        [span] = pieces
        piece, arithmetic = self._shard.store.piece(span, self._transposed), self._shard.arithmetic
        rows, inner = piece.shape
        row_cost = max(1, inner * self._columns) * arithmetic.effort
        efficient = min(self._shard.tuning.efficient_rows, _LONGEST_SLICE // row_cost // arithmetic.effort)
        count = rows // max(1, self._shard.tuning.dense_slice // row_cost, efficient) // kernel.threads.get()
        if count <= 1:
            yield Slice(1.0, self._multiply(piece))
            return
        out = np.empty((rows, self._columns), arithmetic.dtype)
        for number in range(count):
            start, stop = spans.rescale((number, number + 1), count, rows)
            out[start:stop] = self._multiply(piece[start:stop])
            yield Slice((stop - start) / rows, out if stop == rows else None)
