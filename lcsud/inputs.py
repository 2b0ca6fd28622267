"""Whatever users hold, as a plain NumPy array of numbers."""

import numbers
import sys
from typing import Any

import numpy as np

from lcsud.coding.arithmetic import Array
from lcsud.coding.errors import InputError, InputTypeError, whole_number
from lcsud.memory import require_room

REAL, INTEGER = "real", "integer"
"""The command line's names for the numbers that are no finite field."""

FLOAT_TYPES = ("float32", "float64", "complex64", "complex128")

_ACCEPTED = "pass a NumPy or galois array, nested lists, a DataFrame or a SciPy sparse matrix"


def as_array(name: str, value: Any, private: bool = False, remedy: str | None = None) -> Array:
    """Booleans, integers (as objects if too large), floats or complex numbers, in native byte order.

    With `private`, the array is in row order and shares no memory with `value`. `remedy` is for a copy
    that does not fit.
    """
    fresh = False
    if isinstance(value, np.ndarray):
        if type(value) is not np.ndarray and np.ma.is_masked(value):
            raise InputError(f"{name} has masked entries; give them values with {name}.filled(0)")
        array = np.asarray(value)
    elif isinstance(value, list | tuple):
        array, fresh = _from_lists(name, value), True
    elif (sparse := sys.modules.get("scipy.sparse")) and sparse.issparse(value):
        if (
            value.dtype.itemsize < 8
            and value.dtype.kind in "biu"
            and not getattr(value, "has_canonical_format", True)
        ):
            value = value.copy()
            value.data = value.data.astype(np.int64)  # or adding up repeated entries would wrap
        shape = "×".join(map(str, value.shape))
        require_room(
            np.prod(value.shape, dtype=float) * value.dtype.itemsize, f"{name} ({shape}), made dense,"
        )
        array, fresh = value.toarray(order="C"), True
    elif hasattr(value, "__array__"):
        require_open(name, value)
        if isinstance(getattr(value, "nbytes", None), int):  # it may be on disk
            require_room(value.nbytes, f"a copy of {name}", remedy)
        array = np.asarray(value)
        columns = getattr(value, "dtypes", ()) if array.ndim == 2 and array.dtype.kind == "f" else ()
        if len(columns) and all(getattr(dtype, "kind", "f") in "biu" for dtype in columns):
            array = np.asarray(value.astype(object))  # pandas rounds a mix of int64 and uint64 to floats
    else:
        kind = "single number" if isinstance(value, numbers.Number) else type(value).__name__
        raise InputTypeError(f"{name} is a {kind}; {_ACCEPTED}")
    if not (fresh and private):
        require_room(array.size * (array.itemsize if private else 8), f"a copy of {name}", remedy)
    if array.dtype == object:
        array, fresh = _from_objects(name, array), True
    else:
        require_number_type(name, array.dtype)
    if array.dtype.isnative and not private:
        return array
    return np.array(array, array.dtype.newbyteorder("="), order="C", copy=None if fresh else True)


def require_open(name: str, value: Any) -> None:
    h5py = sys.modules.get("h5py")
    if h5py and isinstance(value, h5py.Dataset) and not value:
        raise InputError(f"{name} is in an HDF5 file that has been closed; open it again, and keep it open")


def require_number_type(name: str, dtype: np.dtype[Any]) -> None:
    if dtype.kind not in "biufc" or dtype.itemsize > (16 if dtype.kind == "c" else 8):
        raise InputTypeError(
            f"{name} has dtype {dtype.name}; convert it to integers, or to floats of up to 64 bits"
        )


def float_type(dtype: Any, own: np.dtype[Any], field: Any) -> np.dtype[Any] | None:
    """From the `dtype` argument, for an A whose own type is `own`."""
    if dtype is None:
        return None
    try:
        chosen: np.dtype[Any] = np.dtype(dtype)
    except (TypeError, ValueError):
        raise InputTypeError(f"dtype must be one of {', '.join(FLOAT_TYPES)}, not {dtype!r}") from None
    if chosen.name not in FLOAT_TYPES:
        raise InputError(f"dtype must be one of {', '.join(FLOAT_TYPES)}, not {chosen.name}; or leave it out")
    if field is not None:
        raise InputError(f"dtype asks for floats, but A is over {field_name(field)}; leave one of them out")
    if own.kind == "c" and chosen.kind != "c":
        raise InputError(
            f"A is complex, and {chosen.name} would drop its imaginary parts; use a complex dtype"
        )
    return chosen.newbyteorder("=")


def labels_of(A: Any) -> Any:
    """Of a DataFrame's rows and columns, or None."""
    pandas = sys.modules.get("pandas")
    return (A.index, A.columns) if pandas and isinstance(A, pandas.DataFrame) else None


def aligned(B: Any, labels: Any, axis: str) -> Any:
    """pandas matches the rows of a labelled B to an axis of A by name, and so do we."""
    pandas = sys.modules["pandas"]
    if not isinstance(B, pandas.DataFrame | pandas.Series) or B.index.equals(labels):
        return B
    if not (labels.is_unique and len(B.index) == len(labels) and set(B.index) == set(labels)):
        raise InputError(
            f"B's index does not match A's {axis}; rename one, or pass B.to_numpy() to go by position"
        )
    return B.reindex(labels)


def galois_field(value: Any) -> Any:
    """The field of a galois array, or None. Whoever has such an array has imported galois already."""
    galois = sys.modules.get("galois")
    return type(value) if galois and isinstance(value, galois.FieldArray) else None


def choose_field(field: Any, A: Any) -> Any:
    """None, a prime or a galois class, from the `field` argument and A's own type."""
    galois, own = sys.modules.get("galois"), galois_field(A)
    if field is not None and not (
        galois and isinstance(field, type) and issubclass(field, galois.FieldArray)
    ):
        if not isinstance(field, numbers.Integral):
            raise InputTypeError(f"field must be a prime or a galois field class, not {field!r}")
        field = whole_number("field", field, 2)
    if own and field is not None and not same_field(field, own):
        raise InputError(f"A is over {own.name}, but field is {field_name(field)}; leave field out")
    return own or field


def same_field(field: Any, galois_class: Any) -> bool:
    if field is None or isinstance(field, int):
        return bool(galois_class.degree == 1 and galois_class.order == field)
    if field.degree == 1:
        return same_field(int(field.order), galois_class)
    return bool(field.order == galois_class.order and field.irreducible_poly == galois_class.irreducible_poly)


def field_name(field: Any) -> str:
    return "no field" if field is None else f"GF({field})" if isinstance(field, int) else str(field.name)


def _from_lists(name: str, value: Any) -> Array:
    try:
        array = np.array(value)
    except ValueError:
        raise InputError(f"the rows of {name} differ in length; make them all the same") from None
    if array.dtype.kind == "f" and array.size and np.abs(array).max() >= 2.0**53:
        return np.array(value, object)  # NumPy rounds a mix of negative and very large integers to floats
    return array


def _from_objects(name: str, array: Array) -> Array:
    kinds = set(map(type, array.flat))
    if all(issubclass(kind, numbers.Integral | np.bool_) for kind in kinds):
        whole = np.array([int(entry) for entry in array.flat], object).reshape(array.shape)
        try:
            return whole.astype(np.int64)
        except OverflowError:
            return whole
    for position, entry in np.ndenumerate(array):
        if not isinstance(entry, int | float | complex | np.number | np.bool_):
            raise InputTypeError(
                f"{name}{list(position)} is a {type(entry).__name__} ({entry!r:.40}); "
                "every entry must be an integer, a float or a complex number"
            )
    try:
        return array.astype(
            complex if any(issubclass(kind, complex | np.complexfloating) for kind in kinds) else float
        )
    except OverflowError:
        raise InputError(f"{name} mixes floats with an integer too large for one; use one kind") from None
