"""MATLAB's .mat files. Up to version 7, SciPy reads them; version 7.3 is HDF5, with every array transposed.

SciPy's reader crashes on some damaged files, so it runs in a process of its own: this module, as a script.
"""

import io
import json
import math
import re
import struct
import subprocess
import sys
import warnings
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from lcsud.coding.errors import Advice, Error, InputError, worded
from lcsud.coding.numbers.arithmetic import Array
from lcsud.coding.numbers.entries import Entries
from lcsud.files import chunked, numpy_files
from lcsud.files.containers import Source, choose
from lcsud.files.text import Note
from lcsud.host.environment import worker_environment
from lcsud.host.memory import require_room
from lcsud.streaming.readers import FileReader, Reader

_COLLECTIONS = "Problem.A"  # where SuiteSparse keeps the matrix
_NUMBERS = re.compile(r"double|single|logical|u?int\d+")
_MARKS = (b"\0\1IM", b"\1\0MI", b"\0\2IM", b"\2\0MI")  # the version, in each byte order
_HEADER_4 = 20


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


def open_matlab(source: Source, start: bytes, member: str | None, note: Note) -> Array | Reader | Entries:
    if chunked.is_hdf5(start):
        return _open_hdf5(source, member, note)
    data = source.getvalue() if isinstance(source, io.BytesIO) else b""
    arguments = json.dumps([None if data else str(source), member])
    command = [sys.executable, "-P", "-m", __name__, arguments]
    done = subprocess.run(command, input=data, capture_output=True, env=worker_environment(1), check=False)
    if done.returncode:
        raise InputError(
            "it is a MATLAB file that is damaged, or too large to read", "save or fetch it again"
        )
    said, answer = json.loads(done.stderr.splitlines()[-1]), io.BytesIO(done.stdout)
    if said["error"]:
        raise InputError(*said["error"])
    for news in said["notes"]:
        note(news)
    return numpy_files.read_npz(answer, None)


def _choose_array(shapes: Mapping[str, tuple[int, ...]], member: str | None, note: Note) -> str:
    """Unless one is named, single numbers beside a matrix are passed over."""
    if member:
        return choose(shapes, member.replace("/", "."), "MATLAB array")
    matrices = [key for key, shape in shapes.items() if math.prod(shape) > 1]
    chosen = _COLLECTIONS if _COLLECTIONS in shapes else choose(matrices or shapes, None, "MATLAB array")
    if len(shapes) > 1:
        note(f"read {chosen}; for another of its {len(shapes)} arrays, write FILE:NAME")
    return chosen


# Version 7.3.


class _Transposed(FileReader):
    def __init__(self, path: Path, dataset: Any) -> None:
        dtype = _numbers(np.zeros(0, dataset.dtype)).dtype
        super().__init__(path, dataset.shape[::-1], dtype, dataset.chunks and dataset.chunks[::-1])
        self._member = dataset.name

    def _read(self, rows: slice, columns: slice) -> Array:
        return _numbers(chunked.read_hdf5(self.path, self._member, columns, rows)).T


def _open_hdf5(source: Source, member: str | None, note: Note) -> Array | Reader | Entries:
    with chunked.hdf5_file(source, "a MATLAB 7.3 file") as file:
        arrays = dict(_hdf5_arrays(file, ""))
        item = arrays[_choose_array({key: _hdf5_shape(item) for key, item in arrays.items()}, member, note)]
        shape = _hdf5_shape(item)
        if "MATLAB_sparse" in item.attrs:
            from scipy.sparse import csc_array

            values, rows = (_numbers(item["data"][:]), item["ir"][:]) if "ir" in item else (np.zeros(0), [])
            return numpy_files.from_sparse(csc_array((values, rows, item["jc"][:]), (shape[0], shape[1])))
        if not math.prod(shape):
            return np.zeros(shape)
        if isinstance(source, Path) and len(shape) == 2:
            return _Transposed(source, item)
        require_room(2 * item.nbytes, "its array")
        return _numbers(item[()]).T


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


# Earlier versions, in the other process.


def _load(source: Any, member: str | None, note: Note) -> Any:
    from scipy.io import loadmat, whosmat

    variables = {name: (shape, kind) for name, shape, kind in whosmat(source)}
    wanted = [name for name in variables if name == re.split("[./]", member or "")[0]] or list(variables)
    dense = [shape for shape, kind in map(variables.__getitem__, wanted) if kind not in ("sparse", "logical")]
    require_room(
        3 * 8 * sum(map(math.prod, dense)), "reading it", "save it with -v7.3, which is read in slabs"
    )
    arrays = dict(_arrays(loadmat(source, variable_names=wanted), ""))
    chosen = _choose_array({key: array.shape for key, array in arrays.items()}, member, note)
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


def _main(path: str | None, member: str | None) -> None:
    from scipy.sparse import save_npz

    notes: list[Advice] = []
    problem, answer = None, io.BytesIO()
    warnings.simplefilter("ignore")
    try:
        matrix = _load(Path(path) if path else io.BytesIO(sys.stdin.buffer.read()), member, notes.append)
        if isinstance(matrix, np.ndarray):
            np.savez(answer, matrix)
        else:
            save_npz(answer, matrix, compressed=False)
    except Error as error:
        problem = error.cause, worded(error.remedy, str)
    sys.stdout.buffer.write(answer.getbuffer())
    print(json.dumps({"error": problem, "notes": notes}), file=sys.stderr)


if __name__ == "__main__":
    _main(*json.loads(sys.argv[1]))
