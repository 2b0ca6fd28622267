"""Real and complex floats, computed in float64 unless the user asks for float32.

Coding adds rows together, so a large row would drown a small one. Each row is therefore scaled to
a length between 1/2 and 1 first, by a power of two, which is exact. Complex numbers are carried as
pairs of real rows and columns; that takes the same four real products as a complex one.

So the workers hold Â, where A = D·Â for a diagonal D. A·B is D·(Â·B), and Aᵀ·B is Âᵀ·(D·B).
"""

from functools import cache, cached_property
from math import sqrt
from typing import Any

import numpy as np

from lcsud.coding.errors import InputError
from lcsud.coding.numbers.arithmetic import Array, Reals
from lcsud.coding.numbers.arithmetic.real import REALS, SINGLES
from lcsud.coding.numbers.encodings.base import Domain, Lifted, interleave, refuse_entry
from lcsud.coding.numbers.encodings.lengths import (
    ZERO,
    ColumnLengths,
    length_exponents,
    log_lengths,
    row_exponents,
    squared_lengths,
)
from lcsud.coding.numbers.entries import Entries
from lcsud.coding.numbers.source import Source


class Floats(Domain):
    arithmetic: Reals

    def __init__(self, A: Source, dtype: np.dtype[Any] | None = None) -> None:
        is_single = dtype is not None and np.finfo(dtype).bits == 32
        super().__init__(A, SINGLES if is_single else REALS, depth=2 if A.dtype.kind == "c" else 1)
        self.dtype = A.dtype if dtype is None else dtype
        self._exponents = np.zeros((self.shape[0], 1), np.int32)
        self._is_moderate = True
        """Every row's length is, or is zero."""
        self._columns = ColumnLengths(self.shape[1], self.arithmetic.faintest)
        self._longest = 2.0**self.arithmetic.moderate

    def _first_look(self, block: Array, rows: slice) -> Array:
        real, own = self._real_rows(block), self._deepened(rows)
        squares = squared_lengths(real.T)
        exponents = np.frexp(np.sqrt(squares))[1]
        unusual = ~((squares < self._longest**2) & (squares > self._longest**-2))
        if unusual.any():
            self._require_representable(block, rows)
            exponents[unusual] = length_exponents(real[unusual])
            self._is_moderate &= bool((exponents[unusual] == ZERO).all())
        self._exponents[own, 0] = exponents
        scaled = self._scaled(real, own, REALS.dtype)
        self._columns.add(real, scaled, exponents)
        return scaled

    def convert_entries(self, entries: Entries) -> Entries:
        real = super().convert_entries(entries)
        self._exponents[:, 0] = exponents = row_exponents(real)
        self._is_moderate = bool(((abs(exponents) < self.arithmetic.moderate) | (exponents == ZERO)).all())
        own = exponents[real.rows]
        scaled = real.with_values(_times_powers(real.values.copy(), -own))
        self._columns.add_entries(scaled, own)
        return scaled

    def _first_look_at(self, values: Array) -> Array:
        real = self._real_rows(values)
        self._require_representable(values, slice(0, len(values)))
        return real

    def _convert(self, block: Array, rows: slice) -> Array:
        return self._scaled(_parts(block), self._deepened(rows), self.arithmetic.dtype)

    def _scaled(self, real: Array, rows: slice, dtype: np.dtype[Any]) -> Array:
        exponents = self._exponents[rows]
        if self._is_moderate:  # several times as fast as ldexp
            factors = np.ldexp(dtype.type(1), np.where(exponents == ZERO, 0, -exponents))
            return _times_rows(real, factors)
        return np.ldexp(real.astype(np.float64), -exponents).astype(dtype, copy=False)

    def _real_rows(self, block: Array) -> Array:
        try:
            return _parts(block).astype(np.float64, copy=False)
        except OverflowError:
            raise InputError(
                f"{self.source.name} has an integer too large for a float; use a prime field instead"
            ) from None

    def _require_representable(self, block: Array, rows: slice) -> None:
        require_finite(self.source.name, block, rows.start)
        if self.arithmetic is SINGLES:
            sizes = np.abs(block) if block.dtype == object else np.maximum(abs(block.real), abs(block.imag))
            reason = f", which {self.dtype} cannot hold; scale it down, or leave out dtype"
            largest = np.float64(np.finfo(np.float32).max)
            refuse_entry(self.source.name, block, sizes > largest, reason, rows.start)

    @cached_property
    def _factors(self) -> Array:
        """D, if it is moderate."""
        factors: Array = np.ldexp(self.arithmetic.dtype.type(1), self._exponents)
        return factors

    def operand_columns(self, B: Array) -> int:
        return real_width(B)

    def transposed_columns(self, B: Array) -> int:
        return int(B.shape[1]) * 2 if self._depth == 2 else real_width(B)

    def lift(self, B: Array, mixed: bool) -> Lifted:
        dtype, rounding = _result_type(self.dtype, B.dtype)
        paired, operand = B.dtype.kind == "c", real_columns(B, self.arithmetic.dtype)
        if self._is_moderate and not mixed and (norms := self._moderate_lengths(operand)):
            # The usual case: the norms have shown that B is finite and needs no scaling.
            def lower(product: Array) -> Array:
                product *= self._factors
                return assemble(product, self._depth == 2, paired, dtype)

            return Lifted(operand, lower, norms, rounding)
        require_finite("B", B)
        columns = real_columns(B)
        exponents = length_exponents(columns.T)

        def lower_scaled(product: Array) -> Array:
            return assemble(
                _times_powers(product, self._exponents + exponents), self._depth == 2, paired, dtype
            )

        operand[...] = np.ldexp(columns, -exponents, out=columns)
        return Lifted(operand, lower_scaled, [1.0] * len(exponents), rounding)

    def lift_transposed(self, B: Array) -> Lifted:
        dtype, rounding = _result_type(self.dtype, B.dtype)
        paired = B.dtype.kind == "c" or self._depth == 2
        columns = B
        if self._depth == 2:  # the rows of real parts meet B, and those of imaginary parts meet i·B
            require_finite("B", B)
            whole = B if B.dtype.kind == "c" else real_columns(B).astype(np.complex128)
            columns = interleave([whole, 1j * whole], axis=0)
        if columns.dtype.kind != "f":
            columns = real_columns(columns)
        exponents, operand, norms, growth = self._onto_rows(B, columns)
        lengths = self._columns.summary()

        def lower(product: Array) -> Array:
            product[lengths.empty] = 0  # whatever a faulty worker has got past the check
            return assemble(
                product if exponents is None else _times_powers(product, exponents), False, paired, dtype
            )

        growth += 1  # for the two parts of a complex number, and for the rounding of all these lengths
        return Lifted(
            operand,
            lower,
            norms=[norm * lengths.longest for norm in norms],
            rounding=rounding,
            error_units=_power_of_two(growth + lengths.log_error_units),
            check_units=_power_of_two(growth + lengths.log_check_units),
        )

    def _onto_rows(self, B: Array, columns: Array) -> tuple[Array | None, Array, list[float], float]:
        """D·B, with each column divided by a power of two if need be.

        Returns those powers' exponents, the result, its columns' lengths, and log₂ of the most by which D
        lengthens a column.
        """
        if self._is_moderate and (before := self._moderate_lengths(columns)):
            operand = _times_rows(columns, self._factors)
            if norms := self._moderate_lengths(operand):
                return (
                    None,
                    operand,
                    norms,
                    float(np.log2(max(n / b for n, b in zip(norms, before, strict=True)))),
                )
        require_finite("B", B)
        columns = columns.astype(np.float64, order="C")
        sizes = np.where(columns != 0, np.frexp(columns)[1], ZERO) + self._exponents
        exponents = np.maximum(sizes.max(axis=0, initial=ZERO), ZERO // 2)
        operand = _times_powers(columns.copy(), self._exponents - exponents)
        lengths = np.sqrt(squared_lengths(operand))
        used = lengths > 0
        growths = np.log2(lengths[used]) + exponents[used] - log_lengths(columns.T[used])
        return (
            exponents,
            operand.astype(self.arithmetic.dtype),
            lengths.tolist(),
            float(growths.max(initial=ZERO)),
        )

    def _moderate_lengths(self, columns: Array) -> list[float]:
        """None unless all are moderate, which also shows that every entry is finite."""
        lengths = list(map(sqrt, squared_lengths(columns).tolist()))
        return lengths if all(1 / self._longest < length < self._longest for length in lengths) else []


def _times_rows(array: Array, factors: Array) -> Array:
    """A new array, of the factors' type. This is three times as fast as broadcasting them."""
    product: Array = np.einsum("ij,i->ij", array.astype(factors.dtype, copy=False), factors[:, 0], order="C")
    return product


def _times_powers(array: Array, exponents: Array) -> Array:
    """In float64, and in place if the array is float64."""
    array = array.astype(np.float64, copy=False)
    with np.errstate(over="ignore", under="ignore"):
        return np.ldexp(array, exponents, out=array)


def _power_of_two(exponent: float) -> float:
    """Always finite, so that a bound can be written as JSON."""
    return float(2.0 ** min(exponent, 900.0))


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


def real_columns(B: Array, dtype: np.dtype[Any] = REALS.dtype) -> Array:
    """A copy, with the two parts of each complex column side by side. In float32 it may overflow."""
    if dtype != REALS.dtype and B.dtype != dtype:
        with np.errstate(over="ignore"):
            return real_columns(B).astype(dtype)
    if B.dtype.kind == "c":
        return np.array(B, np.complex128, order="C").view(np.float64)
    try:
        return np.array(B, dtype, order="C")
    except OverflowError:
        raise InputError("B has an integer too large for a float, and A is floats; scale B down") from None


def assemble(product: Array, paired_rows: bool, paired_columns: bool, dtype: np.dtype[Any]) -> Array:
    """The user's product from a real one whose rows or columns are real and imaginary parts."""
    product = np.ascontiguousarray(product)
    if paired_columns or paired_rows:
        pairs = np.result_type(product.dtype, np.complex64)
        if paired_columns:
            product = product.view(pairs)
        if paired_rows:
            real, imaginary = product[0::2], product[1::2]
            product = real.astype(pairs)
            product.real -= imaginary.imag
            product.imag += imaginary.real
    if product.dtype == dtype:
        return product
    with np.errstate(over="ignore", under="ignore"):
        return product.astype(dtype)


def _parts(block: Array) -> Array:
    """Each complex row as two real ones."""
    return interleave([block.real, block.imag], axis=0) if block.dtype.kind == "c" else block
