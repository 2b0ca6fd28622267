"""The lengths of the rows and columns of floats, found without overflow."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from lcsud.coding.numbers.arithmetic import Array
from lcsud.coding.numbers.entries import Entries

ZERO = -(1 << 20)
"""The exponent of a zero vector: scaling back by it makes any noise an exact zero."""

_WORTH_BLAS = range(128, 10_000)  # a longer sum would wake its threads


def squared_lengths(columns: Array) -> Array:
    """In float64. They may overflow."""
    if columns.dtype == np.float64 and columns.flags.f_contiguous and len(columns) in _WORTH_BLAS:
        with np.errstate(all="ignore"):
            along: Array = np.vecdot(columns.T, columns.T)  # three times as fast
        return along
    squares: Array = np.einsum("ij,ij->j", columns, columns, dtype=np.float64)
    return squares


def log_lengths(rows: Array) -> Array:
    """To the base 2, for rows that are not zero."""
    rough, lengths = _scaled_lengths(rows)
    logarithms: Array = rough + np.log2(lengths)
    return logarithms


def length_exponents(rows: Array) -> Array:
    """For each row, the e with 2**(e−1) ≤ length < 2**e."""
    rough, lengths = _scaled_lengths(rows)
    return np.where(lengths > 0, rough + np.frexp(lengths)[1], ZERO)


def row_exponents(entries: Entries) -> Array:
    """As `length_exponents`."""
    largest = np.zeros(len(entries))
    np.maximum.at(largest, entries.rows, np.abs(entries.values))
    rough = np.frexp(largest)[1]
    with np.errstate(under="ignore"):
        squares = np.square(np.ldexp(entries.values, -rough[entries.rows]))
    lengths = np.sqrt(np.bincount(entries.rows, squares, len(entries)))
    return np.where(lengths > 0, rough + np.frexp(lengths)[1], ZERO)


def powers_of_two(exponents: Array, dtype: np.dtype[Any]) -> Array:
    """The factors of some rows, for a turn. Any that is too large is lowered, so that none overflows."""
    powers: Array = np.ldexp(dtype.type(1), np.minimum(exponents, np.finfo(dtype).maxexp // 3))
    return powers


def _scaled_lengths(rows: Array) -> tuple[Array, Array]:
    rough = np.frexp(np.abs(rows).max(axis=1, initial=0.0))[1]
    return rough, np.sqrt(squared_lengths(np.ldexp(rows, -rough[:, None]).T))


@dataclass(frozen=True, slots=True)
class ColumnSummary:
    longest: float
    """Of Â's columns."""
    log_error_units: float
    """log₂ of the most that a column of Â is longer than the same column of A."""
    log_check_units: float
    """log₂ of the most that Â's longest column is longer than any of A's."""
    empty: Array
    """The columns that are all zeros."""


class Scales:
    """Of some rows of A, and of Â, which is A with each row scaled to a length between 1/2 and 1.

    The lengths of the columns matter for Aᵀ·B. Its error follows those of Â, but users know those of A.
    """

    def __init__(self, rows: slice, columns: int, dtype: np.dtype[Any]) -> None:
        self.top, self._dtype = rows.start, dtype
        self.exponents = np.zeros((rows.stop - rows.start, 1), np.int32)
        """Each row of A is 2 to this power times its row of Â."""
        self.is_moderate = True
        """Every row's length is, or is zero."""
        self.squares = np.zeros((2, columns))
        """The columns' squared lengths: in Â, and in A over 2**largest."""
        self.largest = ZERO

    def of(self, rows: slice) -> Array:
        return self.exponents[rows.start - self.top : rows.stop - self.top]

    def add(self, other: "Scales") -> None:
        """Its rows lie among these."""
        self.of(slice(other.top, other.top + len(other.exponents)))[...] = other.exponents
        self._add_columns(other.squares, other.is_moderate, other.largest)

    def summary(self) -> tuple[Array, Array]:
        """All but the exponents, for another process to add to its own."""
        return self.squares, np.array([[self.is_moderate, self.largest]], np.int64)

    def add_summary(self, squares: Array, extremes: Array) -> None:
        [[is_moderate, largest]] = extremes.tolist()
        self._add_columns(squares, bool(is_moderate), largest)

    def measure_columns(self, rows: Array, scaled: Array, exponents: Array, faintest: float) -> None:
        """From some rows of A, the same of Â, and the exponents that they were scaled by.

        A column of Â that is shorter than `faintest` may underflow, and so counts as that long.
        """
        self._allow_for(int(exponents.max()))
        weights = np.ones((2, len(scaled)))
        np.ldexp(1.0, 2 * (exponents - self.largest), out=weights[1])
        self.squares += weights @ np.square(scaled)
        faint = np.flatnonzero(self.squares[0] < faintest**2)
        self.squares[0, faint[rows[:, faint].any(axis=0)]] = faintest**2

    def measure_entries(self, scaled: Entries, exponents: Array, faintest: float) -> None:
        """The same from all of Â at once, with an exponent for each entry."""
        self.largest, (_, width) = int(exponents.max(initial=ZERO)), scaled.shape
        with np.errstate(under="ignore"):
            squares = np.square(scaled.values)
            for row, weights in enumerate((squares, np.ldexp(squares, 2 * (exponents - self.largest)))):
                self.squares[row] = np.bincount(scaled.columns, weights, width)
        used = scaled.columns[squares < faintest**2]
        self.squares[0, used] = np.maximum(self.squares[0, used], faintest**2)

    @cached_property
    def factors(self) -> Array:
        """2 to the exponents, once every row has been added."""
        factors: Array = np.ldexp(self._dtype.type(1), self.exponents)
        return factors

    @cached_property
    def squared_factors(self) -> float:
        """Their sum, which is at least that of the squares of A's entries, and under four times that."""
        return float(np.ldexp(1.0, 2 * self.exponents).sum())

    @cached_property
    def columns(self) -> ColumnSummary:
        """Once every row has been added. Columns of zeros are left out, as their products are exact."""
        with np.errstate(divide="ignore"):
            scaled, own = np.log2(self.squares[:, self.squares[0] > 0]) / 2
        longest = float(scaled.max(initial=ZERO))
        return ColumnSummary(
            longest=2.0**longest,
            log_error_units=float((scaled - own).max(initial=ZERO)) - self.largest,
            log_check_units=longest - float(own.min(initial=-ZERO)) - self.largest,
            empty=np.flatnonzero(self.squares[0] == 0),
        )

    def _add_columns(self, squares: Array, is_moderate: bool, largest: int) -> None:
        self.is_moderate &= is_moderate
        self._allow_for(largest)
        self.squares += squares * [[1.0], [4.0 ** (largest - self.largest)]]

    def _allow_for(self, exponent: int) -> None:
        if exponent > self.largest:
            self.squares[1] *= 4.0 ** (self.largest - exponent)
            self.largest = exponent
