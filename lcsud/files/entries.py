"""From a file's list of entries to the matrix."""

from typing import NamedTuple

import numpy as np

from lcsud.coding.arithmetic import Array
from lcsud.coding.errors import InputError
from lcsud.coding.spans import slabs
from lcsud.memory import require_room

SYMMETRIES = GENERAL, SYMMETRIC, SKEW, HERMITIAN = "general", "symmetric", "skew-symmetric", "hermitian"

_SLAB = 1 << 16


class Entries(NamedTuple):
    """Rows and columns count from 0, and lie within the matrix."""

    rows: Array
    columns: Array
    values: Array


def require_shape(shape: tuple[int, int], symmetry: str, itemsize: int) -> None:
    rows, columns = shape
    require_room(
        itemsize * (rows or 1) * (columns or 1), f"the {rows}×{columns} matrix that its header claims"
    )
    if symmetry != GENERAL and rows != columns:
        raise InputError(
            f"its header says {symmetry}, but {rows}×{columns} is not square; correct the header"
        )


def assemble(shape: tuple[int, int], entries: Entries, symmetry: str) -> Array:
    """An entry that is given twice is the sum. With a symmetry, each stands for its mirror image too."""
    rows, columns, values = entries
    if symmetry != GENERAL:
        _require_one_side(shape[0], entries, symmetry)
    if values.dtype.kind == "i" and _may_overflow(values):
        values = values.astype(object)
    matrix = np.zeros(shape, values.dtype)
    for run in slabs(len(values), 1, _SLAB):
        i, j, part = rows[run].astype(np.int64), columns[run].astype(np.int64), values[run]
        np.add.at(matrix.reshape(-1), i * shape[1] + j, part)
        if symmetry != GENERAL:
            other = -part if symmetry == SKEW else part.conj() if symmetry == HERMITIAN else part
            np.add.at(matrix.reshape(-1), j * shape[1] + i, np.where(i == j, 0, other))
    return matrix


def _may_overflow(values: Array) -> bool:
    """If all were added up, or one were negated."""
    largest = max(int(values.max(initial=0)), -int(values.min(initial=0)))
    return largest * len(values) >= 1 << 63 and np.abs(values.astype(float)).sum() >= 2.0**62


def _require_one_side(size: int, entries: Entries, symmetry: str) -> None:
    rows, columns, _ = entries
    above, below = rows < columns, rows > columns
    if above.any() and below.any():
        upper = columns[above].astype(np.int64) * size + rows[above]
        twice = np.intersect1d(upper, rows[below].astype(np.int64) * size + columns[below])
        if twice.size:
            row, column = divmod(int(twice[0]), size)
            raise InputError(
                f"the entry ({row + 1}, {column + 1}) is given on both sides of the diagonal of a {symmetry} "
                "matrix; correct it or the header"
            )
