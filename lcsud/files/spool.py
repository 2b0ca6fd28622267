"""A product that is too large for memory, kept in a nameless file until all its columns have come."""

import contextlib
import tempfile
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from lcsud.coding.errors import Error
from lcsud.coding.numbers.arithmetic import Array
from lcsud.files.numpy_files import fill_from, read_rectangle
from lcsud.streaming.readers import Reader


class Spool(Reader):
    """It is stored column by column."""

    def __init__(self, shape: tuple[int, int], dtype: np.dtype[Any], folder: Path | None) -> None:
        super().__init__("the product", shape, dtype)
        self._folder = folder or Path(tempfile.gettempdir())
        self._file = tempfile.TemporaryFile(dir=self._folder)  # noqa: SIM115

    def append(self, columns: Array) -> None:
        try:
            self._file.write(np.ascontiguousarray(columns.T, self.dtype).data)
            self._file.flush()
        except OSError as error:
            raise Error(
                f"cannot keep the product in {self._folder}: {error.strerror or error}",
                "it takes room there for twice its size",
            ) from None

    def close(self) -> None:
        with contextlib.suppress(OSError):  # a full disk, which `append` has reported
            self._file.close()

    def _read(self, rows: slice, columns: slice) -> Array:
        fill = partial(fill_from, self._file.fileno())
        return read_rectangle(fill, 0, self.dtype, self.shape[0], columns, rows).T
