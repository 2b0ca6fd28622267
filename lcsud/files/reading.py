"""Reading a matrix from a file, whose content, not its name, decides the format."""

import contextlib
import gzip
import io
import zipfile
import zlib
from pathlib import Path
from tokenize import TokenError
from typing import NamedTuple

from lcsud.coding.arithmetic import Array
from lcsud.coding.errors import Error, InputError
from lcsud.files import chunked, market, numpy_files, tables
from lcsud.files.text import Note, TextOptions, lines_of
from lcsud.inputs import as_array
from lcsud.memory import require_room
from lcsud.streaming.readers import Reader

_NPY, _ZIP, _GZIP = b"\x93NUMPY", (b"PK\3\4", b"PK\5\6"), b"\x1f\x8b"
_TEXT_OVERHEAD = 12  # bytes of memory for each byte of text, while it is parsed
_DAMAGE = (ValueError, TypeError, KeyError, EOFError, SyntaxError, TokenError, RuntimeError, OverflowError)


class Location(NamedTuple):
    path: Path
    member: str | None
    """The array, if the name was FILE:ARRAY."""


def locate(name: str) -> Location:
    file, colon, member = name.rpartition(":")
    with contextlib.suppress(OSError):  # a name that is too long, which reading it will report
        if (
            colon
            and file
            and not Path(name).exists()
            and (file.lower().endswith(".npz") or Path(file).exists())
        ):
            return Location(Path(file), member)
    return Location(Path(name), None)


def open_matrix(name: str, options: TextOptions, note: Note) -> Array | Reader:
    """A reader if the format allows. Raises InputError, beginning with the name, whatever is wrong."""
    try:
        matrix = _open(name, options, lambda news: note(f"{name}: {news}"))
        return matrix if isinstance(matrix, Reader) else as_array("the matrix", matrix)
    except Error as error:
        raise InputError(str(error) if str(error).startswith(name + " has") else f"{name}: {error}") from None
    except (*_DAMAGE, zipfile.BadZipFile, gzip.BadGzipFile, zlib.error) as error:
        raise InputError(f"{name}: it is cut short or damaged ({error}); save or fetch it again") from None
    except OSError as error:
        raise InputError(f"{name}: cannot read it: {error.strerror or error}; check the path") from None


def _open(name: str, options: TextOptions, note: Note) -> Array | Reader:
    path, member = locate(name)
    if chunked.is_zarr(path):
        return chunked.open_zarr(name, path, member)
    with path.open("rb") as file:
        start = file.read(len(_NPY))
        binary = start.startswith((_NPY, chunked.HDF5_MAGIC, *_ZIP))
        if not binary:
            require_room(_TEXT_OVERHEAD * path.stat().st_size, "reading it", "save it as .npy")
        data = start if binary and path.is_file() else start + file.read()
    source: numpy_files.Source = path if path.is_file() else io.BytesIO(data)
    if data.startswith(_GZIP):
        data = _unzip(data)
        source = io.BytesIO(data)
    if data.startswith(_ZIP):
        return numpy_files.read_npz(source, member)
    if data.startswith(chunked.HDF5_MAGIC):
        return chunked.open_hdf5(name, source, member)
    if member is not None and path.suffix.lower() != ".npz":
        raise InputError(f"{path} holds one matrix, and none called {member!r}; leave the name out")
    if data.startswith(_NPY):
        return numpy_files.open_npy(name, source)
    suffix = Path(path.name.lower().removesuffix(".gz")).suffix
    if suffix in (".npy", ".npz", ".h5", ".hdf5"):
        raise InputError(f"it does not begin as a {suffix} file does; it is cut short, or has the wrong name")
    lines = lines_of(data, options.encoding, note)
    if suffix == ".mtx" or market.is_market(lines):
        return market.read_market(lines, options, note)
    return tables.read_table(lines, options, note)


def _unzip(data: bytes) -> bytes:
    whole = bytearray()
    with gzip.open(io.BytesIO(data)) as file:
        while part := file.read(1 << 26):
            whole += part
            require_room(
                (2 if whole.startswith(_NPY) else _TEXT_OVERHEAD) * len(whole),
                "unpacking it",
                "save it as .npy",
            )
    return bytes(whole)
