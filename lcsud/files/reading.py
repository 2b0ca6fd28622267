"""Reading a matrix from a file, whose content, not its name, decides the format."""

import contextlib
import errno
import gzip
import lzma
import re
import tarfile
import zipfile
import zlib
from collections.abc import Callable
from functools import cache, partial
from pathlib import Path
from tokenize import TokenError
from typing import NamedTuple

from lcsud.coding.errors import Advice, Error, InputError, Option, worded
from lcsud.coding.numbers.arithmetic import Array
from lcsud.coding.numbers.entries import Entries
from lcsud.coding.numbers.source import Description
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
from lcsud.files.text import Note, TextOptions, first_lines, lines_of
from lcsud.host.memory import require_room
from lcsud.inputs.arrays import as_array
from lcsud.inputs.labels import NO_LABELS, Labels
from lcsud.streaming.readers import Reader
from lcsud.streaming.streamed import StreamedSource

_FIRST_LINES = 1000
_TEXT_OVERHEAD = 12  # bytes of memory for each byte of text, while it is parsed
_BINARY_NAMES = r"\.(np[yz]|h(df)?5)$"
_URL = re.compile(r"([a-z][a-z0-9+.-]+::)*[a-z][a-z0-9+.-]+://", re.IGNORECASE)
_DAMAGE = (
    *(ValueError, TypeError, LookupError, EOFError, SyntaxError, TokenError, RuntimeError, OverflowError),
    *(zipfile.BadZipFile, gzip.BadGzipFile, zlib.error, lzma.LZMAError, tarfile.TarError),
)


class Opened(NamedTuple):
    matrix: Array | Reader | Entries
    labels: Labels = NO_LABELS


class Location(NamedTuple):
    path: Path
    member: str | None
    """The array, or the file in an archive, if the name was FILE:ARRAY."""


def locate(name: str) -> Location:
    """The file is the longest beginning that exists. An array in an archive is FILE:NAME:ARRAY."""
    with contextlib.suppress(OSError):  # a name that is too long, which reading it will report
        for colon in [] if Path(name).exists() else reversed(list(re.finditer("(?<=.):", name))):
            file = name[: colon.start()]
            if Path(file).exists() or (file.lower().endswith(".npz") and ":" not in file):
                return Location(Path(file), name[colon.end() :])
    return Location(Path(name), None)


def open_matrix(
    name: str,
    options: TextOptions,
    note: Callable[[str], None],
    word: Callable[[Advice], str],
    isolation: Isolation | None = None,
) -> Opened:
    """A reader if the format allows, or entries if it is sparse.

    Raises InputError, beginning with the name, whatever is wrong. `word` puts the advice in notes and errors
    into the words of the caller's users. Many files may share one `isolation`.
    """
    path, member = locate(name)
    if (url := _URL.match(name)) and not path.exists():  # the rest of it may hold a password
        raise InputError(
            f"{url[0]}… is a URL, and lcsud reads only the files of this machine",
            "name a local copy, or place the open array, as in `zarr.open_array(url, mode='r')`",
        )
    try:
        tell = cache(lambda news: note(f"{name}: {word(news)}"))
        matrix, labels = _open(path, member, options, tell, isolation or Isolation())
        if isinstance(matrix, Entries):
            return Opened(matrix.with_values(as_array("the matrix", matrix.values)))
        if not isinstance(matrix, Reader):
            return Opened(as_array("the matrix", matrix), labels)
        matrix.name, matrix.location = name, (str(path.absolute()), member)
        return Opened(matrix, labels)
    except Error as error:
        raise InputError(f"{name}: {error.cause}", word(error.remedy)) from None
    except (*_DAMAGE, OSError) as error:
        if isinstance(error, OSError) and error.errno not in (None, errno.EINVAL):  # a seek to a wild place
            raise InputError(f"{name}: cannot read it: {error.strerror}", "check the path") from None
        raise InputError(f"{name}: it is cut short or damaged ({error})", "save or fetch it again") from None


def open_described(description: Description, blocks: int, patience: float) -> StreamedSource:
    """The source that another process has described. The other arguments are `StreamedSource`'s."""
    path, member, edges = description
    name = path if member is None else f"{path}:{member}"
    reader, _ = open_matrix(
        name, TextOptions(), lambda _: None, partial(worded, spell=str), Isolation(patience)
    )
    if not isinstance(reader, Reader) or len(reader) != edges[-1]:
        raise InputError(f"{name} is not the matrix that was described", "restore it, or place it again")
    return StreamedSource(reader, blocks, patience, edges=edges)


def _open(path: Path, member: str | None, options: TextOptions, note: Note, isolation: Isolation) -> Opened:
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
        return Opened(numpy_files.open_npy(content.whole))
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
