"""MATLAB's .mat files. Up to version 7, SciPy reads them; version 7.3 is HDF5, with every array transposed.

Both libraries run in a process of their own.
"""

import contextlib
import math
import re
import struct
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from lcsud.coding.errors import Error, InputError
from lcsud.coding.numbers.arithmetic import Array
from lcsud.coding.numbers.entries import Entries
from lcsud.files import hdf5_files
from lcsud.files.containers import PlainSource, Source, as_plain_data, choose, from_plain_data
from lcsud.files.hdf5_files import Dataset, Hdf5File, Layout
from lcsud.files.isolation import Isolation
from lcsud.files.text import Note
from lcsud.host.memory import require_room
from lcsud.inputs.sparse import entries_of
from lcsud.streaming.readers import Reader

_COLLECTIONS = "Problem.A"  # where SuiteSparse keeps the matrix
_NUMBERS = re.compile(r"double|single|logical|u?int\d+")
_MARKS = (b"\0\1IM", b"\1\0MI", b"\0\2IM", b"\2\0MI")  # the version, in each byte order
_HEADER_4 = 20


class _Found(NamedTuple):
    """By the other process. It has one of the last three."""

    notes: list[str]
    array: Array | None = None
    entries: tuple[tuple[int, int], Array, Array, Array] | None = None
    layout: Layout | None = None


def is_matlab(start: bytes) -> bool:
    return start[124:128] in _MARKS or start.startswith(b"MATLAB 5.0 MAT-file") or _is_version_4(start)


def _is_version_4(start: bytes) -> bool:
    """It has no mark, but five small numbers and a name, in either byte order."""
    if len(start) <= _HEADER_4:
        return False
    for order in "<>":
        kind, rows, columns, is_complex, length = struct.unpack_from(f"{order}5i", start)
        if (
            re.fullmatch("[01]0[0-5][0-2]", f"{kind:04}")
            and min(rows, columns) >= 0
            and is_complex in (0, 1)
            and 1 < length < 100
            and re.fullmatch(rb"\w+\0", start[_HEADER_4:][:length])
        ):
            return True
    return False


def open_matlab(
    source: Source, start: bytes, member: str | None, note: Note, isolation: Isolation
) -> Array | Reader | Entries:
    file = Hdf5File(source, isolation, "a MATLAB 7.3 file") if hdf5_files.is_hdf5(start) else None
    if file:
        found = _Found(*file.call(_load_hdf5, member, may_be_long=True))
    else:
        try:
            found = _Found(*isolation.call(_load_earlier, as_plain_data(source), member))
        except InputError as error:
            raise error.after("as a MATLAB file, ") from None
    for news in found.notes:
        note(news)
    if file and found.layout:
        return Dataset(file, Layout(*found.layout), _read_transposed)
    return Entries(*found.entries) if found.entries else np.asarray(found.array)


# The rest is in the other process.


def _found(matrix: Any, notes: list[str]) -> _Found:
    if isinstance(matrix, np.ndarray):
        return _Found(notes, matrix)
    entries = entries_of("the matrix", matrix)
    return _Found(notes, entries=(entries.shape, entries.rows, entries.columns, entries.values))


def _choose_array(shapes: Mapping[str, tuple[int, ...]], member: str | None, notes: list[str]) -> str:
    """Unless one is named, single numbers beside a matrix are passed over."""
    if member:
        return choose(shapes, member.replace("/", "."), "MATLAB array")
    matrices = [key for key, shape in shapes.items() if math.prod(shape) > 1]
    chosen = _COLLECTIONS if _COLLECTIONS in shapes else choose(matrices or shapes, None, "MATLAB array")
    if len(shapes) > 1:
        notes.append(f"read {chosen}; for another of its {len(shapes)} arrays, write FILE:NAME")
    return chosen


# Version 7.3.


def _load_hdf5(source: PlainSource, member: str | None) -> _Found:
    notes: list[str] = []
    with hdf5_files.opened(source) as file:
        arrays = dict(_hdf5_arrays(file, ""))
        item = arrays[_choose_array({key: _hdf5_shape(item) for key, item in arrays.items()}, member, notes)]
        shape = _hdf5_shape(item)
        if "MATLAB_sparse" in item.attrs:
            from scipy.sparse import csc_array

            values, rows = (_numbers(item["data"][:]), item["ir"][:]) if "ir" in item else (np.zeros(0), [])
            return _found(csc_array((values, rows, item["jc"][:]), (shape[0], shape[1])), notes)
        if not math.prod(shape):
            return _found(np.zeros(shape), notes)
        if isinstance(source, str) and len(shape) == 2:
            dtype = _numbers(np.zeros(0, item.dtype)).dtype
            return _Found(
                notes, layout=Layout(item.name, shape, dtype.str, item.chunks and item.chunks[::-1])
            )
        require_room(3 * item.nbytes, "its array")
        return _found(_numbers(item[()]).T, notes)


def _read_transposed(
    source: str, name: str, member: str, rows: tuple[int, int], columns: tuple[int, int]
) -> Array:
    return _numbers(hdf5_files.read_part(source, name, member, columns, rows)).T


def _hdf5_arrays(group: Any, prefix: str) -> Iterator[tuple[str, Any]]:
    for key, item in group.items():
        kind = np.asarray(item.attrs.get("MATLAB_class", "")).astype(str).item()
        if _NUMBERS.fullmatch(kind):
            yield prefix + key, item
        elif kind == "struct" and hasattr(item, "items"):
            yield from _hdf5_arrays(item, f"{prefix}{key}.")


def _hdf5_shape(item: Any) -> tuple[int, ...]:
    if "MATLAB_sparse" in item.attrs:
        return int(item.attrs["MATLAB_sparse"]), len(item["jc"]) - 1
    return tuple(map(int, item[:])) if item.attrs.get("MATLAB_empty") else tuple(item.shape[::-1])


def _numbers(stored: Array) -> Array:
    return np.asarray(stored["real"] + 1j * stored["imag"]) if stored.dtype.names else stored


# Earlier versions.


def _load_earlier(given: PlainSource, member: str | None) -> _Found:
    notes: list[str] = []
    try:
        return _found(_load(from_plain_data(given), member, notes), notes)
    except Error:
        raise
    except Exception:
        raise InputError("it is damaged or too large to read", "save or fetch it again") from None


def _load(source: Any, member: str | None, notes: list[str]) -> Any:
    from scipy.io import loadmat, whosmat

    variables = {}
    with contextlib.suppress(TypeError):  # on a string, table or date, beside which `loadmat` reads the rest
        variables = {name: (shape, kind) for name, shape, kind in whosmat(source)}
    names = [name for name in variables if name == re.split("[./]", member or "")[0]] or list(variables)
    dense = [shape for shape, kind in map(variables.__getitem__, names) if kind not in ("sparse", "logical")]
    require_room(
        3 * 8 * sum(map(math.prod, dense)), "reading it", "save it with -v7.3, which is read in slabs"
    )
    wanted = names or None
    arrays = dict(_arrays(loadmat(source, variable_names=wanted), ""))
    chosen = _choose_array({key: array.shape for key, array in arrays.items()}, member, notes)
    matrix = arrays[chosen]
    if matrix.dtype.kind not in "iu":
        return matrix
    # MATLAB keeps whole doubles as small integers. `mat_dtype` undoes that, but drops imaginary parts.
    if isinstance(matrix, np.ndarray):
        return dict(_arrays(loadmat(source, variable_names=wanted, mat_dtype=True), ""))[chosen]
    return matrix.astype(float) if matrix.dtype.itemsize < 8 else matrix


def _arrays(variables: Mapping[str, Any], prefix: str) -> Iterator[tuple[str, Any]]:
    for key, value in variables.items():
        if key.startswith("__") or not hasattr(value, "dtype"):
            continue
        if value.dtype.kind in "biufc":
            yield prefix + key, value
        elif type(value) is np.ndarray and value.dtype.names and value.size == 1:  # a struct, and no object
            yield from _arrays({name: value[name].item() for name in value.dtype.names}, f"{prefix}{key}.")
