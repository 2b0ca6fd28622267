"""How the user's numbers are carried in an arithmetic, and brought back."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from lcsud.coding.errors import InputError, relocated
from lcsud.coding.numbers.arithmetic import Arithmetic, Array
from lcsud.coding.numbers.entries import Entries, index_type
from lcsud.coding.numbers.source import Source
from lcsud.coding.spans import slabs

Collector = Callable[[slice, Array], None]
"""Takes some rows of A in the arithmetic, and their numbers."""

_SLAB = 1 << 17


@dataclass(slots=True)
class Lifted:
    """A B, ready for a round."""

    operand: Array
    """A copy that nobody else can change, in the arithmetic's type."""
    lower: Callable[[Array], Any]
    """Turns the product in the arithmetic, which it may overwrite, into the user's."""
    norms: Sequence[float] = ()
    """Where the arithmetic rounds: for each column of the operand, a bound on its length times a row's."""
    rounding: float = 0.0
    """The error that lifting and lowering add, in the user's units: ‖row of A‖·‖column of B‖."""
    error_units: float = 4.0
    check_units: float = 4.0
    """How many of the user's units one of the plan's, or of the check's, can be.

    For A·B, scaling leaves a row, and a column, up to twice shorter than the unit that they are coded at.
    """


class Factor(ABC):
    """What B is multiplied by, in an arithmetic."""

    arithmetic: Arithmetic
    shape: tuple[int, int]
    scratch = 1
    """Further arrays, the size of the operand or of the product, that lifting or lowering makes."""

    @abstractmethod
    def operand_columns(self, B: Array) -> int:
        """The most that `lift` can turn B's columns into."""

    @abstractmethod
    def lift(self, B: Array, mixed: bool) -> Lifted:
        """`mixed` says that the plan will code B's columns together."""


class Domain(Factor):
    """A, which stays in its source, in the user's own type, and is converted block by block.

    Where one element does not fit the arithmetic (a complex number, a huge integer), each row of
    A becomes `depth` consecutive rows. Likewise `lift` may turn each column of B into several.
    """

    dtype: np.dtype[Any]
    """Of the product with a B like A."""
    is_carried = False
    """In a larger field than the user's, which was chosen for the workers that there were."""

    def __init__(self, source: Source, arithmetic: Arithmetic, depth: int = 1) -> None:
        self.source = source
        self._depth = depth
        self.arithmetic = arithmetic
        self.shape = (source.shape[0] * depth, source.shape[1])

    def survey(self, *collectors: Collector) -> None:
        """Check and measure A's entries, and show the collectors each of its rows once, converted.

        It must be called before anything else. The source may put the work off until its rows are read.
        """

        def visit(top: int, slab: Array) -> None:
            for run in row_slabs(slab):
                rows = slice(top + run.start, top + run.stop)
                block = self._first_look(slab[run], rows)
                for collect in collectors:
                    collect(self._deepened(rows), block)

        self.source.watch(visit)

    def convert_entries(self, entries: Entries) -> Entries:
        """In place of `survey`, for a sparse A: all of it checked, measured and converted, without zeros."""
        with relocated(entries.place_of):
            values = self._first_look_at(entries.values[:, None])[:, 0]
        rows, columns, depth = entries.rows, entries.columns, self._depth
        if depth > 1:
            layers = np.arange(depth, dtype=index_type(self.shape[0]))
            rows, columns = (rows[:, None] * layers.dtype.type(depth) + layers).ravel(), columns.repeat(depth)
        return Entries(self.shape, rows, columns, values).without_zeros()

    def block(self, rows: slice, columns: slice) -> Array:
        """A part of A in the arithmetic. The slices may run past the end."""
        depth, (height, _) = self._depth, self.source.shape
        own = slice(min(height, rows.start // depth), min(height, -(-rows.stop // depth)))
        origin = own.start * depth
        return self._convert(self.source.read(own, columns), own)[rows.start - origin : rows.stop - origin]

    def operand_columns(self, B: Array) -> int:
        return int(B.shape[1])

    def transposed_columns(self, B: Array) -> int:
        """The most that `lift_transposed` can turn B's columns into."""
        return self.operand_columns(B)

    @abstractmethod
    def lift_transposed(self, B: Array) -> Lifted:
        """For Aᵀ·B. The operand has `depth` rows for each of B's."""

    @abstractmethod
    def _convert(self, block: Array, rows: slice) -> Array:
        """`block`, which comes from `rows` of A, in the arithmetic."""

    def _first_look(self, block: Array, rows: slice) -> Array:
        """Like `_convert`, for whole rows that are still to be checked and measured."""
        return self._convert(block, rows)

    def _first_look_at(self, values: Array) -> Array:
        """Like `_first_look`, for a column of entries from anywhere in A."""
        return self._first_look(values, slice(0, len(values)))

    def _deepened(self, rows: slice) -> slice:
        return slice(rows.start * self._depth, rows.stop * self._depth)


class Transpose(Factor):
    def __init__(self, matrix: Domain) -> None:
        self._matrix = matrix
        self.arithmetic, self.scratch = matrix.arithmetic, matrix.scratch
        self.shape = matrix.shape[1], matrix.shape[0]

    def operand_columns(self, B: Array) -> int:
        return self._matrix.transposed_columns(B)

    def lift(self, B: Array, mixed: bool) -> Lifted:
        return self._matrix.lift_transposed(B)


def row_slabs(A: Array) -> Iterator[slice]:
    """For going through an array without a temporary of its size."""
    return slabs(len(A), A.shape[1], _SLAB)


def interleave(parts: list[Array], axis: int) -> Array:
    """Deal the rows (axis 0) or columns (axis 1) of several matrices into one."""
    if len(parts) == 1:
        return parts[0]
    shape = list(parts[0].shape)
    shape[axis] *= len(parts)
    return np.stack(parts, axis=axis + 1).reshape(shape)


def refuse_entry(name: str, array: Array, bad: Array, reason: str, first_row: int = 0) -> None:
    """Raise for the first entry that `bad` marks, if there is one."""
    if bad.any():
        row, column = np.argwhere(bad)[0]
        raise InputError(f"{name}[{first_row + row}, {column}] is {array[row, column]}{reason}")
