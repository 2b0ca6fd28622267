"""A sparse matrix as a list of its entries. Unlike SciPy's, it can hold Python's integers."""

from bisect import bisect_left
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from lcsud.coding.numbers.arithmetic.base import Array, magnitude


@dataclass(frozen=True, slots=True)
class Entries:
    """Rows and columns count from 0, and lie within the shape. Nobody may change the arrays."""

    shape: tuple[int, int]
    rows: Array
    columns: Array
    values: Array
    ndim = 2

    def __len__(self) -> int:
        return self.shape[0]

    @property
    def count(self) -> int:
        return len(self.values)

    @property
    def dtype(self) -> np.dtype[Any]:
        return self.values.dtype

    @property
    def T(self) -> "Entries":
        return Entries(self.shape[::-1], self.columns, self.rows, self.values)

    def place_of(self, entry: int, _: int) -> tuple[int, int]:
        """For an error that was found in the values, taken as one column."""
        return int(self.rows[entry]), int(self.columns[entry])

    def with_values(self, values: Array) -> "Entries":
        return replace(self, values=values)

    def picked(self, which: Array | slice) -> "Entries":
        return Entries(self.shape, self.rows[which], self.columns[which], self.values[which])

    def without_zeros(self) -> "Entries":
        return self if self.values.all() else self.picked(self.values != 0)

    def tidied(self) -> "Entries":
        """Row by row, with repeated entries added up and no zeros."""
        entries = self.picked(self.order())
        is_first = entries.are_first()
        if not is_first.all():
            entries = entries.picked(is_first).with_values(_sums(entries.values, np.flatnonzero(is_first)))
        return entries.without_zeros()

    def order(self) -> Array | slice:
        """That puts them row by row, each from left to right."""
        if (places := self._places()) is None:
            return np.lexsort((self.columns, self.rows))
        return slice(None) if (places[:-1] <= places[1:]).all() else np.argsort(places, kind="stable")

    def are_first(self) -> Array:
        """For entries in order: whether each is the first at its place."""
        is_first = np.ones(self.count, bool)
        is_first[1:] = (self.rows[1:] != self.rows[:-1]) | (self.columns[1:] != self.columns[:-1])
        return is_first

    def count_places(self) -> int:
        """That have any entry."""
        if (places := self._places()) is None:
            return int(np.count_nonzero(self.picked(self.order()).are_first()))
        places.sort()
        return self.count - int(np.count_nonzero(places[1:] == places[:-1]))

    def row_starts(self) -> Array:
        """How many entries come before each row, and how many there are in all."""
        return starts_of(np.bincount(self.rows, minlength=len(self)))

    def within(self, rows: slice) -> "Entries":
        """Some rows of tidy entries. The slice has a start and a stop, inside the matrix."""
        first, last = (bisect_left(self.rows, edge) for edge in (rows.start, rows.stop))
        part = self.picked(slice(first, last))
        return replace(
            part, shape=(rows.stop - rows.start, self.shape[1]), rows=part.rows - np.int64(rows.start)
        )

    def column_slabs(self, runs: Iterable[slice]) -> Iterator["Entries"]:
        by_columns = self.T.picked(self.T.order())
        return (by_columns.within(run).T for run in runs)

    def dense(self) -> Array:
        """No place may have two entries."""
        array = np.zeros(self.shape, self.dtype)
        array[self.rows, self.columns] = self.values
        return array

    def _places(self) -> Array | None:
        """Each entry's position in the dense matrix, if int64 can count those."""
        height, width = self.shape
        if height * width >= 1 << 63:
            return None
        places: Array = np.multiply(self.rows, width, dtype=np.int64)
        places += self.columns
        return places


def index_type(length: int) -> np.dtype[Any]:
    """For numbers up to `length`."""
    return np.dtype(np.int32 if length < 1 << 31 else np.int64)


def starts_of(counts: Array) -> Array:
    starts = np.zeros(len(counts) + 1, np.int64)
    np.cumsum(counts, out=starts[1:])
    return starts


def with_room(values: Array) -> Array:
    """In a type in which all could be added up, or one negated."""
    if values.dtype.kind not in "biu":
        return values
    may_overflow = (
        magnitude(values) * len(values) >= 1 << 63 and np.abs(values.astype(float)).sum() >= 2.0**62
    )
    return values.astype(object if may_overflow else np.int64, copy=False)


def _sums(values: Array, starts: Array) -> Array:
    """Of the runs that begin at `starts`. Floats keep their type, and integers get room enough."""
    sums: Array
    if values.dtype.kind in "fc":
        with np.errstate(over="ignore", invalid="ignore"):  # a sum that is not finite is refused later
            sums = np.add.reduceat(values, starts, dtype=np.result_type(values, np.float64))
            return sums.astype(values.dtype, copy=False)
    sums = np.add.reduceat(with_room(values), starts)
    try:
        return sums.astype(np.int64, copy=False)
    except OverflowError:
        return sums
