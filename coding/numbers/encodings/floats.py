"""Real and complex floats, computed in float64 unless the user asks for float32.

Coding adds rows together, so a large row would drown a small one. Each row is therefore scaled to
a length between 1/2 and 1 first, by a power of two, which is exact. Complex numbers are carried as
pairs of real rows and columns; that takes the same four real products as a complex one.

So the workers hold Â, where A = D·Â for a diagonal D. A·B is D·(Â·B), Aᵀ·B is Âᵀ·(D·B), and
AᵀA·B is Âᵀ·(D²·(Â·B)).
"""

from dataclasses import dataclass
from functools import cache, cached_property
from math import sqrt
from typing import Any

import numpy as np

from lcsud.coding.errors import InputError
from lcsud.coding.numbers.arithmetic import Array, Reals
from lcsud.coding.numbers.arithmetic.real import REALS, SINGLES
from lcsud.coding.numbers.encodings.base import Encoding, Lifted, interleave, refuse_entry
from lcsud.coding.numbers.entries import Entries
from lcsud.coding.numbers.scales import (
    ZERO,
    Scales,
    length_exponents,
    log_lengths,
    row_exponents,
    squared_lengths,
)
from lcsud.coding.numbers.turn import Turn

_OFF_THE_EDGE = 1 + 2.0**-20
"""Rows often have the length 1, but for rounding. All hosts must scale them alike, however they add up."""


@dataclass(frozen=True, kw_only=True)
class Floats(Encoding):
    @classmethod
    def of(cls, own: np.dtype[Any], asked: np.dtype[Any] | None) -> "Floats":
        """For an A of some type, and the kind of float that the user has asked for, if any."""
        arithmetic = SINGLES if asked is not None and np.finfo(asked).bits == 32 else REALS
        dtype = own if asked is None else asked
        return cls(spec=arithmetic.spec, dtype=dtype.name, depth=2 if own.kind == "c" else 1)

    @cached_property
    def arithmetic(self) -> Reals:
        return SINGLES if self.spec == SINGLES.spec else REALS

    @property
    def turn(self) -> Turn:
        return Turn(is_scaled=1, rows_together=self.depth)

    def require_valid(self, name: str, block: Array, top: int = 0) -> None:
        require_finite(name, block, top)
        if self.arithmetic is SINGLES:
            sizes = np.abs(block) if block.dtype == object else np.maximum(abs(block.real), abs(block.imag))
            too_large = sizes > np.float64(np.finfo(np.float32).max)
            remedy = "scale it down, or leave out dtype"
            refuse_entry(name, block, too_large, f"which {self.dtype} cannot hold", remedy, top)

    def convert(self, block: Array, rows: slice, scales: Scales) -> Array:
        return _scaled(_parts(block), self.deepened(rows), scales, self.arithmetic.dtype)

    def glance(self, name: str, block: Array, rows: slice, scales: Scales) -> None:
        self._measure_rows(name, block, rows, scales)

    def first_look(self, name: str, block: Array, rows: slice, scales: Scales) -> Array:
        real, own = self._measure_rows(name, block, rows, scales), self.deepened(rows)
        scaled = _scaled(real, own, scales, REALS.dtype)
        scales.measure_columns(real, scaled, scales.of(own)[:, 0], self.arithmetic.faintest)
        return scaled

    def _measure_rows(self, name: str, block: Array, rows: slice, scales: Scales) -> Array:
        """Returns them as real rows, which are not scaled yet."""
        real, longest = _real_rows(name, block), 2.0**self.arithmetic.moderate
        squares = squared_lengths(real.T)
        exponents = self._exponents(np.sqrt(squares))
        unusual = ~((squares < longest**2) & (squares > longest**-2))
        if unusual.any():
            self.require_valid(name, block, rows.start)
            exponents[unusual] = length_exponents(real[unusual])
            scales.is_moderate &= bool((exponents[unusual] == ZERO).all())
        scales.of(self.deepened(rows))[:, 0] = exponents
        return real

    def _exponents(self, lengths: Array) -> Array:
        return exponents_of(lengths)

    def first_look_at_entries(self, name: str, entries: Entries, scales: Scales) -> Entries:
        real = super().first_look_at_entries(name, entries, scales)
        scales.exponents[:, 0] = exponents = row_exponents(real)
        scales.is_moderate = bool(((abs(exponents) < self.arithmetic.moderate) | (exponents == ZERO)).all())
        own = exponents[real.rows]
        scaled = real.with_values(_times_powers(real.values.copy(), -own))
        scales.measure_entries(scaled, own, self.arithmetic.faintest)
        return scaled

    def _convert_values(self, values: Array, scales: Scales) -> Array:
        """They are scaled only once their rows have been measured."""
        return _real_rows("A", values)

    def operand_columns(self, B: Array) -> int:
        return real_width(B)

    def transposed_columns(self, B: Array) -> int:
        return int(B.shape[1]) * 2 if self.depth == 2 else real_width(B)

    gram_columns = transposed_columns

    def lift(self, B: Array, scales: Scales, mixed: bool) -> Lifted:
        dtype, rounding = _result_type(self.dtype, B.dtype)
        paired, operand = B.dtype.kind == "c", real_columns(B, self.arithmetic.dtype)
        if scales.is_moderate and not mixed and (norms := self._moderate_lengths(operand)):
            # The usual case: the norms have shown that B is finite and needs no scaling.
            def lower(product: Array) -> Array:
                product *= scales.factors
                return assemble(product, self.depth == 2, paired, dtype)

            return Lifted(operand, lower, norms, rounding)
        require_finite("B", B)
        columns = real_columns(B)
        exponents = length_exponents(columns.T)

        def lower_scaled(product: Array) -> Array:
            return assemble(
                _times_powers(product, scales.exponents + exponents), self.depth == 2, paired, dtype
            )

        operand[...] = np.ldexp(columns, -exponents, out=columns)
        return Lifted(operand, lower_scaled, [1.0] * len(exponents), rounding)

    def lift_transposed(self, B: Array, scales: Scales) -> Lifted:
        dtype, rounding = _result_type(self.dtype, B.dtype)
        paired = B.dtype.kind == "c" or self.depth == 2
        columns = B
        if self.depth == 2:  # the rows of real parts meet B, and those of imaginary parts meet i·B
            require_finite("B", B)
            whole = B if B.dtype.kind == "c" else real_columns(B).astype(np.complex128)
            columns = interleave([whole, 1j * whole], axis=0)
        if columns.dtype.kind != "f":
            columns = real_columns(columns)
        exponents, operand, norms, growth = self._onto_rows(B, columns, scales)
        lengths = scales.columns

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

    def can_lift_gram(self, scales: Scales) -> bool:
        """Rows far shorter than the longest may underflow, which takes less than rounding does."""
        return scales.largest == ZERO or abs(scales.largest) < self.arithmetic.moderate

    def lift_gram(self, B: Array, scales: Scales) -> Lifted:
        dtype, rounding = _result_type(self.dtype, B.dtype)
        require_finite("B", B)
        if self.depth == 2 and B.dtype.kind != "c":
            B = real_columns(B).astype(np.complex128)
        paired, columns = B.dtype.kind == "c", real_columns(B)
        # A complex A mixes the two parts of each column, so they must keep one scale.
        exponents = np.repeat(length_exponents(columns.T).reshape(-1, self.depth).max(axis=1), self.depth)
        operand = _times_powers(columns, -exponents).astype(self.arithmetic.dtype, copy=False)

        def lower(product: Array) -> Array:
            product[scales.columns.empty] = 0  # whatever a faulty worker has got past the check
            return assemble(_times_powers(product, exponents), False, paired, dtype)

        # A row may be twice as short as its factor, which comes in twice, and a column twice as short as 1.
        units = 8.0 * self.depth**3
        norms = [scales.squared_factors * self.depth**2] * len(exponents)
        return Lifted(operand, lower, norms, rounding, error_units=units, check_units=units)

    def _onto_rows(
        self, B: Array, columns: Array, scales: Scales
    ) -> tuple[Array | None, Array, list[float], float]:
        """D·B, with each column divided by a power of two if need be.

        Returns those powers' exponents, the result, its columns' lengths, and log₂ of the most by which D
        lengthens a column.
        """
        if scales.is_moderate and (before := self._moderate_lengths(columns)):
            operand = _times_rows(columns, scales.factors)
            if norms := self._moderate_lengths(operand):
                growth = max(after / length for after, length in zip(norms, before, strict=True))
                return None, operand, norms, float(np.log2(growth))
        require_finite("B", B)
        columns = columns.astype(np.float64, order="C")
        sizes = np.where(columns != 0, np.frexp(columns)[1], ZERO) + scales.exponents
        exponents = np.maximum(sizes.max(axis=0, initial=ZERO), ZERO // 2)
        operand = _times_powers(columns.copy(), scales.exponents - exponents)
        lengths = np.sqrt(squared_lengths(operand))
        used = lengths > 0
        growths = np.log2(lengths[used]) + exponents[used] - log_lengths(columns.T[used])
        operand = operand.astype(self.arithmetic.dtype)
        return exponents, operand, lengths.tolist(), float(growths.max(initial=ZERO))

    def _moderate_lengths(self, columns: Array) -> list[float]:
        """None unless all are moderate, which also shows that every entry is finite."""
        lengths = list(map(sqrt, squared_lengths(columns).tolist()))
        longest = 2.0**self.arithmetic.moderate
        return lengths if all(1 / longest < length < longest for length in lengths) else []


def exponents_of(lengths: Array) -> Array:
    """By which rows of moderate lengths are scaled."""
    exponents: Array = np.frexp(lengths * _OFF_THE_EDGE)[1]
    return exponents


def _scaled(real: Array, rows: slice, scales: Scales, dtype: np.dtype[Any]) -> Array:
    exponents = scales.of(rows)
    if scales.is_moderate:  # several times as fast as ldexp
        return _times_rows(real, np.ldexp(dtype.type(1), np.where(exponents == ZERO, 0, -exponents)))
    return np.ldexp(real.astype(np.float64), -exponents).astype(dtype, copy=False)


def _real_rows(name: str, block: Array) -> Array:
    try:
        return _parts(block).astype(np.float64, copy=False)
    except OverflowError:
        raise InputError(
            f"{name} has an integer too large for a float", "use a prime field instead"
        ) from None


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
def _result_type(left: str, right: np.dtype[Any]) -> tuple[np.dtype[Any], float]:
    dtype = np.result_type(np.dtype(left), np.float64 if right.kind == "O" else right)
    return dtype, float(np.finfo(dtype).eps)


def require_finite(name: str, array: Array, top: int = 0) -> None:
    if array.dtype.kind in "fc":
        reason = "which coding would spread to other entries"
        refuse_entry(
            name, array, ~np.isfinite(array), reason, "replace it first, as numpy.nan_to_num does", top
        )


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
        raise InputError("B has an integer too large for a float, and A is floats", "scale B down") from None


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
