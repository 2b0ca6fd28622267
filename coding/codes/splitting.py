"""Lines that have too many entries for an even share.

Pieces are cut between lines, so a row with a third of all the entries would give one group a third of the
work. Such a line is split into several, and the code sees a matrix with that many more. Where they are
rows, the master adds their results up. Where they are columns, it repeats that row of B for each.
"""

from dataclasses import replace

import numpy as np

from lcsud.coding.numbers.arithmetic import Arithmetic, Array
from lcsud.coding.numbers.arithmetic.sparse import Lines, multiplier
from lcsud.coding.numbers.encodings import Factor, Lifted
from lcsud.coding.numbers.entries import starts_of

_PARTS_OF_A_SHARE = 32  # so that no cut misses its mark by more than 3% of a worker's share
_NEVER_SPLIT = 8  # entries


def parts_for(starts: Array, workers: int) -> Array:
    """How many to make of each line."""
    longest = max(_NEVER_SPLIT, int(starts[-1]) // (_PARTS_OF_A_SHARE * workers))
    parts: Array = np.maximum(1, -(-np.diff(starts) // longest))
    return parts


def split(starts: Array, parts: Array) -> Array:
    """The starts of the parts. Those of a line have about equally many entries."""
    line = np.repeat(np.arange(len(parts)), parts)
    rank = np.arange(len(line)) - starts_of(parts)[line]
    return np.append(starts[line] + np.diff(starts)[line] * rank // parts[line], starts[-1])


class _Split(Factor):
    def __init__(self, whole: Factor, shape: tuple[int, int]) -> None:
        self._whole, self.shape = whole, shape
        self.arithmetic, self.scratch = whole.arithmetic, whole.scratch + 1

    def operand_columns(self, B: Array) -> int:
        return self._whole.operand_columns(B)


class SplitRows(_Split):
    def __init__(self, whole: Factor, parts: Array) -> None:
        """`parts` has a count for each row, and for any padding after the last."""
        height, width = whole.shape
        super().__init__(whole, (int(parts.sum()), width))
        parts = parts[:height]
        self._firsts, self._split = starts_of(parts)[:-1], np.flatnonzero(parts > 1)
        self._their_parts = np.flatnonzero(np.repeat(parts > 1, parts))
        count = len(self._their_parts)
        ones = np.ones(count, self.arithmetic.widest.dtype)
        self._sums = Lines(starts_of(parts[self._split]), np.arange(count), ones, count)

    def lift(self, B: Array, mixed: bool) -> Lifted:
        lifted = self._whole.lift(B, mixed)
        return replace(lifted, lower=lambda product: lifted.lower(self._added_up(product)))

    def _added_up(self, product: Array) -> Array:
        arithmetic: Arithmetic = self.arithmetic.widest
        parts = product[self._their_parts].astype(arithmetic.dtype, copy=False)
        out = product.take(self._firsts, axis=0)
        out[self._split] = multiplier(arithmetic, parts, across=False, terms=len(parts), largest=1)(
            self._sums
        )
        return out


class SplitColumns(_Split):
    def __init__(self, whole: Factor, parts: Array) -> None:
        """`parts` has a count for each column, and for any padding after the last."""
        height, width = whole.shape
        super().__init__(whole, (height, int(parts.sum())))
        self._column_of = np.repeat(np.arange(len(parts)), parts)
        self._padding = slice(int(parts[:width].sum()), None)

    def lift(self, B: Array, mixed: bool) -> Lifted:
        lifted = self._whole.lift(B, mixed)
        operand = lifted.operand.take(self._column_of, axis=0, mode="clip")
        operand[self._padding] = 0
        return replace(lifted, operand=operand)
