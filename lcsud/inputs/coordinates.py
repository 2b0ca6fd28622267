"""What names and labels the axes of an HDF5 or Zarr array, as netCDF and xarray write them."""

import contextlib
import re
import sys
from pathlib import PurePosixPath
from typing import Any, NamedTuple

import numpy as np

from lcsud.coding.errors import InputError
from lcsud.coding.numbers.arithmetic import Array

_NANOSECONDS = {
    "days": 86_400 * 10**9,
    "hours": 3_600 * 10**9,
    "minutes": 60 * 10**9,
    "seconds": 10**9,
    "milliseconds": 10**6,
    "microseconds": 10**3,
    "nanoseconds": 1,
}
_CALENDARS = ("standard", "gregorian", "proleptic_gregorian")
_YEARS = range(1700, 2200)  # that nanoseconds can count


class Axis(NamedTuple):
    name: str | None
    labels: list[Any] | None


def in_hdf5(dataset: Any) -> list[Axis]:
    def axis(scales: Any) -> Axis:
        for title, scale in scales.items()[:1]:
            is_blank = "not a netCDF variable" in title  # zeros, for an axis with no labels
            return Axis(PurePosixPath(scale.name).name, None if is_blank else _labels(scale))
        return Axis(None, None)

    return list(map(axis, dataset.dims)) if dataset.shape else []


def in_zarr(array: Any) -> list[Axis]:
    def axis(name: str | None, path: str) -> Axis:
        try:
            scale = sys.modules["zarr"].open_array(array.store, path=path, mode="r") if name else None
        except (FileNotFoundError, ValueError):
            scale = None
        if scale is not None:
            require_no_pickles(scale)
        return Axis(name, None if scale is None else _labels(scale))

    return list(map(axis, _names(array), zarr_paths(array)))


def zarr_paths(array: Any) -> list[str]:
    """Of the arrays that would label its axes."""
    return [str(PurePosixPath(array.path).parent / (name or "")) for name in _names(array)]


def require_no_pickles(array: Any) -> None:
    if "pickle" in repr((array.filters, array.compressors)).lower():
        raise InputError("its chunks are pickled, and pickles are never loaded", "save it with another codec")


def _names(array: Any) -> list[str | None]:
    return list(getattr(array.metadata, "dimension_names", None) or array.attrs.get("_ARRAY_DIMENSIONS", ()))


def _labels(scale: Any) -> list[Any] | None:
    if scale.ndim != 1:
        return None
    values = scale[:]
    units, calendar = (_text(scale.attrs.get(key, "")) for key in ("units", "calendar"))
    if values.dtype.kind in "iuf" and " since " in str(units):
        return _dates(values, units, calendar or "standard")
    return list(map(_text, values.tolist()))


def _dates(offsets: Array, units: str, calendar: str) -> list[str]:
    """As pandas writes them. Each file counts from a date of its own, so the offsets cannot be compared."""
    unit, _, epoch = units.partition(" since ")
    if unit in _NANOSECONDS and calendar in _CALENDARS and (year := re.match(r"\d{4}", epoch)):
        with contextlib.suppress(ValueError, OverflowError):
            start = np.datetime64(re.sub(r" ?(UTC|Z|\+00:?00)$", "", epoch), "ns")
            later = np.array([round(n * _NANOSECONDS[unit]) for n in offsets.tolist()], "timedelta64[ns]")
            times = start + later
            coarsest = next(
                u for u in ("D", "s", "ms", "us", "ns") if (times.astype(f"M8[{u}]") == times).all()
            )
            if int(year[0]) in _YEARS:
                return [str(time).replace("T", " ") for time in times.astype(f"M8[{coarsest}]")]
    return [f"{offset} {units}" for offset in offsets.tolist()]


def _text(value: Any) -> Any:
    return value.decode(errors="replace") if isinstance(value, bytes) else value
