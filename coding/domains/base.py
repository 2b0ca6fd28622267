"""How the user's numbers are carried in an arithmetic, and brought back."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from lcsud.coding.arithmetic import Arithmetic, Array
from lcsud.coding.errors import InputError
from lcsud.coding.spans import slabs


@dataclass(slots=True)
class Lifted:
    """A B, ready for a round."""

    operand: Array
    """A copy that nobody else can change, in the arithmetic's type."""
    lower: Callable[[Array], Any]
    """Turns the product in the arithmetic, which it may overwrite, into the user's."""
    norms: Sequence[float] = ()
    """Bounds on the lengths of the operand's columns, where the arithmetic rounds."""
    rounding: float = 0.0
    """The error that lifting and lowering add, relative to ‖row of A‖·‖column of B‖."""


class Domain(ABC):
    """A private copy of A, kept in the user's own type and converted block by block.

    Where one element does not fit the arithmetic (a complex number, a huge integer), each row of
    A becomes `depth` consecutive rows. Likewise `lift` may turn each column of B into several.
    """

    dtype: np.dtype[Any]
    """Of the product with a B like A."""
    scratch = 1
    """Further arrays, the size of the operand or of the product, that lifting or lowering makes."""

    def __init__(self, A: Array, arithmetic: Arithmetic, depth: int = 1) -> None:
        self._A = A
        self._depth = depth
        self.arithmetic = arithmetic
        self.shape = (A.shape[0] * depth, A.shape[1])

    def block(self, rows: slice, columns: slice) -> Array:
        """A part of A in the arithmetic. The slices may run past the end."""
        depth = self._depth
        source = slice(rows.start // depth, -(-rows.stop // depth))
        origin = source.start * depth
        return self._convert(self._A[source, columns], source)[rows.start - origin : rows.stop - origin]

    @abstractmethod
    def _convert(self, block: Array, rows: slice) -> Array:
        """`block`, which comes from `rows` of A, in the arithmetic."""

    def operand_columns(self, B: Array) -> int:
        """The most that `lift` can turn B's columns into."""
        return int(B.shape[1])

    @abstractmethod
    def lift(self, B: Array, mixed: bool) -> Lifted:
        """`mixed` says that the plan will code B's columns together."""


def row_slabs(A: Array) -> Iterator[slice]:
    """For going through A without a temporary of its size."""
    return slabs(len(A), A.shape[1], 1 << 17)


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
