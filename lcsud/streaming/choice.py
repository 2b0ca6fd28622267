"""Whether what was passed to `place` is copied or streamed."""

import logging
import math
import os
import sys
from typing import Any

from lcsud.coding.errors import InputError, InputTypeError
from lcsud.coding.source import InMemory, Source
from lcsud.inputs import as_array, require_open
from lcsud.memory import require_room
from lcsud.streaming.readers import Reader, reader_for
from lcsud.streaming.source import Streamed

NO_COPY = "pass copy=False, and it will be read in slabs instead"

log = logging.getLogger("lcsud")


def source_for(A: Any, copy: bool | None, blocks: int, patience: float) -> Source:
    if copy not in (None, True, False):
        raise InputTypeError(f"copy must be True or False, not {copy!r}")
    if isinstance(A, str | os.PathLike):
        from lcsud.files.reading import open_matrix
        from lcsud.files.text import TextOptions

        name = os.fsdecode(A)
        A = open_matrix(name, TextOptions(), note=lambda news: log.warning("%s", news))
        if not isinstance(A, Reader):
            _require_matrix(name, A.shape)
            return InMemory(A, name)
    require_open("A", A)
    if hasattr(A, "attrs") and hasattr(A, "create_group"):
        raise InputTypeError('A is a group of arrays; pass one of them, as in A["name"]')
    if _is_sliceable(A):
        _require_matrix("A", A.shape)
        if copy is False:
            A = reader_for("A", A)
        else:
            require_room(math.prod(A.shape) * A.dtype.itemsize, "a copy of A", NO_COPY)
    if isinstance(A, Reader):
        if not copy:
            return Streamed(A, blocks, patience)
        require_room(math.prod(A.shape) * A.dtype.itemsize, f"a copy of {A.name}", NO_COPY)
        return InMemory(A[:, :], A.name)
    array = as_array("A", A, private=True, remedy=NO_COPY if _is_sliceable(A) else None)
    _require_matrix("A", array.shape)
    return InMemory(array)


def _is_sliceable(A: Any) -> bool:
    """Lists, tables, sparse matrices and Python's own integers have to be converted, which is a copy."""
    sparse = sys.modules.get("scipy.sparse")
    if isinstance(A, Reader) or (sparse and sparse.issparse(A)):
        return False
    is_array = all(hasattr(A, name) for name in ("__array__", "__getitem__", "shape", "dtype"))
    return is_array and getattr(A.dtype, "kind", "O") != "O"


def _require_matrix(name: str, shape: tuple[int, ...]) -> None:
    if shape is None or len(shape) != 2:
        raise InputError(f"{name} must be a matrix, but its shape is {shape}; reshape it to two axes")
    if any(map(math.isnan, shape)):
        raise InputError(f"{name}'s shape is not known; call compute_chunk_sizes() on it first")
