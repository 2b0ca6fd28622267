"""A stored code whose pieces are sparse.

A line is a row of the shard, or a column if pieces are runs of columns. All workers' shards have one pattern,
the union of the blocks', and differ only in their values. So the master sorts A's entries into that pattern
once, and coding some lines is the dense code on one long column of values from each block.

Intervals are measured in entries, not in lines, so equal intervals are equal work and equal storage.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np

from lcsud.coding import spans
from lcsud.coding.codes import locality, splitting
from lcsud.coding.codes.base import CodedPart, Redone, StoredCode
from lcsud.coding.codes.folding import fold, unfold
from lcsud.coding.codes.locality import Pattern
from lcsud.coding.numbers.arithmetic import Array
from lcsud.coding.numbers.arithmetic import sparse as kernels
from lcsud.coding.numbers.arithmetic.sparse import Lines
from lcsud.coding.numbers.encoded import EncodedMatrix, Factor
from lcsud.coding.numbers.entries import Entries, index_type
from lcsud.coding.numbers.survey import Probe
from lcsud.coding.spans import ROWS, Span, Spans
from lcsud.coding.tuning import DEFAULT_TUNING, Tuning


class SparseCode(StoredCode):
    def __init__(
        self,
        encoded: EncodedMatrix,
        entries: Entries,
        blocks: int,
        axis: int,
        block_axis: int | None,
        workers: int | None,
        tuning: Tuning = DEFAULT_TUNING,
    ) -> None:
        """`entries` are the matrix's, in its arithmetic. Lines are split to suit any `workers`."""
        self._block_axis, self._mixed = block_axis, 1 if block_axis is None else blocks
        folded, block = fold(entries, blocks, block_axis)
        by_line = folded if axis == ROWS else folded.T
        order = by_line.order()
        by_line, self._block = by_line.picked(order), block[order]
        self._values = by_line.values.astype(encoded.arithmetic.dtype, copy=False)
        self._is_first = by_line.are_first()
        """Of the blocks' entries at its place."""
        pattern = by_line if self._is_first.all() else by_line.picked(self._is_first)
        lines, width = pattern.shape
        starts = pattern.row_starts()
        self._indices = pattern.columns.astype(index_type(max(width, pattern.count)), copy=False)
        self.longest_line = int(np.diff(starts).max(initial=0))
        self.longest_across = int(np.bincount(self._indices).max(initial=0))
        is_plain = blocks == 1 and axis == block_axis == ROWS
        parts = splitting.parts_for(starts, workers, is_plain) if workers else np.ones(lines, int)
        self._parts = np.tile(parts, blocks if block_axis == axis else 1) if (parts > 1).any() else None
        """For each of A's own lines, if any is split."""
        if self._parts is not None:
            starts = splitting.split(starts, parts)
        self.starts, lines = starts, len(starts) - 1
        self._value_starts = starts if pattern is by_line else _positions(self._is_first)[starts]
        shape = (lines, width) if axis == ROWS else (width, lines)
        super().__init__(encoded, blocks, axis, shape, has_plain_rows=is_plain and self._parts is None)
        self.ruler, self.travels_by_lines = spans.in_runs(starts, self.rows_together) if width else 0, True
        is_scattered = locality.is_scattered(self._indices, width, tuning)
        self.pattern = Pattern(pattern.count, self.longest_line, self.longest_across, int(is_scattered))
        self.element_bytes = self.arithmetic.dtype.itemsize + self._indices.itemsize
        self.stored_bytes = self.element_bytes + is_scattered * locality.LINE_IN_PANEL.itemsize
        self._passes = kernels.passes(self.arithmetic, self.longest_line)

    def factor(self, transposed: bool) -> Factor:
        whole = super().factor(transposed)
        if self._parts is None:
            return whole
        if self.is_across(transposed):
            return splitting.with_columns_split(whole, self._parts)
        return splitting.with_rows_split(whole, self._parts, self.arithmetic)

    def is_across(self, transposed: bool) -> bool:
        """Whether the lines are the columns of what a worker multiplies."""
        return (self.axis == ROWS) == transposed

    def terms(self, transposed: bool) -> int:
        return self.longest_across if self.is_across(transposed) else self.longest_line

    def elements(self, span: Span) -> int:
        start, stop = span
        return int(self.starts[stop] - self.starts[start])

    def task_cost(self, span: Span, columns: int) -> int:
        return self.cost_of(self.elements(span), columns)

    def cost_of(self, entries: int, columns: int) -> int:
        return kernels.task_cost(entries, columns) * self._passes

    def rows_in(self, size: int, first: int, pieces: Spans) -> int:
        lines = kernels.reach(self.starts, first, size // self.element_bytes) - first
        return max(1, min(lines, size // self.starts.itemsize))

    def probed(self, probes: Sequence[Probe]) -> list[Array]:
        entries = self.entries()
        return [probe.of_entries(entries, self.encoded.survey.scales) for probe in probes]

    def coded_parts(self, rows: Span, pieces: Mapping[int, Spans]) -> Iterator[CodedPart]:
        first, _ = rows
        for worker, lines in zip(pieces, self.coded_lines(rows, tuple(pieces)), strict=True):
            starts = lines.starts + self.elements((0, first))
            yield CodedPart(worker, rows, 0, (starts[None], lines.indices[None], lines.values[None]))

    def redo(self, worker: int, piece: Span, operand: Array, transposed: bool) -> Redone:
        """Each float is allowed only the rounding of its own few terms."""
        own, across, terms = self.arithmetic, self.is_across(transposed), self.terms(transposed)
        [lines] = self.coded_lines(piece, (worker,))
        result = kernels.multiplier(own.widest, operand, across, terms)(lines)
        if not own.inexact:
            return Redone(result)
        # No worker's floats are larger than these, as none of the weights is above 1.
        magnitudes = self._lines(piece, np.abs(self._blocks(piece)).sum(axis=0, dtype=np.float64))
        sizes = kernels.multiplier(own.widest, np.abs(operand), across, terms)(magnitudes)
        rounding = 2 * own.rounding(own.roundings_in_task(terms) + self.blocks + 2)
        underflow = (terms + 1) * float(np.finfo(own.dtype).tiny)
        return Redone(result, rounding * sizes + underflow * (1 + np.abs(operand).max(axis=0, initial=0)))

    def entries(self) -> Entries:
        """Of `factor(transposed=False)`, with its lines split."""
        lines = np.repeat(np.arange(self.length, dtype=index_type(self.length)), np.diff(self._value_starts))
        indices = self._indices if self._is_first.all() else self._indices[np.cumsum(self._is_first) - 1]
        by_line = Entries((self.length, self.width), lines, indices, self._values)
        folded = by_line if self.axis == ROWS else by_line.T
        whole = unfold(folded, self._block, self.blocks, self._block_axis)
        return replace(whole, shape=self.factor(transposed=False).shape)

    def coded_lines(self, span: Span, workers: tuple[int, ...]) -> list[Lines]:
        """For each worker."""
        blocks = self._blocks(span)
        if self._mixed == 1:
            return [self._lines(span, blocks[0])] * len(workers)
        out = np.empty((len(workers), blocks.shape[1], 1), self.arithmetic.dtype)
        self.lagrange.encode_for_all(workers, list(blocks[:, :, None]), out)
        return [self._lines(span, values) for values in out[:, :, 0]]

    def entries_of_block(self, span: Span, block: int) -> tuple[Array, Array]:
        """The indices and the values that one block has in some lines."""
        start, stop = span
        own = slice(self._value_starts[start], self._value_starts[stop])
        is_its = self._block[own] == block
        positions = self.starts[start] + np.cumsum(self._is_first[own])[is_its] - 1
        return self._indices[positions], self._values[own][is_its]

    def _lines(self, span: Span, values: Array) -> Lines:
        start, stop = span
        starts = self.starts[start : stop + 1]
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
