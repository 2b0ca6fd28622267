"""Reading .npy and .npz files. Headers are checked before any memory is taken, and nothing is unpickled."""

import io
import math
import os
import zipfile
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import IO, Any, NamedTuple

import numpy as np

from lcsud.coding.errors import InputError
from lcsud.coding.numbers.arithmetic import Array
from lcsud.coding.numbers.entries import Entries
from lcsud.coding.spans import slabs
from lcsud.files.containers import Source, choose
from lcsud.host.memory import require_room
from lcsud.inputs.arrays import as_array
from lcsud.inputs.sparse import entries_of
from lcsud.streaming.readers import FileReader, Reader
from lcsud.streaming.urls import Url

MAGIC = b"\x93NUMPY"

_SPARSE_MEMBERS = {"format", "shape", "data"}
_BY_PYDATA = "let pydata/sparse read it, and place the result, as in `sparse.load_npz(path)`"
_RUN = 4096  # bytes: fewer are not worth a read of their own
_LONGEST_READ = 1 << 30  # bytes; macOS refuses 2 GiB
_CUT_SHORT = "the file has been cut short"

Fill = Callable[[Sequence[tuple[Array, int]]], None]
"""It fills each array of bytes from its position in a file."""


class _Header(NamedTuple):
    shape: tuple[int, ...]
    by_columns: bool
    dtype: np.dtype[Any]

    @property
    def size(self) -> int:
        return math.prod(self.shape) * self.dtype.itemsize


class _NpyFile(FileReader):
    """It is read, not mapped: a mapped file that is cut short ends the process that touches it."""

    def __init__(self, path: Path | Url, header: _Header, offset: int) -> None:
        tall_runs = (_RUN // header.dtype.itemsize,) if header.by_columns else None
        super().__init__(path, header.shape, header.dtype, tall_runs)
        self._header, self._offset = header, offset
        self.is_quick = not header.by_columns and isinstance(path, Path)

    def _read(self, rows: slice, columns: slice) -> Array:
        if isinstance(self.path, Url):
            return self._read_with(partial(_fetch, self.path), rows, columns)
        with self.path.open("rb", buffering=0) as file:
            return self._read_with(partial(fill_from, file.fileno()), rows, columns)

    def _read_with(self, fill: Fill, rows: slice, columns: slice) -> Array:
        (height, width), by_columns, dtype = self._header
        if by_columns:
            return read_rectangle(fill, self._offset, dtype, height, columns, rows).T
        return read_rectangle(fill, self._offset, dtype, width, rows, columns)


def read_rectangle(
    fill: Fill, offset: int, dtype: np.dtype[Any], width: int, rows: slice, columns: slice
) -> Array:
    """Of a matrix that is stored row by row, from `offset` on."""
    out = np.empty((rows.stop - rows.start, columns.stop - columns.start), dtype)
    row_bytes = width * dtype.itemsize

    def wanted(target: Array, row: int, column: int) -> tuple[Array, int]:
        return target.reshape(-1).view(np.uint8), offset + row * row_bytes + column * dtype.itemsize

    if not out.size:
        return out
    if out.shape[1] == width:
        fill([wanted(out, rows.start, 0)])
    elif row_bytes > 8 * _RUN:
        fill([wanted(target, row, columns.start) for row, target in enumerate(out, rows.start)])
    else:  # a call for each row would cost more than reading what lies between
        for run in slabs(len(out), row_bytes, 1 << 22):
            whole = np.empty((run.stop - run.start, width), dtype)
            fill([wanted(whole, rows.start + run.start, 0)])
            out[run] = whole[:, columns]
    return out


def fill_from(descriptor: int, targets: Sequence[tuple[Array, int]]) -> None:
    for rest, position in targets:
        while len(rest):
            count = os.preadv(descriptor, [rest[:_LONGEST_READ].data], position)
            if not count:
                raise EOFError(_CUT_SHORT)
            rest, position = rest[count:], position + count


def _fetch(url: Url, targets: Sequence[tuple[Array, int]]) -> None:
    parts = url.read([(position, position + len(target)) for target, position in targets])
    for (target, _), part in zip(targets, parts, strict=True):
        if len(part) < len(target):
            raise EOFError(_CUT_SHORT)
        target[:] = np.frombuffer(part, np.uint8)


def open_npy(source: Source | Url) -> Array | Reader:
    with source if isinstance(source, io.BytesIO) else source.open("rb") as file:
        size = file.seek(0, os.SEEK_END)
        file.seek(0)
        header = _check_header(file, size)
        if not isinstance(source, io.BytesIO) and len(header.shape) == 2:
            return _NpyFile(source, header, offset=file.tell())
        _require_room(header)
        file.seek(0)
        return np.asarray(
            np.load(file if isinstance(source, Path) else io.BytesIO(file.read()), allow_pickle=False)
        )


def read_npz(source: Source, member: str | None) -> Array | Entries:
    with zipfile.ZipFile(source) as archive:
        members = {info.filename[:-4]: info for info in archive.infolist() if info.filename.endswith(".npy")}
        members = {name: info for name, info in members.items() if not name.startswith("__MACOSX/")}
        if member is not None or not members.keys() >= _SPARSE_MEMBERS:
            member = member if member in members else member and member.removesuffix(".npy")
            in_folders = [name for name in members if name.endswith(f"/{member}")]
            member = choose(
                members, in_folders[0] if len(in_folders) == 1 and member not in members else member
            )
        for name in [member] if member is not None else members:
            with archive.open(members[name]) as file:
                _require_room(_check_header(file, members[name].file_size))
        if member is not None:
            with archive.open(members[member]) as file:
                return np.lib.format.read_array(file, allow_pickle=False)
        if "fill_value" in members:  # which pydata/sparse writes, and SciPy would take for zero
            with archive.open(members["fill_value"]) as file:
                if (fill := np.lib.format.read_array(file, allow_pickle=False)).any():
                    raise InputError(
                        f"the entries that it does not list are {fill}, and not zero", _BY_PYDATA
                    )
    from scipy.sparse import load_npz

    if isinstance(source, io.BytesIO):
        source.seek(0)
    try:
        matrix = load_npz(source)
    except (KeyError, ValueError):
        if "fill_value" in members:
            raise InputError(
                "it is in a format of pydata/sparse that SciPy does not read", _BY_PYDATA
            ) from None
        raise
    return _from_sparse(matrix)


def _from_sparse(matrix: Any) -> Array | Entries:
    return entries_of("the matrix", matrix) if matrix.ndim == 2 else as_array("the matrix", matrix)


def _check_header(file: IO[bytes], size: int) -> _Header:
    formats = np.lib.format
    read = (
        formats.read_array_header_1_0 if formats.read_magic(file) == (1, 0) else formats.read_array_header_2_0
    )
    header = _Header(*read(file))
    if header.dtype.hasobject:
        raise InputError(
            "it holds pickled Python objects, which are never loaded", "save it with a numeric dtype"
        )
    shape, needed, found = header.shape, header.size, size - file.tell()
    if needed > found or min(shape, default=0) < 0:
        raise InputError(
            f"its header claims shape {shape}, which takes {needed:,} bytes, but {found:,} follow",
            "it is cut short or damaged, so save or fetch it again",
        )
    return header


def _require_room(header: _Header) -> None:
    require_room(
        header.size,
        f"its array of shape {header.shape}",
        "save it by itself as a plain .npy, which is read in slabs",
    )
