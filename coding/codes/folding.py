"""A's blocks laid over each other. A shard has an entry wherever any block has one."""

from dataclasses import replace
from functools import cache

import numpy as np

from lcsud.coding.codes.dealing import Dealing
from lcsud.coding.codes.dense import ColumnBlocks, DenseCode, Plain, PlainBlocks, RowBlocks
from lcsud.coding.codes.locality import LINE_IN_PANEL
from lcsud.coding.numbers.arithmetic import Array
from lcsud.coding.numbers.entries import Entries, index_type
from lcsud.coding.spans import COLUMNS, ROWS
from lcsud.coding.tuning import DEFAULT_TUNING


def fold(entries: Entries, blocks: int, axis: int | None) -> tuple[Entries, Array]:
    """The entries at their places in the shard, and the block that each came from."""
    if axis == COLUMNS:
        folded, block = fold(entries.T, blocks, ROWS)
        return folded.T, block
    if axis is None or blocks == 1:
        return entries, np.zeros(entries.count, np.uint8)
    height = -(-len(entries) // blocks)
    block, rows = np.divmod(entries.rows, max(1, height))
    folded = replace(entries, shape=(height, entries.shape[1]), rows=rows)
    return folded, block.astype(np.min_scalar_type(blocks))


def unfold(folded: Entries, block: Array, blocks: int, axis: int | None) -> Entries:
    """The matrix keeps the padding of its last blocks."""
    if axis == COLUMNS:
        return unfold(folded.T, block, blocks, ROWS).T
    if axis is None or blocks == 1:
        return folded
    height, width = folded.shape
    return replace(folded, shape=(height * blocks, width), rows=block * np.int64(height) + folded.rows)


class Fill:
    """How many entries the shards of a sparse A would have."""

    def __init__(self, entries: Entries, rows_together: int = 1, required: bool = False) -> None:
        """`required` says that the user wants sparse pieces, even if they are slower."""
        self.entries, self.required = entries.count, required

        def count(blocks: int, axis: int, is_dealt: bool) -> int:
            stacked = Dealing(blocks, rows_together).stacked(entries) if is_dealt else entries
            folded, _ = fold(stacked, blocks, axis)
            return folded.count_places()

        self._count = cache(count)
        self.index_bytes = index_type(max(*entries.shape, entries.count)).itemsize
        """At most, for a worker to know an entry's place."""
        if max(entries.shape) > DEFAULT_TUNING.cached_elements:
            self.index_bytes += LINE_IN_PANEL.itemsize

    @staticmethod
    def allows(code: type[DenseCode]) -> bool:
        """A subclass of these may form its blocks in a way that `fold` does not know."""
        return code in (RowBlocks, PlainBlocks, ColumnBlocks, Plain)

    def of_shard(self, code: type[DenseCode], blocks: int) -> int:
        """As many as A has if no blocks overlap, and an L-th of that if all have one pattern.

        Where a dense A has `PlainBlocks`, the rows of a sparse one are dealt out.
        """
        is_unfolded = code.block_axis is None or blocks == 1
        return self.entries if is_unfolded else self._count(blocks, code.block_axis, code is PlainBlocks)
