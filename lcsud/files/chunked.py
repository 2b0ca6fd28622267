"""HDF5 files and Zarr stores. Each holds arrays by name, and needs a package that lcsud does not."""

from importlib import import_module
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

from lcsud.coding.errors import InputError
from lcsud.coding.numbers.arithmetic import Array
from lcsud.files.containers import Source, choose
from lcsud.inputs.arrays import as_array
from lcsud.inputs.coordinates import require_no_pickles, zarr_paths
from lcsud.inputs.labels import Labels, labels_of
from lcsud.inputs.masks import gaps_of
from lcsud.streaming.readers import FileReader, Reader

_HDF5_MAGIC = b"\x89HDF\r\n"
_ZARR_FILES = ("zarr.json", ".zarray", ".zgroup")


class _Dataset(FileReader):
    def __init__(self, path: Path, dataset: Any) -> None:
        super().__init__(path, dataset.shape, dataset.dtype, dataset.chunks)
        self._member, self.gaps = dataset.name, gaps_of(self.name, dataset)

    def _read(self, rows: slice, columns: slice) -> Array:
        return read_hdf5(self.path, self._member, rows, columns)


class _ZarrArray(FileReader):
    """Its path is that of the file that describes it."""

    def __init__(self, folder: Path, array: Any) -> None:
        description = next(file for file in map(folder.joinpath, _ZARR_FILES) if file.exists())
        super().__init__(description, array.shape, array.dtype, array.chunks)
        self._array, self.gaps = array, gaps_of(self.name, array)

    def _read(self, rows: slice, columns: slice) -> Array:
        part = np.asarray(self._array[rows, columns])
        self.path.stat()  # Zarr takes a missing chunk for one of zeros
        return part


def is_hdf5(start: bytes) -> bool:
    """Its mark may come after a block of the user's own."""
    return any(start.startswith(_HDF5_MAGIC, offset) for offset in (0, *(512 << n for n in range(8))))


def hdf5_file(source: Source, what: str = "an HDF5 file") -> Any:
    try:
        return _package("h5py", what, extra="hdf5").File(source, "r")
    except OSError as error:
        raise InputError(
            f"HDF5 cannot open it ({error})", "close any program that is writing to it, or fetch it again"
        ) from None


def read_hdf5(path: Path, member: str, rows: slice, columns: slice) -> Array:
    """The file is opened for each read, so that lcsud holds no lock on it."""
    with import_module("h5py").File(path, "r") as file:
        return np.asarray(file[member][rows, columns])


def open_hdf5(source: Source, member: str | None) -> tuple[Array | Reader, Labels]:
    with hdf5_file(source) as file:
        if any(item and "OCTAVE_NEW_FORMAT" in item.attrs for item in islice(file.values(), 2)):
            raise InputError("it is in Octave's HDF5 format, which transposes", "save it again with save -v7")
        h5py, dataset = import_module("h5py"), file.get(member) if member else None
        if not isinstance(dataset, h5py.Dataset):
            names: list[str] = []
            file.visit(names.append)
            arrays = [key for key in names if isinstance(file[key], h5py.Dataset)]
            dataset = file[choose([key for key in arrays if not file[key].is_scale] or arrays, member)]
        if dataset.shape is None:
            raise InputError("its array has no shape and no entries", "check that it is the right file")
        labels = labels_of(dataset)
        if isinstance(source, Path) and dataset.ndim == 2:
            return _Dataset(source, dataset), labels
        return as_array("the matrix", dataset), labels


def is_zarr(path: Path) -> bool:
    return any((path / name).is_file() for name in _ZARR_FILES)


def open_zarr(path: Path, member: str | None) -> tuple[Array | Reader, Labels]:
    zarr, path = _package("zarr", "a Zarr store", extra="zarr"), path.absolute()
    top = zarr.open(path, mode="r")
    if isinstance(top, zarr.Array):
        if member:
            raise InputError(f"it is one array, and has none called {member!r}", "leave the name out")
        array = top
        if is_zarr(path.parent):  # where its labels are
            path, array = path.parent, zarr.open_array(path.parent, path=path.name, mode="r")
    else:
        array = top.get(member) if member else None
        if not isinstance(array, zarr.Array):
            arrays = [one for _, one in top.members(max_depth=None) if isinstance(one, zarr.Array)]
            names = sorted(one.path for one in arrays if zarr_paths(one) != [one.path])
            array = top[choose(names, member)]
    require_no_pickles(array)
    matrix = _ZarrArray(path / array.path, array) if array.ndim == 2 else as_array("the matrix", array)
    return matrix, labels_of(array)


def _package(name: str, what: str, extra: str) -> Any:
    try:
        return import_module(name)
    except ImportError:
        raise InputError(
            f"it is {what}, which takes {name}", f"in lcsud's folder, run: pip install '.[{extra}]'"
        ) from None
