"""Zarr stores, which are folders."""

import contextlib
import os
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from lcsud.coding.errors import InputError
from lcsud.coding.numbers.arithmetic import Array
from lcsud.files.cells import Number
from lcsud.files.containers import choose
from lcsud.host.memory import require_room
from lcsud.inputs import zarr_arrays
from lcsud.inputs.conventions import Convention
from lcsud.inputs.labels import Labels
from lcsud.inputs.libraries import imported
from lcsud.inputs.wrappers import carried_by
from lcsud.streaming.readers import FileReader, Reader, strict_stamp_of
from lcsud.streaming.urls import Url

_DESCRIPTIONS = ("zarr.json", ".zarray", ".zgroup")
_NAME = "the matrix"

T = TypeVar("T")


class _ZarrArray(FileReader):
    """Its path is that of the file that describes it."""

    def __init__(self, folder: Path | Url, array: Any, convention: Convention) -> None:
        description = next(file for name in _DESCRIPTIONS if (file := folder / name).is_file())
        super().__init__(description, array.shape, array.dtype, zarr_arrays.chunks_of(array), convention)
        self._array = array

    def _stamps(self) -> Sequence[object]:
        """Chunks are written without touching the description, so each of them counts."""
        folder = self.path.parent
        return [self.stamp(), *(folder.versions() if isinstance(folder, Url) else _stamps_in(folder))]

    def _are_versions(self, stamps: Sequence[Any]) -> bool:
        """A web server lists no chunks."""
        return len(stamps) > 1 and super()._are_versions(stamps)

    def _read(self, rows: slice, columns: slice) -> Array:
        part = np.asarray(_attempt(self.path, lambda: self._array[rows, columns]))
        self.path.stat()  # Zarr takes a missing chunk for one of zeros
        return part


def is_zarr(path: Path | Url) -> bool:
    return not path.is_file() and any((path / name).is_file() for name in _DESCRIPTIONS)


def open_zarr(path: Path | Url, member: str | None, filler: Number | None) -> tuple[Array | Reader, Labels]:
    return _attempt(path, partial(_open, path, member, filler))


def _attempt(path: Path | Url, call: Callable[[], T]) -> T:
    return path.attempt(call) if isinstance(path, Url) else call()


def _stamps_in(folder: Path) -> Iterator[object]:
    """Of the files in a folder and below it, in a fixed order."""
    for holder, inner, names in os.walk(folder, followlinks=True):
        inner.sort()
        for file in map(Path(holder).joinpath, sorted(names)):
            with contextlib.suppress(OSError):  # it has just gone
                yield strict_stamp_of(file)


def _open(path: Path | Url, member: str | None, filler: Number | None) -> tuple[Array | Reader, Labels]:
    zarr = imported("zarr", "it is a Zarr store", extra="zarr")
    try:
        with zarr.config.set({"array.rectilinear_chunks": True}):  # or it refuses chunks that differ in size
            folder, array = _find(zarr, path.absolute(), member)
            zarr_arrays.require_no_pickles(array)
            convention, labels = carried_by(_NAME, array)
    except (KeyError, ValueError) as error:
        if isinstance(error, InputError) or "codec" not in f"{type(error).__name__} {error}".lower():
            raise
        raise InputError(
            f"it needs a codec that Zarr lacks ({error})",
            "install the package that has it, such as imagecodecs",
        ) from None
    convention = convention.for_file(filler)
    if array.ndim == 2:
        return _ZarrArray(folder / array.path, array, convention), labels
    require_room(array.nbytes, "its array")
    return convention.decode(_NAME, np.asarray(array[...])), labels


def _find(zarr: Any, path: Path | Url, member: str | None) -> tuple[Path | Url, Any]:
    """The store's folder, and the array in it."""
    top = zarr.open(_store(zarr, path), mode="r")
    if isinstance(top, zarr.Array):
        if member:
            raise InputError(f"it is one array, and has none called {member!r}", "leave the name out")
        if str(path.parent) != str(path) and is_zarr(path.parent):  # where its labels are
            return path.parent, zarr.open_array(_store(zarr, path.parent), path=path.name, mode="r")
        return path, top
    item = top.get(member) if member else top
    if isinstance(item, zarr.Array):
        return path, item
    if item is not None and (owner := zarr_arrays.owner_of_item(item)):
        raise owner.refusal()
    arrays = [one for _, one in top.members(max_depth=None) if isinstance(one, zarr.Array)]
    names = sorted(
        one.path for one in arrays if zarr_arrays.axis_names(one)[:1] != [one.basename] or _is_matrix(one)
    )
    return path, top[choose(names, member)]


def _store(zarr: Any, path: Path | Url) -> Any:
    if isinstance(path, Url):
        if path.has_query():
            raise InputError(
                "Zarr cannot add a query to each chunk's URL", "give the credentials in storage_options"
            )
        return zarr.storage.FsspecStore.from_url(path.text, dict(path.options), read_only=True)
    return path


def _is_matrix(array: Any) -> bool:
    return bool(array.ndim > 1 and array.dtype.kind in "biufc")
