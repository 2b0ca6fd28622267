"""Reading a matrix from a file, whose content, not its name, decides the format."""

import gzip
import io
import zipfile
import zlib
from pathlib import Path
from tokenize import TokenError
from typing import NamedTuple

from lcsud.coding.arithmetic import Array
from lcsud.coding.errors import Error, InputError
from lcsud.files import market, numpy_files, tables
from lcsud.files.text import Note, TextOptions, lines_of
from lcsud.inputs import as_array
from lcsud.memory import require_room

_NPY, _ZIP, _GZIP = b"\x93NUMPY", b"PK", b"\x1f\x8b"
_TEXT_OVERHEAD = 12  # bytes of memory for each byte of text, while it is parsed
_DAMAGE = (ValueError, TypeError, KeyError, EOFError, SyntaxError, TokenError, RuntimeError, OverflowError)


class Location(NamedTuple):
    path: Path
    member: str | None
    """The array, if the name was FILE.npz:ARRAY."""


def locate(name: str) -> Location:
    file, colon, member = name.rpartition(":")
    if colon and file.lower().endswith(".npz") and not Path(name).exists():
        return Location(Path(file), member)
    return Location(Path(name), None)


def read_matrix(name: str, options: TextOptions, note: Note) -> Array:
    """Raises InputError, beginning with the name, whatever is wrong."""
    try:
        return as_array("the matrix", _read(*locate(name), options, lambda news: note(f"{name}: {news}")))
    except Error as error:
        raise InputError(f"{name}: {error}") from None
    except (*_DAMAGE, zipfile.BadZipFile, gzip.BadGzipFile, zlib.error) as error:
        raise InputError(f"{name}: it is cut short or damaged ({error}); save or fetch it again") from None
    except OSError as error:
        raise InputError(f"{name}: cannot read it: {error.strerror or error}; check the path") from None


def _read(path: Path, member: str | None, options: TextOptions, note: Note) -> Array:
    with path.open("rb") as file:
        start = file.read(len(_NPY))
        binary = start.startswith((_NPY, _ZIP + b"\3\4", _ZIP + b"\5\6"))
        if not binary:
            require_room(_TEXT_OVERHEAD * path.stat().st_size, "reading it", "save it as .npy")
        data = start if binary and path.is_file() else start + file.read()
    source: numpy_files.Source = path if path.is_file() else io.BytesIO(data)
    if data.startswith(_GZIP):
        data = _unzip(data)
        source = io.BytesIO(data)
    if data.startswith(_NPY):
        return numpy_files.read_npy(source)
    if data.startswith((_ZIP + b"\3\4", _ZIP + b"\5\6")):
        return numpy_files.read_npz(source, member)
    suffix = Path(path.name.lower().removesuffix(".gz")).suffix
    if suffix in (".npy", ".npz"):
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
