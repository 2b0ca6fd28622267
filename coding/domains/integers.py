"""The exact integer product, through a prime field.

If every entry of the true product lies within p/2 of zero, its residue names it. So A is placed
in a field well above its largest row sum, and a B that is too large for that field is cut into
digits, which ride along as extra columns and are put together again at the master. An A too large
for any field is cut into digits too, as extra rows.

A float B needs no second copy of A: each column is written in fixed point, as 62-bit integers.
"""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from lcsud.coding.arithmetic import Array, PrimeField
from lcsud.coding.arithmetic.limbs import centre
from lcsud.coding.domains import floats
from lcsud.coding.domains.base import Domain, Lifted, interleave, refuse_entry, row_slabs
from lcsud.coding.errors import ResultOverflowError

_CHEAP_PRIME, _CHEAP_ROW_SUM = 2**31 - 1, 2**20  # leaves 10 bits for a digit of B
_WIDE_PRIME, _WIDE_ROW_SUM = 2**61 - 1, 2**50
_FIXED_POINT = 62


class Integers(Domain):
    dtype = np.dtype(np.int64)
    scratch = 2

    def __init__(self, A: Array) -> None:
        A = _machine_integers("A", A)
        sums = (np.abs(A[rows].astype(np.float64)).sum(axis=1).max() for rows in row_slabs(A))
        self._row_sum = int(max(sums, default=0) * (1 + 1e-9)) + 1
        depth, self._width, digit_sum = 1, 64, self._row_sum
        if digit_sum > _WIDE_ROW_SUM:
            self._width = min(32, (_WIDE_ROW_SUM // A.shape[1]).bit_length() - 1)
            depth, digit_sum = -(-_magnitude(A).bit_length() // self._width), A.shape[1] << self._width
        self._prime = _CHEAP_PRIME if digit_sum <= _CHEAP_ROW_SUM else _WIDE_PRIME
        self._largest_digit = self._prime // 2 // digit_sum
        self._digit_width = (self._largest_digit + 1).bit_length() - 1
        super().__init__(A, PrimeField(self._prime), depth)

    def _convert(self, block: Array, rows: slice) -> Array:
        return self._residues(interleave(_digits(block, self._width, self._depth), axis=0))

    def operand_columns(self, B: Array) -> int:
        if B.dtype.kind in "fc":
            return floats.real_width(B) * self._digit_count(1 << _FIXED_POINT)
        return int(B.shape[1]) * self._digit_count(min(_magnitude(B), 1 << 63))

    def lift(self, B: Array, mixed: bool) -> Lifted:
        if B.dtype.kind not in "fc":
            B = _machine_integers("B", B)
            operand, terms = self._cut(B)
            if self._row_sum * _magnitude(B) < 1 << 63:
                return Lifted(operand, lambda product: _wrapping_sum(terms(product)))
            return Lifted(operand, lambda product: _checked_sum(list(terms(product))))
        floats.require_finite("B", B)
        columns, dtype = floats.real_columns(B), np.result_type(self._A.dtype, B.dtype)
        paired = B.dtype.kind == "c"
        exponents = np.frexp(np.abs(columns).max(axis=0, initial=0.0))[1] - _FIXED_POINT
        operand, terms = self._cut(np.rint(np.ldexp(columns, -exponents)).astype(np.int64))

        def lower(product: Array) -> Array:
            total = sum(term * 2.0**shift for term, shift in terms(product))
            with np.errstate(over="ignore", under="ignore"):
                return floats.assemble(np.ldexp(total, exponents), False, paired, dtype)

        rounding = len(B) ** 0.5 * 2.0**-_FIXED_POINT + floats.REALS.rounding(8 * self._depth)
        return Lifted(operand, lower, rounding=rounding + float(np.finfo(dtype).eps))

    def _cut(self, B: Array) -> tuple[Array, Callable[[Array], Iterator[tuple[Array, int]]]]:
        """B's digits as residues, and a function that finds the digit products and their shifts."""
        count = self._digit_count(_magnitude(B))
        operand = self._residues(interleave(_digits(B, self._digit_width, count), axis=1))
        return operand, partial(self._terms, count)

    def _digit_count(self, largest: int) -> int:
        return 1 if largest <= self._largest_digit else -(-largest.bit_length() // self._digit_width)

    def _terms(self, count: int, product: Array) -> Iterator[tuple[Array, int]]:
        signed = centre(product, self._prime)
        for row in range(self._depth):
            for column in range(count):
                yield (
                    signed[row :: self._depth, column::count],
                    row * self._width + column * self._digit_width,
                )

    def _residues(self, small: Array) -> Array:
        small += (small >> 63) & self._prime
        return small


def _machine_integers(name: str, array: Array) -> Array:
    if array.dtype != object:
        return array
    reason = ", which int64 cannot hold; compute modulo a prime with field= (--field), or convert to floats"
    refuse_entry(name, array, (array >= 1 << 63) | (array < -(1 << 63)), reason)
    return array.astype(np.int64)


def _magnitude(array: Array) -> int:
    return max(int(array.max(initial=0)), -int(array.min(initial=0)))


def _digits(array: Array, width: int, count: int) -> list[Array]:
    """New int64 arrays, lowest digit first. Digits take their number's sign, so they never cancel."""
    if count == 1:
        return [np.array(array, np.int64, order="C")]
    sign = np.where(array < 0, -1, 1)
    size = (array.astype(np.int64) * sign).view(np.uint64)  # right even for −2**63 and for large uint64
    return [(size >> (place * width) & ((1 << width) - 1)).view(np.int64) * sign for place in range(count)]


def _wrapping_sum(terms: Iterator[tuple[Array, int]]) -> Array:
    """Exact when the total is known to fit, whatever overflows on the way."""
    lowest, _ = next(terms)
    total = np.ascontiguousarray(lowest)
    for term, shift in terms:
        if shift < 64:
            total += term << shift
    return total


def _checked_sum(terms: list[tuple[Array, int]]) -> Array:
    """In Python's integers, which are so large that only a slab of rows is done at a time."""
    lowest, _ = terms[0]
    out = np.empty(lowest.shape, np.int64)
    for rows in row_slabs(out):
        total = np.asarray(sum(term[rows].astype(object) << shift for term, shift in terms))
        outside = np.argwhere((total >= 1 << 63) | (total < -(1 << 63)))
        if len(outside):
            row, column = outside[0]
            raise ResultOverflowError(
                f"entry [{rows.start + row}, {column}] of the product is {total[row, column]}, which int64 "
                "cannot hold; compute modulo a prime with field= (--field), or convert to floats"
            )
        out[rows] = total
    return out
