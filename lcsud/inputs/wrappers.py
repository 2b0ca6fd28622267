"""What another library's array carries beside its numbers.

There are two kinds. A store gives its numbers as they were written, so its attributes are applied to them.
A wrapper may have applied its own already, and does not say. So one that has attributes for unpacking is
refused, while any number in it that marks a missing entry is still looked for.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from lcsud.coding.spans import slabs
from lcsud.inputs import dask_graphs, hdf5, zarr_arrays
from lcsud.inputs.annotations import PACKING, Annotations, Coordinate, Opening, can_label, meaningful
from lcsud.inputs.attributes import convention_of, how_to_fill
from lcsud.inputs.conventions import BARE, NO_GAPS, Convention, joined
from lcsud.inputs.coordinates import labels_from, require_no_times
from lcsud.inputs.labels import NO_LABELS, Labels, Undecoded, axis_names
from lcsud.inputs.libraries import is_a, shown

_CHANGING = (*PACKING, "_Unsigned")
_CF = (*_CHANGING, "_FillValue", "missing_value")
_SIGNS_OF_LABELS = ("columns", "column_names", "index", "indexes", "coords", "dimensions", "dims", "labels")
_NO_DEFAULT_FILL = {"_FillValue", "compressors", "rasterio_dtype"}  # the last two are Zarr's and GeoTIFF's
_SLAB = 1 << 21


class Carried(NamedTuple):
    convention: Convention = BARE
    labels: Labels = NO_LABELS


def carried_by(name: str, value: Any) -> Carried:
    """Of anything with `__array__` that is no frame. It refuses what cannot be decoded without a guess."""
    if isinstance(value, np.ndarray) or is_a(value, "sparse", "SparseArray"):
        return Carried()
    beneath = shown(value, "_h5ds") if is_a(value, "h5netcdf.core", "BaseVariable") else None
    value = beneath if is_a(beneath, "h5py", "Dataset") else value
    if is_a(value, "h5py", "Dataset"):
        hdf5.require_readable(name, value)
        return in_store(name, value.dtype, hdf5.annotations(name, value))
    if is_a(value, "zarr", "Array"):
        return in_store(name, value.dtype, zarr_arrays.annotations(name, value))
    if is_a(value, "netCDF4", "Variable"):
        return _by_netcdf4(name, value)
    if is_a(value, "xarray", "DataArray", "Variable"):
        return _by_xarray(name, value)
    if is_a(value, "dask.array", "Array"):
        return Carried(_behind_dask(name, value))
    return _by_unknown(name, value)


def in_store(name: str, dtype: np.dtype[Any], notes: Annotations) -> Carried:
    require_no_times(name, dtype, notes)
    labels = labels_from(notes)
    has_odd_times = not notes.owner and Undecoded in (type(labels.rows), type(labels.columns))
    if has_odd_times and (opening := notes.opening):
        notes = notes._replace(opening=opening._replace(options=(*opening.options, "decode_times=False")))
    return Carried(convention_of(name, dtype, notes), labels)


def type_of_slices(array: Any) -> Any:
    """netCDF4's variables give the stored type, but unpack their slices."""
    return array[:1, :1].dtype if is_a(array, "netCDF4", "Variable") and array.size else array.dtype


def _by_netcdf4(name: str, variable: Any) -> Carried:
    """It decodes its own numbers, unless it has been told not to."""

    def attributes(of: Any) -> dict[str, Any]:
        return meaningful({key: of.getncattr(key) for key in of.ncattrs()})

    def coordinate(dimension: Any) -> Coordinate:
        scale = dimension.group().variables.get(dimension.name)
        if scale is None or scale.dimensions[:1] != (dimension.name,):
            return Coordinate(dimension.name)
        values = np.ma.getdata(scale[:])
        if not can_label(values):
            return Coordinate(dimension.name)
        left = {key: value for key, value in attributes(scale).items() if not (scale.scale and key in _CF)}
        return Coordinate.of(dimension.name, values, left)

    dtype, axes = np.dtype(variable.dtype), tuple(map(coordinate, variable.get_dims()))
    opening = Opening(variable.group().filepath(), f"{variable.group().path}/{variable.name}")
    notes = Annotations(attributes(variable), axes, f"{name}[:]", opening, is_netcdf=True)
    convention, labels = in_store(name, dtype, notes)
    if not variable.scale:
        convention.require_unpacked(name, f"let netCDF4 unpack it, with `{name}.set_auto_scale(True)`")
    left_to_do = Convention(remedy=convention.remedy) if variable.mask else convention.for_unpacked(dtype)
    return Carried(left_to_do, labels)


def _by_xarray(name: str, array: Any) -> Carried:
    indexes = getattr(array, "indexes", {})
    rows, columns, *_ = *map(indexes.get, array.dims), None, None
    labels = Labels(rows, columns, axis_names(array.dims))
    if not isinstance(array.dtype, np.dtype):  # but one of pandas's
        return Carried(labels=labels)
    # A valid range is in the stored numbers' units, and xarray leaves it there when it unpacks them.
    attributes = {key: value for key, value in meaningful(array.attrs).items() if "valid_" not in key}
    notes = Annotations(attributes, (), f"{name}.to_numpy()")
    found = [convention_of(name, array.dtype, notes)]
    decoded = f"xarray.decode_cf(xarray.Dataset({{'A': {name}}}))['A']"
    found[0].require_unpacked(
        name, f"decode it, as in `{decoded}`, or pass `{notes.raw}` if you have done so"
    )
    if "_FillValue" not in attributes and array.dtype.kind in "iuf":
        found.append(_left_by_xarray(name, array, notes))
    if array.chunks:
        found.append(carried_by(name, array.data).convention)
    return Carried(_with_gaps(name, found), labels)


def _left_by_xarray(name: str, array: Any, notes: Annotations) -> Convention:
    """netCDF's default fill value. Arithmetic drops the encoding, but that of floats cannot be mistaken."""
    is_from_netcdf = "dtype" in array.encoding and not array.encoding.keys() & _NO_DEFAULT_FILL
    encoding = array.encoding if is_from_netcdf else {}
    if not (is_from_netcdf or array.dtype.kind == "f"):
        return BARE
    stored = np.dtype(encoding.get("dtype", array.dtype))
    attributes = meaningful({key: encoding[key] for key in _CHANGING if key in encoding})
    in_the_file = convention_of(name, stored, notes._replace(attributes=attributes, is_netcdf=True))
    return in_the_file.for_unpacked(stored)


def _behind_dask(name: str, array: Any) -> Convention:
    sources = dask_graphs.sources_of(array)
    conventions = [BARE if source is None else carried_by(name, source).convention for source in sources]
    for convention in conventions:
        convention.require_unpacked(
            f"{name} reads an array that",
            "let xarray decode it, as in `xarray.open_dataset(path, chunks={})[name]`",
        )
    if len({repr(convention.gaps) for convention in conventions}) > 1:  # one's mark may be another's number
        conventions = [
            one for one, source in zip(conventions, sources, strict=True) if _has_gaps(source, one)
        ]
    return _with_gaps(name, conventions)


def _has_gaps(source: Any, convention: Convention) -> bool:
    if convention.gaps == NO_GAPS or not source.shape:
        return convention.gaps != NO_GAPS
    runs = slabs(source.shape[0], int(np.prod(source.shape[1:])), _SLAB)
    return any(convention.gaps.among(np.asarray(source[rows])).any() for rows in runs)


def _with_gaps(array: str, conventions: list[Convention]) -> Convention:
    """For a wrapper that may have any of their gaps. `array` is the line of Python that gives it."""
    gaps = joined([convention.gaps for convention in conventions])
    remedy = how_to_fill(f"xarray.DataArray({array})", gaps)
    remedy += ", or pass a plain NumPy array if that is a real number"
    return BARE if gaps == NO_GAPS else Convention(gaps=gaps, remedy=remedy)


def _by_unknown(name: str, value: Any) -> Carried:
    """Its `__array__` is its own library's reading, but drops what it shows and what it holds."""
    attributes = {key: found for key in _CF if (found := shown(value, key)) is not None}
    for holder in ("attrs", "attributes"):
        if isinstance(found := shown(value, holder), Mapping):
            attributes.update(found)
    raw, kind = f"numpy.asarray({name})", type(value).__name__
    dtype = shown(value, "dtype")
    notes = Annotations(meaningful(attributes), (), raw)
    convention = convention_of(name, dtype if isinstance(dtype, np.dtype) else np.dtype(float), notes)
    if "_Unsigned" in attributes and not isinstance(dtype, np.dtype):
        convention = replace(convention, sign={"_Unsigned": attributes["_Unsigned"]})
    held = [carried_by(name, part) for part in (shown(value, "__dict__") or {}).values() if _is_store(part)]
    conventions = [convention, *(store.convention for store in held)]
    for one in conventions:
        one.require_unpacked(name, f"read them with `{raw}`, unpack them if need be, and place that")
    convention = _with_gaps(raw, conventions)
    holds_labels = any(store.labels.rows is not None or store.labels.columns is not None for store in held)
    if not holds_labels and all(shown(value, sign) is None for sign in _SIGNS_OF_LABELS):
        return Carried(convention)
    unread = Undecoded(f"lcsud does not know those of a {kind}", "convert it to pandas or xarray")
    return Carried(convention, Labels(unread, unread))


def _is_store(value: Any) -> bool:
    """One that is open, and gives its numbers as they were written."""
    if is_a(value, "h5py", "Dataset"):
        return bool(value)
    return is_a(value, "zarr", "Array") or is_a(value, "h5netcdf.core", "BaseVariable")
