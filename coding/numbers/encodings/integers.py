"""The exact integer product, through a prime field.

If every entry of the true product lies within p/2 of zero, its residue names it. So A is placed
in a field well above its largest row sum, and a B that is too large for that field is cut into
digits, which ride along as extra columns and are put together again at the master. An A too large
for any field is cut into digits too, as extra rows. For Aᵀ·B, column sums take the place of row sums.

A float B needs no second copy of A: each column is written in fixed point, as 62-bit integers.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np

from lcsud.coding.errors import ResultOverflowError, relocated
from lcsud.coding.numbers.arithmetic import Array, PrimeField
from lcsud.coding.numbers.arithmetic.limbs import centre
from lcsud.coding.numbers.arithmetic.real import REALS
from lcsud.coding.numbers.encodings import floats
from lcsud.coding.numbers.encodings.base import Domain, Lifted, interleave, refuse_entry, row_slabs
from lcsud.coding.numbers.source import Listed, Source

_CHEAP_PRIME, _CHEAP_ROW_SUM = 2**31 - 1, 2**20  # leaves 10 bits for a digit of B
_WIDE_PRIME, _WIDE_ROW_SUM = 2**61 - 1, 2**50
_COLUMN_BITS = (
    8  # by which column sums may exceed those: a tall A·B should not pay for an Aᵀ·B that may never come
)
_FIXED_POINT = 62


@dataclass(frozen=True, slots=True)
class _Direction:
    """How B is cut for A·B, or for Aᵀ·B."""

    transposed: bool
    largest_sum: int
    """Of the sizes of the entries of A that go into one entry of the product."""
    largest_digit: int

    @property
    def digit_width(self) -> int:
        return (self.largest_digit + 1).bit_length() - 1

    def digit_count(self, largest: int) -> int:
        return 1 if largest <= self.largest_digit else -(-largest.bit_length() // self.digit_width)

    def operand_columns(self, B: Array) -> int:
        if B.dtype.kind in "fc":
            return floats.real_width(B) * self.digit_count(1 << _FIXED_POINT)
        return int(B.shape[1]) * self.digit_count(min(_magnitude(B), 1 << 63))


class Integers(Domain):
    """A is read once more than for other numbers, since the prime must be chosen before anything is coded."""

    dtype = np.dtype(np.int64)

    def __init__(self, A: Source) -> None:
        (rows, columns), (row_sum, column_sum, largest) = A.shape, _measure(A)
        depth, self._width, digit_row_sum, digit_column_sum = 1, 64, row_sum, column_sum
        if max(row_sum, column_sum >> _COLUMN_BITS) > _WIDE_ROW_SUM:
            room = _WIDE_ROW_SUM // max(columns, 1 + (rows >> _COLUMN_BITS))
            self._width = min(32, room.bit_length() - 1)
            depth = -(-largest.bit_length() // self._width)
            digit_row_sum, digit_column_sum = columns << self._width, rows << self._width
        is_cheap = max(digit_row_sum, digit_column_sum >> _COLUMN_BITS) <= _CHEAP_ROW_SUM
        self._prime = _CHEAP_PRIME if is_cheap else _WIDE_PRIME
        self._forward = _Direction(False, row_sum, self._prime // 2 // digit_row_sum)
        self._transposed = _Direction(True, column_sum, self._prime // 2 // digit_column_sum)
        super().__init__(A, PrimeField(self._prime), depth)
        self.scratch = 5 if is_cheap else 2  # two arrays of int64, and any narrower copy

    def _convert(self, block: Array, rows: slice) -> Array:
        digits = _digits(block.astype(np.int64) if block.dtype == object else block, self._width, self._depth)
        return self._residues(interleave(digits, axis=0))

    def operand_columns(self, B: Array) -> int:
        return self._forward.operand_columns(B)

    def transposed_columns(self, B: Array) -> int:
        return self._transposed.operand_columns(B) * self._depth

    def lift(self, B: Array, mixed: bool) -> Lifted:
        return self._lift(B, self._forward)

    def lift_transposed(self, B: Array) -> Lifted:
        return self._lift(B, self._transposed)

    def _lift(self, B: Array, direction: _Direction) -> Lifted:
        if B.dtype.kind not in "fc":
            B = _machine_integers("B", B)
            operand, terms = self._cut(B, direction)
            if direction.largest_sum * _magnitude(B) < 1 << 63:
                return Lifted(operand, lambda product: _wrapping_sum(terms(product)))
            return Lifted(operand, lambda product: _checked_sum(list(terms(product))))
        floats.require_finite("B", B)
        own = np.int64 if self.source.dtype == object else self.source.dtype
        columns, dtype, paired = floats.real_columns(B), np.result_type(own, B.dtype), B.dtype.kind == "c"
        exponents = np.frexp(np.abs(columns).max(axis=0, initial=0.0))[1] - _FIXED_POINT
        operand, terms = self._cut(np.rint(np.ldexp(columns, -exponents)).astype(np.int64), direction)

        def lower(product: Array) -> Array:
            total = sum(term * 2.0**shift for term, shift in terms(product))
            with np.errstate(over="ignore", under="ignore"):
                return floats.assemble(np.ldexp(total, exponents), False, paired, dtype)

        additions = max(8, direction.digit_count(1 << _FIXED_POINT)) * self._depth
        rounding = len(B) ** 0.5 * 2.0**-_FIXED_POINT + REALS.rounding(additions)
        return Lifted(operand, lower, rounding=rounding + float(np.finfo(dtype).eps))

    def _cut(
        self, B: Array, direction: _Direction
    ) -> tuple[Array, Callable[[Array], Iterator[tuple[Array, int]]]]:
        """B's digits as residues, and a function that finds the digit products and their shifts."""
        count = direction.digit_count(_magnitude(B))
        operand = self._residues(interleave(_digits(B, direction.digit_width, count), axis=1))
        if direction.transposed and self._depth > 1:  # each of A's digits gets columns of its own
            operand = np.kron(operand, np.eye(self._depth, dtype=operand.dtype))
        return operand, partial(self._terms, direction, count)

    def _terms(self, direction: _Direction, count: int, product: Array) -> Iterator[tuple[Array, int]]:
        signed, depth = centre(product, self._prime), self._depth
        for of_a in range(depth):
            digit = signed[:, of_a::depth] if direction.transposed else signed[of_a::depth]
            for of_b in range(count):
                yield digit[:, of_b::count], of_a * self._width + of_b * direction.digit_width

    def _residues(self, small: Array) -> Array:
        small += (small >> 63) & self._prime
        return small.astype(self.arithmetic.dtype, copy=False)


def _measure(A: Source) -> tuple[int, int, int]:
    """Bounds on the sums of the entries' sizes in a row, in a column, and on one entry's."""
    row_sum, column_sums, largest = _listed_sums(A) if isinstance(A, Listed) else _sums(A)
    margin = 1 + REALS.rounding(max(A.shape) + 2)
    return int(row_sum * margin) + 1, int(column_sums.max(initial=0) * margin) + 1, largest


def _sums(A: Source) -> tuple[float, Array, int]:
    row_sum, column_sums, largest = 0.0, np.zeros(A.shape[1]), 0
    for top, slab in A.scan():
        for rows in row_slabs(slab):
            block = _machine_integers(A.name, slab[rows], top + rows.start)
            sizes = np.abs(block, dtype=np.float64)
            row_sum, largest = max(row_sum, sizes.sum(axis=1).max()), max(largest, _magnitude(block))
            column_sums += sizes.sum(axis=0)
    return row_sum, column_sums, largest


def _listed_sums(A: Listed) -> tuple[float, Array, int]:
    entries = A.entries
    with relocated(entries.place_of):
        values = _machine_integers(A.name, entries.values[:, None])[:, 0]
    sizes = np.abs(values, dtype=np.float64)
    row_sum = float(np.bincount(entries.rows, sizes).max(initial=0))
    return row_sum, np.bincount(entries.columns, sizes), _magnitude(values)


def _machine_integers(name: str, array: Array, first_row: int = 0) -> Array:
    if array.dtype != object:
        return array
    reason = ", which int64 cannot hold; compute modulo a prime with field= (--field), or convert to floats"
    refuse_entry(name, array, (array >= 1 << 63) | (array < -(1 << 63)), reason, first_row)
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
