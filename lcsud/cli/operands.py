"""What `multiply` does to its matrices: bringing them into the field, and multiplying a slab at a time."""

import contextlib
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from lcsud.client.matrix import MatrixClient, View
from lcsud.client.slabs import Operand, in_row_slabs
from lcsud.coding.errors import relocated
from lcsud.coding.numbers.arithmetic.base import Array, magnitude
from lcsud.coding.numbers.entries import Entries
from lcsud.coding.products import FORWARD, TRANSPOSED
from lcsud.files.spool import Spool
from lcsud.files.writing import Matrix
from lcsud.inputs.arrays import INTEGER, REAL, take_entries
from lcsud.streaming.converted import Converted, converted
from lcsud.streaming.readers import Reader

_SHORT_FRACTION = 2.0**10
_LOPSIDED = 2.0**40


@dataclass(frozen=True, slots=True)
class Product:
    matrix: Matrix
    seconds: float
    error_bound: float


def in_field(name: str, matrix: Operand, field: Any, check_now: bool) -> Operand:
    """Bad entries are refused by the file's name: now, or in an A that is read in slabs, as it is placed."""
    if isinstance(matrix, Entries):
        entries = take_entries(name, matrix, field)
        with relocated(entries.place_of):
            return entries.with_values(converted(name, entries.values, field))
    if not isinstance(matrix, Reader):
        return converted(name, matrix, field)
    if check_now:
        for top, slab in in_row_slabs(matrix):
            converted(name, slab, field, top)
    return Converted(matrix, field) if field in (REAL, INTEGER) else matrix


def is_taken_as_floats(A: Operand, field: Any) -> bool:
    """Whether `--field real` is better left to `dtype`, which keeps small integers small."""
    return field == REAL and not isinstance(A, Entries) and A.dtype.kind in "biu"


def rounds_anyway(A: Operand, Bs: Sequence[Operand], may_read_a: bool) -> bool:
    """Whether an integer A loses nothing by being treated as floats, which is several times as fast.

    It does if float64 cannot hold its entries; if some B has only whole numbers and short binary fractions,
    such as 0.5, whose product is exact; or if a column's small entries would drown in its large ones' error.
    """
    if A.dtype.kind not in "biu" or any(B.dtype.kind not in "fc" for B in Bs):
        return False
    if not all(any(map(_has_long_fractions, (slab for _, slab in in_row_slabs(B)))) for B in Bs):
        return False
    if any(map(_is_lopsided, Bs)):
        return False
    return A.dtype.itemsize < 8 or (
        may_read_a and all(magnitude(slab) <= 1 << 53 for _, slab in in_row_slabs(A))
    )


def multiply_in_slabs(
    client: MatrixClient,
    transposed: bool,
    B: Operand,
    order: list[int] | None,
    dtype: np.dtype[Any] | None,
    folder: Path | None,
    spools: contextlib.ExitStack,
) -> Product:
    """B's rows are taken in `order`, and the product is cast to `dtype`, where those are given.

    If it takes several rounds, the product is kept in `folder`.
    """
    width = B.shape[1] if B.ndim == 2 else 1
    parts: list[Array] = []
    spool, seconds, error_bound = None, 0.0, 0.0
    for columns, product in client.multiply_in_slabs(View(TRANSPOSED if transposed else FORWARD), B, order):
        part, report = np.asarray(product), client.last_report()
        assert report
        seconds, error_bound = seconds + report.seconds, max(error_bound, report.error_bound)
        if dtype is not None and dtype != part.dtype:
            with np.errstate(over="ignore"):
                part = part.astype(dtype)
            error_bound = max(error_bound, report.error_bound + float(np.finfo(dtype).eps))
        if columns == slice(0, width) or part.dtype == object:  # a file cannot hold Python's integers
            parts.append(part)
            continue
        if spool is None:
            spool = spools.enter_context(contextlib.closing(Spool((len(part), width), part.dtype, folder)))
        spool.append(part)
    if spool is not None:
        return Product(spool, seconds, error_bound)
    return Product(parts[0] if len(parts) == 1 else np.hstack(parts), seconds, error_bound)


def _has_long_fractions(array: Array) -> bool:
    parts = (array.real, array.imag) if array.dtype.kind == "c" else (array,)
    return any(np.fmod(part, np.float64(1 / _SHORT_FRACTION)).any() for part in parts)


def _is_lopsided(B: Operand) -> bool:
    largest, smallest = np.float64(0), np.float64(np.inf)
    for _, slab in in_row_slabs(B):
        sizes = np.abs(slab)
        largest = np.maximum(largest, sizes.max(axis=0, initial=0))
        smallest = np.minimum(smallest, sizes.min(axis=0, initial=np.inf, where=sizes > 0))
    return bool((largest / _LOPSIDED > smallest).any())
