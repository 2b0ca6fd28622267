"""Writing files so that each is either complete or untouched."""

import contextlib
import gzip
import os
import secrets
import shutil
import zipfile
from collections.abc import Callable, Iterator, Mapping
from itertools import chain
from pathlib import Path
from typing import IO, Any

import numpy as np

from lcsud.coding.errors import Error, InputError
from lcsud.coding.numbers.arithmetic import Array
from lcsud.coding.spans import slabs
from lcsud.streaming.readers import Reader

Matrix = Array | Reader

_SLAB = 1 << 21


@contextlib.contextmanager
def atomically(path: Path) -> Iterator[IO[bytes]]:
    path = path.resolve()
    draft = path.with_name(f".lcsud-{secrets.token_hex(4)}.part")
    try:
        with draft.open("xb") as file:
            if path.exists():
                shutil.copymode(path, draft)
            yield file
            file.flush()
            os.fsync(file.fileno())
        draft.replace(path)
    except OSError as error:
        raise Error(f"cannot write {path}: {error.strerror or error}", "it was left as it was") from None
    finally:
        draft.unlink(missing_ok=True)


def require_writable(path: Path) -> None:
    """Called before the work, so that a slip in a name wastes none of it."""
    folder = path.resolve().parent
    if not folder.is_dir():
        raise InputError(f"cannot write {path}: there is no folder {path.parent}", "make it first")
    if path.exists() and not path.is_file():
        raise InputError(f"cannot write {path}: it exists and is not a plain file", "choose another name")
    if not os.access(folder, os.W_OK) or (path.exists() and not os.access(path, os.W_OK)):
        raise InputError(f"cannot write {path}: permission denied", "choose another name")


def format_of(path: Path) -> str:
    suffix = Path(path.name.lower().removesuffix(".gz")).suffix
    if suffix not in _WRITERS and path.suffix.lower() != ".npz":
        cause = f"cannot tell a format from the name {path}"
        if suffix in (".h5", ".hdf5", ".zarr"):
            cause = f"cannot write {path}: HDF5 and Zarr are only read"
        raise InputError(cause, f"end it in .npz, or {', '.join(_WRITERS)} (and .gz)")
    return suffix


def write_matrices(path: Path, matrices: Mapping[str, Matrix]) -> None:
    """Only a .npz can take more than one, and only it uses their names."""
    kind = format_of(path)
    with atomically(path) as file:
        if kind == ".npz":
            with zipfile.ZipFile(file, "w") as archive:
                for name, matrix in matrices.items():
                    with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                        _npy(member, matrix)
            return
        [matrix] = matrices.values()
        if path.suffix.lower() == ".gz":
            with gzip.GzipFile(path.name, "wb", 6, file) as packed:
                _WRITERS[kind](packed, matrix)
        else:
            _WRITERS[kind](file, matrix)


def write_table(file: IO[bytes], matrix: Matrix, delimiter: str = ",") -> None:
    matrix = _columnar(matrix)
    for rows in slabs(len(matrix), matrix.shape[1], _SLAB):
        for row in matrix[rows, :]:
            file.write((delimiter.join(repr(value).strip("()") for value in row.tolist()) + "\n").encode())


def _npy(file: IO[bytes], matrix: Matrix) -> None:
    if isinstance(matrix, Reader):
        header = {"descr": matrix.dtype.str, "fortran_order": True, "shape": matrix.shape}
        np.lib.format.write_array_header_1_0(file, header)
        for columns in _column_slabs(matrix):
            file.write(columns.tobytes())
        return
    if matrix.dtype == object:
        if matrix.max(initial=0) >= 1 << 64:
            raise InputError(
                "these field elements are too large for a NumPy file", "write .csv or .mtx instead"
            )
        matrix = matrix.astype(np.uint64)
    np.lib.format.write_array(file, matrix, allow_pickle=False)


def _market(file: IO[bytes], matrix: Matrix) -> None:
    matrix = _columnar(matrix)
    kind = {"f": "real", "c": "complex"}.get(matrix.dtype.kind, "integer")
    file.write(f"%%MatrixMarket matrix array {kind} general\n{matrix.shape[0]} {matrix.shape[1]}\n".encode())
    for column in chain.from_iterable(_column_slabs(matrix)):
        write_table(file, np.stack([column.real, column.imag], axis=1) if kind == "complex" else column, " ")


def _columnar(matrix: Matrix) -> Matrix:
    return matrix[:, None] if isinstance(matrix, np.ndarray) and matrix.ndim == 1 else matrix


def _column_slabs(matrix: Matrix) -> Iterator[Array]:
    """Each has columns as its rows."""
    return (matrix[:, columns].T for columns in slabs(matrix.shape[1], len(matrix), _SLAB))


_WRITERS: dict[str, Callable[[Any, Matrix], None]] = {
    ".npy": _npy,
    ".mtx": _market,
    ".csv": write_table,
    ".tsv": lambda file, matrix: write_table(file, matrix, "\t"),
}
