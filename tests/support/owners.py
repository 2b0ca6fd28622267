"""One matrix, written through each library with random options, beside that library's own reading of it."""

import contextlib
import gzip
from dataclasses import dataclass, field
from importlib.util import find_spec
from typing import Any

import dask.array
import dask.dataframe
import h5netcdf.legacyapi
import h5py
import netCDF4
import numpy as np
import pandas as pd
import polars
import pyarrow
import scipy.io
import scipy.sparse
import xarray as xr
import zarr

AXES = "plot", "tree"


@dataclass
class Written:
    given: Any
    """What lcsud gets."""
    reading: np.ma.MaskedArray
    """Its owner's. What is missing, or is no number, is masked."""
    labels: dict = field(default_factory=dict)
    """By the number of the axis, where lcsud can see them."""
    axes: tuple = ()
    may_be_refused: bool = False
    """Although nothing is masked."""


class Draw:
    def __init__(self, seed, folder, closing: contextlib.ExitStack):
        self.rng, self.folder, self.keep = np.random.default_rng(seed), folder, closing.enter_context
        self.shape = self.one((4, 4), (5, 3))
        self.axes = self.one(AXES, AXES[::-1])

    def one(self, *choices):
        return choices[self.rng.integers(len(choices))]

    def maybe(self, chance=0.5):
        return self.rng.random() < chance

    def numbers(self, dtype):
        numbers = self.rng.integers(1, 100, size=self.shape).astype(dtype)
        return numbers + 2**55 if numbers.dtype == np.int64 and self.maybe() else numbers

    def gaps(self):
        return (self.rng.random(self.shape) < 0.2) & self.maybe(0.3)

    def chunks(self):
        return tuple(int(self.rng.integers(1, length + 1)) for length in self.shape)

    def labels(self):
        def names(length):
            return self.one(
                np.array(["oak", "elm", "birch", "ash", "föhre"][:length], object),
                self.rng.permutation(length) * 10 + 5,
                (np.arange(length) / 10 + 0.1).astype(np.float32),
                pd.date_range("1990-02-27", periods=length, freq=self.one("D", "6h")),
            )

        return {axis: names(length) for axis, length in enumerate(self.shape) if self.maybe(0.7)}


def _labels_by_xarray(array):
    return {axis: array.indexes[name] for axis, name in enumerate(array.dims) if name in array.indexes}


def _opened_netcdf(draw, path, reading, is_packed):
    """In any of the ways in which a user may hold its variable `v`."""
    with xr.open_dataset(path) as whole:
        known = {"labels": _labels_by_xarray(whole["v"]), "axes": draw.axes}
    match draw.one("path", "path", "gz", "h5py", "h5netcdf", "netCDF4", "xarray", "undecoded", "dask"):
        case "path":
            return Written(f"{path}:v", reading, **known)
        case "gz":
            path.with_suffix(".gz").write_bytes(gzip.compress(path.read_bytes()))
            return Written(f"{path.with_suffix('.gz')}:v", reading, **known)
        case "h5py":
            return Written(draw.keep(h5py.File(path))["v"], reading, **known)
        case "h5netcdf":
            return Written(
                draw.keep(draw.one(h5netcdf.File, h5netcdf.legacyapi.Dataset)(path, "r"))["v"],
                reading,
                **known,
            )
        case "netCDF4":
            return Written(draw.keep(netCDF4.Dataset(path))["v"], reading, **known)
        case "xarray":
            array = draw.keep(xr.open_dataset(path, chunks=draw.one(None, {})))["v"]
            in_range = "valid_range" not in array.attrs  # which xarray's own reading overlooks
            return (
                Written(array, np.ma.array(array.to_numpy(), mask=reading.mask), **known)
                if in_range
                else None
            )
        case "undecoded":
            array = draw.keep(xr.open_dataset(path, mask_and_scale=False))["v"]
            return (
                None
                if "valid_range" in array.attrs
                else Written(array, reading, may_be_refused=is_packed, **known)
            )
    options = {"name": draw.one(None, "mine"), "inline_array": draw.maybe()}
    lazy = dask.array.from_array(draw.keep(h5py.File(path))["v"], draw.chunks(), **options)
    return Written(lazy.T.rechunk(2).T, reading, may_be_refused=is_packed)


def by_netcdf4(draw):
    path, form = draw.folder / "a.nc", draw.one("NETCDF4", "NETCDF4_CLASSIC")
    dtype = draw.one("i1", "i2", "i4", "f4", "f8", *(["u2", "i8"] if form == "NETCDF4" else []))
    coordinates = {draw.axes[axis]: names for axis, names in draw.labels().items()}
    xr.Dataset(coords=coordinates).to_netcdf(path, format=form, engine="netcdf4")
    with netCDF4.Dataset(path, "a") as file:
        for name, length in zip(draw.axes, draw.shape, strict=True):
            if name not in file.dimensions:
                file.createDimension(name, length)
        fill = draw.one(120, None if dtype != "i1" else 120)
        variable = file.createVariable(
            "v", dtype, draw.axes, draw.one("zlib", None), chunksizes=draw.chunks(), fill_value=fill
        )
        variable.units = "kg"
        numbers, is_packed = draw.numbers(dtype), False
        if dtype in ("i2", "i4") and (is_packed := draw.maybe()):
            variable.scale_factor, variable.add_offset = map(
                draw.one(np.float32, float), (draw.one(0.25, -2), 8)
            )
        elif dtype == "i1" and (is_packed := draw.maybe()):
            variable._Unsigned, numbers = "true", -numbers
        if dtype != "i8" and not is_packed and draw.maybe(0.2):
            variable.valid_range = np.array([0, draw.one(90, 100)], dtype)
        variable.set_auto_maskandscale(False)
        variable[:] = np.where(draw.gaps(), np.array(fill or netCDF4.default_fillvals[dtype], dtype), numbers)
    with netCDF4.Dataset(path) as file:
        return _opened_netcdf(draw, path, file["v"][:], is_packed)


def by_xarray(draw):
    coordinates = {draw.axes[axis]: names for axis, names in draw.labels().items()}
    numbers = np.where(draw.gaps(), np.nan, draw.numbers(float) / 4)
    array, is_packed = xr.DataArray(numbers, coordinates, draw.axes, name="v"), draw.maybe()
    encoding = {"dtype": "i2", "scale_factor": 0.25, "add_offset": draw.one(0.0, 3.5)} if is_packed else {}
    encoding |= {draw.one("_FillValue", "missing_value"): -99} if is_packed or draw.maybe() else {}
    if store := draw.one(2, 3, None):
        path = draw.folder / "a.zarr"
        array.to_zarr(path, zarr_format=store, encoding={"v": encoding | {"chunks": draw.chunks()}})
        owners = xr.open_zarr(path)["v"]
        reading, known = np.ma.masked_invalid(owners.to_numpy()), {"labels": _labels_by_xarray(owners)}
        if draw.maybe(0.2):
            return Written(
                dask.array.from_zarr(zarr.open(path, mode="r")["v"]), reading, may_be_refused=is_packed
            )
        given = draw.one(path, f"{path}:v", path / "v", zarr.open(path, mode="r")["v"], owners)
        return Written(given, reading, axes=draw.axes, **known)
    path = draw.folder / "a.nc"
    array.to_netcdf(path, engine=draw.one("netcdf4", "h5netcdf"), encoding={"v": encoding})
    with xr.open_dataset(path) as whole:
        reading = np.ma.masked_invalid(whole["v"].to_numpy())
    return _opened_netcdf(draw, path, reading, is_packed)


def by_h5py(draw):
    path, numbers = draw.folder / "a.h5", draw.numbers(draw.one("u1", ">i2", "i8", "f2", "c16", bool))
    options = {"chunks": draw.chunks(), "compression": draw.one(None, "gzip", "lzf"), "shuffle": draw.maybe()}
    with h5py.File(draw.folder / "part.h5", "w") as part, h5py.File(path, "w") as file:
        part.create_dataset("v", data=numbers, **options)
        file["decoy"] = numbers[::-1]
        match draw.one("own", "link", "virtual"):
            case "own":
                file.create_dataset("v", data=numbers, **options).attrs.update(units="kg", resolution=2.5)
            case "link":
                file["v"] = h5py.ExternalLink("part.h5", "v")
            case "virtual":
                layout = h5py.VirtualLayout(draw.shape, numbers.dtype)
                layout[:] = h5py.VirtualSource("part.h5", "v", draw.shape)
                file.create_virtual_dataset("v", layout)
    dataset = draw.keep(h5py.File(path))["v"]
    return Written(draw.one(f"{path}:v", dataset), np.ma.array(dataset[:]))


def by_zarr(draw):
    path, numbers = draw.folder / "a.zarr", draw.numbers(draw.one("u1", "i8", "f4", "c8"))
    array = zarr.create_array(
        path,
        shape=draw.shape,
        dtype=numbers.dtype,
        chunks=draw.chunks(),
        zarr_format=draw.one(2, 3),
        fill_value=draw.one(0, 7),
    )
    array[:-2] = numbers[:-2]
    return Written(draw.one(path, array, dask.array.from_zarr(array)), np.ma.array(array[:]))


def by_a_frame(draw):
    labels, (height, width) = draw.labels(), draw.shape
    names = ["oak", "elm", "birch", "ash"][:width]
    kinds = draw.one(["i1", "u8", "i8", bool], ["f4", "i2", "f8"])
    columns = {name: draw.numbers(draw.one(*kinds))[:, 0] for name in names}
    frame = pd.DataFrame(columns, labels.get(0))
    reading = np.ma.array(frame.astype(object).to_numpy(), mask=np.zeros(draw.shape, bool))
    if draw.maybe(0.15):
        frame["elm"] = pd.date_range("2024-01-01", periods=height)
        frame["elm"] = draw.one(frame["elm"], frame["elm"].dt.date, frame["elm"] - frame["elm"].min())
        reading[:, 1] = np.ma.masked
    elif draw.maybe(0.15):
        frame["elm"] = pd.array([None, *range(1, height)], "Int64")
        reading[:, 1] = np.ma.masked_equal(range(height), 0)
    both, columns_only = {0: frame.index, 1: frame.columns}, {1: frame.columns}
    match draw.one("pandas", "arrow", "batch", "bare arrow", "polars", "dask"):
        case "pandas":
            return Written(frame, reading, both)
        case "arrow":
            return Written(pyarrow.Table.from_pandas(frame), reading, both)
        case "batch":
            return Written(pyarrow.RecordBatch.from_pandas(frame), reading, both)
        case "bare arrow":
            table = pyarrow.Table.from_pandas(frame, preserve_index=False)
            return Written(table.replace_schema_metadata(), reading, columns_only)
        case "polars":
            return Written(polars.from_pandas(frame), reading, columns_only)
    return Written(dask.dataframe.from_pandas(frame, 2, sort=False), reading, both)


def by_scipy(draw):
    numbers = draw.numbers(draw.one("i8", "f8", "c16")) * (draw.rng.random(draw.shape) < 0.6)
    matrix, path = draw.one(scipy.sparse.csr_array, scipy.sparse.csc_array)(numbers), draw.folder / "a"
    match draw.one("mtx", "mat", "npz"):
        case "mtx":
            scipy.io.mmwrite(path.with_suffix(".mtx"), draw.one(matrix, numbers))
            return Written(path.with_suffix(".mtx"), np.ma.array(numbers))
        case "mat":
            scipy.io.savemat(path, {"title": "oak", "A": numbers}, False, do_compression=draw.maybe())
            return Written(path, np.ma.array(scipy.io.loadmat(path, appendmat=False)["A"]))
    scipy.sparse.save_npz(path.with_suffix(".npz"), matrix)
    return Written(path.with_suffix(".npz"), np.ma.array(numbers))


def by_pydata_sparse(draw):
    import sparse

    fill, path = draw.one(0, 2), draw.folder / "a.npz"
    array = sparse.COO.from_numpy(np.where(draw.rng.random(draw.shape) < 0.5, fill, draw.numbers(int)), fill)
    sparse.save_npz(path, array := array.asformat(draw.one("coo", "gcxs")))
    given = draw.one(array, path, xr.DataArray(array))
    is_beyond_scipy = bool(fill) or not isinstance(array, sparse.COO)
    return Written(given, np.ma.array(array.todense()), may_be_refused=given is path and is_beyond_scipy)


def by_anndata(draw):
    import anndata

    frame = pd.DataFrame(draw.numbers(float), *(list("abcde"[:length]) for length in draw.shape))
    data, in_zarr = anndata.AnnData(frame), draw.maybe()
    data.X = draw.one(data.X, scipy.sparse.csr_matrix(data.X))
    (data.write_zarr if in_zarr else data.write_h5ad)(path := draw.folder / "a")
    given = draw.one(f"{path}:X", f"{path}:X", path, data)
    return Written(given, np.ma.array(frame.to_numpy()), dict(enumerate(frame.axes)), may_be_refused=True)


WRITERS = [by_netcdf4, by_xarray, by_h5py, by_zarr, by_a_frame, by_scipy, by_pydata_sparse]
WRITERS += [by_anndata] if find_spec("anndata") else []
