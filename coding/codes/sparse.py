"""A stored code whose pieces are sparse.

A line is a row of the shard, or a column if pieces are runs of columns. All workers' shards have one pattern,
the union of the blocks', and differ only in their values. So the master sorts A's entries into that pattern
once, and coding some lines is the dense code on one long column of values from each block.

Intervals are measured in entries, not in lines, so equal intervals are equal work and equal storage.
"""

from dataclasses import replace

import numpy as np

from lcsud.coding.codes import locality, splitting
from lcsud.coding.codes.dense import StoredCode
from lcsud.coding.codes.folding import fold, unfold
from lcsud.coding.numbers.arithmetic import Array
from lcsud.coding.numbers.arithmetic import sparse as kernels
from lcsud.coding.numbers.arithmetic.sparse import Lines
from lcsud.coding.numbers.encodings import Domain, Factor
from lcsud.coding.numbers.entries import Entries, index_type
from lcsud.coding.spans import ROWS, Span, Spans


class SparseCode(StoredCode):
    """Only `entries`, `coded_lines` and `magnitudes` touch A's entries."""

    def __init__(
        self, matrix: Domain, entries: Entries, blocks: int, axis: int, block_axis: int | None, workers: int
    ) -> None:
        """`entries` are the matrix's, in its arithmetic. Lines are made short enough for so many workers."""
        self._block_axis, self._mixed = block_axis, 1 if block_axis is None else blocks
        folded, block = fold(entries, blocks, block_axis)
        by_line = folded if axis == ROWS else folded.T
        order = by_line.order()
        by_line, self._block = by_line.picked(order), block[order]
        self._values = by_line.values.astype(matrix.arithmetic.dtype, copy=False)
        self._is_first = by_line.are_first()
        """Of the blocks' entries at its place."""
        pattern = by_line if self._is_first.all() else by_line.picked(self._is_first)
        lines, width = pattern.shape
        starts = pattern.row_starts()
        self._indices = pattern.columns.astype(index_type(max(width, pattern.count)), copy=False)
        self.longest_line = int(np.diff(starts).max(initial=0))
        self.longest_across = int(np.bincount(self._indices).max(initial=0))
        """The most lines that have an entry at one index."""
        parts = splitting.parts_for(starts, workers)
        self._parts = np.tile(parts, blocks if block_axis == axis else 1) if (parts > 1).any() else None
        """For each of A's own lines, if any is split."""
        if self._parts is not None:
            starts = splitting.split(starts, parts)
        self._starts, lines = starts, len(starts) - 1
        self._value_starts = starts if pattern is by_line else _positions(self._is_first)[starts]
        super().__init__(matrix, blocks, axis, (lines, width) if axis == ROWS else (width, lines))
        self.ruler, self.travels_by_lines = starts if width else 0, True
        self.is_scattered = locality.may_be_scattered(width) and locality.is_scattered(self._indices)
        self.element_bytes = self.arithmetic.dtype.itemsize + self._indices.itemsize
        self.stored_bytes = self.element_bytes + self.is_scattered * locality.LINE_IN_PANEL.itemsize
        self._passes = kernels.passes(self.arithmetic, self.longest_line)

    def factor(self, transposed: bool) -> Factor:
        whole = super().factor(transposed)
        if self._parts is None:
            return whole
        kind = splitting.SplitColumns if self.is_across(transposed) else splitting.SplitRows
        return kind(whole, self._parts)

    def is_across(self, transposed: bool) -> bool:
        """Whether the lines are the columns of what a worker multiplies."""
        return (self.axis == ROWS) == transposed

    def terms(self, transposed: bool) -> int:
        return self.longest_across if self.is_across(transposed) else self.longest_line

    def sharers(self, transposed: bool) -> int:
        """The most entries in a column of the product whose rounding errors one entry of B has a part in."""
        return self.blocks * self.terms(not transposed)

    def elements(self, span: Span) -> int:
        start, stop = span
        return int(self._starts[stop] - self._starts[start])

    def task_cost(self, span: Span, columns: int) -> int:
        return kernels.task_cost(self.elements(span), columns) * self._passes

    def rows_in(self, size: int, first: int, pieces: Spans) -> int:
        lines = kernels.reach(self._starts, first, size // self.element_bytes) - first
        return max(1, min(lines, size // self._starts.itemsize))

    def entries(self) -> Entries:
        """Of `factor(transposed=False)`, with its lines split."""
        lines = np.repeat(np.arange(self.length, dtype=index_type(self.length)), np.diff(self._value_starts))
        indices = self._indices if self._is_first.all() else self._indices[np.cumsum(self._is_first) - 1]
        by_line = Entries((self.length, self.width), lines, indices, self._values)
        whole = unfold(
            by_line if self.axis == ROWS else by_line.T, self._block, self.blocks, self._block_axis
        )
        return replace(whole, shape=self.factor(transposed=False).shape)

    def coded_lines(self, span: Span, workers: tuple[int, ...]) -> list[Lines]:
        """For each worker."""
        blocks = self._blocks(span)
        if self._mixed == 1:
            return [self._lines(span, blocks[0])] * len(workers)
        out = np.empty((len(workers), blocks.shape[1], 1), self.arithmetic.dtype)
        self.lagrange.encode_for_all(workers, list(blocks[:, :, None]), out)
        return [self._lines(span, values) for values in out[:, :, 0]]

    def magnitudes(self, span: Span) -> Lines:
        """No worker's floats are larger, as none of the weights is."""
        return self._lines(span, np.abs(self._blocks(span)).sum(axis=0, dtype=np.float64))

    def _lines(self, span: Span, values: Array) -> Lines:
        start, stop = span
        starts = self._starts[start : stop + 1]
        return Lines(starts - starts[0], self._indices[starts[0] : starts[-1]], values, self.width)

    def _blocks(self, span: Span) -> Array:
        """A row for each block, with its values at the pattern's places."""
        start, stop = span
        own = slice(self._value_starts[start], self._value_starts[stop])
        if self._mixed == 1:
            return self._values[None, own]
        blocks = np.zeros((self._mixed, self.elements(span)), self._values.dtype)
        blocks[self._block[own], np.cumsum(self._is_first[own]) - 1] = self._values[own]
        return blocks


def _positions(marks: Array) -> Array:
    """Of those that are set, and the end."""
    return np.append(np.flatnonzero(marks), len(marks))
