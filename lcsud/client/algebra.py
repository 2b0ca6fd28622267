"""Adding and scaling products, in the numbers that their matrices were placed with.

NumPy's own integers wrap round, and know nothing of a field. Here they become Python's where they might.
"""

import cmath
import numbers
import operator
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from lcsud.coding.errors import InputError, InputTypeError
from lcsud.coding.numbers.arithmetic.base import Array, magnitude
from lcsud.coding.numbers.arithmetic.extension import ExtensionField
from lcsud.coding.numbers.encodings.base import Field
from lcsud.coding.numbers.encodings.extensions import require_elements
from lcsud.coding.numbers.encodings.floats import require_finite
from lcsud.coding.numbers.encodings.integers import require_int64
from lcsud.coding.numbers.encodings.residues import reduce, require_integers
from lcsud.inputs.fields import field_name, galois_field, plain_field, same_field


class Algebra:
    """Of integers and floats."""

    def __init__(self, field: Any) -> None:
        self.field = field

    def factor(self, scalar: Any) -> Any:
        """The user's scalar, as `scaled` takes it."""
        if (own := galois_field(scalar)) and not same_field(self.field, own):
            raise InputTypeError(
                f"the scalar is in {own.name}, but A was placed with {field_name(self.field)}",
                "use one field for both",
            )
        scalar = np.asarray(scalar)[()] if isinstance(scalar, np.ndarray) else scalar
        if not isinstance(scalar, numbers.Number | np.bool_):
            raise InputTypeError(f"{scalar!r:.40} is not a number", "scale an operator by a number")
        if not isinstance(scalar, int | float | complex | np.generic):  # such as a Fraction
            is_whole = isinstance(scalar, numbers.Rational) and scalar.denominator == 1
            scalar = int(scalar) if is_whole else float(scalar)  # type: ignore[arg-type, call-overload]
        if not (isinstance(scalar, int) or cmath.isfinite(scalar)):
            raise InputError(f"the scalar is {scalar}", "scale an operator by a finite number")
        return scalar

    def reciprocal(self, scalar: Any) -> Any:
        """The factor that divides by the user's scalar."""
        if not (factor := self.factor(scalar)):
            raise InputError("an operator cannot be divided by zero", "divide it by another number")
        return self._inverse(factor)

    def taken(self, B: Array) -> Array:
        """A copy of a matrix B, for where it meets no stored matrix, which would check it."""
        require_finite("B", B)
        return B.astype(np.int64 if B.dtype.kind in "biu" and magnitude(B) < 1 << 63 else B.dtype)

    def added(self, one: Array, other: Array) -> Array:
        return _exactly(operator.add, one, other)

    def scaled(self, product: Array, factor: Any) -> Array:
        return _exactly(operator.mul, product, factor)

    def finished(self, product: Array, dtype: np.dtype[Any]) -> Array:
        """In the type that a product of an operator of this `dtype` has."""
        if product.dtype.kind in "fc":
            return product
        if product.dtype != np.int64:
            require_int64(product)
        return product.astype(dtype, copy=False)

    def _inverse(self, factor: Any) -> Any:
        return 1 / factor


class _Modular(Algebra):
    def __init__(self, field: Any, plain: Field) -> None:
        super().__init__(field)
        self._plain, self._prime = plain, plain.prime

    def factor(self, scalar: Any) -> int:
        number = super().factor(scalar)
        if not isinstance(number, numbers.Integral | np.bool_) and not _is_whole(number):
            raise InputError(
                f"the scalar {number} is not in {field_name(self.field)}",
                "multiply or divide by an integer instead",
            )
        return int(number.real) if galois_field(scalar) else int(number.real) % self._prime

    def taken(self, B: Array) -> Array:
        require_integers("B", B)
        return reduce(B, self._prime, np.dtype(np.int64))

    def added(self, one: Array, other: Array) -> Array:
        return np.asarray(super().added(one, other) % self._prime)

    def scaled(self, product: Array, factor: int) -> Array:
        return np.asarray(super().scaled(product, factor) % self._prime)

    def finished(self, product: Array, dtype: np.dtype[Any]) -> Array:
        return product.astype(dtype, copy=False)

    def _inverse(self, factor: int) -> int:
        return pow(factor, -1, self._prime)


class _Extension(_Modular):
    """As in galois, the scalar 3 means 1+1+1, and only one of the field's own class names another element."""

    @cached_property
    def _arithmetic(self) -> ExtensionField:
        return ExtensionField(self._plain.prime, self._plain.polynomial)

    def taken(self, B: Array) -> Array:
        require_elements("B", B, self._prime, len(self._plain.polynomial) - 1)
        return B.copy() if B.dtype.kind in "iuO" else B.real.astype(np.int64)

    def added(self, one: Array, other: Array) -> Array:
        packing = self._arithmetic.packing
        return packing.to_numbers(self._arithmetic.add(*map(packing.from_numbers, (one, other))))

    def scaled(self, product: Array, factor: int) -> Array:
        packing = self._arithmetic.packing
        left, right = map(packing.from_numbers, (np.array([[factor]], object), product.reshape(1, -1)))
        return packing.to_numbers(self._arithmetic.product(left, right)).reshape(product.shape)

    def _inverse(self, factor: int) -> int:
        return self._arithmetic.inverse(factor)


def algebra_of(field: Any) -> Algebra:
    """`field` is None, a prime or a galois class."""
    if not (plain := plain_field(field)):
        return Algebra(field)
    return (_Extension if plain.polynomial else _Modular)(field, plain)


def _exactly(operation: Callable[[Any, Any], Any], one: Array, other: Any) -> Array:
    """Of an array and an array or a scalar."""
    if one.dtype.kind in "fc" or np.asarray(other).dtype.kind in "fc":
        return np.asarray(operation(_as_floats(one), _as_floats(other)))
    other = np.asarray(other)
    bound = operation(*(magnitude(integers) + 1 for integers in (one, other)))
    dtype = np.int64 if bound < 1 << 63 else object
    return np.asarray(operation(one.astype(dtype, copy=False), other.astype(dtype, copy=False)))


def _as_floats(value: Any) -> Any:
    """Only what holds Python's large integers has to be converted."""
    try:
        return np.asarray(value, float) if np.asarray(value).dtype == object else value
    except OverflowError:
        raise InputError("an integer is too large to meet floats", "scale it down") from None


def _is_whole(number: complex) -> bool:
    return not number.imag and float(number.real).is_integer() and abs(number) < 2**53
