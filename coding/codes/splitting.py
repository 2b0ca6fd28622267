"""Lines that have too many entries for an even share.

Pieces are cut between lines, so a row with a third of all the entries would give one group a third of the
work. Such a line is split into several, and the code sees a matrix with that many more. Where they are
rows, the master adds their results up. Where they are columns, it repeats that row of B for each.
"""

from dataclasses import replace

import numpy as np

from lcsud.coding.numbers.arithmetic import Arithmetic, Array
from lcsud.coding.numbers.arithmetic.sparse import Lines, multiplier
from lcsud.coding.numbers.encoded import Factor
from lcsud.coding.numbers.encodings.base import Lifted
from lcsud.coding.numbers.entries import Entries, starts_of

_PARTS_OF_A_SHARE = 32  # so that no cut misses its mark by more than 3% of a worker's share
_NEVER_SPLIT = 8  # entries
_WHOLE_ROW = 1000  # entries, which take too little time to matter
_WHOLE_PARTS = 4  # of those, so that a cut between whole rows misses by at most an eighth of a share


def parts_for(starts: Array, workers: int, has_plain_rows: bool) -> Array:
    """How many to make of each line.

    Plain rows are kept whole at some cost in balance, since only then is a Gram product one round.
    """
    longest = max(_NEVER_SPLIT, int(starts[-1]) // (_PARTS_OF_A_SHARE * workers))
    if has_plain_rows and np.diff(starts).max(initial=0) <= max(_WHOLE_ROW, _WHOLE_PARTS * longest):
        return np.ones(len(starts) - 1, int)
    parts: Array = np.maximum(1, -(-np.diff(starts) // longest))
    return parts


def split(starts: Array, parts: Array) -> Array:
    """The starts of the parts. Those of a line have about equally many entries."""
    line = np.repeat(np.arange(len(parts)), parts)
    rank = np.arange(len(line)) - starts_of(parts)[line]
    return np.append(starts[line] + np.diff(starts)[line] * rank // parts[line], starts[-1])


def with_entries_split(entries: Entries, parts: Array) -> Entries:
    """The matrix that has a row for each part."""
    entries = entries.picked(entries.order())
    counts = np.diff(split(entries.row_starts(), parts))
    return replace(
        entries, shape=(len(counts), entries.shape[1]), rows=np.repeat(np.arange(len(counts)), counts)
    )


def with_rows_split(whole: Factor, parts: Array, arithmetic: Arithmetic) -> Factor:
    """`parts` has a count for each row, and for any padding after the last."""
    height, width = whole.shape
    own, widest = parts[:height], arithmetic.widest
    firsts, split_rows = starts_of(own)[:-1], np.flatnonzero(own > 1)
    count = len(their_parts := np.flatnonzero(np.repeat(own > 1, own)))
    sums = Lines(starts_of(own[split_rows]), np.arange(count), np.ones(count, widest.dtype), count)

    def added_up(product: Array) -> Array:
        out, terms = product.take(firsts, axis=0), product[their_parts].astype(widest.dtype, copy=False)
        out[split_rows] = multiplier(widest, terms, across=False, terms=count, largest=1)(sums)
        return out

    def lift(B: Array, mixed: bool) -> Lifted:
        lifted = whole.lift(B, mixed)
        return replace(lifted, lower=lambda product: lifted.lower(added_up(product)))

    return Factor((int(parts.sum()), width), whole.scratch + 1, whole.operand_columns, lift)


def with_columns_split(whole: Factor, parts: Array) -> Factor:
    """`parts` has a count for each column, and for any padding after the last."""
    height, width = whole.shape
    column_of, padding = np.repeat(np.arange(len(parts)), parts), slice(int(parts[:width].sum()), None)

    def lift(B: Array, mixed: bool) -> Lifted:
        lifted = whole.lift(B, mixed)
        operand = lifted.operand.take(column_of, axis=0, mode="clip")
        operand[padding] = 0
        return replace(lifted, operand=operand)

    return Factor((height, len(column_of)), whole.scratch + 1, whole.operand_columns, lift)
