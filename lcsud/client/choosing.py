"""Whether what was passed to `place` is copied or streamed."""

import logging
import math
import os
from typing import Any, NamedTuple

import numpy as np

from lcsud.client.trimming import Axes, trimmed
from lcsud.coding.errors import Advice, InputError, InputTypeError, Option, worded
from lcsud.coding.numbers.arithmetic import Array
from lcsud.coding.numbers.entries import Entries
from lcsud.coding.numbers.source import InMemory, Source, SparseSource
from lcsud.files.isolation import Isolation
from lcsud.host.memory import require_room
from lcsud.inputs.arrays import require_open, take_entries, take_input
from lcsud.inputs.fields import choose_field, galois_field
from lcsud.inputs.labels import NO_LABELS, Labels
from lcsud.inputs.libraries import explained
from lcsud.inputs.sparse import from_pydata, is_sparse
from lcsud.inputs.wrappers import carried_by
from lcsud.master.core.settings import Settings
from lcsud.streaming.readers import Reader, reader_for
from lcsud.streaming.streamed import StreamedSource

NO_COPY = "pass copy=False, and it will be read in slabs instead"
_DENSE = "leave out sparse=True"

log = logging.getLogger("lcsud")


class Given(NamedTuple):
    source: Source
    field: Any
    labels: Labels
    axes: Axes
    """The user's, of which the source may have only a part."""


def source_for(
    A: Any,
    field: Any,
    copy: bool | None,
    sparse: bool | None,
    settings: Settings,
    isolation: Isolation | None = None,
) -> Given:
    """With `sparse`, even a dense A is listed. `isolation` is for the libraries that read files."""
    for argument, value in (("copy", copy), ("sparse", sparse)):
        if value not in (None, True, False):
            raise InputTypeError(f"{argument} must be True or False, not {value!r}")
    A = from_pydata("A", A)
    name, field, labels = "A", choose_field(field, galois_field(A)), NO_LABELS
    if isinstance(A, str | os.PathLike):
        name = os.fsdecode(A)
        A, labels = _open(name, isolation)
    if isinstance(A, Entries) or is_sparse(A):
        _require_matrix(name, A.shape)
        entries = take_entries(name, A, field)
    else:
        source, field, labels = _dense(name, A, field, labels, False if sparse else copy, settings)
        if not sparse:
            return Given(source, field, labels, Axes.whole(source.shape))
        name, entries = source.name, _nonzeros(source)
    entries, axes = trimmed(entries)
    return Given(SparseSource(entries, name), field, labels, axes)


def _dense(
    name: str, A: Any, field: Any, labels: Labels, copy: bool | None, settings: Settings
) -> tuple[Source, Any, Labels]:
    """A has a name of its own if it came from a file."""
    if name != "A" and not isinstance(A, Reader):
        _require_matrix(name, A.shape)
        return InMemory(A, name), field, labels
    require_open("A", A)
    if _is_sliceable(A):
        _require_matrix("A", A.shape)
        if copy is False:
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
    _require_matrix("A", array.shape)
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


def _open(name: str, isolation: Isolation | None) -> tuple[Array | Reader | Entries, Labels]:
    from lcsud.files.reading import open_matrix  # which brings in every format's reader
    from lcsud.files.text import TextOptions

    return open_matrix(name, TextOptions(), lambda news: log.warning("%s", news), _for_python, isolation)


def _for_python(advice: Advice) -> str:
    """A file's doubts are settled by options that only the command line has."""
    text = worded(advice, Option.as_flag)
    if any(isinstance(part, Option) for part in advice):
        text += ". Those are options of `lcsud multiply`; in Python, read the file with pandas and place that"
    return text


def _is_sliceable(A: Any) -> bool:
    """Lists, tables and Python's own integers have to be converted, which is a copy."""
    if isinstance(A, Reader):
        return False
    is_array = all(hasattr(A, name) for name in ("__array__", "__getitem__", "shape", "dtype"))
    return is_array and getattr(A.dtype, "kind", "O") != "O"


def _require_matrix(name: str, shape: tuple[int, ...]) -> None:
    if shape is None or len(shape) != 2:
        raise InputError(f"{name} must be a matrix, but its shape is {shape}", "reshape it to two axes")
    if any(map(math.isnan, shape)):
        raise InputError(f"{name}'s shape is not known", "call compute_chunk_sizes() on it first")
