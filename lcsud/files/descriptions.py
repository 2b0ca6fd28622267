"""A description is plain data, from which a worker opens a source and cuts it into the master's slabs.

It names files, and never a class or a function. It may hold credentials, so nothing shows it.
"""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple

import msgpack
import numpy as np

from lcsud.coding.errors import InputError, Option, worded
from lcsud.coding.numbers.arithmetic import Array
from lcsud.coding.tuning import Tuning
from lcsud.files.isolation import Isolation
from lcsud.files.reading import open_in_slabs
from lcsud.files.text import TextOptions
from lcsud.host.threads import HangingError, within
from lcsud.streaming.converted import Converted
from lcsud.streaming.readers import FileReader, Reader
from lcsud.streaming.secrecy import without_secrets
from lcsud.streaming.stacks import Stacked
from lcsud.streaming.streamed import StreamedSource
from lcsud.streaming.urls import REMOTE, Url, is_remote, is_url


class Part(NamedTuple):
    """One array in one file."""

    name: str
    """An absolute path or a URL, and then any array's name, as in FILE:NAME."""
    shown: str
    """The same without credentials."""
    shape: tuple[int, int]
    dtype: str
    missing: str | None
    """The value of missing entries."""
    is_quick: bool
    likeness: bytes


class Description(NamedTuple):
    parts: Sequence[tuple[Any, ...]]
    """Each is a `Part`. They are stacked by rows."""
    storage_options: Mapping[str, Any]
    field: str | None
    """That the entries are converted to, if any."""
    slab_edges: Sequence[int]
    blocks: int
    patience: float
    """These two are as in `StreamedSource`."""

    def packed(self) -> bytes:
        return msgpack.packb(self, unicode_errors="surrogateescape")


def describe(reader: Reader, source: StreamedSource) -> Description:
    """The source reads from the reader, which must have `files`."""
    parts, options = [], dict[str, Any]()
    for file in reader.files():
        assert file.origin
        path, member, missing = file.origin
        address = str(path)
        if isinstance(path, Url):
            _require_remote(path.text)
            address, options = path.plain()
        suffix = "" if member is None else f":{member}"
        facts = file.shape, file.dtype.str, missing, file.is_quick, file.likeness()
        parts.append(Part(address + suffix, str(path) + suffix, *facts))
    field = reader.field if isinstance(reader, Converted) else None
    return Description(parts, options, field, source.edges, source.blocks, source.patience)


class DescribedSource(StreamedSource):
    """Each file is opened only when it is first read, so opening has the same time limit as reading."""

    def __init__(self, packed: bytes, tuning: Tuning) -> None:
        given = Description(*msgpack.unpackb(packed, unicode_errors="surrogateescape", strict_map_key=False))
        isolation = Isolation(given.patience, tuning)
        self._files = [_Unopened(Part(*part), given.storage_options, isolation) for part in given.parts]
        reader: Reader = self._files[0] if len(self._files) == 1 else Stacked(self._files)
        reader = Converted(reader, given.field) if given.field else reader
        super().__init__(reader, given.blocks, given.patience, tuning, edges=given.slab_edges)

    def sees_same_files(self) -> bool:
        try:
            return within(self.patience, lambda: all(file.is_alike() for file in self._files))
        except HangingError:  # a store of millions of chunks may take that long
            return False


class _Unopened(Reader):
    def __init__(self, part: Part, storage_options: Mapping[str, Any], isolation: Isolation) -> None:
        super().__init__(part.shown, part.shape, part.dtype)
        self._part, self._storage_options, self._isolation = part, storage_options, isolation
        self.is_quick = part.is_quick
        self._file: FileReader | None = None

    def is_alike(self) -> bool:
        """To the master's, if anything has been read from it."""
        return self._file is None or b"" != self._part.likeness == self._file.likeness()

    def _open(self) -> FileReader:
        part, word = self._part, partial(worded, spell=str)
        if is_url(part.name):
            _require_remote(part.name)
        options = TextOptions(missing=part.missing)
        file, _ = open_in_slabs(
            part.name, options, lambda _: None, word, self._isolation, self._storage_options
        )
        if (file.shape, file.dtype) != (self.shape, self.dtype):
            raise InputError(
                f"{self.name} holds {file.dtype} in the shape {file.shape}, "
                f"where the master's holds {np.dtype(part.dtype)} in {self.shape}"
            )
        return file

    def _read(self, rows: slice, columns: slice) -> Array:
        if self._file is None:
            self._file = self._open()
        return self._file[rows, columns]


def _require_remote(url: str) -> None:
    if not is_remote(url):
        raise InputError(
            f"workers do not open {without_secrets(url)}, "
            f"but only paths, and URLs that begin with one of {', '.join(REMOTE)}",
            ("pass ", Option("read_by", "master")),
        )
