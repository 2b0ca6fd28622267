"""Leaving out a sparse matrix's empty rows or columns, where they are most of them.

Then nothing is as long as such an axis but the user's own B and product, so it may have 2**40 columns.
"""

from contextlib import AbstractContextManager
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from lcsud.coding.errors import Error, relocated
from lcsud.coding.numbers.arithmetic import Array
from lcsud.coding.numbers.entries import Entries, index_type


@dataclass(frozen=True, slots=True)
class Axis:
    length: int
    kept: Array | None = None
    """The user's number for each index that is used. None is all, in their order."""

    def original(self, index: int) -> int:
        return index if self.kept is None else int(self.kept[index])

    def spread(self, product: Any) -> Any:
        """With rows of zeros where this axis was trimmed."""
        if self.kept is None:
            return product
        whole = np.zeros((self.length, product.shape[1]), product.dtype)
        whole[self.kept] = product
        return whole

    def reordered(self, order: list[int]) -> "Axis":
        """The axis of a B whose row `order[n]` goes with index n."""
        return Axis(self.length, np.array(order if self.kept is None else np.take(order, self.kept), np.intp))

    def naming_row(self, error: Error, ndim: int) -> Error:
        """With the user's own number for the row of any entry, and no column if it is a vector's."""
        return error.moved(lambda row, column: (self.original(row), column)[:ndim])


class Axes(NamedTuple):
    rows: Axis
    columns: Axis

    @classmethod
    def whole(cls, shape: tuple[int, int]) -> "Axes":
        return cls(*map(Axis, shape))

    def naming_entries(self) -> AbstractContextManager[None]:
        return relocated(lambda row, column: (self.rows.original(row), self.columns.original(column)))


def trimmed(entries: Entries) -> tuple[Entries, Axes]:
    """Tidy entries stay so."""
    (rows, height, down), (columns, width, across) = map(
        _trimmed, (entries.rows, entries.columns), entries.shape
    )
    return Entries((height, width), rows, columns, entries.values), Axes(down, across)


def rows_of(entries: Entries, wanted: Array) -> Entries:
    """As `array[wanted]`, for distinct rows."""
    if not len(wanted):
        return Entries((0, entries.shape[1]), entries.rows[:0], entries.columns[:0], entries.values[:0])
    order = np.argsort(wanted)
    rows = order[np.searchsorted(wanted, entries.rows, sorter=order).clip(max=len(wanted) - 1)]
    renumbered = Entries((len(wanted), entries.shape[1]), rows, entries.columns, entries.values)
    return renumbered.picked(wanted[rows] == entries.rows)


def _trimmed(indices: Array, length: int) -> tuple[Array, int, Axis]:
    if length <= 2 * len(indices):
        is_used = np.zeros(length, bool)
        is_used[indices] = True
        if length <= 2 * np.count_nonzero(is_used):
            return indices.astype(index_type(length), copy=False), length, Axis(length)
    kept, renumbered = np.unique(indices, return_inverse=True)
    return renumbered.astype(index_type(len(kept))), len(kept), Axis(length, kept)
