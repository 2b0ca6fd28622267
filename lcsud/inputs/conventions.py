"""How to get from an array's stored numbers to the real ones.

xarray unpacks them. Missing entries are looked for here, among the stored numbers, for two reasons: xarray
would turn exact integers into floats to do it, and it overlooks valid ranges and netCDF's default fill value.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from lcsud.coding.errors import InputError
from lcsud.coding.numbers.arithmetic import Array
from lcsud.inputs.libraries import imported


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
