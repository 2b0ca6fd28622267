"""Going through a B that is sparse or in a file, and so is never made one array."""

from collections.abc import Iterable, Iterator
from itertools import pairwise

import numpy as np

from lcsud.coding.numbers.arithmetic import Array
from lcsud.coding.numbers.entries import Entries
from lcsud.streaming.readers import Reader

Operand = Array | Reader | Entries

_SLAB = 1 << 21


def column_slabs(B: Operand, runs: list[slice]) -> Iterable[Array | Entries]:
    if len(runs) == 1 and not isinstance(B, Reader):
        return [B]
    return B.column_slabs(runs) if isinstance(B, Entries) else (B[:, columns] for columns in runs)


def extremes(B: Operand) -> Array:
    """The least and the greatest entry, if they are integers. Large ones are cut into more digits."""
    parts = (slab for _, slab in in_row_slabs(B)) if B.dtype.kind in "iuO" else ()
    found = [0, *(value for slab in parts for value in (slab.min(initial=0), slab.max(initial=0)))]
    return np.array([min(found), max(found)], B.dtype)


def in_row_slabs(matrix: Operand) -> Iterator[tuple[int, Array]]:
    """Each with the number of its first row. Of a sparse matrix, all the values come as one column."""
    if isinstance(matrix, Entries):
        yield 0, matrix.values[:, None]
        return
    if not isinstance(matrix, Reader):
        yield 0, matrix
        return
    usual = max(1, _SLAB // max(1, matrix.shape[1]))
    for top, bottom in pairwise(matrix.slab_edges(usual, most=4 * usual)):
        yield top, matrix[top:bottom, :]
