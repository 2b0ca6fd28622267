"""Lines that each give one entry: two indices, and perhaps a value. They are read a block at a time.

A block of nothing but plain numbers goes to NumPy. Any other is read as a table's cells are, which is twenty
times slower, and says what is wrong where.
"""

import csv
import io
import re
import warnings
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from lcsud.coding.errors import Advice, InputError
from lcsud.coding.numbers.arithmetic import Array
from lcsud.coding.numbers.entries import index_type
from lcsud.files.cells import to_array
from lcsud.files.mirroring import LONGEST_AXIS
from lcsud.files.text import Note, TextOptions, lines_of
from lcsud.host.memory import require_room

_COMMENT = re.compile(r"""\s*["']?(#(?!N/A)|%|//|```)""")


class Listing(NamedTuple):
    rows: Array
    columns: Array
    """Both as the file numbers them."""
    values: Array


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
    """For an index outside those."""


class _Line(NamedTuple):
    number: int
    cells: list[str]


def is_comment(line: str) -> bool:
    return bool(_COMMENT.match(line))


def cells_of(line: str, delimiter: str | None) -> list[str]:
    """Without the empty ones at the end."""
    if '"' in line:
        blank_free = line if delimiter else " ".join(line.split())
        try:
            [cells] = csv.reader([blank_free], delimiter=delimiter or " ", skipinitialspace=True)
        except csv.Error:
            cells = [line]
    else:
        cells = line.split(delimiter)
    cells = [cell.strip() for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def read(blocks: Iterator[bytes], above: int, form: Form, options: TextOptions, note: Note) -> Listing:
    """So many lines are `above` the blocks. An entry without a value is 1."""
    empty = np.zeros(0, np.int32)
    parts, count = [Listing(empty, empty, empty.astype(np.int64))], 0
    for block in blocks:
        block = re.sub(rb"\r+\n?", b"\n", block) if b"\r" in block else block
        part = _plain(block, form, options)
        if part is None:
            lines = enumerate(lines_of(block, None, note), above + 1)
            found = (_Line(n, cells_of(line, form.delimiter)) for n, line in lines if not is_comment(line))
            part = _cell_by_cell([line for line in found if line.cells], form, options, note)
        parts.append(part)
        above, count = above + block.count(b"\n"), count + len(part.values)
        require_room(16 * count, "reading its entries")
    rows, columns, values = zip(*parts, strict=True)
    return Listing(np.concatenate(rows), np.concatenate(columns), _joined(values, note))


def _plain(block: bytes, form: Form, options: TextOptions) -> Listing | None:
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
    if table.shape[1] != form.cells or (marks and not np.abs(table).max() < 2**53):
        return None
    rows, columns, *values = (table[:, cell] for cell in form.used)
    if any(_are_no_indices(one, form, axis).any() for axis, one in enumerate((rows, columns))):
        return None
    return _listing(rows, columns, values)


def _cell_by_cell(lines: list[_Line], form: Form, options: TextOptions, note: Note) -> Listing:
    for number, cells in lines:
        if len(cells) == form.cells - 1 and options.missing is not None and form.used[2:] == (len(cells),):
            cells.append("")
        if len(cells) != form.cells:
            raise InputError(
                f"line {number}: expected {form.cells} numbers, found {len(cells)}", "correct it"
            )

    def numbers(cell: int, options: TextOptions) -> Array:
        def where(index: int) -> str:
            return f"line {lines[index].number}, column {cell + 1}"

        return to_array([line.cells[cell] for line in lines], where, options, note, form.delimiter == ";")

    indices = []
    for axis, cell in enumerate(form.used[:2]):
        indices.append(numbers(cell, replace(options, missing=None)))
        if (bad := _are_no_indices(indices[axis], form, axis)).any():
            number, cells = lines[int(bad.argmax())]
            raise InputError(
                f"line {number}, column {cell + 1}: {cells[cell]!r:.60} is not an index from {form.first} "
                f"to {form.limits[axis]}",
                form.remedy,
            )
    return _listing(indices[0], indices[1], [numbers(cell, options) for cell in form.used[2:]])


def _are_no_indices(numbers: Array, form: Form, axis: int) -> Array:
    if numbers.dtype.kind == "c":
        return np.iscomplex(numbers) | _are_no_indices(numbers.real, form, axis)
    outside: Array = (numbers < form.first) | (numbers > form.limits[axis])
    return outside | (numbers % 1 != 0) | (numbers > 2**53) if numbers.dtype.kind == "f" else outside


def _listing(rows: Array, columns: Array, values: list[Array]) -> Listing:
    rows, columns = (one.real.astype(index_type(int(one.real.max(initial=0)))) for one in (rows, columns))
    return Listing(rows, columns, values[0].copy() if values else np.ones(len(rows), np.int64))


def _joined(parts: tuple[Array, ...], note: Note) -> Array:
    """As a table's cells: floats, unless that would round an integer and every value is a whole number."""
    floats = [part for part in parts if part.dtype.kind in "fc"]
    integers = [part for part in parts if part.dtype.kind not in "fc" and len(part)]
    if not (floats and any(max(int(part.max()), -int(part.min())) > 2**53 for part in integers)):
        return np.concatenate(parts)
    if all(part.dtype.kind == "f" and not (part % 1).any() for part in floats):
        return np.array([int(value) for part in parts for value in part.tolist()], object)
    note("has fractions, so it is read as floats, which rounds its largest integers")
    return np.concatenate([part.astype(np.result_type(*floats)) for part in parts])
