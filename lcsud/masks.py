"""Entries that are marked as missing, by a mask or by netCDF's attributes. They are never multiplied."""

import base64
import sys
from dataclasses import dataclass
from typing import Any

import numpy as np

from lcsud.coding.arithmetic import Array
from lcsud.coding.errors import InputError

_PACKING = {"scale_factor": 1, "add_offset": 0}  # with the values that change nothing


def require_unmasked(name: str, value: Any) -> None:
    mask = getattr(value, "mask", None)
    if isinstance(mask, np.ndarray | np.bool_) and mask.dtype == bool and mask.any():
        raise InputError(f"{name} has masked entries; give them values first, as numpy.ma.filled does")


@dataclass(frozen=True, slots=True)
class Gaps:
    """What stands for a missing entry in an HDF5 or Zarr array."""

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
                    f"{name} has masked entries: its attributes say that {entries[0]} means a missing one; "
                    "give them values first, as xarray's fillna does"
                )


def gaps_of(name: str, array: Any) -> Gaps:
    """It also refuses an array whose stored numbers are not the real ones."""
    h5py, zarr = sys.modules.get("h5py"), sys.modules.get("zarr")
    if not ((h5py and isinstance(array, h5py.Dataset)) or (zarr and isinstance(array, zarr.Array))):
        return Gaps()
    attributes = array.attrs
    for packing, neutral in _PACKING.items():
        if np.any(attributes.get(packing, neutral) != neutral):
            raise InputError(
                f"{name} has a {packing}, so the stored numbers are not the real ones; "
                "open it with xarray, and place that array with copy=False"
            )
    marks = [*_numbers(attributes.get("_FillValue")), *_numbers(attributes.get("missing_value"))]
    if "_ARRAY_DIMENSIONS" in attributes and hasattr(array, "fill_value"):  # as xarray writes Zarr 2
        marks += _numbers(array.metadata.fill_value)
    bounds = _numbers(attributes.get("valid_range"))
    least = _numbers(attributes.get("valid_min")) or bounds[:1] or [None]
    most = _numbers(attributes.get("valid_max")) or bounds[1:] or [None]
    return Gaps(tuple(mark for mark in marks if mark == mark), least[0], most[0])  # NaN is refused anyway


def _numbers(attribute: Any) -> list[Any]:
    if isinstance(attribute, str) and len(attribute) == 12 and attribute.endswith("="):
        attribute = np.frombuffer(base64.b64decode(attribute), "<f8")  # as xarray writes a float in Zarr 3
    values = np.ravel(attribute)
    return list(values.tolist()) if values.dtype.kind in "iuf" else []
