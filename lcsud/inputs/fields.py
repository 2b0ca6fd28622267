"""The finite field that an argument names, or that an array is over."""

import numbers
import sys
from typing import Any

import numpy as np

from lcsud.coding.errors import InputError, InputTypeError, whole_number
from lcsud.coding.numbers.encodings.base import Field
from lcsud.inputs.libraries import is_a


def galois_field(value: Any) -> Any:
    """The field of a galois array, masked or lazy ones too, or None. Whoever has one has imported galois."""
    if not (galois := sys.modules.get("galois")):
        return None
    if is_a(value, "xarray", "DataArray", "Variable") and value.chunks:
        value = value.data
    value = getattr(value, "_meta", value)  # a Dask array's sample of its chunks
    kind = value.baseclass if isinstance(value, np.ma.MaskedArray) else type(value)
    return kind if issubclass(kind, galois.FieldArray) else None


def choose_field(field: Any, own: Any) -> Any:
    """None, a prime or a galois class, from the `field` argument and A's own."""
    galois = sys.modules.get("galois")
    is_galois = galois and isinstance(field, type) and issubclass(field, galois.FieldArray)
    if field is not None and not is_galois:
        if not isinstance(field, numbers.Integral):
            raise InputTypeError(f"field must be a prime or a galois field class, not {field!r}")
        field = whole_number("field", field, 2)
    if own and field is not None and not same_field(field, own):
        raise InputError(f"A is over {own.name}, but field is {field_name(field)}", "leave field out")
    return own or field


def same_field(one: Any, other: Any) -> bool:
    """Whatever types their elements are kept in."""
    if one is other:
        return True
    first, second = (field and field._replace(dtype="") for field in map(plain_field, (one, other)))
    return first == second


def field_name(field: Any) -> str:
    return "no field" if field is None else f"GF({field})" if isinstance(field, int) else str(field.name)


def plain_field(field: Any) -> Field | None:
    """From None, a prime or a galois class."""
    if field is None or isinstance(field, int):
        return None if field is None else Field(field)
    prime, dtype = int(field.characteristic), np.dtype(field.dtypes[0]).name
    if field.degree == 1:
        return Field(prime, dtype=dtype)
    number = int(field.irreducible_poly)
    return Field(prime, tuple(number // prime**place % prime for place in range(field.degree, -1, -1)), dtype)
