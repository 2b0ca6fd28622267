"""The finite field that an argument names, or that an array is over."""

import numbers
import sys
from typing import Any

import numpy as np

from lcsud.coding.errors import InputError, InputTypeError, whole_number


def galois_field(value: Any) -> Any:
    """The field of a galois array, masked or lazy ones too, or None. Whoever has one has imported galois."""
    if not (galois := sys.modules.get("galois")):
        return None
    if (xarray := sys.modules.get("xarray")) and isinstance(value, xarray.DataArray) and value.chunks:
        value = value.data
    value = getattr(value, "_meta", value)  # a Dask array's sample of its chunks
    kind = value.baseclass if isinstance(value, np.ma.MaskedArray) else type(value)
    return kind if issubclass(kind, galois.FieldArray) else None


def choose_field(field: Any, own: Any) -> Any:
    """None, a prime or a galois class, from the `field` argument and A's own."""
    galois = sys.modules.get("galois")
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
    polynomials = {int(one.irreducible_poly) for one in (field, galois_class)}
    return bool(field.order == galois_class.order and len(polynomials) == 1)


def field_name(field: Any) -> str:
    return "no field" if field is None else f"GF({field})" if isinstance(field, int) else str(field.name)
