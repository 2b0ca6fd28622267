"""Our own reader of Matrix Market's lines. It reads numbers as a table's, and says what is wrong where."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from lcsud.coding.errors import InputError
from lcsud.coding.numbers.arithmetic import Array
from lcsud.coding.numbers.entries import Entries
from lcsud.files.cells import to_array
from lcsud.files.market_header import Header
from lcsud.files.mirroring import GENERAL, SKEW
from lcsud.files.text import Note, TextOptions, lines_of
from lcsud.host.memory import require_room

_AT_ONCE = 1 << 15  # bytes of text, which take 150 times as much as Python's objects


class _Line(NamedTuple):
    number: int
    words: list[str]


_Lines = list[_Line]


def read(header: Header, blocks: Iterator[bytes], options: TextOptions, note: Note) -> Array | Entries:
    parts: list[tuple[Array, ...]] = []
    count, expected = 0, header.indices + header.values
    for lines in _batches(header, blocks, note):
        count += len(lines)
        if count > header.count:
            raise InputError(
                f"its header promises {header.count} entries, but more follow, from line "
                f"{lines[header.count - count].number}",
                "correct the header",
            )
        for number, words in lines:
            if len(words) != expected:
                raise InputError(
                    f"line {number}: expected {expected} numbers, found {len(words)}", "correct it"
                )
        require_room(8 * expected * count, "reading its entries")
        indices = [_indices(lines, axis, header.shape[axis]) for axis in range(header.indices)]
        parts.append((*indices, _values(lines, header.indices, header.kind, options, note)))
    if count < header.count:
        raise InputError(
            f"its header promises {header.count} entries, but {count} follow",
            "it is cut short, so fetch it again",
        )
    *indices, values = map(np.concatenate, zip(*parts, strict=True))
    if header.is_sparse:
        return Entries(header.shape, indices[0], indices[1], values)
    if header.symmetry == GENERAL:
        return np.asarray(values.reshape(header.shape, order="F"))
    columns, rows = np.triu_indices(header.shape[0], int(header.symmetry == SKEW))
    return Entries(header.shape, rows, columns, values)


def _batches(header: Header, blocks: Iterator[bytes], note: Note) -> Iterator[_Lines]:
    """Of the lines that hold anything but a comment. There is at least one batch."""
    above = header.lines
    for block in blocks:
        start = 0
        while start < len(block):
            stop = block.find(b"\n", start + _AT_ONCE) + 1 or len(block)
            *lines, _ = lines_of(block[start:stop], None, note)
            numbered = (_Line(number, line.split()) for number, line in enumerate(lines, above + 1))
            yield [line for line in numbered if line.words and not line.words[0].startswith("%")]
            start, above = stop, above + len(lines)
    yield []


def _column(lines: _Lines, column: int, options: TextOptions, note: Note) -> Array:
    cells = [words[column] for _, words in lines]
    if not any("," in cell for cell in cells):
        options = replace(options, decimal=".")
    return to_array(cells, lambda index: f"line {lines[index].number}, column {column + 1}", options, note)


def _refuse(lines: _Lines, column: int, bad: Array, reason: str) -> None:
    if bad.any():
        number, words = lines[int(bad.argmax())]
        raise InputError(
            f"line {number}, column {column + 1}: {words[column]!r:.60} {reason}", "correct it or the header"
        )


def _indices(lines: _Lines, axis: int, limit: int) -> Array:
    index = _column(lines, axis, TextOptions(), lambda _: None).real
    _refuse(
        lines, axis, (index < 1) | (index > limit) | (index % 1 != 0), f"is not an index from 1 to {limit}"
    )
    return index.astype(np.int64) - 1


def _values(lines: _Lines, first: int, kind: str, options: TextOptions, note: Note) -> Array:
    if kind == "pattern":
        return np.ones(len(lines), np.int64)
    values = _column(lines, first, options, note)
    _refuse(lines, first, np.iscomplex(values), "is not a real number")
    if kind == "integer":
        if values.dtype.kind in "fc":
            values = values.real
            _refuse(lines, first, (values % 1 != 0) | (np.abs(values) > 2**53), "is not an exact integer")
            values = values.astype(np.int64)
        return values
    try:
        real = values.real.astype(np.float64)
        return (
            real + 1j * _column(lines, first + 1, options, note).astype(complex)
            if kind == "complex"
            else real
        )
    except OverflowError:
        raise InputError("it has a number too large for a float", "correct it") from None
