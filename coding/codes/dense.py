"""Stored codes whose pieces are dense."""

from collections.abc import Iterator, Mapping, Sequence
from math import sqrt
from typing import ClassVar, NamedTuple

import numpy as np

from lcsud.coding import spans
from lcsud.coding.codes.base import CodedPart, Redone, StoredCode, padded
from lcsud.coding.numbers.arithmetic import Array
from lcsud.coding.numbers.arithmetic.base import task_cost
from lcsud.coding.numbers.encoded import EncodedMatrix
from lcsud.coding.numbers.scales import squared_lengths
from lcsud.coding.numbers.survey import Probe
from lcsud.coding.spans import COLUMNS, ROWS, Span, Spans, shifted, slabs

_IN_CACHE = 1 << 15  # elements of each block that are converted and coded together
_REDONE_AT_ONCE = 1 << 20  # elements of a piece


class Share(NamedTuple):
    """Some columns of the shards of some workers."""

    workers: tuple[int, ...]
    columns: slice


class DenseCode(StoredCode):
    block_axis: ClassVar[int | None] = ROWS
    """Along which A is split into the blocks that are coded."""

    def __init__(self, encoded: EncodedMatrix, blocks: int, axis: int, points: int = 1) -> None:
        self.encoded, self.blocks, self.points = encoded, blocks, points  # which the shape depends on
        has_plain_rows = blocks == 1 and axis == self.block_axis == ROWS
        super().__init__(encoded, blocks, axis, self.shape_of_shard(), has_plain_rows)
        self.ruler = spans.in_runs(self.length, self.rows_together) if self.width else 0
        self.travels_by_lines = axis == ROWS
        self.element_bytes = self.stored_bytes = self.arithmetic.dtype.itemsize

    def elements(self, span: Span) -> int:
        start, stop = span
        return (stop - start) * self.width

    def terms(self, transposed: bool) -> int:
        return self.encoded.shape[0 if transposed else 1]

    def task_cost(self, span: Span, columns: int) -> int:
        return task_cost(self.elements(span), 1, columns) * self.arithmetic.effort

    def rows_in(self, size: int, first: int, pieces: Spans) -> int:
        width = self.width if self.axis == ROWS else spans.size(pieces)
        return max(1, size // (width * self.element_bytes))

    def rows_behind(self, worker: int, pieces: Spans) -> Spans:
        if self.axis == COLUMNS:
            return super().rows_behind(worker, pieces)
        tops = range(0, self.blocks * self.length, self.length) if pieces and self.block_axis == ROWS else [0]
        return spans.union((top + start, top + stop) for top in tops for start, stop in pieces)

    def probed(self, probes: Sequence[Probe]) -> list[Array]:
        self.encoded.begin_survey(probes)
        return [patch.array for patch in self.encoded.survey.probed]

    def coded_parts(self, rows: Span, pieces: Mapping[int, Spans]) -> Iterator[CodedPart]:
        if self.axis == ROWS:
            shares = [Share(tuple(pieces), slice(0, self.width))]
        else:
            shares = [Share((worker,), slice(*piece)) for worker, own in pieces.items() for piece in own]
        for share, coded in zip(shares, self.shard_rows(slice(*rows), shares), strict=True):
            for worker, part in zip(share.workers, coded, strict=True):
                yield CodedPart(worker, rows, share.columns.start, (np.ascontiguousarray(part),))

    def redo(self, worker: int, piece: Span, operand: Array, transposed: bool) -> Redone:
        widest, (height, width) = self.arithmetic.widest, self.piece_shape(piece)
        result = np.zeros((width if transposed else height, operand.shape[1]), widest.dtype)
        sizes = np.zeros(result.shape if widest.inexact else 0)
        magnitudes = np.abs(operand) if widest.inexact else operand
        for rows in slabs(height, width, _REDONE_AT_ONCE):
            left = self.piece_rows(worker, piece, rows).astype(widest.dtype, copy=False)
            left, inner, outer = (left.T, rows, slice(None)) if transposed else (left, slice(None), rows)
            widest.add_to(result[outer], widest.product(left, operand[inner]))
            if widest.inexact:
                sizes[outer] += np.abs(left) @ magnitudes[inner]
        return Redone(result, self._slack(sizes, operand, transposed) if widest.inexact else 0.0)

    def _slack(self, sizes: Array, operand: Array, transposed: bool) -> Array:
        """Summing rounds relative to the `sizes` of the terms, and coding relative to the blocks it mixes.

        The squares of a worker's weights sum to 1, and no row of a block is longer than 1. Lengths are padded
        for entries whose squares and products underflow: by 1e-139, or in float32 by 1e-17. That excuses
        nothing that matters, since no whole column of a lifted B is shorter than 1e-91, or 1e-10.
        """
        own, terms = self.arithmetic, len(operand)
        padding = float(np.finfo(own.dtype).tiny) ** 0.45
        summing = own.rounding(own.roundings_in_task(terms) + 2) + own.widest.rounding(terms)
        longest = self.encoded.survey.scales.columns.longest if transposed else sqrt(self.blocks)
        lengths = (longest + padding) * (np.sqrt(squared_lengths(operand)) + padding)
        slack: Array = summing * (sizes + padding**2) + 2 * own.rounding(self.blocks + 2) * lengths
        return slack

    def shape_of_shard(self) -> tuple[int, int]:
        (rows, columns), axis, split = self.encoded.shape, self.block_axis, self.block_length
        return split(rows) if axis == ROWS else rows, split(columns) if axis == COLUMNS else columns

    def read(self, rows: slice, columns: slice) -> list[Array]:
        """The same part of each block, though A's edge may cut it short. Slices have a start and a stop."""
        (height, width), block = self.shard_shape, self.encoded.block
        if self.block_axis == COLUMNS:
            return [block(rows, shifted(columns, n * width)) for n in range(self.blocks)]
        return [block(shifted(rows, n * height), columns) for n in range(self.blocks)]

    def shard_rows(self, rows: slice, shares: Sequence[Share]) -> list[Sequence[Array]]:
        """These rows of each share, for each of its workers. A is read once for them all."""
        height = rows.stop - rows.start
        left, right = min(one.columns.start for one in shares), max(one.columns.stop for one in shares)
        outs = [
            np.empty((len(workers), height, columns.stop - columns.start), self.arithmetic.dtype)
            for workers, columns in shares
        ]
        for run in slabs(height, right - left, _IN_CACHE):
            blocks = self.read(shifted(run, rows.start), slice(left, right))
            blocks = [padded(block, run.stop - run.start, right - left) for block in blocks]
            for (workers, columns), out in zip(shares, outs, strict=True):
                own = shifted(columns, -left)
                self.lagrange.encode_for_all(workers, [block[:, own] for block in blocks], out[:, run])
        return [list(out) for out in outs]

    def piece_rows(self, worker: int, span: Span, rows: slice) -> Array:
        """Some rows of a piece, counted from the piece's first."""
        columns = slice(*span)
        if self.axis == ROWS:
            rows, columns = shifted(rows, span[0]), slice(0, self.width)
        [[part]] = self.shard_rows(rows, [Share((worker,), columns)])
        return part


class RowBlocks(DenseCode):
    """A is split by rows into L blocks."""


class PlainBlocks(RowBlocks):
    """Blocks that are also held uncoded. So none begins in the middle of rows that belong together."""

    def shape_of_shard(self) -> tuple[int, int]:
        height, columns = super().shape_of_shard()
        return height + -height % self.encoded.encoding.rows_together, columns

    def read_block(self, block: int, rows: slice) -> Array:
        """Without reading any other."""
        own = self.encoded.block(shifted(rows, block * self.length), slice(0, self.width))
        return np.ascontiguousarray(padded(own, rows.stop - rows.start, self.width))


class ColumnBlocks(DenseCode):
    block_axis = COLUMNS


class Plain(DenseCode):
    """Every worker's shard is A itself."""

    block_axis = None

    def shard_rows(self, rows: slice, shares: Sequence[Share]) -> list[Sequence[Array]]:
        return [[self.encoded.block(rows, columns)] * len(workers) for workers, columns in shares]
