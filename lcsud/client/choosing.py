"""Whether what was passed to `place` is copied or streamed, and who reads it."""

import math
import os
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from lcsud.client.trimming import Axes, trimmed
from lcsud.coding.errors import InputError, InputTypeError, Option, one_of
from lcsud.coding.numbers.entries import Entries
from lcsud.coding.numbers.source import InMemory, Source, SparseSource
from lcsud.coding.tuning import Tuning
from lcsud.files.isolation import Isolation
from lcsud.host.memory import require_room
from lcsud.inputs.arrays import require_matrix, require_open, take_entries, take_input
from lcsud.inputs.fields import choose_field, galois_field
from lcsud.inputs.labels import NO_LABELS, Labels
from lcsud.inputs.libraries import explained
from lcsud.inputs.sparse import from_pydata, is_sparse
from lcsud.inputs.wrappers import carried_by
from lcsud.master.core.settings import Brief, Settings
from lcsud.streaming.readers import Reader, reader_for
from lcsud.streaming.streamed import StreamedSource
from lcsud.streaming.urls import Url, is_remote

READERS = ("master", "workers")
NO_COPY = "pass copy=False, and it will be read in slabs instead"
_DENSE = "leave out sparse=True"


class Given(NamedTuple):
    source: Source
    field: Any
    labels: Labels
    axes: Axes
    """The user's, of which the source may have only a part."""
    brief: Brief | None = None
    """If the workers are to read the source themselves."""

    def in_slabs(self, edges: Sequence[int], tuning: Tuning) -> "Given":
        """With those of an earlier placement, whose hashes are known."""
        if not isinstance(old := self.source, StreamedSource) or list(edges) == list(old.edges):
            return self
        source = StreamedSource(old.reader, old.blocks, old.patience, tuning, edges)
        return self._replace(source=source, brief=self.brief and _brief_of(source))


def source_for(
    A: Any,
    field: Any,
    copy: bool | None,
    sparse: bool | None,
    settings: Settings,
    isolation: Isolation | None = None,
    read_by: str | None = None,
    storage_options: Mapping[str, Any] | None = None,
) -> Given:
    """With `sparse`, even a dense A is listed. `isolation` is for the libraries that read files."""
    for argument, value in (("copy", copy), ("sparse", sparse)):
        if value not in (None, True, False):
            raise InputTypeError(f"{argument} must be True or False, not {value!r}")
        if value and read_by == "workers":
            raise InputError(
                f"with {argument}=True, the master reads all of A",
                ("leave out either that or ", Option("read_by")),
            )
    if read_by is not None:
        one_of("read_by", read_by, READERS)
    A = from_pydata("A", A)
    name, field, labels = "A", choose_field(field, galois_field(A)), NO_LABELS
    if paths := _paths_in(A):
        from lcsud.client.opening import open_all  # which brings in every format's reader

        name, (A, labels) = open_all(paths, storage_options, read_by == "workers", isolation or Isolation())
    elif storage_options:
        raise InputError("storage_options is for a URL, and A is none", "leave it out")
    if not (copy or sparse) and is_read_by_workers(A, read_by, settings.listens):
        source, brief = _for_workers(A, settings)
        return Given(source, field, labels, Axes.whole(source.shape), brief)
    if isinstance(A, Entries) or is_sparse(A):
        require_matrix(name, A.shape)
        entries = take_entries(name, A, field)
    else:
        dense, field, labels = _dense(name, A, field, labels, False if sparse else copy, settings)
        if not sparse:
            return Given(dense, field, labels, Axes.whole(dense.shape))
        name, entries = dense.name, _nonzeros(dense)
    entries, axes = trimmed(entries)
    return Given(SparseSource(entries, name), field, labels, axes)


def is_read_by_workers(A: Any, read_by: str | None, listens: bool) -> bool:
    """Any file of A's has been opened. Unless the user says, workers on other hosts read a remote URL."""
    if read_by:
        return read_by == "workers"
    paths = [file.path for file in A.files()] if listens and isinstance(A, Reader) else []
    return bool(paths) and all(
        isinstance(url, Url) and is_remote(url.text) and url.is_plain() for url in paths
    )


def _paths_in(A: Any) -> list[str]:
    """There are none unless A is a path or a URL, or a list of those."""
    items = A if isinstance(A, list | tuple) else [A]
    if not (items and isinstance(items[0], str | os.PathLike)):
        return []
    for item in items:
        if not isinstance(item, str | os.PathLike):
            raise InputTypeError(
                f"A lists a path, and also something of type {type(item).__name__}",
                "only paths and URLs can be stacked",
            )
    return list(map(os.fsdecode, items))


def _for_workers(A: Any, settings: Settings) -> tuple[Source, Brief]:
    if not (isinstance(A, Reader) and A.files()):
        raise InputError(
            "workers read only a .npy, HDF5 or Zarr file by its path or URL, and A is in this process",
            ("save it where every host can see it and pass that path, or pass ", Option("read_by", "master")),
        )
    blocks = settings.tolerance.threshold
    source = StreamedSource(A, blocks, settings.timeout, settings.tuning, readers=settings.workers)
    return source, _brief_of(source)


def _brief_of(source: StreamedSource) -> Brief:
    from lcsud.files.descriptions import describe

    return Brief(source.edges, describe(source.reader, source).packed())


def _dense(
    name: str, A: Any, field: Any, labels: Labels, copy: bool | None, settings: Settings
) -> tuple[Source, Any, Labels]:
    """A has a name of its own if it came from a file."""
    if name != "A" and not isinstance(A, Reader):
        require_matrix(name, A.shape)
        return InMemory(A, name), field, labels
    require_open("A", A)
    if _is_sliceable(A):
        require_matrix("A", A.shape)
        if copy is False or not hasattr(A, "__array__"):
            with explained("A"):
                convention, labels = carried_by("A", A)
                A = reader_for("A", A, field, convention)
        else:
            require_room(math.prod(A.shape) * A.dtype.itemsize, "a copy of A", NO_COPY)
    if isinstance(A, Reader):
        if not copy:
            source = StreamedSource(A, settings.tolerance.threshold, settings.timeout, settings.tuning)
            return source, field, labels
        require_room(math.prod(A.shape) * A.dtype.itemsize, f"a copy of {A.name}", NO_COPY)
        return InMemory(A[:, :], A.name), field, labels
    array, own, labels = take_input("A", A, field, private=True, remedy=NO_COPY if _is_sliceable(A) else None)
    require_matrix("A", array.shape)
    return InMemory(array), choose_field(field, own), labels


def _nonzeros(source: Source) -> Entries:
    parts = [(np.zeros(0, np.int64), np.zeros(0, np.int64), np.zeros(0, source.dtype))]
    count = 0
    try:
        for top, slab, _ in source.slabs(slice(0, source.shape[0])):
            rows, columns = np.nonzero(slab)
            parts.append((rows + top, columns, slab[rows, columns]))
            count += len(rows)
            require_room(
                count * (16 + source.dtype.itemsize), f"listing the entries of {source.name}", _DENSE
            )
    finally:
        source.rest()
    return Entries(source.shape, *map(np.concatenate, zip(*parts, strict=True)))


def _is_sliceable(A: Any) -> bool:
    """Lists, tables and Python's own integers have to be converted, which is a copy."""
    if isinstance(A, Reader) or not all(hasattr(A, name) for name in ("__getitem__", "shape", "dtype")):
        return False
    if hasattr(A, "__array__"):
        return getattr(A.dtype, "kind", "O") != "O"
    try:
        return bool(np.dtype(A.dtype).kind != "O")
    except TypeError:
        return False
