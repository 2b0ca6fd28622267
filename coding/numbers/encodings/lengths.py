"""Lengths of rows and columns of floats, found without overflow."""

from dataclasses import dataclass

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


class ColumnLengths:
    """Of A and of Â, which is A with its rows scaled. The error of Aᵀ·B follows Â's, but users know A's."""

    def __init__(self, columns: int, faintest: float) -> None:
        """A column of Â that is shorter than `faintest` may underflow, and so counts as that long."""
        self._faintest = faintest**2
        self._squares = np.zeros((2, columns))  # of Â, and of A over 2**top
        self._top = ZERO
        self._summary: ColumnSummary | None = None

    def add(self, rows: Array, scaled: Array, exponents: Array) -> None:
        """Some rows of A, the same of Â, and the exponents that they were scaled by."""
        top = max(self._top, int(exponents.max()))
        if top > self._top:
            self._squares[1] *= 4.0 ** (self._top - top)
            self._top = top
        weights = np.ones((2, len(scaled)))
        np.ldexp(1.0, 2 * (exponents - top), out=weights[1])
        self._squares += weights @ np.square(scaled)
        faint = np.flatnonzero(self._squares[0] < self._faintest)
        self._squares[0, faint[rows[:, faint].any(axis=0)]] = self._faintest

    def add_entries(self, scaled: Entries, exponents: Array) -> None:
        """All of Â at once, and the exponent that each entry was scaled by."""
        self._top, (_, width) = int(exponents.max(initial=ZERO)), scaled.shape
        with np.errstate(under="ignore"):
            squares = np.square(scaled.values)
            self._squares[0] = np.bincount(scaled.columns, squares, width)
            self._squares[1] = np.bincount(
                scaled.columns, np.ldexp(squares, 2 * (exponents - self._top)), width
            )
        used = scaled.columns[squares < self._faintest]
        self._squares[0, used] = np.maximum(self._squares[0, used], self._faintest)

    def summary(self) -> ColumnSummary:
        """Once every row has been added. Columns of zeros are left out, as their products are exact."""
        if not self._summary:
            with np.errstate(divide="ignore"):
                scaled, own = np.log2(self._squares[:, self._squares[0] > 0]) / 2
            longest = float(scaled.max(initial=ZERO))
            self._summary = ColumnSummary(
                longest=2.0**longest,
                log_error_units=float((scaled - own).max(initial=ZERO)) - self._top,
                log_check_units=longest - float(own.min(initial=-ZERO)) - self._top,
                empty=np.flatnonzero(self._squares[0] == 0),
            )
        return self._summary
