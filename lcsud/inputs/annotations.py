"""What an array in a store has beside its numbers. It is plain data, and none of it is decoded yet."""

import re
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from lcsud.coding.errors import InputError

PACKING = {"scale_factor": 1, "add_offset": 0}
"""CF's attributes for packed numbers, with the values that change nothing."""
OTHER_PACKING = {
    **dict.fromkeys(["scalefactor", "scalingfactor", "bscale", "scale", "slope", "gain"], 1),
    **dict.fromkeys(["addoffset", "bzero", "offset", "intercept"], 0),
}
"""The same in other conventions, by their `letters`. We know only enough of these to refuse them."""
OTHER_MARKS = ("fillvalue", "missingvalue", "nodata", "nodatavalue", "nodatavals")
"""The attributes, by their `letters`, with which other conventions mark missing entries."""

_CF = ("unsigned", "validrange", "validmin", "validmax", "units", "calendar", "dtype", "encoding")

# By the attribute with which it marks its groups: a library, and the line with which it reads a file.
_OWNERS = {
    "encoding-type": ("anndata", "anndata.read_{reader}({file!r}).to_df()"),
    "pandas_type": ("pandas", "pandas.read_hdf({file!r}, {group!r})"),
}


class Coordinate(NamedTuple):
    """Of one axis."""

    name: str | None = None
    values: Any = None
    """An array or a list, if the axis has labels."""
    attributes: Mapping[str, Any] = {}

    @classmethod
    def of(cls, name: str, values: Any, attributes: Mapping[str, Any]) -> "Coordinate":
        """From an array that `can_label`. One that holds Python's objects or records becomes a list."""
        return cls(name, values.tolist() if values.dtype.kind in "OVT" else values, meaningful(attributes))


class Owner(NamedTuple):
    """A library with a layout of its own, in which an array's labels are kept elsewhere."""

    library: str
    line: str
    """Of Python, that gives the matrix with its labels."""

    def refusal(self) -> InputError:
        return InputError(
            f"it is laid out by {self.library}, and is not one array",
            f"let that library read it, and place the result, as in `{self.line}`",
        )


class Opening(NamedTuple):
    """How xarray can open an array, with its labels."""

    file: str
    path: str
    """Of the array, in that file."""
    options: tuple[str, ...] = ()

    def line(self, unpacks: bool) -> str:
        *groups, name = self.path.strip("/").split("/")
        arguments = [repr(self.file), *([f"group={'/'.join(groups)!r}"] if groups else []), *self.options]
        arguments += [] if unpacks else [f"mask_and_scale={{{name!r}: False}}"]
        return f"xarray.open_dataset({', '.join(arguments)})[{name!r}]"


class Annotations(NamedTuple):
    attributes: Mapping[str, Any]
    axes: tuple[Coordinate, ...]
    raw: str
    """A line of Python that gives the numbers as they are stored."""
    opening: Opening | None = None
    is_netcdf: bool = False
    owner: Owner | None = None

    @classmethod
    def from_plain(cls, fields: tuple[Any, ...]) -> "Annotations":
        """Once it has crossed from another process, as nested tuples."""
        found = cls(*fields)
        axes = tuple(Coordinate(*axis) for axis in found.axes)
        opening, owner = found.opening and Opening(*found.opening), found.owner and Owner(*found.owner)
        return found._replace(axes=axes, opening=opening, owner=owner)


def can_label(array: Any) -> bool:
    """It has one axis, or a second for the characters of each label."""
    return bool(array.ndim == 1 or (array.ndim == 2 and array.dtype == "S1"))


def meaningful(attributes: Mapping[Any, Any]) -> dict[str, Any]:
    """Those that may change what the numbers mean, each as text or as a flat array of numbers."""
    known, found = (*_CF, *OTHER_PACKING, *OTHER_MARKS), dict[str, Any]()
    for key in attributes:
        if letters(key) in known:
            try:
                values = np.ravel(attributes[key])
            except (ValueError, OSError):  # it is ragged, or of a type that h5py lacks
                continue
            if values.dtype.kind in "biufc":
                found[key] = values
            elif len(values) == 1 and isinstance(values[0], str | bytes):
                found[key] = str(as_text(values[0]))
    return found


def owner_of(attributes: Mapping[str, Any], file: str, group: str, is_zarr: bool) -> Owner | None:
    """From the attributes of a group, or of an array in it."""
    for mark, (library, line) in _OWNERS.items():
        if mark in attributes:
            return Owner(library, line.format(file=file, group=group, reader="zarr" if is_zarr else "h5ad"))
    return None


def letters(key: Any) -> str:
    return re.sub("[^a-z]", "", str(key).lower())


def as_text(value: Any) -> Any:
    return value.decode(errors="replace") if isinstance(value, bytes) else value
