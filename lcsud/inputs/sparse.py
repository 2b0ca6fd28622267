"""SciPy's sparse matrices as entries. SciPy trusts their indices, so those are checked first."""

import copy
import sys
from typing import Any

import numpy as np

from lcsud.coding.errors import InputError, InputTypeError
from lcsud.coding.numbers.entries import Entries
from lcsud.host.memory import require_room
from lcsud.inputs.fields import field_name
from lcsud.inputs.libraries import is_a

_BYTES_TO_TIDY = 64  # for each entry


def is_sparse(value: Any) -> bool:
    sparse = sys.modules.get("scipy.sparse")
    return bool(sparse and sparse.issparse(value))


def from_pydata(name: str, value: Any) -> Any:
    """One of pydata/sparse's arrays, which may have any number in place of zero, as SciPy's or NumPy's."""
    if not is_a(value, "sparse", "SparseArray"):
        return value
    if value.ndim == 2 and not value.fill_value and value.dtype != np.float16:
        return value.asformat("coo").to_scipy_sparse()
    require_room(value.size * value.dtype.itemsize, f"{name}, made dense,")
    return value.todense()


def entries_of(name: str, matrix: Any) -> Entries:
    """They share no memory with the matrix. A vector becomes a column."""
    if matrix.ndim > 2:
        raise InputError(f"{name} has shape {matrix.shape}", "reshape it to two axes")
    if matrix.dtype.kind not in "biufc" or matrix.dtype == np.float16:
        raise InputTypeError(
            f"{name} has dtype {matrix.dtype.name}, which SciPy's sparse matrices do not support",
            "make its values integers, float32 or float64",
        )
    try:
        if hasattr(matrix, "indptr"):
            if (matrix.indptr[1:] < matrix.indptr[:-1]).any():
                raise ValueError("indptr must not fall")
            matrix = copy.copy(matrix)  # as the check may replace its arrays
            matrix.check_format(full_check=True)
        require_room(matrix.nnz * (16 + matrix.dtype.itemsize), f"a copy of {name}'s entries")
        listed = matrix.tocoo(copy=True)
        type(listed)((listed.data, listed.coords), listed.shape)  # not every format's `tocoo` checks
    except InputError:
        raise
    except ValueError as error:
        raise InputError(
            f"{name} is not a valid sparse matrix of shape {matrix.shape} ({error})",
            "correct its indices, or give it a larger shape",
        ) from None
    rows, *columns = listed.coords
    height, width = map(int, (*listed.shape, 1)[:2])
    values = listed.data.astype(listed.dtype.newbyteorder("="), copy=False)
    return Entries((height, width), rows, columns[0] if columns else np.zeros_like(rows), values)


def tidied(name: str, entries: Entries, field: Any) -> Entries:
    require_room(_BYTES_TO_TIDY * entries.count, f"sorting the {entries.count:,} entries of {name}")
    if getattr(field, "degree", 1) == 1:  # any but a galois class for GF(pᵐ)
        return entries.tidied()
    entries = entries.without_zeros()
    entries = entries.picked(entries.order())
    if not (is_first := entries.are_first()).all():
        row, column = entries.place_of(int(is_first.argmin()), 0)
        raise InputError(
            f"{name}[{row}, {column}] is given more than once, and a sum in {field_name(field)} is not "
            "the integers' sum",
            "add repeated entries up first, in whichever way is meant",
        )
    return entries


def made_dense(name: str, entries: Entries) -> Any:
    """They must be tidy."""
    height, width = entries.shape
    require_room(height * width * entries.dtype.itemsize, f"{name} ({height}×{width}), made dense,")
    return entries.dense()
