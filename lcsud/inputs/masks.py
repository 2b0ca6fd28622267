"""Entries that are marked as missing, by a mask or by netCDF's attributes. They are never multiplied."""

import base64
import re
import sys
from dataclasses import dataclass
from typing import Any

import numpy as np

from lcsud.coding.errors import InputError
from lcsud.coding.numbers.arithmetic import Array

_PACKING = {"scale_factor": 1, "add_offset": 0}  # with the values that change nothing
_LEFT_BY_XARRAY = ("valid_range", "valid_min", "valid_max")  # in the stored numbers' units, after decoding
_ONLY_MOVING = re.compile(r"(original|array|from-zarr|rechunk|getitem|transpose|concatenate|stack)-")


def require_unmasked(name: str, value: Any) -> None:
    mask = getattr(value, "mask", None)
    if isinstance(mask, np.ndarray | np.bool_) and mask.dtype == bool and mask.any():
        raise InputError(f"{name} has masked entries", "give them values first, as numpy.ma.filled does")


@dataclass(frozen=True, slots=True)
class Gaps:
    """What stands for a missing entry in an HDF5 or Zarr array, or in a wrapper that has not decoded one."""

    marks: tuple[Any, ...] = ()
    least: Any = None
    most: Any = None

    def require_none(self, name: str, part: Array) -> None:
        found = [part[part == mark] for mark in self.marks]
        found += [part[part < self.least]] if self.least is not None else []
        found += [part[part > self.most]] if self.most is not None else []
        for entries in found:
            if entries.size:
                raise InputError(
                    f"{name} has masked entries: its attributes say that {entries[0]} means a missing one",
                    "give them values first, as xarray's fillna does",
                )


def gaps_of(name: str, array: Any) -> Gaps:
    """It also refuses an array whose stored numbers are not the real ones."""
    h5py, zarr, xarray = map(sys.modules.get, ("h5py", "zarr", "xarray"))
    if xarray and isinstance(array, xarray.DataArray):
        attributes = {key: value for key, value in array.attrs.items() if key not in _LEFT_BY_XARRAY}
    elif (h5py and isinstance(array, h5py.Dataset)) or (zarr and isinstance(array, zarr.Array)):
        attributes = array.attrs
    else:
        return next((gaps for inner in _sources(array) if (gaps := gaps_of(name, inner)) != Gaps()), Gaps())
    for packing, neutral in _PACKING.items():
        if np.any(attributes.get(packing, neutral) != neutral):
            raise InputError(
                f"{name} has a {packing}, so the stored numbers are not the real ones",
                "let xarray open and decode it, and place that array with copy=False",
            )
    marks = [*_numbers(attributes.get("_FillValue")), *_numbers(attributes.get("missing_value"))]
    if "_ARRAY_DIMENSIONS" in attributes and hasattr(array, "fill_value"):  # as xarray writes Zarr 2
        marks += _numbers(array.metadata.fill_value)
    bounds = _numbers(attributes.get("valid_range"))
    least = _numbers(attributes.get("valid_min")) or bounds[:1] or [None]
    most = _numbers(attributes.get("valid_max")) or bounds[1:] or [None]
    return Gaps(tuple(mark for mark in marks if mark == mark), least[0], most[0])  # NaN is refused anyway


def _sources(array: Any) -> list[Any]:
    """What a Dask array reads, unless it computes too: the user may have filled the gaps."""
    layers = getattr(array.dask, "layers", {}) if hasattr(type(array), "__dask_graph__") else {}
    if not all(_ONLY_MOVING.match(str(name)) for name in layers):
        return []
    nodes = (layer[name] for name, layer in layers.items() if name.startswith("original-"))
    return [node.value if type(node).__name__ == "DataNode" else node for node in nodes]


def _numbers(attribute: Any) -> list[Any]:
    if isinstance(attribute, str) and len(attribute) == 12 and attribute.endswith("="):
        attribute = np.frombuffer(base64.b64decode(attribute), "<f8")  # as xarray writes a float in Zarr 3
    values = np.ravel(attribute)
    return list(values.tolist()) if values.dtype.kind in "iuf" else []
