"""Where A's entries come from. Files and other things that take I/O are in `lcsud.streaming`."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from lcsud.coding.numbers.arithmetic import Array
from lcsud.coding.numbers.entries import Entries
from lcsud.coding.spans import Spans, slabs

_SLAB = 1 << 21


class Slab(NamedTuple):
    """Some whole rows of A, in the user's own type. Nobody may change them."""

    top: int
    array: Array
    digest: bytes = b""
    """A hash of the rows, if they came from somewhere that could change."""

    @property
    def rows(self) -> slice:
        return slice(self.top, self.top + len(self.array))


class Source(ABC):
    """It only reads. An encoding says what the entries mean, and a survey keeps what is found in them."""

    name: str
    shape: tuple[int, int]
    dtype: np.dtype[Any]
    is_streamed = False
    """Reading may be slow, and may fail."""
    rows_read = 0
    """Where the last slab ended, for a progress bar."""

    @property
    def nbytes(self) -> int:
        return self.shape[0] * self.shape[1] * self.dtype.itemsize

    @abstractmethod
    def slabs(self, rows: slice) -> Iterator[Slab]:
        """From the top down, those that have some rows of A. They may reach beyond them."""

    def expect_pass(self, rows: Spans) -> None:  # noqa: B027
        """The slabs of these rows are about to be read once, so reading ahead would pay."""

    def rest(self) -> None:  # noqa: B027
        """Nothing will be read for a while."""

    def sees_same_files(self) -> bool:
        """If it was opened from a description: whether the files read so far seem to be the describer's."""
        return False

    def version(self) -> bytes:
        """It stays the same only if the numbers do, and is known without reading them. It may be empty."""
        return b""

    def require_unwritten(self) -> None:  # noqa: B027
        """Raise an InputError if there are signs that it has been written to since it was opened."""


class InMemory(Source):
    """An array that nobody else changes."""

    def __init__(self, array: Array, name: str = "A") -> None:
        self._array, self.name, self.dtype = array, name, array.dtype
        self.shape = array.shape[0], array.shape[1]

    def slabs(self, rows: slice) -> Iterator[Slab]:
        for run in slabs(rows.stop - rows.start, self.shape[1], _SLAB):
            top, self.rows_read = rows.start + run.start, rows.start + run.stop
            yield Slab(top, self._rows(slice(top, rows.start + run.stop)))

    def _rows(self, rows: slice) -> Array:
        return self._array[rows]


class SparseSource(InMemory):
    """A sparse matrix. It is read in slabs only if it is to have dense pieces."""

    def __init__(self, entries: Entries, name: str = "A") -> None:
        """They must be tidy."""
        self.entries, self.name = entries, name
        self.shape, self.dtype = entries.shape, entries.dtype

    @property
    def nbytes(self) -> int:
        return self.entries.values.nbytes + self.entries.columns.nbytes

    def discard(self) -> None:
        """Once a sparse code has the entries in its own form."""
        del self.entries

    def _rows(self, rows: slice) -> Array:
        return self.entries.within(rows).dense()
