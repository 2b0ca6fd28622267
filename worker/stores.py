"""The memory behind a dense shard, and how its pieces are multiplied: as they are, or widened first."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol, Self

import numpy as np

from lcsud.coding.codes.narrow import Widths
from lcsud.coding.numbers.arithmetic import Arithmetic, Array, Reals
from lcsud.coding.numbers.arithmetic.real import INTEGER_TYPES
from lcsud.coding.spans import ROWS, Span, shifted
from lcsud.protocol.messages import Arrays, Define, ProtocolError
from lcsud.worker.shard import Reserved

_REMEMBERED = 64


class Piece(Protocol):
    """Or its transpose. An array is one."""

    @property
    def shape(self) -> tuple[int, ...]: ...

    def __getitem__(self, rows: slice, /) -> Self: ...


class Store(ABC):
    arrays_in_a_part: int
    elements_in_a_word: int
    """So many plain ones take the room in the cache that one element of the arithmetic does."""

    @abstractmethod
    def fits(self, row: int, arrays: Arrays) -> bool:
        """Whether a part that lies within the shard has the right types."""

    @abstractmethod
    def write(self, row: int, column: int, arrays: Arrays) -> None: ...

    @abstractmethod
    def piece(self, span: Span, transposed: bool) -> Piece: ...

    @abstractmethod
    def multiplier(self, operand: Array) -> Callable[[Any], Array]:
        """For its own pieces."""

    @abstractmethod
    def free(self, gap: Span) -> None: ...


class WholeElements(Store):
    """In the arithmetic's own type. The axis along which pieces are cut is the slower one in memory."""

    arrays_in_a_part = elements_in_a_word = 1

    def __init__(self, definition: Define, arithmetic: Arithmetic) -> None:
        shape, self._axis, self._arithmetic = (
            (definition.rows, definition.columns),
            definition.axis,
            arithmetic,
        )
        self._memory = Reserved(shape[::-1] if self._axis else shape, arithmetic.dtype, huge_pages=True)
        self._whole = self._memory.array.T if self._axis else self._memory.array
        self._views: dict[Span, Array] = {}

    def fits(self, row: int, arrays: Arrays) -> bool:
        return bool(arrays[-1].dtype == self._whole.dtype)

    def write(self, row: int, column: int, arrays: Arrays) -> None:
        height, width = arrays[-1].shape
        self._whole[row : row + height, column : column + width] = arrays[-1]

    def piece(self, span: Span, transposed: bool) -> Array:
        if span not in self._views:
            if len(self._views) > _REMEMBERED:
                self._views.clear()
            self._views[span] = self._whole[:, slice(*span)] if self._axis else self._whole[slice(*span)]
        return self._views[span].T if transposed else self._views[span]

    def multiplier(self, operand: Array) -> Callable[[Array], Array]:
        return self._arithmetic.multiplier(operand)

    def free(self, gap: Span) -> None:
        self._memory.free(*(edge * self._memory.array.shape[1] for edge in gap))


class _Region(NamedTuple):
    """The lines of a narrow shard that have one type."""

    top: int
    bottom: int
    memory: Reserved


@dataclass(frozen=True, slots=True)
class _NarrowPiece:
    lines: range
    columns: range
    """Of the shard."""
    transposed: bool

    @property
    def shape(self) -> tuple[int, int]:
        height, width = len(self.lines), len(self.columns)
        return (width, height) if self.transposed else (height, width)

    def __getitem__(self, rows: slice) -> "_NarrowPiece":
        if self.transposed:
            return _NarrowPiece(self.lines, self.columns[rows], transposed=True)
        return _NarrowPiece(self.lines[rows], self.columns, transposed=False)


class NarrowRows(Store):
    """Each row is small integers, and a unit by which they are multiplied.

    There are no huge pages. A worker has many short runs of such rows, and each would be rounded up to them.
    """

    arrays_in_a_part = 2

    def __init__(self, definition: Define, arithmetic: Arithmetic) -> None:
        types, height = [*INTEGER_TYPES, arithmetic.dtype], definition.rows
        is_sound = len(definition.widths) == len(Widths._fields) and definition.axis == ROWS
        edge, *codes = definition.widths
        if not (is_sound and isinstance(arithmetic, Reals) and edge <= height and max(codes) < len(types)):
            raise ProtocolError("the master defined a matrix of small integers that cannot be one")
        self._arithmetic, self._width = arithmetic, definition.columns
        self._units = Reserved((height, 1), arithmetic.dtype, huge_pages=False)
        self._regions = [
            _Region(top, bottom, Reserved((bottom - top, self._width), types[code], huge_pages=False))
            for top, bottom, code in zip((0, edge), (edge, height), codes, strict=True)
        ]
        self.elements_in_a_word = arithmetic.dtype.itemsize // types[codes[0]].itemsize

    def fits(self, row: int, arrays: Arrays) -> bool:
        *_, units, integers = arrays
        types = [memory.array.dtype for memory, _, _ in self._within(row, row + len(integers))]
        has_units = (units.shape, units.dtype) == ((len(integers), 1), self._arithmetic.dtype)
        return has_units and types == [integers.dtype] and integers.shape[1] == self._width

    def write(self, row: int, column: int, arrays: Arrays) -> None:
        *_, units, integers = arrays
        [(memory, own, lines)] = self._within(row, row + len(integers))
        memory.array[own], self._units.array[lines] = integers, units

    def piece(self, span: Span, transposed: bool) -> _NarrowPiece:
        return _NarrowPiece(range(*span), range(self._width), transposed)

    def multiplier(self, operand: Array) -> Callable[[_NarrowPiece], Array]:
        return lambda piece: self._product(piece, operand)

    def free(self, gap: Span) -> None:
        self._units.free(*gap)
        for memory, own, _ in self._within(*gap):
            memory.free(own.start * self._width, own.stop * self._width)

    def _product(self, piece: _NarrowPiece, operand: Array) -> Array:
        """Tasks on lines that follow each other are done together, so a piece may lie in both regions."""
        parts, times = [], self._arithmetic.widened_product
        for memory, own, lines in self._within(piece.lines.start, piece.lines.stop):
            integers = memory.array[own, piece.columns.start : piece.columns.stop]
            if piece.transposed:
                parts.append(
                    times(integers.T, operand[shifted(lines, -piece.lines.start)] * self._units.array[lines])
                )
            else:
                parts.append(times(integers, operand))
                parts[-1] *= self._units.array[lines]
        whole = parts[0] if len(parts) == 1 else np.add(*parts) if piece.transposed else np.vstack(parts)
        return whole.astype(self._arithmetic.dtype, copy=False)

    def _within(self, start: int, stop: int) -> Iterator[tuple[Reserved, slice, slice]]:
        """For each region that has some of these lines: its memory, and the lines there and in the shard."""
        for top, bottom, memory in self._regions:
            if (lines := slice(max(start, top), min(stop, bottom))).start < lines.stop:
                yield memory, shifted(lines, -top), lines
