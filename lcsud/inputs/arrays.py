"""Whatever users hold, as a plain NumPy array of numbers, with the field and the labels that it came with."""

import logging
import math
import numbers
from collections.abc import Sequence
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from lcsud.coding.errors import InputError, InputTypeError
from lcsud.coding.numbers.arithmetic import Array
from lcsud.coding.numbers.entries import Entries
from lcsud.host.memory import require_room
from lcsud.inputs.fields import field_name, galois_field, same_field
from lcsud.inputs.frames import read_frame
from lcsud.inputs.labels import NO_LABELS, Labels, Matching
from lcsud.inputs.libraries import explained, is_a, shown
from lcsud.inputs.sparse import entries_of, from_pydata, is_sparse, made_dense, tidied
from lcsud.inputs.wrappers import carried_by

REAL, INTEGER = "real", "integer"
"""The command line's names for the numbers that are no finite field."""

FLOAT_TYPES = ("float32", "float64", "complex64", "complex128")

_ACCEPTED = "pass a NumPy or galois array, nested lists, a DataFrame or a SciPy sparse matrix"
_CONVERTERS = ("to_df", "collect", "to_pandas", "to_numpy", "toarray")
_NUMBERS = (int, float, complex, np.generic)

log = logging.getLogger("lcsud")


class Input(NamedTuple):
    array: Array
    field: Any = None
    labels: Labels = NO_LABELS

    @property
    def shape(self) -> tuple[int, ...]:
        return self.array.shape

    @property
    def T(self) -> "Input":
        return Input(self.array.T, self.field, self.labels.transposed()) if self.array.ndim == 2 else self


def take_input(
    name: str, value: Any, used_in: Any, private: bool = False, remedy: str | None = None
) -> Input:
    """Booleans, integers (as objects if too large), floats or complex numbers, in native byte order.

    `used_in` is the product's field, if it has one. With `private`, the array is in row order and shares
    no memory with `value`. `remedy` is for a copy that does not fit.
    """
    array, field, labels = unwrap(name, value, used_in, remedy)
    fresh = type(value) in (list, tuple)
    is_copied = not fresh if private else array.dtype == object or not array.dtype.isnative
    if is_copied:
        require_room(array.size * (array.itemsize if private else 8), f"a copy of {name}", remedy)
    if array.dtype == object:
        array, fresh = _from_objects(name, array), True
    else:
        require_number_type(name, array.dtype)
    if private or not array.dtype.isnative:
        array = np.array(array, array.dtype.newbyteorder("="), order="C", copy=None if fresh else True)
    return Input(array, field, labels)


def as_array(name: str, value: Any) -> Array:
    """For a value that can have no field and no labels."""
    return take_input(name, value, used_in=None).array


def unwrap(name: str, value: Any, used_in: Any, remedy: str | None = None) -> Input:
    """The array may be of any type, and may share memory with `value`."""
    if type(value) is np.ndarray:
        return Input(value)
    if isinstance(value, Input):
        return value
    if isinstance(value, list | tuple):
        return _from_lists(name, value, used_in)
    if is_sparse(value):
        return Input(_from_sparse(name, value, used_in))
    require_open(name, value)
    _require_array(name, value)
    with explained(name):
        value = value.compute() if is_a(value, "dask.dataframe", "DataFrame", "Series") else value
        if frame := read_frame(name, value):
            array, labels = frame
            return Input(array, None, labels)
        convention, labels = carried_by(name, value)
        is_elsewhere = not isinstance(value, np.ndarray)  # such as on disk
        if is_elsewhere and isinstance(getattr(value, "dtype", None), np.dtype):
            entries = math.prod(getattr(value, "shape", ()))
            require_room(entries * convention.real_type(value.dtype).itemsize, f"a copy of {name}", remedy)
        array, field = contents(name, value, used_in, convention.remedy)
    return Input(convention.decode(name, array), field, labels)


def contents(name: str, value: Any, used_in: Any, remedy: str) -> tuple[Array, Any]:
    """The numbers in an array, as its own library gives them, and their field. Any `remedy` is for a mask."""
    field = galois_field(value)
    remedy = remedy or f"give them values first, as in `{_filling_line(name, value)}`"
    # The `__array__` of these two would drop a mask.
    value = value.data if is_a(value, "xarray", "DataArray", "Variable") else value
    value = value.compute() if is_a(value, "dask.array", "Array") else value
    value = from_pydata(name, value)
    if is_sparse(value):
        return _from_sparse(name, value, used_in), field
    inner = np.asanyarray(value)
    for layer in (value, inner):
        _require_plain(name, layer, remedy)
    return np.asarray(inner), field or galois_field(inner)


def _filling_line(name: str, masked: Any) -> str:
    """NumPy's own functions do not see the mask of a Dask array."""
    is_lazy = is_a(masked, "dask.array", "Array")
    return f"dask.array.ma.filled({name}, 0)" if is_lazy else f"numpy.ma.array({name}).filled(0)"


def require_open(name: str, value: Any) -> None:
    in_hdf5 = is_a(value, "h5py", "Dataset") and not value
    if in_hdf5 or (is_a(value, "netCDF4", "Variable") and not value.group().isopen()):
        raise InputError(f"{name} is in a file that has been closed", "open it again, and keep it open")


def _require_array(name: str, value: Any) -> None:
    if hasattr(value, "attrs") and (hasattr(value, "create_group") or hasattr(value, "data_vars")):
        raise InputTypeError(f"{name} is a group of arrays", f'pass one of them, as in `{name}["name"]`')
    if not hasattr(value, "__array__"):
        kind = "a single number" if isinstance(value, numbers.Number) else f"of type {type(value).__name__}"
        lines = (f"convert it, as in `{name}.{way}()`" for way in _CONVERTERS if hasattr(type(value), way))
        raise InputTypeError(f"{name} is {kind}", next(lines, _ACCEPTED))


def _require_plain(name: str, value: Any, remedy: str) -> None:
    """What one array has given may have a mask, or units."""
    mask = getattr(value, "mask", None)
    if isinstance(mask, np.ndarray | np.bool_) and mask.dtype == bool and mask.any():
        raise InputError(f"{name} has masked entries", remedy)
    is_netcdf = is_a(value, "netCDF4", "Variable") or is_a(value, "h5netcdf.core", "BaseVariable")
    for key in () if is_netcdf else ("units", "unit"):  # a file's only describe its numbers
        if (unit := shown(value, key)) is not None:
            raise InputError(
                f"{name} is in the unit {str(unit)!r:.40}, which its product would lose",
                f"convert it to the unit that you mean, and pass `numpy.asarray({name})`",
            )


def require_matrix(name: str, shape: tuple[int, ...]) -> None:
    if shape is None or len(shape) != 2:
        raise InputError(f"{name} must be a matrix, but its shape is {shape}", "reshape it to two axes")
    if any(map(math.isnan, shape)):
        raise InputError(f"{name}'s shape is not known", "call compute_chunk_sizes() on it first")


def require_number_type(name: str, dtype: np.dtype[Any]) -> None:
    if dtype.kind not in "biufc" or dtype.itemsize > (16 if dtype.kind == "c" else 8):
        raise InputTypeError(
            f"{name} has dtype {dtype.name}", "convert it to integers, or to floats of up to 64 bits"
        )


def float_type(dtype: Any, own: np.dtype[Any], field: Any) -> np.dtype[Any] | None:
    """From the `dtype` argument, for an A whose own type is `own`."""
    if dtype is None:
        return None
    rule = f"dtype must be one of {', '.join(FLOAT_TYPES)}"
    try:
        chosen: np.dtype[Any] = np.dtype(dtype)
    except (TypeError, ValueError):
        raise InputTypeError(f"{rule}, not {dtype!r}") from None
    if chosen.name not in FLOAT_TYPES:
        raise InputError(f"{rule}, not {chosen.name}", "or leave it out")
    if field is not None:
        raise InputError(f"dtype asks for floats, but A is over {field_name(field)}", "leave one of them out")
    if own.kind == "c" and chosen.kind != "c":
        raise InputError(
            f"A is complex, and {chosen.name} would drop its imaginary parts", "use a complex dtype"
        )
    return chosen.newbyteorder("=")


def take_entries(name: str, value: Any, field: Any) -> Entries:
    """A SciPy sparse matrix's, or a file's, made tidy."""
    if is_sparse(value):
        require_number_type(name, value.dtype)
        value = entries_of(name, value)
    return tidied(name, value, field)


def _from_sparse(name: str, value: Any, field: Any) -> Array:
    """For one that comes inside something else, such as a Dask array."""
    return np.asarray(made_dense(name, take_entries(name, value, field)).reshape(value.shape))


def _from_lists(name: str, value: Sequence[Any], used_in: Any) -> Input:
    items, field, labels = _unwrap_items(name, value, used_in, depth=0)
    try:
        array = np.array(items)
    except ValueError:
        raise InputError(f"the rows of {name} differ in length", "make them all the same") from None
    if array.dtype.kind == "f" and array.size and np.abs(array).max() >= 2.0**53:
        array = np.array(items, object)  # NumPy rounds a mix of negative and very large integers to floats
    return Input(array, field, labels)


def _unwrap_items(
    name: str, value: Sequence[Any], used_in: Any, depth: int
) -> tuple[Sequence[Any], Any, Labels]:
    """Any row or entry may have a mask or a field, and rows may have labels, each in its own order."""
    if depth > 2 or all(issubclass(kind, _NUMBERS) for kind in set(map(type, value))):
        return value, None, NO_LABELS
    items, field, columns = [], None, None
    matching = Matching(
        "the first row's", f"the entries of a row of {name}", "pass arrays", cache(log.warning)
    )
    for item in value:
        own, names = None, None
        if hasattr(item, "__array__"):
            item, own, labels = unwrap(name, item, used_in)
            names = labels.rows
            order = matching.order(columns, names)
            item = item[()] if order is None else item[order]
        elif isinstance(item, Sequence) and not isinstance(item, str | bytes):
            item, own, _ = _unwrap_items(name, item, used_in, depth + 1)
        if field and own and own is not field and not same_field(field, own):
            raise InputTypeError(
                f"{name} mixes {field.name} with {own.name}", "use one field, with one irreducible polynomial"
            )
        items.append(item)
        field, columns = field or own, names if columns is None else columns
    return items, field, Labels(columns=columns)


def _from_objects(name: str, array: Array) -> Array:
    kinds = set(map(type, array.flat))
    if np.timedelta64 not in kinds and all(issubclass(kind, numbers.Integral | np.bool_) for kind in kinds):
        whole = np.array([int(entry) for entry in array.flat], object).reshape(array.shape)
        try:
            return whole.astype(np.int64)
        except OverflowError:
            return whole
    for position, entry in np.ndenumerate(array):
        is_duration = isinstance(entry, np.timedelta64)  # which NumPy counts among its integers
        if is_duration or not isinstance(entry, int | float | complex | np.number | np.bool_):
            raise InputTypeError(
                f"{name}{list(position)} is a {type(entry).__name__} ({entry!r:.40})",
                "every entry must be an integer, a float or a complex number",
            )
    try:
        return array.astype(
            complex if any(issubclass(kind, complex | np.complexfloating) for kind in kinds) else float
        )
    except OverflowError:
        raise InputError(f"{name} mixes floats with an integer too large for one", "use one kind") from None
