"""Reading a matrix from a file, whose content, not its name, decides the format."""

import contextlib
import errno
import gzip
import io
import lzma
import re
import tarfile
import zipfile
import zlib
from collections.abc import Callable, Iterator, Mapping
from functools import cache
from pathlib import Path
from tokenize import TokenError
from typing import Any, NamedTuple

from lcsud.coding.errors import Advice, Error, InputError, Option
from lcsud.coding.numbers.arithmetic import Array
from lcsud.coding.numbers.entries import Entries
from lcsud.files import (
    boeing,
    foreign,
    hdf5_files,
    market,
    matlab,
    numpy_files,
    sms,
    tables,
    triplets,
    zarr_stores,
)
from lcsud.files.cells import filler_of
from lcsud.files.containers import Content, is_zip, plain_name, read_whole, unpacked
from lcsud.files.isolation import Isolation
from lcsud.files.names import Location, find, shown
from lcsud.files.text import Note, TextOptions, first_lines, lines_of
from lcsud.host.memory import require_room
from lcsud.inputs.arrays import as_array, require_matrix
from lcsud.inputs.labels import NO_LABELS, Labels
from lcsud.streaming.readers import FileReader, Origin, Reader
from lcsud.streaming.urls import StoreError, Url

_FIRST_LINES = 1000
_TEXT_OVERHEAD = 12  # bytes of memory for each byte of text, while it is parsed
_BINARY_NAMES = r"\.(np[yz]|h(df)?5)$"
_NOT_FOR_WORKERS = "workers read only a dense matrix in a plain .npy, HDF5 or Zarr file, and this is none"
_BY_MASTER = Option("read_by", "master")
_DAMAGE = (
    *(ValueError, TypeError, LookupError, EOFError, SyntaxError, TokenError, RuntimeError, OverflowError),
    *(zipfile.BadZipFile, gzip.BadGzipFile, zlib.error, lzma.LZMAError, tarfile.TarError),
)


class Opened(NamedTuple):
    matrix: Array | Reader | Entries
    labels: Labels = NO_LABELS


def open_matrix(
    name: str,
    options: TextOptions,
    note: Callable[[str], None],
    word: Callable[[Advice], str],
    isolation: Isolation | None = None,
    storage_options: Mapping[str, Any] | None = None,
) -> Opened:
    """A reader if the format allows, or entries if it is sparse.

    Raises InputError, beginning with the name, whatever is wrong. `word` puts the advice in notes and errors
    into the words of the caller's users. Many files may share one `isolation`. `storage_options` are
    fsspec's, for a URL.
    """
    isolation = isolation or Isolation()
    with _named(name, word):
        location = find(name, storage_options or {}, isolation.patience)
        return _open_as(name, location, options, note, word, isolation)


def open_in_slabs(
    name: str,
    options: TextOptions,
    note: Callable[[str], None],
    word: Callable[[Advice], str],
    isolation: Isolation,
    storage_options: Mapping[str, Any] | None = None,
) -> tuple[FileReader, Labels]:
    """As `open_matrix`, for a matrix that workers are to read. Any other format is refused unread."""
    with _named(name, word):
        location = find(name, storage_options or {}, isolation.patience)
        _require_format_with_slabs(location.path)
        reader, labels = _open_as(name, location, options, note, word, isolation)
        require_matrix("it", reader.shape)
        if not isinstance(reader, FileReader):
            raise InputError(_NOT_FOR_WORKERS, ("save it as one, or pass ", _BY_MASTER))
        return reader, labels


@contextlib.contextmanager
def _named(name: str, word: Callable[[Advice], str]) -> Iterator[None]:
    name = shown(name)
    try:
        yield
    except Error as error:
        raise InputError(f"{name}: {error.cause}", word(error.remedy)) from None
    except StoreError as error:
        raise InputError(f"{name}: cannot read it ({error})", error.remedy) from None
    except (*_DAMAGE, OSError) as error:
        if isinstance(error, OSError) and error.errno not in (None, errno.EINVAL):  # a seek to a wild place
            raise InputError(f"{name}: cannot read it: {error.strerror}", "check the path") from None
        raise InputError(f"{name}: it is cut short or damaged ({error})", "save or fetch it again") from None


def _require_format_with_slabs(path: Path | Url) -> None:
    if zarr_stores.is_zarr(path) or path.is_dir():  # opening says what is wrong with any other folder
        return
    with path.open("rb") as file:
        start, was_fetched_whole = Content(file, path.name, None).start, isinstance(file, io.BytesIO)
    if not (start.startswith(numpy_files.MAGIC) or hdf5_files.is_hdf5(start)):
        raise InputError(_NOT_FOR_WORKERS, ("save it as one, or pass ", _BY_MASTER))
    if was_fetched_whole:
        raise InputError("its server will not send parts of it, as workers need", ("pass ", _BY_MASTER))


def _open_as(
    name: str,
    location: Location,
    options: TextOptions,
    note: Callable[[str], None],
    word: Callable[[Advice], str],
    isolation: Isolation,
) -> Opened:
    path, member = location
    name = f"{path}:{member}" if isinstance(path, Url) and member else shown(name)
    matrix, labels = _open(
        path, member, options, cache(lambda news: note(f"{name}: {word(news)}")), isolation
    )
    if isinstance(matrix, Entries):
        return Opened(matrix.with_values(as_array("the matrix", matrix.values)))
    if not isinstance(matrix, FileReader):
        return Opened(as_array("the matrix", matrix), labels)
    matrix.name, matrix.origin = name, Origin(path.absolute(), member, options.missing)
    return Opened(matrix, labels)


def _open(
    path: Path | Url, member: str | None, options: TextOptions, note: Note, isolation: Isolation
) -> Opened:
    if zarr_stores.is_zarr(path):
        opened = Opened(*zarr_stores.open_zarr(path, member, filler_of(options)))
    elif path.is_dir():
        raise InputError("it is a folder, and not a Zarr store", "name a file in it")
    else:
        with unpacked(path, member, note) as content:
            known = _binary(content, options, note, isolation) or _marked_text(content, options, note)
            if not known:
                return _plain_text(content, options, note)
        opened = known
    if options.format:
        raise InputError(
            "it has a format of its own, and is no plain list of entries", ("leave out ", Option("format"))
        )
    return opened


def _binary(content: Content, options: TextOptions, note: Note, isolation: Isolation) -> Opened | None:
    """None if it may be text."""
    start, name, member = content.start, content.name, content.member
    if is_zip(start):
        return Opened(numpy_files.read_npz(content.whole, member))
    if matlab.is_matlab(start):
        return Opened(matlab.open_matlab(content.whole, start, member, note, isolation))
    if hdf5_files.is_hdf5(start):
        return Opened(*hdf5_files.open_hdf5(content, filler_of(options), isolation))
    foreign.refuse_binary(start)
    if member is not None and not name.lower().endswith(".npz"):
        raise InputError(f"{name} holds one matrix, and none called {member!r}", "leave the name out")
    if start.startswith(numpy_files.MAGIC):
        return Opened(numpy_files.open_npy(content.in_place))
    if suffix := re.search(_BINARY_NAMES, plain_name(name), re.IGNORECASE):
        raise InputError(
            f"it does not begin as a {suffix[0]} file does", "it is cut short, or has the wrong name"
        )
    return None


def _marked_text(content: Content, options: TextOptions, note: Note) -> Opened | None:
    """None if it does not say what it is."""
    head = first_lines(content.start, options.encoding)
    if market.is_market(head):
        return Opened(market.read_market(content.file, options, note))
    if boeing.is_boeing(head[:_FIRST_LINES]):
        lines = lines_of(read_whole(content.file, _TEXT_OVERHEAD), options.encoding, note)
        return Opened(boeing.read_boeing(lines, note))
    if sms.is_sms(head[:_FIRST_LINES], plain_name(content.name).lower()):
        return Opened(sms.read_sms(content.file, options, note))
    return None


def _plain_text(content: Content, options: TextOptions, note: Note) -> Opened:
    if options.format:
        return Opened(triplets.read_triplets(content.file, options, note))
    head = first_lines(content.start, options.encoding)
    foreign.refuse_text(head[:_FIRST_LINES], skips_rows=bool(options.skip_rows))
    if plain_name(content.name).lower().endswith(".mtx"):
        return Opened(market.read_market(content.file, options, note))  # which says what it lacks
    data = read_whole(content.file, _TEXT_OVERHEAD)
    require_room(tables.memory_for(data), "reading it", "save it as .npy")
    lines = lines_of(data, options.encoding, note)
    foreign.refuse_octave(lines)
    return Opened(*tables.read_table(lines, options, note))
