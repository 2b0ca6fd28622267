"""Real and complex floats, all computed in float64.

Coding adds rows together, so a large row would drown a small one. Each row is therefore scaled to
a length between 1/2 and 1 first, by a power of two, which is exact. Complex numbers are carried as
pairs of real rows and columns; that takes the same four real products as a complex one.
"""

from functools import cache
from math import sqrt
from typing import Any

import numpy as np

from lcsud.coding.arithmetic import Array, Reals
from lcsud.coding.domains.base import Domain, Lifted, interleave, refuse_entry, row_slabs
from lcsud.coding.errors import InputError

REALS = Reals()

_ZERO = -(1 << 20)  # the exponent of a zero vector: scaling back by it makes any noise an exact zero
_MODERATE = 300  # an exponent at which nothing in a round can overflow or underflow


class Floats(Domain):
    def __init__(self, A: Array) -> None:
        super().__init__(A, REALS, depth=2 if A.dtype.kind == "c" else 1)
        self.dtype = A.dtype
        exponents = [np.zeros(0, np.int32)]
        for rows in row_slabs(A):
            require_finite("A", A[rows], rows.start)
            exponents.append(length_exponents(_real_rows(A[rows])))
        self._exponents = np.concatenate(exponents)[:, None]
        moderate = (np.abs(self._exponents) < _MODERATE) | (self._exponents == _ZERO)
        self._factors = np.ldexp(1.0, self._exponents) if moderate.all() else None

    def _convert(self, block: Array, rows: slice) -> Array:
        exponents = self._exponents[rows.start * self._depth : rows.stop * self._depth]
        scaled: Array = np.ldexp(_real_rows(block), -exponents)
        return scaled

    def operand_columns(self, B: Array) -> int:
        return real_width(B)

    def lift(self, B: Array, mixed: bool) -> Lifted:
        dtype, rounding = _result_type(self.dtype, B.dtype)
        paired, factors = B.dtype.kind == "c", self._factors
        operand = real_columns(B)
        norms = list(map(sqrt, np.einsum("ij,ij->j", operand, operand).tolist()))
        if factors is not None and not mixed and all(1e-90 < norm < 1e90 for norm in norms):
            # The usual case: the norms have shown that B is finite and needs no scaling.
            def lower(product: Array) -> Array:
                product *= factors
                return assemble(product, self._depth == 2, paired, dtype)

            return Lifted(operand, lower, norms, rounding)
        require_finite("B", B)
        exponents = length_exponents(operand.T)

        def lower_scaled(product: Array) -> Array:
            with np.errstate(over="ignore", under="ignore"):
                np.ldexp(product, self._exponents + exponents, out=product)
                return assemble(product, self._depth == 2, paired, dtype)

        return Lifted(np.ldexp(operand, -exponents, out=operand), lower_scaled, [1.0] * len(norms), rounding)


@cache
def _result_type(left: np.dtype[Any], right: np.dtype[Any]) -> tuple[np.dtype[Any], float]:
    dtype = np.result_type(left, np.float64 if right.kind == "O" else right)
    return dtype, float(np.finfo(dtype).eps)


def require_finite(name: str, array: Array, first_row: int = 0) -> None:
    if array.dtype.kind in "fc":
        reason = ", which coding would spread to other entries; replace it first, as numpy.nan_to_num does"
        refuse_entry(name, array, ~np.isfinite(array), reason, first_row)


def real_width(B: Array) -> int:
    return int(B.shape[1]) * (2 if B.dtype.kind == "c" else 1)


def real_columns(B: Array) -> Array:
    """A float64 copy, with the two parts of each complex column side by side."""
    if B.dtype.kind == "c":
        return np.array(B, np.complex128, order="C").view(np.float64)
    try:
        return np.array(B, np.float64, order="C")
    except OverflowError:
        raise InputError("B has an integer too large for a float, and A is floats; scale B down") from None


def length_exponents(rows: Array) -> Array:
    """For each row, the e with 2**(e−1) ≤ length < 2**e, found without overflow."""
    largest = np.abs(rows).max(axis=1, initial=0.0)
    rough = np.frexp(largest)[1]
    scaled = np.ldexp(rows, -rough[:, None])
    return np.where(largest > 0, rough + np.frexp(np.sqrt(np.einsum("ij,ij->i", scaled, scaled)))[1], _ZERO)


def assemble(product: Array, paired_rows: bool, paired_columns: bool, dtype: np.dtype[Any]) -> Array:
    """The user's product from a real one whose rows or columns are real and imaginary parts."""
    product = np.ascontiguousarray(product)
    if paired_columns:
        product = product.view(np.complex128)
    if paired_rows:
        real, imaginary = product[0::2], product[1::2]
        product = real.astype(np.complex128)
        product.real -= imaginary.imag
        product.imag += imaginary.real
    return product.astype(dtype, copy=False)


def _real_rows(block: Array) -> Array:
    parts = [block.real, block.imag] if block.dtype.kind == "c" else [block]
    return interleave(parts, axis=0).astype(np.float64, copy=False)
