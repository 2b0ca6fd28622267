"""Where A's entries come from. Files and other things that take I/O are in `lcsud.streaming`."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from lcsud.coding.numbers.arithmetic import Array
from lcsud.coding.numbers.entries import Entries
from lcsud.coding.spans import slabs

Visitor = Callable[[int, Array], None]
"""Takes a slab, which is some whole rows of A, and the number of its first row."""

_SLAB = 1 << 21


class Source(ABC):
    """A row reads the same every time, or raises an InputError."""

    name: str
    shape: tuple[int, int]
    dtype: np.dtype[Any]
    streamed: bool
    """Reading may be slow, and may fail."""
    rows_scanned = 0
    """For a progress bar."""

    @property
    def nbytes(self) -> int:
        return self.shape[0] * self.shape[1] * self.dtype.itemsize

    @abstractmethod
    def read(self, rows: slice, columns: slice) -> Array:
        """The rows lie within A. Nobody may change the result."""

    @abstractmethod
    def scan(self) -> Iterator[tuple[int, Array]]:
        """Every slab in turn, as a visitor would get it."""

    @abstractmethod
    def watch(self, visit: Visitor) -> None:
        """Have each slab visited once: now, or at the latest before `read` gives any of it."""

    @abstractmethod
    def finish(self) -> None:
        """Have any slab visited that has not been."""

    @abstractmethod
    def rest(self) -> None:
        """Nothing will be read for a while."""


class _AtHand(Source):
    """The master has it in memory, and nobody else changes it."""

    streamed = False

    def scan(self) -> Iterator[tuple[int, Array]]:
        for rows in slabs(*self.shape, _SLAB):
            yield rows.start, self.read(rows, slice(None))
            self.rows_scanned = rows.stop

    def watch(self, visit: Visitor) -> None:
        for top, slab in self.scan():
            visit(top, slab)

    def finish(self) -> None:
        """All was visited at once."""

    def rest(self) -> None:
        """It keeps nothing but the matrix."""


class InMemory(_AtHand):
    def __init__(self, array: Array, name: str = "A") -> None:
        self._array, self.name, self.dtype = array, name, array.dtype
        self.shape = array.shape[0], array.shape[1]

    def read(self, rows: slice, columns: slice) -> Array:
        return self._array[rows, columns]


class Listed(_AtHand):
    """A sparse matrix. It is read in slabs only if it is to have dense pieces."""

    def __init__(self, entries: Entries, name: str = "A") -> None:
        """They must be tidy."""
        self.entries, self.name = entries, name
        self.shape, self.dtype = entries.shape, entries.dtype

    @property
    def nbytes(self) -> int:
        return self.entries.values.nbytes + self.entries.columns.nbytes

    def read(self, rows: slice, columns: slice) -> Array:
        return self.entries.within(rows).dense()[:, columns]

    def discard(self) -> None:
        """Once a sparse code has the entries in its own form."""
        del self.entries
