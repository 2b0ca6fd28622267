"""HDF5 files, of which netCDF 4 is a kind. h5py reads them, in a process of its own."""

import contextlib
import errno
import fcntl
import os
import sys
from collections.abc import Callable, Iterator, Sequence
from importlib import import_module
from itertools import islice, pairwise
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from lcsud.coding.errors import InputError
from lcsud.coding.numbers.arithmetic import Array
from lcsud.files.cells import Number
from lcsud.files.containers import Content, PlainSource, Source, as_plain_data, choose, from_plain_data
from lcsud.files.isolation import Isolation
from lcsud.host.descriptors import open_descriptors
from lcsud.host.memory import require_room
from lcsud.inputs import hdf5
from lcsud.inputs.annotations import Annotations
from lcsud.inputs.arrays import require_number_type
from lcsud.inputs.conventions import BARE, Convention
from lcsud.inputs.labels import Labels
from lcsud.inputs.libraries import require_installed
from lcsud.inputs.wrappers import in_store
from lcsud.streaming.readers import FileReader, Reader, strict_stamp_of
from lcsud.streaming.urls import Url

_MAGIC = b"\x89HDF\r\n"
_JULIA = (b"HDF5-based Julia Data Format", b"Julia data file (HDF5)")
_AT_ONCE = 64 << 20  # bytes, that the other process holds
_NAME = "the matrix"


class Layout(NamedTuple):
    member: str
    """The array's name in the file that was opened. Behind a link, it has another in its own file."""
    shape: tuple[int, ...]
    dtype: str
    chunks: tuple[int, ...] | None


class Hdf5File:
    """It is opened for each call, so that lcsud holds no lock on it."""

    def __init__(self, source: Source | Url, isolation: Isolation, what: str = "an HDF5 file") -> None:
        require_installed("h5py", f"it is {what}", extra="hdf5")
        self.path = source.absolute() if isinstance(source, Path | Url) else None
        self._source, self._isolation = as_plain_data(source), isolation

    def call(self, function: Callable[..., Any], *arguments: Any, may_be_long: bool = False) -> Any:
        """The function is given first what `opened` takes."""
        if isinstance(self.path, Path) and _is_open_for_writing(self.path):  # no other process can read it
            return function(self._source, *arguments)
        patience = self._isolation.patience if self.path and not may_be_long else None
        try:
            return self._isolation.call(function, self._source, *arguments, patience=patience)
        except TimeoutError:
            raise InputError(
                f"HDF5 hangs on {self.path}: a read has not returned in {patience:g} s",
                "check its storage, or give the cluster a longer timeout",
            ) from None


class Dataset(FileReader):
    def __init__(
        self, file: Hdf5File, layout: Layout, read: Callable[..., Array], convention: Convention = BARE
    ) -> None:
        """`read` runs in the other process, and takes what `read_part` does."""
        assert file.path
        super().__init__(file.path, layout.shape, layout.dtype, layout.chunks, convention)
        self._file, self._member, self._read_part = file, layout.member, read

    def _read(self, rows: slice, columns: slice) -> Array:
        width = columns.stop - columns.start
        usual = max(1, _AT_ONCE // max(1, width * self._stored_type.itemsize))
        if rows.stop - rows.start <= usual:
            return self._run((rows.start, rows.stop), columns)
        edges = self.slab_edges(usual, most=4 * usual)
        whole = np.empty((rows.stop - rows.start, width), self._stored_type)
        for top, bottom in pairwise(
            [rows.start, *(at for at in edges if rows.start < at < rows.stop), rows.stop]
        ):
            whole[top - rows.start : bottom - rows.start] = self._run((top, bottom), columns)
        return whole

    def _stamps(self) -> Sequence[object]:
        """A dataset may be behind a link, or be made of others."""
        if isinstance(self.path, Url):
            return super()._stamps()
        return tuple(self._file.call(_stamps_behind, self._member))

    def _run(self, rows: tuple[int, int], columns: slice) -> Array:
        spans = rows, (columns.start, columns.stop)
        return np.asarray(self._file.call(self._read_part, self.name, self._member, *spans))


def is_hdf5(start: bytes) -> bool:
    """Its mark may come after a block of the user's own."""
    return any(start.startswith(_MAGIC, offset) for offset in (0, *(512 << n for n in range(8))))


def open_hdf5(content: Content, filler: Number | None, isolation: Isolation) -> tuple[Array | Reader, Labels]:
    file = Hdf5File(content.in_place, isolation)
    plain_layout, plain_notes = file.call(_describe, content.name, content.member)
    layout, notes = Layout(*plain_layout), Annotations.from_plain(plain_notes)
    if content.start.startswith(_JULIA) and len(layout.shape) > 1:
        raise InputError(
            "it is one of Julia's files, in which each matrix is stored transposed",
            f"place `{notes.raw}.T`, or save that with numpy.save",
        )
    convention, labels = in_store(_NAME, np.dtype(layout.dtype), notes)
    convention = convention.for_file(filler)
    if file.path and len(layout.shape) == 2:
        return Dataset(file, layout, read_part, convention), labels
    stored = np.asarray(file.call(_read_all, layout.member, may_be_long=True))
    return convention.decode(_NAME, stored), labels


def _is_open_for_writing(path: Path) -> bool:
    """In this process, by the user's own h5py."""
    if "h5py" not in sys.modules or not path.is_file():
        return False
    wanted = path.stat()
    for descriptor in open_descriptors():
        with contextlib.suppress(OSError):  # it was closed meanwhile
            is_writable = fcntl.fcntl(descriptor, fcntl.F_GETFL) & os.O_ACCMODE == os.O_RDWR
            if is_writable and os.path.samestat(os.fstat(descriptor), wanted):
                return True
    return False


# In the other process.


@contextlib.contextmanager
def opened(source: PlainSource) -> Iterator[Any]:
    """From a path, a URL or the file's bytes."""
    try:
        file = import_module("h5py").File(from_plain_data(source), "r")
    except OSError as error:
        if error.errno == errno.ENOENT:
            raise
        raise InputError(
            f"HDF5 cannot open the file ({error})",
            "close any program that is writing to it, or fetch it again",
        ) from None
    with file:
        yield file


def read_part(
    source: PlainSource, name: str, member: str, rows: tuple[int, int], columns: tuple[int, int]
) -> Array:
    with opened(source) as file:
        dataset = _followed(file, member)
        hdf5.require_readable(name, dataset, slice(*rows))
        return np.asarray(dataset[slice(*rows), slice(*columns)])


def _stamps_behind(source: str, member: str) -> list[object]:
    with opened(source) as file:
        return list(map(strict_stamp_of, hdf5.files_behind(_followed(file, member)) or ()))


def _read_all(source: PlainSource, member: str) -> Array:
    with opened(source) as file:
        dataset = _followed(file, member)
        hdf5.require_readable(_NAME, dataset)
        require_room(2 * dataset.nbytes, "its array")
        return np.asarray(dataset[()])


def _describe(source: PlainSource, name: str, member: str | None) -> tuple[Layout, Annotations]:
    h5py, shown = import_module("h5py"), source if isinstance(source, str) else name
    with opened(source) as file:
        names = (key for key in file if isinstance(key, str))  # h5py gives bytes for one that is not UTF-8
        own = (file[key] for key in names if isinstance(file.get(key, getlink=True), h5py.HardLink))
        if any("OCTAVE_NEW_FORMAT" in item.attrs for item in islice(own, 2)):
            raise InputError("it is in Octave's HDF5 format, which transposes", "save it again with save -v7")
        item = _followed(file, member) if member else file
        if isinstance(item, h5py.Group) and (owner := hdf5.owner_of_item(item, shown)):
            raise owner.refusal()
        if not (member and isinstance(item, h5py.Dataset)):
            item = _followed(file, member := choose(_arrays_in(file), member))
        hdf5.require_readable(_NAME, item)
        require_number_type(_NAME, item.dtype)
        layout = Layout(member, item.shape, item.dtype.str, item.chunks)
        return layout, hdf5.annotations(_NAME, item, None if isinstance(source, str) else name)


def _arrays_in(file: Any) -> list[str]:
    """Those behind links to other files count only if it has none of its own. Coordinates come last."""
    h5py, names = import_module("h5py"), list[str]()
    file.visit_links(names.append)
    names = [name for name in names if isinstance(name, str)]
    links = {name: file.get(name, getlink=True) for name in names}
    own = {file[name]: name for name in reversed(names) if isinstance(links[name], h5py.HardLink)}
    arrays = sorted(name for item, name in own.items() if isinstance(item, h5py.Dataset))
    linked = [name for name in names if isinstance(links[name], h5py.ExternalLink)]
    linked = [name for name in linked if not arrays and isinstance(_followed(file, name), h5py.Dataset)]
    return [name for name in arrays if not file[name].is_scale] or arrays or linked


def _followed(file: Any, member: str, depth: int = 0) -> Any:
    """What has that name, or None. It refuses a link that leads nowhere, or that HDF5 would misread."""
    h5py, item = import_module("h5py"), file
    for step in filter(None, member.split("/")):
        link = item.get(step, getlink=True) if isinstance(item, h5py.Group) and step != "." else None
        if isinstance(link, h5py.SoftLink) and depth < 16:
            target = link.path if link.path.startswith("/") else f"{item.name}/{link.path}"
            _followed(item.file, target, depth + 1)
        if isinstance(link, h5py.ExternalLink) and file.driver == "fileobj":  # HDF5 would open this one again
            raise InputError(
                f"{member} is a link into {link.filename}, which HDF5 can find only beside a path",
                "unpack or download it beside that file, or name that file",
            )
        item = item.get(step) if isinstance(item, h5py.Group) else None
        if item is None and isinstance(link, h5py.ExternalLink):
            raise InputError(
                f"{member} is a link to {link.filename}:{link.path}, which cannot be opened",
                "restore that file, or close any program that is writing to it",
            )
    return item
