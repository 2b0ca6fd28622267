"""The labels of an array in a store. xarray decodes those that are dates, packed numbers or characters."""

import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np

from lcsud.coding.errors import InputError
from lcsud.inputs.annotations import PACKING, Annotations, Coordinate, as_text
from lcsud.inputs.labels import Labels, Names, Undecoded, axis_names
from lcsud.inputs.libraries import imported


def labels_from(notes: Annotations) -> Labels:
    if owner := notes.owner:
        reason, remedy = f"only {owner.library} can read them", f"place `{owner.line}`"
        unread = Undecoded(reason, remedy, origin=owner.line)
        return Labels(unread, unread)
    rows, columns, *_ = *map(_names, notes.axes), None, None
    return Labels(rows, columns, axis_names(axis.name for axis in notes.axes))


def require_no_times(name: str, dtype: np.dtype[Any], notes: Annotations) -> None:
    """Its own entries may be dates too, which xarray is asked."""
    attributes = {
        key: notes.attributes[key] for key in ("units", "calendar", "dtype") if key in notes.attributes
    }
    if dtype.kind in "iuf" and _may_be_times(attributes):
        try:
            are_times = _decoded(np.zeros(1, dtype), attributes).dtype.kind in "MmO"
        except InputError:
            raise
        except Exception:  # units such as "metres since launch"
            are_times = False
        if are_times:
            raise InputError(
                f"{name} holds dates or durations, in the units {attributes.get('units')!r:.60}",
                f"to multiply the numbers that stand for them, place `{notes.raw}`",
            )


def _names(axis: Coordinate) -> Names | Undecoded | None:
    values, attributes = axis.values, axis.attributes
    if not isinstance(values, np.ndarray):
        return None if values is None else list(map(as_text, values))
    if values.ndim == 1 and not (_may_be_times(attributes) or attributes.keys() & {*PACKING, "_Unsigned"}):
        return _listed(values)
    try:
        decoded = _decoded(values, attributes)
    except Exception as error:
        reason = error.cause if isinstance(error, InputError) else "xarray cannot decode them"
        remedy = error.remedy if isinstance(error, InputError) else "correct their attributes"
        stored = _listed(values) if values.ndim == 1 else [row.tobytes() for row in values]
        return Undecoded(reason, str(remedy), origin=str(sorted(attributes.items())), stored=stored)
    return decoded if decoded.dtype.kind in "Mm" else _listed(decoded.to_numpy())


def _may_be_times(attributes: Mapping[str, Any]) -> bool:
    return "since" in str(attributes.get("units")) or "timedelta" in str(attributes.get("dtype"))


def _decoded(values: Any, attributes: Mapping[str, Any]) -> Any:
    """A pandas index. A second axis holds the characters of each label."""
    xarray = imported("xarray", "they are in netCDF's convention")
    scalars = {
        key: value if isinstance(value, str) else value[0] for key, value in attributes.items() if len(value)
    }
    scalars = {key: value for key, value in scalars.items() if key not in ("_FillValue", "missing_value")}
    stored = xarray.Dataset({"labels": (("axis", "characters")[: values.ndim], values, scalars)})
    with warnings.catch_warnings(action="ignore"):  # that dates far from ours become cftime's
        decoded = xarray.decode_cf(stored, decode_timedelta="timedelta" in str(attributes.get("dtype")))
        return decoded["labels"].variable.to_index()


def _listed(values: Any) -> list[Any]:
    """NumPy's own floats print as they were written, where Python's would show a float32's rounding."""
    return list(values) if values.dtype.kind in "fMm" else list(map(as_text, values.tolist()))
