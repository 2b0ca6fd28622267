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
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache, partial
from pathlib import Path
from tokenize import TokenError
from typing import IO, NamedTuple

from lcsud.coding.errors import Advice, Error, InputError, Option, worded
from lcsud.coding.numbers.arithmetic import Array
from lcsud.coding.numbers.entries import Entries
from lcsud.coding.numbers.source import Description
from lcsud.files import (
    boeing,
    chunked,
    containers,
    foreign,
    market,
    matlab,
    numpy_files,
    sms,
    tables,
    triplets,
)
from lcsud.files.containers import Inside, plain_name, read_whole
from lcsud.files.text import Note, TextOptions, first_lines, lines_of
from lcsud.host.memory import require_room
from lcsud.inputs.arrays import as_array
from lcsud.inputs.labels import NO_LABELS, Labels
from lcsud.streaming.readers import Reader
from lcsud.streaming.streamed import StreamedSource

_START = 1 << 17  # bytes, by which the format is told
_FIRST_LINES = 1000
_DEEPEST = 5  # containers within containers
_TEXT_OVERHEAD = 12  # bytes of memory for each byte of text, while it is parsed
_BINARY_NAMES = r"\.(np[yz]|h(df)?5)$"
_DAMAGE = (
    *(ValueError, TypeError, LookupError, EOFError, SyntaxError, TokenError, RuntimeError, OverflowError),
    *(zipfile.BadZipFile, gzip.BadGzipFile, zlib.error, lzma.LZMAError, tarfile.TarError),
)


class Opened(NamedTuple):
    matrix: Array | Reader | Entries
    labels: Labels = NO_LABELS


class _InAskedFormat(Opened):
    """From a file that does not say what it is."""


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
    name: str, options: TextOptions, note: Callable[[str], None], word: Callable[[Advice], str]
) -> Opened:
    """A reader if the format allows, or entries if it is sparse.

    Raises InputError, beginning with the name, whatever is wrong. `word` puts the advice in notes and errors
    into the words of the caller's users.
    """
    try:
        matrix, labels = opened = _open(name, options, cache(lambda news: note(f"{name}: {word(news)}")))
        if options.format and not isinstance(opened, _InAskedFormat):
            raise InputError(
                "it has a format of its own, and is no plain list of entries",
                ("leave out ", Option("format")),
            )
        if isinstance(matrix, Entries):
            return Opened(matrix.with_values(as_array("the matrix", matrix.values)))
        if not isinstance(matrix, Reader):
            return Opened(as_array("the matrix", matrix), labels)
        path, member = locate(name)
        matrix.name, matrix.location = name, (str(path.absolute()), member)
        return opened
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
    reader, _ = open_matrix(name, TextOptions(), lambda _: None, partial(worded, spell=str))
    if not isinstance(reader, Reader) or len(reader) != edges[-1]:
        raise InputError(f"{name} is not the matrix that was described", "restore it, or place it again")
    return StreamedSource(reader, blocks, patience, edges=edges)


def _open(name: str, options: TextOptions, note: Note) -> Opened:
    path, member = locate(name)
    if chunked.is_zarr(path):
        return Opened(*chunked.open_zarr(path, member))
    if path.is_dir():
        raise InputError("it is a folder, and not a Zarr store", "name a file in it")
    with path.open("rb") as file:
        if path.is_file():
            return _Reading(options, note, path).of(Inside(file, path.name, member))
        return _Reading(options, note).of(Inside(io.BytesIO(read_whole(file)), path.name, member))


@dataclass(frozen=True, slots=True)
class _Reading:
    options: TextOptions
    note: Note
    path: Path | None = None
    """If the stream is a plain file's, so that it can be read in slabs."""
    depth: int = 0

    def of(self, stream: Inside) -> Opened:
        file, name, member = stream
        start = file.read(_START)
        file.seek(0)
        if decompress := containers.compression_of(start):
            with decompress(file) as inner:
                opened = self._within(Inside(inner, plain_name(name), member))
                containers.read_to_end(inner)
            return opened
        if containers.is_zip(start):
            return self._zip(self._whole(file), member)
        if containers.is_tar(start):
            with containers.from_tar(file, member, self.note) as inside:
                return self._within(inside)
        if matlab.is_matlab(start):
            return Opened(matlab.open_matlab(self._whole(file), start, member, self.note))
        if chunked.is_hdf5(start):
            return Opened(*chunked.open_hdf5(self._whole(file), member))
        foreign.refuse_binary(start)
        if member is not None and not name.lower().endswith(".npz"):
            raise InputError(f"{name} holds one matrix, and none called {member!r}", "leave the name out")
        if start.startswith(numpy_files.MAGIC):
            return Opened(numpy_files.open_npy(self._whole(file)))
        if suffix := re.search(_BINARY_NAMES, plain_name(name), re.IGNORECASE):
            raise InputError(
                f"it does not begin as a {suffix[0]} file does", "it is cut short, or has the wrong name"
            )
        return self._text(file, plain_name(name).lower(), start)

    def _within(self, stream: Inside) -> Opened:
        if self.depth == _DEEPEST:
            raise InputError("it has archives within archives", "unpack it")
        return replace(self, path=None, depth=self.depth + 1).of(stream)

    def _whole(self, file: IO[bytes]) -> numpy_files.Source:
        return self.path or io.BytesIO(read_whole(file))

    def _zip(self, source: numpy_files.Source, member: str | None) -> Opened:
        with zipfile.ZipFile(source) as archive:
            if containers.is_npz(archive):
                return Opened(numpy_files.read_npz(source, member))
            with containers.from_zip(archive, member, self.note) as inside:
                return self._within(inside)

    def _text(self, file: IO[bytes], name: str, start: bytes) -> Opened:
        options, note = self.options, self.note
        head = first_lines(start, options.encoding)
        if market.is_market(head):
            return Opened(market.read_market(file, options, note))
        is_boeing = boeing.is_boeing(head[:_FIRST_LINES])
        if not is_boeing:
            if sms.is_sms(head[:_FIRST_LINES], name):
                return Opened(sms.read_sms(file, options, note))
            if options.format:
                return _InAskedFormat(triplets.read_triplets(file, options, note))
            foreign.refuse_text(head[:_FIRST_LINES], skips_rows=bool(options.skip_rows))
            if name.endswith(".mtx"):
                return Opened(market.read_market(file, options, note))  # which says what it lacks
        data = read_whole(file, _TEXT_OVERHEAD)
        if is_boeing:
            return Opened(boeing.read_boeing(lines_of(data, options.encoding, note), note))
        require_room(tables.memory_for(data), "reading it", "save it as .npy")
        lines = lines_of(data, options.encoding, note)
        foreign.refuse_octave(lines)
        return Opened(*tables.read_table(lines, options, note))
