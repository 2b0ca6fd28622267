"""What the stored numbers mean, under the attributes of CF, the convention of netCDF and xarray.

xarray unpacks them. Missing entries are looked for here, among the stored numbers, for two reasons: xarray
would turn exact integers into floats to do it, and it overlooks valid ranges and netCDF's default fill value.
"""

import cmath
import contextlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from lcsud.coding.errors import InputError
from lcsud.coding.numbers.arithmetic import Array
from lcsud.inputs.annotations import OTHER_MARKS, OTHER_PACKING, PACKING, Annotations, letters
from lcsud.inputs.libraries import imported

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
_VAGUE = {"scale", "slope", "gain", "offset", "intercept"}  # alone, each is as likely to describe something


@dataclass(frozen=True, slots=True)
class Gaps:
    """The numbers that stand for missing entries."""

    marks: tuple[Any, ...] = ()
    least: Any = None
    most: Any = None

    def among(self, numbers: Array) -> Array:
        found = np.zeros(numbers.shape, bool)
        with np.errstate(over="ignore"):
            for mark in self.marks:
                found |= numbers == mark if mark == mark else np.isnan(numbers)
            if self.least is not None:
                found |= numbers < self.least
            if self.most is not None:
                found |= numbers > self.most
        return found

    def decoded(self, dtype: np.dtype[Any], attributes: Mapping[str, Any]) -> "Gaps":
        """What stands for a missing entry once numbers of this type have been decoded."""
        if not attributes:
            return self

        def decode(number: Any) -> Any:
            if number is None or not _is_held(number, dtype):  # it is meant for the other sign, or never met
                return number if "_Unsigned" in attributes else None
            return by_xarray(np.array([number], dtype), attributes).item()

        bounds = [decode(self.least), decode(self.most)]
        is_reversed = attributes.get("scale_factor", 1) < 0
        marks = tuple(mark for mark in map(decode, self.marks) if mark is not None)
        return Gaps(marks, *(bounds[::-1] if is_reversed else bounds))


NO_GAPS = Gaps()


@dataclass(frozen=True, slots=True)
class Convention:
    """How to get from the stored numbers to the real ones."""

    sign: Mapping[str, Any] | None = None
    """xarray's attribute, if the integers are stored with the other sign. That is undone first."""
    gaps: Gaps = NO_GAPS
    packing: Mapping[str, Any] | None = None
    remedy: str = ""
    """For missing entries."""
    filler: int | float | complex | None = None
    """The value that the user has given them."""

    def real_type(self, stored: np.dtype[Any]) -> np.dtype[Any]:
        return self.decode("", np.zeros(0, stored)).dtype

    def decode(self, name: str, stored: Array) -> Array:
        signed = by_xarray(stored, self.sign) if self.sign else stored
        numbers = by_xarray(signed, self.packing) if self.packing else signed
        if self.gaps == NO_GAPS:
            return numbers
        missing = self.gaps.among(signed)
        if self.filler is not None:
            return _filled(numbers, missing, self.filler)
        if missing.any():
            raise InputError(
                f"{name} has masked entries: in its convention, {signed[missing][0]!s} means a missing one",
                self.remedy,
            )
        return numbers

    def for_unpacked(self, stored: np.dtype[Any]) -> "Convention":
        """For numbers that their library has unpacked, and has not looked through for missing ones."""
        signed = Convention(self.sign).real_type(stored)
        return Convention(gaps=self.gaps.decoded(signed, self.packing or {}), remedy=self.remedy)

    def require_unpacked(self, name: str, remedy: str) -> None:
        """For a wrapper, which does not say whether it has applied its attributes."""
        if keys := [*(self.packing or ()), *(self.sign or ())]:
            raise InputError(
                f"{name} has the attribute {keys[0]}, so its numbers may not be the real ones", remedy
            )

    def for_file(self, filler: int | float | complex | None) -> "Convention":
        """`lcsud multiply` may be the one that reads it."""
        return replace(self, filler=filler, remedy=f"{self.remedy}. With lcsud multiply, pass --missing 0")


BARE = Convention()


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
    line = (
        notes.opening.line(bool(sign or packing))
        if notes.opening
        else _decoding_line(notes.raw, sign | packing)
    )
    left = gaps.decoded(Convention(sign).real_type(dtype), packing)
    if notes.opening and (sign or packing):  # as it unpacks, xarray makes NaN of those that it knows
        left = unseen.decoded(dtype, sign).decoded(Convention(sign).real_type(dtype), packing)
        left = replace(left, marks=(np.nan, *left.marks))
    remedy = how_to_fill(line, left)
    if dtype.kind in "iu" and DEFAULT_FILLS.get(dtype.name) in unseen.marks:
        remedy += f", or place `{notes.raw}` if that is a real number"
    return Convention(sign or None, gaps, packing or None, remedy)


def how_to_fill(array: str, gaps: Gaps) -> str:
    """`array` is a line of Python that gives a DataArray with these gaps."""

    def written(number: Any) -> str:
        return repr(number) if cmath.isfinite(number) else f"float('{number.real}')"

    tests = [f"(v != {written(mark)})" if mark == mark else "v.notnull()" for mark in gaps.marks]
    tests += [
        f"(v {is_} {written(at)})" for is_, at in ((">=", gaps.least), ("<=", gaps.most)) if at is not None
    ]
    return f"give them values first, as in `{array}.where(lambda v: {' & '.join(tests)}, 0).drop_attrs()`"


def joined(all_gaps: Sequence[Gaps]) -> Gaps:
    """For one array that is made of several."""
    return Gaps(
        tuple({repr(mark): mark for gaps in all_gaps for mark in gaps.marks}.values()),
        max((gaps.least for gaps in all_gaps if gaps.least is not None), default=None),
        min((gaps.most for gaps in all_gaps if gaps.most is not None), default=None),
    )


def by_xarray(numbers: Array, attributes: Mapping[str, Any]) -> Array:
    xarray = imported("xarray", f"it has the attribute {next(iter(attributes))}")
    variable = xarray.Variable([f"axis_{n}" for n in range(numbers.ndim)], numbers, dict(attributes))
    return np.asarray(xarray.decode_cf(xarray.Dataset({"numbers": variable}))["numbers"])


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
    others = {
        key: numbers[0]
        for key, value in notes.attributes.items()
        if key not in PACKING and letters(key) in OTHER_PACKING and len(numbers := _numbers(value)) == 1
    }
    for key, value in others.items():
        if value != OTHER_PACKING[letters(key)] and (len(others) > 1 or letters(key) not in _VAGUE):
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


def _filled(numbers: Array, missing: Array, filler: int | float | complex) -> Array:
    """In a wider type, if the numbers' own cannot hold the filler."""
    if isinstance(filler, int) and numbers.dtype.kind in "biu":
        dtype = np.result_type(numbers.dtype, np.min_scalar_type(filler))
        if dtype.kind not in "iu":
            raise InputError(f"no integer type holds both {numbers.dtype} and {filler}", "use another value")
    else:
        dtype = np.result_type(numbers.dtype, filler)
    return np.where(missing, dtype.type(filler), numbers)


def _is_held(number: Any, dtype: np.dtype[Any]) -> bool:
    if dtype.kind in "iu":
        return bool(np.iinfo(dtype).min <= number.real <= np.iinfo(dtype).max and number == int(number.real))
    return dtype.kind in "fc" and abs(number) <= float(np.finfo(dtype).max)


def _numbers(attribute: Any) -> list[Any]:
    """Some programs write a number as text."""
    if isinstance(attribute, str):
        for kind in (int, float):
            with contextlib.suppress(ValueError):
                return [kind(attribute)]
        return []
    return [] if attribute is None else list(attribute.tolist())
