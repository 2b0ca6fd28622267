"""An encoding is the rule by which the user's numbers are carried in an arithmetic, and brought back."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from lcsud.coding.errors import Advice, Entry, InputError, relocated
from lcsud.coding.numbers.arithmetic import Arithmetic, Array, from_spec
from lcsud.coding.numbers.entries import Entries, index_type
from lcsud.coding.numbers.scales import Scales
from lcsud.coding.numbers.turn import Turn
from lcsud.coding.spans import slabs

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


class Field(NamedTuple):
    """The finite field that the user's numbers are in."""

    prime: int
    polynomial: tuple[int, ...] = ()
    """If it is an extension field. The highest coefficient is first."""
    dtype: str = "int64"
    """That the user keeps its elements in."""


@dataclass(frozen=True, kw_only=True)
class Encoding(ABC):
    """Its fields are plain data, and nothing that it reads changes them.

    Where one element does not fit the arithmetic (a complex number, a huge integer), each row of
    A becomes `depth` consecutive rows. Likewise `lift` may turn each column of B into several.
    """

    spec: tuple[int, ...]
    """Of the arithmetic."""
    dtype: str
    """Of the product with a B like A."""
    depth: int = 1
    is_carried: bool = False
    """In a larger field than the user's, which was chosen for the workers that there were."""

    @cached_property
    def arithmetic(self) -> Arithmetic:
        return from_spec(self.spec)

    @property
    def scratch(self) -> int:
        """Further arrays, the size of the operand or of the product, that lifting or lowering makes."""
        return 1

    @property
    def turn(self) -> Turn | None:
        """None if a worker cannot go on from M·B to a Gram product by itself."""
        return Turn()

    @property
    def rows_together(self) -> int:
        """So many neighbouring rows must be on one worker for its turn."""
        return self.turn.rows_together if self.turn else 1

    def deepened(self, rows: slice) -> slice:
        return slice(rows.start * self.depth, rows.stop * self.depth)

    def require_valid(self, name: str, block: Array, top: int = 0) -> None:  # noqa: B027
        """Refuse the first entry that cannot be carried. The block begins with row `top` of its matrix."""

    @abstractmethod
    def convert(self, block: Array, rows: slice, scales: Scales) -> Array:
        """A valid block, which comes from some rows of A, in the arithmetic."""

    def glance(self, name: str, block: Array, rows: slice, scales: Scales) -> None:
        """As much of `first_look` as `convert` depends on."""
        self.require_valid(name, block, rows.start)

    def first_look(self, name: str, block: Array, rows: slice, scales: Scales) -> Array:
        """Like `convert`, for whole rows that are still to be checked, and to be measured into `scales`."""
        self.require_valid(name, block, rows.start)
        return self.convert(block, rows, scales)

    def first_look_at_entries(self, name: str, entries: Entries, scales: Scales) -> Entries:
        """The same for all of a sparse A. The result has no zeros."""
        with relocated(entries.place_of):
            self.require_valid(name, entries.values[:, None])
        values = self._convert_values(entries.values[:, None], scales)[:, 0]
        (height, width), rows, columns, depth = entries.shape, entries.rows, entries.columns, self.depth
        if depth > 1:
            layers = np.arange(depth, dtype=index_type(height * depth))
            rows, columns = (rows[:, None] * layers.dtype.type(depth) + layers).ravel(), columns.repeat(depth)
        return Entries((height * depth, width), rows, columns, values).without_zeros()

    def operand_columns(self, B: Array) -> int:
        """The most that `lift` can turn B's columns into."""
        return int(B.shape[1])

    def transposed_columns(self, B: Array) -> int:
        """The same for `lift_transposed`."""
        return self.operand_columns(B)

    def gram_columns(self, B: Array) -> int:
        """The same for `lift_gram`."""
        return self.operand_columns(B)

    @abstractmethod
    def lift(self, B: Array, scales: Scales, mixed: bool) -> Lifted:
        """For A·B. `mixed` says that the plan will code B's columns together."""

    def lift_transposed(self, B: Array, scales: Scales) -> Lifted:
        """For Aᵀ·B. The operand has `depth` rows for each of B's."""
        return self.lift(B, scales, mixed=False)

    def can_lift_gram(self, scales: Scales) -> bool:
        """Whether AᴴA·B stays within the arithmetic's range. It is asked once A has been surveyed."""
        return True

    def lift_gram(self, B: Array, scales: Scales) -> Lifted:
        """For AᴴA·B, if there is a `turn`. The user's unit of error is ‖A‖²·‖column of B‖, with all of A."""
        return self.lift(B, scales, mixed=False)

    def _convert_values(self, values: Array, scales: Scales) -> Array:
        """A column of entries from anywhere in A."""
        return self.convert(values, slice(0, len(values)), scales)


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


def refuse_entry(name: str, array: Array, bad: Array, reason: str, remedy: Advice, top: int = 0) -> None:
    """Raise for the first entry that `bad` marks, if there is one."""
    if bad.any():
        row, column = np.argwhere(bad)[0]
        raise InputError(f"is {array[row, column]}, {reason}", remedy, Entry(name, (top + row, column)))
