"""Dealing a sparse A's rows out to the blocks in turn, as cards are dealt.

Neighbouring rows of a banded matrix have their entries in nearly the same columns, so their parity has few
more entries than each of them.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from lcsud.coding.numbers.arithmetic import Array
from lcsud.coding.numbers.entries import Entries, index_type


class Dealing(NamedTuple):
    blocks: int
    together: int
    """So many rows go to a block at a time. All runs of a block's rows begin and end at multiples of this."""

    def height(self, rows: int) -> int:
        """Of each block. The last ones are padded with zeros."""
        return -(-rows // (self.blocks * self.together)) * self.together

    def behind(self, rows: slice) -> slice:
        """The rows of A from which some rows of the blocks come."""
        return slice(rows.start * self.blocks, rows.stop * self.blocks)

    def dealt(self, matrix: Array, height: int) -> list[Array]:
        """The blocks of some rows of a matrix, which is padded if it ends too soon. They may be views."""
        if (lacking := height * self.blocks - len(matrix)) > 0:
            matrix = np.concatenate([matrix, np.zeros((lacking, matrix.shape[1]), matrix.dtype)])
        width = matrix.shape[1]
        turns = matrix.reshape(height // self.together, self.blocks, self.together, width)
        return [turns[:, block].reshape(height, width) for block in range(self.blocks)]

    def stacked(self, entries: Entries) -> Entries:
        """The blocks of a sparse matrix, one below the other."""
        height = self.height(len(entries))
        turn, within = np.divmod(entries.rows.astype(np.int64), self.together)
        turn, block = np.divmod(turn, self.blocks)
        rows = (block * height + turn * self.together + within).astype(index_type(self.blocks * height))
        return replace(entries, shape=(self.blocks * height, entries.shape[1]), rows=rows)

    def unstacked(self, entries: Entries, rows: int) -> Entries:
        """The matrix of so many rows from which `stacked` made these."""
        block, line = np.divmod(entries.rows, max(1, self.height(rows)))
        turn, within = np.divmod(line, self.together)
        own = (turn * self.blocks + block) * self.together + within
        return replace(entries, shape=(rows, entries.shape[1]), rows=own)
