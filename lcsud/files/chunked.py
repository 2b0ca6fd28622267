"""HDF5 files and Zarr stores. Each holds arrays by name, and needs a package that lcsud does not."""

import io
from collections.abc import Callable, Iterator
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np

from lcsud.coding.arithmetic import Array
from lcsud.coding.errors import InputError
from lcsud.inputs import as_array
from lcsud.streaming.readers import Reader, Sliced, file_stamp

HDF5_MAGIC = b"\x89HDF\r\n"

_ZARR_FILES = ("zarr.json", ".zarray", ".zgroup")
_ENCODINGS = ("scale_factor", "add_offset", "missing_value")  # netCDF's, which only its own readers apply
_LISTED = 8


class _Dataset(Reader):
    """The file is opened for each read, so that lcsud holds no lock on it."""

    def __init__(self, name: str, path: Path, dataset: Any) -> None:
        super().__init__(name, dataset.shape, dataset.dtype, dataset.chunks)
        self._path, self._member = path.absolute(), dataset.name

    def stamp(self) -> object:
        return file_stamp(self._path)

    def _read(self, rows: slice, columns: slice) -> Array:
        with import_module("h5py").File(self._path, "r") as file:
            return np.asarray(file[self._member][rows, columns])


class _ZarrArray(Sliced):
    def __init__(self, name: str, folder: Path, array: Any) -> None:
        super().__init__(name, array)
        self._description = next(file for file in map(folder.joinpath, _ZARR_FILES) if file.exists())

    def stamp(self) -> object:
        return file_stamp(self._description)

    def _read(self, rows: slice, columns: slice) -> Array:
        part = super()._read(rows, columns)
        self._description.stat()  # Zarr takes a missing chunk for one of zeros
        return part


def open_hdf5(name: str, source: Path | io.BytesIO, member: str | None) -> Array | Reader:
    h5py = _package("h5py", "an HDF5 file", extra="hdf5")

    def arrays() -> list[tuple[str, Any]]:
        found: list[tuple[str, Any]] = []
        file.visititems(lambda key, item: found.append((key, item)))
        return [(key, item) for key, item in found if isinstance(item, h5py.Dataset)]

    try:
        file = h5py.File(source, "r")
    except OSError as error:
        raise InputError(
            f"HDF5 cannot open it ({error}); close any program that is writing to it, or fetch it again"
        ) from None
    with file:
        named = file.get(member) if member else None
        dataset = _checked(named if isinstance(named, h5py.Dataset) else _only(arrays, member))
        if isinstance(source, Path) and dataset.ndim == 2:
            return _Dataset(name, source, dataset)
        return as_array("the matrix", dataset)


def is_zarr(path: Path) -> bool:
    return any((path / name).is_file() for name in _ZARR_FILES)


def open_zarr(name: str, path: Path, member: str | None) -> Array | Reader:
    zarr, path = _package("zarr", "a Zarr store", extra="zarr"), path.absolute()

    def arrays(group: Any) -> Iterator[tuple[str, Any]]:
        yield from ((array.path, array) for _, array in group.arrays())
        for _, inner in group.groups():
            yield from arrays(inner)

    top = zarr.open(path, mode="r")
    if isinstance(top, zarr.Array):
        if member:
            raise InputError(f"it is one array, and has none called {member!r}; leave the name out")
        array = top
    else:
        named = top.get(member) if member else None
        array = named if isinstance(named, zarr.Array) else _only(lambda: sorted(arrays(top)), member)
    if "pickle" in repr((array.filters, array.compressors)).lower():
        raise InputError("its chunks are pickled, and pickles are never loaded; save it with another codec")
    _checked(array)
    return _ZarrArray(name, path / array.path, array) if array.ndim == 2 else as_array("the matrix", array)


def _package(name: str, what: str, extra: str) -> Any:
    try:
        return import_module(name)
    except ImportError:
        raise InputError(
            f"it is {what}, which takes {name}; in lcsud's folder, run: pip install '.[{extra}]'"
        ) from None


def _only(arrays: Callable[[], list[tuple[str, Any]]], member: str | None) -> Any:
    found = arrays()
    if len(found) == 1 and not member:
        [(_, array)] = found
        return array
    if not found:
        raise InputError("it holds no array; check that it is the right file")
    names = ", ".join(repr(key) for key, _ in found[:_LISTED]) + (" and more" if len(found) > _LISTED else "")
    if member:
        raise InputError(f"it has no array {member!r}; it holds the arrays {names}")
    raise InputError(f"it holds the arrays {names}; name one after the file's name, as in FILE:NAME")


def _checked(array: Any) -> Any:
    if array.shape is None:
        raise InputError("its array has no shape and no entries; check that it is the right file")
    for attribute in _ENCODINGS:
        if attribute in array.attrs:
            raise InputError(
                f"its array has a {attribute}, so the stored numbers are not the real ones; "
                "open it with xarray, and place that array with copy=False"
            )
    return array
