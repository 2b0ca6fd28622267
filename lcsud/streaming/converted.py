"""A matrix as the kind of number that `--field` asks for."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from lcsud.coding.errors import InputError
from lcsud.coding.numbers.arithmetic import Array
from lcsud.coding.numbers.encodings.floats import require_finite
from lcsud.coding.numbers.encodings.residues import require_integers
from lcsud.inputs.arrays import INTEGER, REAL
from lcsud.streaming.readers import FileReader, Reader


class Converted(Reader):
    def __init__(self, reader: Reader, field: str) -> None:
        """The field is REAL or INTEGER."""
        super().__init__(
            reader.name, reader.shape, converted("", np.zeros((0, 0), reader.dtype), field).dtype
        )
        self._reader, self.field = reader, field

    @property
    def rows_of_chunks(self) -> int:
        return self._reader.rows_of_chunks

    def slab_edges(self, usual: int, most: int) -> list[int]:
        return self._reader.slab_edges(usual, most)

    def stamp(self) -> object:
        return self._reader.stamp()

    def files(self) -> Sequence[FileReader]:
        return self._reader.files()

    def _read(self, rows: slice, columns: slice) -> Array:
        return converted(self.name, self._reader[rows, columns], self.field, rows.start)


def converted(name: str, matrix: Array, field: Any, first_row: int = 0) -> Array:
    """For any other field, or for none, the entries are only checked."""
    entries = matrix.reshape(len(matrix), 1) if matrix.ndim == 1 else matrix
    if entries.ndim == 2:
        (require_finite if field in (None, REAL) else require_integers)(name, entries, first_row)
    if field == REAL and matrix.dtype.kind not in "fc":
        try:
            return matrix.astype(np.float64)
        except OverflowError:
            raise InputError(f"{name} has an integer too large for a float", "use a prime --field") from None
    return matrix.real.astype(np.int64) if field == INTEGER and matrix.dtype.kind in "fc" else matrix
