"""The exact integer product, through a prime field.

If every entry of the true product lies within p/2 of zero, its residue names it. So A is placed
in a field well above its largest row sum, and a B that is too large for that field is cut into
digits, which ride along as extra columns and are put together again at the master. An A too large
for any field is cut into digits too, as extra rows. For Aᵀ·B, column sums take the place of row sums,
and for AᵀA·B it is the product of the two.

A float B needs no second copy of A: each column is written in fixed point, as 62-bit integers.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from lcsud.coding.errors import Entry, Option, ResultOverflowError, relocated
from lcsud.coding.numbers.arithmetic import Array
from lcsud.coding.numbers.arithmetic.base import magnitude
from lcsud.coding.numbers.arithmetic.limbs import centre
from lcsud.coding.numbers.arithmetic.real import REALS
from lcsud.coding.numbers.encodings import floats
from lcsud.coding.numbers.encodings.base import Encoding, Lifted, interleave, refuse_entry, row_slabs
from lcsud.coding.numbers.entries import Entries
from lcsud.coding.numbers.scales import Scales
from lcsud.coding.numbers.turn import Turn

_CHEAP_PRIME, _CHEAP_ROW_SUM = 2**31 - 1, 2**20  # leaves 10 bits for a digit of B
_WIDE_PRIME, _WIDE_ROW_SUM = 2**61 - 1, 2**50
_COLUMN_BITS = 8  # by which column sums may exceed those, so that a tall A·B does not pay for Aᵀ·B
_FIXED_POINT = 62
_TOO_LARGE = (
    "which int64 cannot hold",
    ("compute modulo a prime with ", Option("field"), ", or convert to floats"),
)


class _Direction(NamedTuple):
    """How B is cut for A·B, for Aᵀ·B or for AᵀA·B."""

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
        return int(B.shape[1]) * self.digit_count(min(magnitude(B), 1 << 63))


class Sums(NamedTuple):
    """Of the sizes of the entries in some rows of A. The encoding depends on them, so they come first."""

    largest_row: float
    columns: Array
    largest_entry: int

    @classmethod
    def of_rows(cls, name: str, block: Array, top: int) -> "Sums":
        block = _machine_integers(name, block, top)
        sizes = np.abs(block, dtype=np.float64)
        return cls(sizes.sum(axis=1).max(), sizes.sum(axis=0), magnitude(block))

    @classmethod
    def of_entries(cls, name: str, entries: Entries) -> "Sums":
        with relocated(entries.place_of):
            values = _machine_integers(name, entries.values[:, None])[:, 0]
        sizes = np.abs(values, dtype=np.float64)
        largest_row = float(np.bincount(entries.rows, sizes).max(initial=0))
        return cls(largest_row, np.bincount(entries.columns, sizes), magnitude(values))

    def plus(self, other: "Sums") -> "Sums":
        largest_row = max(self.largest_row, other.largest_row)
        return Sums(largest_row, self.columns + other.columns, max(self.largest_entry, other.largest_entry))


@dataclass(frozen=True, kw_only=True)
class Integers(Encoding):
    own: str
    """A's type, which decides that of the product with a float B."""
    digit_bits: int
    """Of each of the `depth` digits that A's entries are cut into."""
    row_limits: tuple[int, int]
    column_limits: tuple[int, int]
    """The largest sum and the largest digit of a `_Direction`: for A·B, and for Aᵀ·B."""

    @classmethod
    def of(cls, own: np.dtype[Any], shape: tuple[int, int], sums: Sums) -> "Integers":
        (rows, columns), margin = shape, 1 + REALS.rounding(max(shape) + 2)
        row_sum, column_sum = (
            int(size * margin) + 1 for size in (sums.largest_row, sums.columns.max(initial=0))
        )
        depth, bits, digit_row_sum, digit_column_sum = 1, 64, row_sum, column_sum
        if max(row_sum, column_sum >> _COLUMN_BITS) > _WIDE_ROW_SUM:
            room = _WIDE_ROW_SUM // max(columns, 1 + (rows >> _COLUMN_BITS))
            bits = min(32, room.bit_length() - 1)
            depth = -(-sums.largest_entry.bit_length() // bits)
            digit_row_sum, digit_column_sum = columns << bits, rows << bits
        is_cheap = max(digit_row_sum, digit_column_sum >> _COLUMN_BITS) <= _CHEAP_ROW_SUM
        prime = _CHEAP_PRIME if is_cheap else _WIDE_PRIME
        return cls(
            spec=(prime,),
            dtype="int64",
            depth=depth,
            own="int64" if own.kind == "O" else own.name,
            digit_bits=bits,
            row_limits=(min(row_sum, 1 << 63), prime // 2 // digit_row_sum),
            column_limits=(min(column_sum, 1 << 63), prime // 2 // digit_column_sum),
        )

    @property
    def scratch(self) -> int:
        return 5 if self.spec == (_CHEAP_PRIME,) else 2  # two arrays of int64, and any narrower copy

    @property
    def turn(self) -> Turn | None:
        return Turn() if self.depth == 1 and self._gram_direction.largest_digit else None

    @property
    def _gram_direction(self) -> _Direction:
        largest_sum = self.row_limits[0] * self.column_limits[0]
        return _Direction(False, largest_sum, self.spec[0] // 2 // largest_sum)

    def convert(self, block: Array, rows: slice, scales: Scales) -> Array:
        block = block.astype(np.int64) if block.dtype == object else block
        return self._residues(interleave(_digits(block, self.digit_bits, self.depth), axis=0))

    def operand_columns(self, B: Array) -> int:
        return _Direction(False, *self.row_limits).operand_columns(B)

    def transposed_columns(self, B: Array) -> int:
        return _Direction(True, *self.column_limits).operand_columns(B) * self.depth

    def gram_columns(self, B: Array) -> int:
        return self._gram_direction.operand_columns(B)

    def lift(self, B: Array, scales: Scales, mixed: bool) -> Lifted:
        return self._lift(B, _Direction(False, *self.row_limits))

    def lift_transposed(self, B: Array, scales: Scales) -> Lifted:
        return self._lift(B, _Direction(True, *self.column_limits))

    def lift_gram(self, B: Array, scales: Scales) -> Lifted:
        return self._lift(B, self._gram_direction)

    def _lift(self, B: Array, direction: _Direction) -> Lifted:
        if B.dtype.kind not in "fc":
            B = _machine_integers("B", B)
            operand, terms = self._cut(B, direction)
            if direction.largest_sum * magnitude(B) < 1 << 63:
                return Lifted(operand, lambda product: _wrapping_sum(terms(product)))
            return Lifted(operand, lambda product: _checked_sum(list(terms(product))))
        floats.require_finite("B", B)
        columns, paired = floats.real_columns(B), B.dtype.kind == "c"
        dtype = np.result_type(np.dtype(self.own), B.dtype)
        exponents = np.frexp(np.abs(columns).max(axis=0, initial=0.0))[1] - _FIXED_POINT
        operand, terms = self._cut(np.rint(np.ldexp(columns, -exponents)).astype(np.int64), direction)

        def lower(product: Array) -> Array:
            total = sum(term * 2.0**shift for term, shift in terms(product))
            with np.errstate(over="ignore", under="ignore"):
                return floats.assemble(np.ldexp(total, exponents), False, paired, dtype)

        additions = max(8, direction.digit_count(1 << _FIXED_POINT)) * self.depth
        rounding = len(B) ** 0.5 * 2.0**-_FIXED_POINT + REALS.rounding(additions)
        return Lifted(operand, lower, rounding=rounding + float(np.finfo(dtype).eps))

    def _cut(
        self, B: Array, direction: _Direction
    ) -> tuple[Array, Callable[[Array], Iterator[tuple[Array, int]]]]:
        """B's digits as residues, and a function that finds the digit products and their shifts."""
        count = direction.digit_count(magnitude(B))
        operand = self._residues(interleave(_digits(B, direction.digit_width, count), axis=1))
        if direction.transposed and self.depth > 1:  # each of A's digits gets columns of its own
            operand = np.kron(operand, np.eye(self.depth, dtype=operand.dtype))
        return operand, partial(self._terms, direction, count)

    def _terms(self, direction: _Direction, count: int, product: Array) -> Iterator[tuple[Array, int]]:
        signed, depth = centre(product, self.spec[0]), self.depth
        for of_a in range(depth):
            digit = signed[:, of_a::depth] if direction.transposed else signed[of_a::depth]
            for of_b in range(count):
                yield digit[:, of_b::count], of_a * self.digit_bits + of_b * direction.digit_width

    def _residues(self, small: Array) -> Array:
        small += (small >> 63) & self.spec[0]
        return small.astype(self.arithmetic.dtype, copy=False)


def require_int64(product: Array, top: int = 0) -> None:
    """Of some rows of a product, from `top` down."""
    if len(outside := np.argwhere((product >= 1 << 63) | (product < -(1 << 63)))):
        (row, column), (reason, remedy) = outside[0], _TOO_LARGE
        raise ResultOverflowError(
            f"is {product[row, column]}, {reason}", remedy, Entry(None, (top + row, column))
        )


def _machine_integers(name: str, array: Array, top: int = 0) -> Array:
    if array.dtype != object:
        return array
    refuse_entry(name, array, (array >= 1 << 63) | (array < -(1 << 63)), *_TOO_LARGE, top)
    return array.astype(np.int64)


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
        require_int64(total, rows.start)
        out[rows] = total
    return out
