"""Stored codes: what the workers hold. How a product is made from it is a `ProductPlan`'s business.

A worker's shard is its whole coded matrix. It holds only some pieces of that, each a run of the
shard's rows or of its columns.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from lcsud.coding import spans
from lcsud.coding.codes.lagrange import Lagrange
from lcsud.coding.numbers.arithmetic import Array
from lcsud.coding.numbers.arithmetic.base import task_cost
from lcsud.coding.numbers.encodings import Domain, Factor, Transpose
from lcsud.coding.spans import COLUMNS, ROWS, Ruler, Span, Spans, slabs

_IN_CACHE = 1 << 15  # elements of each block that are converted and coded together


class Share(NamedTuple):
    """Some columns of the shards of some workers."""

    workers: tuple[int, ...]
    columns: slice


class StoredCode(ABC):
    """All that is here describes, and is safe for the core. A line is one index of the axis that is cut."""

    ruler: Ruler
    """By which intervals become lines."""
    travels_by_lines: bool
    """If not, a run of columns is sent a few rows at a time."""
    element_bytes: int
    stored_bytes: int
    """Of an element as it travels, and as a worker keeps it."""
    points = 1
    """Of the code, that each worker has."""

    def __init__(self, matrix: Domain, blocks: int, axis: int, shard_shape: tuple[int, int]) -> None:
        """`blocks` is L for each point, and `axis` says whether pieces are runs of ROWS or of COLUMNS."""
        self.matrix = matrix
        self.arithmetic = matrix.arithmetic
        self.blocks = blocks
        self.axis = axis
        self.lagrange = Lagrange(matrix.arithmetic, blocks)
        self.shard_shape = shard_shape
        self.length = shard_shape[axis]
        """Of the axis along which pieces are cut."""
        self.width = shard_shape[1 - axis]

    def factor(self, transposed: bool) -> Factor:
        """The matrix whose blocks are coded, or its transpose."""
        return Transpose(self.matrix) if transposed else self.matrix

    def point(self, worker: int, step: int) -> int:
        """The number of the α that a worker's task in this step of a group is for."""
        return (worker - 1) * self.points + step + 1

    def piece_shape(self, span: Span) -> tuple[int, int]:
        start, stop = span
        return (self.width, stop - start) if self.axis == COLUMNS else (stop - start, self.width)

    def block_length(self, length: int) -> int:
        """The length of each of the L blocks of an axis; the last are padded with zeros."""
        return -(-length // self.blocks)

    @abstractmethod
    def elements(self, span: Span) -> int:
        """That a piece has."""

    @abstractmethod
    def terms(self, transposed: bool) -> int:
        """The most in the sum for one entry of the product."""

    @abstractmethod
    def task_cost(self, span: Span, columns: int) -> int:
        """Of multiplying a piece by so many columns; roughly, in float64 multiplications."""

    @abstractmethod
    def rows_in(self, size: int, first: int, pieces: Spans) -> int:
        """How many rows of some pieces, or lines if those travel, take `size` bytes from `first` on."""


class DenseCode(StoredCode):
    """Only `read`, `shard_rows` and `piece_rows` touch A."""

    def __init__(self, matrix: Domain, blocks: int, axis: int, points: int = 1) -> None:
        self.matrix, self.blocks, self.points = matrix, blocks, points  # which the shape depends on
        super().__init__(matrix, blocks, axis, self.shape_of_shard())
        self.ruler, self.travels_by_lines = self.length if self.width else 0, axis == ROWS
        self.element_bytes = self.stored_bytes = self.arithmetic.dtype.itemsize

    def elements(self, span: Span) -> int:
        start, stop = span
        return (stop - start) * self.width

    def terms(self, transposed: bool) -> int:
        return self.matrix.shape[0 if transposed else 1]

    def task_cost(self, span: Span, columns: int) -> int:
        return task_cost(self.elements(span), 1, columns) * self.arithmetic.effort

    def rows_in(self, size: int, first: int, pieces: Spans) -> int:
        width = self.width if self.axis == ROWS else spans.size(pieces)
        return max(1, size // (width * self.element_bytes))

    @abstractmethod
    def shape_of_shard(self) -> tuple[int, int]: ...

    @abstractmethod
    def read(self, rows: slice, columns: slice) -> list[Array]:
        """The same part of each block, though A's edge may cut it short. Slices have a start and a stop."""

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
        rows, columns = self.locate(span, rows)
        [[part]] = self.shard_rows(rows, [Share((worker,), columns)])
        return part

    def locate(self, span: Span, rows: slice) -> tuple[slice, slice]:
        """Where in the shard some rows of a piece are."""
        start, stop = span
        if self.axis == COLUMNS:
            return rows, slice(start, stop)
        return shifted(rows, start), slice(0, self.width)


class RowBlocks(DenseCode):
    """A is split by rows into L blocks, and those are coded."""

    def shape_of_shard(self) -> tuple[int, int]:
        rows, columns = self.matrix.shape
        return self.block_length(rows), columns

    def read(self, rows: slice, columns: slice) -> list[Array]:
        height, _ = self.shard_shape
        return [self.matrix.block(shifted(rows, n * height), columns) for n in range(self.blocks)]


class ColumnBlocks(DenseCode):
    """A is split by columns into L blocks, and those are coded."""

    def shape_of_shard(self) -> tuple[int, int]:
        rows, columns = self.matrix.shape
        return rows, self.block_length(columns)

    def read(self, rows: slice, columns: slice) -> list[Array]:
        _, width = self.shard_shape
        return [self.matrix.block(rows, shifted(columns, n * width)) for n in range(self.blocks)]


class Plain(DenseCode):
    """Every worker's shard is A itself."""

    def shape_of_shard(self) -> tuple[int, int]:
        return self.matrix.shape

    def read(self, rows: slice, columns: slice) -> list[Array]:
        return [self.matrix.block(rows, columns)]

    def shard_rows(self, rows: slice, shares: Sequence[Share]) -> list[Sequence[Array]]:
        return [self.read(rows, columns) * len(workers) for workers, columns in shares]


def shifted(run: slice, by: int) -> slice:
    return slice(run.start + by, run.stop + by)


def padded(block: Array, rows: int, columns: int) -> Array:
    if block.shape == (rows, columns):
        return block
    out = np.zeros((rows, columns), block.dtype)
    out[: block.shape[0], : block.shape[1]] = block
    return out
