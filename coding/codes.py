"""Stored codes: what the workers hold. How a product is made from it is a `ProductPlan`'s business.

A worker's shard is its whole coded matrix. It holds only some pieces of that, each a run of the
shard's rows or of its columns.
"""

from abc import ABC, abstractmethod

import numpy as np

from lcsud.coding.arithmetic import Array
from lcsud.coding.domains import Domain
from lcsud.coding.lagrange import Lagrange
from lcsud.coding.spans import COLUMNS, Span


class StoredCode(ABC):
    """Only `read`, `piece` and `piece_rows` touch A. The rest describes, and is safe for the core."""

    def __init__(self, matrix: Domain, blocks: int, axis: int) -> None:
        """`blocks` is L, and `axis` says whether pieces are runs of ROWS or of COLUMNS."""
        self.matrix = matrix
        self.arithmetic = matrix.arithmetic
        self.blocks = blocks
        self.axis = axis
        self.lagrange = Lagrange(matrix.arithmetic, blocks)
        self.shard_shape = self.shape_of_shard()
        self.length = self.shard_shape[axis]
        """Of the axis along which pieces are cut."""
        self.width = self.shard_shape[1 - axis]

    @abstractmethod
    def shape_of_shard(self) -> tuple[int, int]: ...

    @abstractmethod
    def read(self, worker: int, rows: slice, columns: slice) -> Array:
        """A part of a worker's shard. Both slices have a start and a stop."""

    def piece(self, worker: int, span: Span) -> Array:
        height, _ = self.piece_shape(span)
        return self.piece_rows(worker, span, slice(0, height))

    def piece_rows(self, worker: int, span: Span, rows: slice) -> Array:
        """Some rows of a piece, counted from the piece's first."""
        start, stop = span
        if self.axis == COLUMNS:
            return self.read(worker, rows, slice(start, stop))
        return self.read(worker, shifted(rows, start), slice(0, self.width))

    def piece_shape(self, span: Span) -> tuple[int, int]:
        start, stop = span
        return (self.width, stop - start) if self.axis == COLUMNS else (stop - start, self.width)

    def block_length(self, length: int) -> int:
        """The length of each of the L blocks of an axis; the last are padded with zeros."""
        return -(-length // self.blocks)

    def encode(self, worker: int, blocks: list[Array], rows: slice, columns: slice) -> Array:
        """A worker's mix of the same part of each block. Those that A's edge cut short are padded."""
        shape = rows.stop - rows.start, columns.stop - columns.start
        return self.lagrange.encode(worker, [padded(block, *shape) for block in blocks])


class RowBlocks(StoredCode):
    """A is split by rows into L blocks, and those are coded."""

    def shape_of_shard(self) -> tuple[int, int]:
        rows, columns = self.matrix.shape
        return self.block_length(rows), columns

    def read(self, worker: int, rows: slice, columns: slice) -> Array:
        height, _ = self.shard_shape
        blocks = [self.matrix.block(shifted(rows, n * height), columns) for n in range(self.blocks)]
        return self.encode(worker, blocks, rows, columns)


class ColumnBlocks(StoredCode):
    """A is split by columns into L blocks, and those are coded."""

    def shape_of_shard(self) -> tuple[int, int]:
        rows, columns = self.matrix.shape
        return rows, self.block_length(columns)

    def read(self, worker: int, rows: slice, columns: slice) -> Array:
        _, width = self.shard_shape
        blocks = [self.matrix.block(rows, shifted(columns, n * width)) for n in range(self.blocks)]
        return self.encode(worker, blocks, rows, columns)


class Plain(StoredCode):
    """Every worker's shard is A itself."""

    def shape_of_shard(self) -> tuple[int, int]:
        return self.matrix.shape

    def read(self, worker: int, rows: slice, columns: slice) -> Array:
        return self.matrix.block(rows, columns)


def shifted(run: slice, by: int) -> slice:
    return slice(run.start + by, run.stop + by)


def padded(block: Array, rows: int, columns: int) -> Array:
    if block.shape == (rows, columns):
        return block
    out = np.zeros((rows, columns), block.dtype)
    out[: block.shape[0], : block.shape[1]] = block
    return out
