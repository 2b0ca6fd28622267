"""The convention that an array's attributes declare. Only CF, which netCDF and xarray use, is taken."""

import cmath
import contextlib
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from lcsud.coding.errors import InputError
from lcsud.inputs.annotations import OTHER_MARKS, OTHER_PACKING, PACKING, Annotations, letters
from lcsud.inputs.conventions import BARE, Convention, Gaps, joined

DEFAULT_FILLS = {
    **dict.fromkeys(["float32", "float64"], 9.969209968386869e36),
    "int16": 1 - 2**15,
    "int32": 1 - 2**31,
    "int64": 2 - 2**63,
    "uint16": 2**16 - 1,
    "uint32": 2**32 - 1,
    "uint64": 2**64 - 2,
}
"""What netCDF takes for a missing entry where no `_FillValue` is given. Bytes have none."""

_MARKS = ("_FillValue", "missing_value")


def convention_of(name: str, dtype: np.dtype[Any], notes: Annotations) -> Convention:
    """It refuses an array whose attributes change its numbers in a way that xarray does not know."""
    attributes = notes.attributes
    if dtype.kind not in "biufc":  # which is refused for its type
        return BARE
    _require_only_cf(name, notes)
    sign, packing = _sign(dtype, attributes), _packing(name, notes)
    declared = [mark for key in _MARKS for mark in _numbers(attributes.get(key))]
    unseen = _gaps_that_xarray_overlooks(dtype, notes, packing)
    gaps = replace(unseen, marks=(*declared, *unseen.marks)).decoded(dtype, sign)
    if dtype.kind not in "fc":
        gaps = replace(gaps, marks=tuple(mark for mark in gaps.marks if mark == mark))
    signed = Convention(sign).real_type(dtype)
    left = gaps.decoded(signed, packing)
    if notes.opening and (sign or packing):  # as it unpacks, xarray makes NaN of those that it knows
        left = joined([Gaps((np.nan,)), unseen.decoded(dtype, sign).decoded(signed, packing)])
    line = notes.opening and notes.opening.line(unpacks=bool(sign or packing))
    remedy = how_to_fill(line or _decoding_line(notes.raw, sign | packing), left)
    if dtype.kind in "iu" and DEFAULT_FILLS.get(dtype.name) in unseen.marks:
        remedy += f", or place `{notes.raw}` if that is a real number"
    return Convention(sign or None, gaps, packing or None, remedy)


def how_to_fill(array: str, gaps: Gaps) -> str:
    """`array` is a line of Python that gives a DataArray with these gaps."""

    def written(number: Any) -> str:
        return repr(number) if cmath.isfinite(number) else f"float('{number.real}')"

    tests = [f"(v != {written(mark)})" if mark == mark else "v.notnull()" for mark in gaps.marks]
    bounds = {">=": gaps.least, "<=": gaps.most}
    tests += [f"(v {sign} {written(bound)})" for sign, bound in bounds.items() if bound is not None]
    return f"give them values first, as in `{array}.where(lambda v: {' & '.join(tests)}, 0).drop_attrs()`"


def _sign(dtype: np.dtype[Any], attributes: Mapping[str, Any]) -> dict[str, Any]:
    said = str(attributes.get("_Unsigned")).lower()
    return {"_Unsigned": said} if (dtype.kind, said) in (("i", "true"), ("u", "false")) else {}


def _packing(name: str, notes: Annotations) -> dict[str, Any]:
    found = {}
    for key in filter(notes.attributes.__contains__, PACKING):
        value = notes.attributes[key]
        if len(_numbers(value)) != 1 or np.iscomplexobj(value):
            raise _unknown(name, f"a {key} that is not one real number", notes)
        # xarray would unpack in an integer factor's own type, which may wrap round.
        found[key] = value[0] if np.asarray(value).dtype.kind == "f" else np.float64(_numbers(value)[0])
    is_neutral = all(value == PACKING[key] for key, value in found.items())
    return {} if is_neutral else found


def _require_only_cf(name: str, notes: Annotations) -> None:
    """Several numbers under such a name are more likely to say where the array lies in a larger one."""
    for key, value in notes.attributes.items():
        neutral, numbers = OTHER_PACKING.get(letters(key)), _numbers(value)
        if key not in PACKING and neutral is not None and len(numbers) == 1 and numbers != [neutral]:
            raise _unknown(name, f"the attribute {key}, which may change what its numbers mean", notes)


def _unknown(name: str, what: str, notes: Annotations) -> InputError:
    return InputError(f"{name} has {what}", f"read them with `{notes.raw}`, convert them, and place that")


def _gaps_that_xarray_overlooks(dtype: np.dtype[Any], notes: Annotations, packing: Mapping[str, Any]) -> Gaps:
    attributes = notes.attributes
    others = (value for key, value in attributes.items() if key not in _MARKS and letters(key) in OTHER_MARKS)
    marks = [mark for value in others for mark in _numbers(value) if mark]  # 0 is what they would be given
    if notes.is_netcdf and "_FillValue" not in attributes and dtype.name in DEFAULT_FILLS:
        marks.append(DEFAULT_FILLS[dtype.name])
    both = _numbers(attributes.get("valid_range"))
    least = _numbers(attributes.get("valid_min")) or both[:1] or [None]
    most = _numbers(attributes.get("valid_max")) or both[1:] or [None]
    # Floats that bound packed integers are in the units of the real numbers, or else in none that is agreed.
    if packing and dtype.kind in "iu" and any(isinstance(bound, float) for bound in least + most):
        return Gaps(tuple(marks))
    return Gaps(tuple(marks), least[0], most[0])


def _decoding_line(raw: str, attributes: Mapping[str, Any]) -> str:
    if not attributes:
        return f"xarray.DataArray({raw})"
    plain = {key: np.asarray(value).item() for key, value in attributes.items()}
    return f"xarray.decode_cf(xarray.DataArray({raw}, attrs={plain}).to_dataset(name='A'))['A']"


def _numbers(attribute: Any) -> list[Any]:
    """Some programs write a number as text."""
    if isinstance(attribute, str):
        for kind in (int, float):
            with contextlib.suppress(ValueError):
                return [kind(attribute)]
        return []
    return [] if attribute is None else list(attribute.tolist())
