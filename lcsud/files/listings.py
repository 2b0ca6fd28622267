"""Lines that each give one entry, by its indices and its value. They are read a block at a time.

A block of nothing but plain numbers goes to NumPy. Any other is read as a table's cells are, which is twenty
times slower, and says what is wrong where.
"""

import csv
import io
import re
import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import chain
from typing import NamedTuple

import numpy as np

from lcsud.coding.errors import Advice, InputError
from lcsud.coding.numbers.arithmetic.base import Array, magnitude
from lcsud.coding.numbers.entries import index_type
from lcsud.files.cells import (
    as_written,
    has_true_point,
    is_absent,
    is_number,
    note_thousands,
    require_one_point,
    to_array,
)
from lcsud.files.delimited import trimmed
from lcsud.files.mirroring import LONGEST_AXIS
from lcsud.files.text import Note, TextOptions, lines_of
from lcsud.host.memory import require_room

_COMMENT = re.compile(r"""\s*["']?(#(?!N/A)|%|//|```)""")


@dataclass(frozen=True, slots=True, kw_only=True)
class Form:
    delimiter: str | None = None
    """None is any run of blanks."""
    cells: int = 3
    """On each line."""
    used: tuple[int, ...] = (0, 1, 2)
    """The cells that hold the row, the column and any value."""
    first: int = 0
    limits: tuple[int, int] = LONGEST_AXIS, LONGEST_AXIS
    """The lowest index, and the highest on each axis."""
    remedy: Advice = "correct it"
    """For a number that does not fit."""
    is_strict: bool = False
    """As in Matrix Market: only % begins a comment, and no cell is quoted or left out."""


class _Line(NamedTuple):
    number: int
    cells: list[str]


class LongLine(InputError):
    """A line has more cells than its form allows."""

    line: int
    cells: int


def is_comment(line: str) -> bool:
    """But not an entry that begins with a spreadsheet's error, such as #DIV/0!."""
    if not _COMMENT.match(line):
        return False
    first, *rest = re.split(r"""["']?[\s;|,]+["']?""", line.strip().strip("\"'"))
    is_error = is_absent(first) and (len(rest) > 1 or not first[1:].isalpha())
    return not (is_error and rest and all(map(is_number, rest)))


def cells_of(line: str, delimiter: str | None) -> list[str]:
    if '"' not in line:
        return trimmed(line.split(delimiter))
    blank_free = line if delimiter else " ".join(line.split())
    try:
        [cells] = csv.reader([blank_free], delimiter=delimiter or " ", skipinitialspace=True)
    except csv.Error:
        cells = [line]
    return trimmed(cells)


class Batch:
    """One block's lines, but for blank ones and comments. So many lines are `above` it."""

    def __init__(
        self, block: bytes, above: int, form: Form, options: TextOptions, note: Note, points: set[str]
    ) -> None:
        """`points` has the decimal marks that the file has shown so far, and gets this block's."""
        self._points = points
        self._block, self._above, self._form, self._options, self._note = block, above, form, options, note
        self._table = _plain(block, form, options)

    def __len__(self) -> int:
        return len(self.lines if self._table is None else self._table)

    @cached_property
    def lines(self) -> list[_Line]:
        """A plain block needs them only to say what is wrong."""
        numbered = enumerate(lines_of(self._block, None, self._note), self._above + 1)
        lines = [_Line(number, cells) for number, line in numbered if (cells := self._cells(line))]
        for number, cells in lines:
            if len(cells) != self._form.cells:
                problem = f"line {number}: expected {self._form.cells} numbers, found {len(cells)}"
                if len(cells) < self._form.cells:
                    raise InputError(problem, "correct it")
                error = LongLine(problem, "correct it")
                error.line, error.cells = number, len(cells)
                raise error
        return lines

    def numbers(self, cell: int, options: TextOptions) -> Array:
        if self._table is not None:
            if b"." in self._block:
                require_one_point(self._points, ".", f"line {self._above + 1} or soon after", options)
            return self._table[:, cell].copy()
        cells, european = [line.cells[cell] for line in self.lines], self._form.delimiter == ";"
        return to_array(
            cells, lambda index: self._place(index, cell), options, self._note, european, self._points
        )

    def indices(self, axis: int, options: TextOptions) -> Array:
        """As the file numbers them."""
        cell, first, last = self._form.used[axis], self._form.first, self._form.limits[axis]
        if self._table is None:
            self.refuse(cell, np.array([is_absent(line.cells[cell]) for line in self.lines]), "is no index")
        numbers = self.numbers(cell, options)
        real = numbers.real
        bad = np.iscomplex(numbers) | (real < first) | (real > last)
        if real.dtype.kind == "f":
            bad |= are_inexact(real)
        self.refuse(cell, bad, f"is not an index from {first} to {last}")
        return real.astype(index_type(int(real.max(initial=0))))

    def settles_the_point(self) -> bool:
        """Whether it has any number but those that could be integers with points between their thousands."""
        text = self._block
        if self._table is None:
            text = " ".join(line.cells[cell] for line in self.lines for cell in self._form.used).encode()
        return any(mark in text for mark in (b",", b"e", b"E")) or has_true_point(text)

    def refuse(self, cell: int, bad: Array, reason: str) -> None:
        """`bad` has a flag for each line."""
        if bad.any():
            index = int(bad.argmax())
            written = self.lines[index].cells[cell]
            raise InputError(f"{self._place(index, cell)}: {written!r:.60} {reason}", self._form.remedy)

    def _place(self, index: int, cell: int) -> str:
        return f"line {self.lines[index].number}, column {cell + 1}"

    def _cells(self, line: str) -> list[str]:
        form = self._form
        if form.is_strict:
            return [] if line.lstrip().startswith("%") else line.split()
        cells = [] if is_comment(line) else cells_of(line, form.delimiter)
        if not cells or len(cells) >= form.cells:
            return cells
        lacks_value = len(cells) == form.cells - 1 and form.used[2:] == (len(cells),)
        is_padded = form.delimiter and len(line.split(form.delimiter)) >= form.cells
        is_whole = is_padded or (lacks_value and self._options.missing is not None)
        return cells + [""] * (form.cells - len(cells)) if is_whole else cells


def batches(
    blocks: Iterator[bytes], above: int, form: Form, options: TextOptions, note: Note
) -> Iterator[Batch]:
    """So many lines are `above` the blocks. There is at least one batch."""
    points: set[str] = set()
    for block in chain([b""], blocks):
        block = re.sub(rb"\r(?:\r*\n)?", b"\n", block) if b"\r" in block else block
        yield Batch(block, above, form, options, note, points)
        above += block.count(b"\n")


def read(
    blocks: Iterator[bytes], above: int, form: Form, options: TextOptions, note: Note
) -> tuple[Array, Array, Array]:
    """The rows and columns, as the file numbers them, and the values. An entry without a value is 1."""
    rows, columns, values, count = [], [], [], 0
    is_doubtful = form.delimiter not in (",", ";") and not options.decimal
    for batch in batches(blocks, above, form, options, note):
        rows.append(batch.indices(0, options))
        columns.append(batch.indices(1, options))
        values.append(
            batch.numbers(form.used[2], options) if form.used[2:] else np.ones(len(batch), np.int64)
        )
        count += len(batch)
        require_room(16 * count, "reading its entries")
        is_doubtful = is_doubtful and not batch.settles_the_point()
    if is_doubtful and any(part.dtype.kind == "f" and len(part) for part in values):
        note_thousands(note)
    return np.concatenate(rows), np.concatenate(columns), _joined(values, note)


def are_inexact(floats: Array) -> Array:
    """Whether each has a fraction, or is so large that it may have been rounded."""
    return np.asarray((floats % 1 != 0) | (np.abs(floats) > 2**53))


def _plain(block: bytes, form: Form, options: TextOptions) -> Array | None:
    marks = block.translate(None, b"0123456789+- \t\n" + (form.delimiter or "").encode())
    is_doubtful = options.decimal == "," or (form.delimiter == ";" and not options.decimal)
    if marks.translate(None, b".eE") or (marks and is_doubtful) or not block.strip():
        return None
    try:
        with warnings.catch_warnings(action="error"):  # with which an old NumPy rounds what int64 cannot hold
            dtype = np.float64 if marks else np.int64
            table = np.loadtxt(io.BytesIO(block), dtype, delimiter=form.delimiter, comments=None, ndmin=2)
    except (ValueError, Warning):
        return None
    return table if table.shape[1] == form.cells and (not marks or np.abs(table).max() < 2**53) else None


def _joined(parts: list[Array], note: Note) -> Array:
    """As a table's cells: floats, unless that would round an integer and every value is a whole number."""
    floats = [part for part in parts if part.dtype.kind in "fc"]
    integers = [part for part in parts if part.dtype.kind not in "fc"]
    if not (floats and any(magnitude(part) > 2**53 for part in integers)):
        return np.concatenate(parts)
    if all(part.dtype.kind == "f" and not (part % 1).any() for part in floats):
        return np.array([as_written(value) for part in parts for value in part.tolist()], object)
    note("has fractions, so it is read as floats, which rounds its largest integers")
    return np.concatenate([part.astype(np.result_type(*floats)) for part in parts])
