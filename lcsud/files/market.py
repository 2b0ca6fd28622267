"""Reading Matrix Market files.

SciPy's reader takes only clean ASCII and 64-bit integers, and its errors name no column, so the
format is read here, with the same rules for numbers as tables have.
"""

import re
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from lcsud.coding.arithmetic import Array
from lcsud.coding.errors import InputError
from lcsud.files.cells import to_array
from lcsud.files.text import Note, TextOptions
from lcsud.inputs import as_array
from lcsud.memory import require_room

_VALUES = {"pattern": 0, "integer": 1, "unsigned-integer": 1, "real": 1, "double": 1, "complex": 2}
_SYMMETRIES = ("general", "symmetric", "skew-symmetric", "hermitian")


class Entry(NamedTuple):
    line: int
    words: list[str]


Entries = list[Entry]


def is_market(lines: list[str]) -> bool:
    first = next((line for line in lines if line.strip()), "")
    return bool(re.match(r"\s*%+\s*MatrixMarket", first, re.IGNORECASE))


def read_market(lines: list[str], options: TextOptions, note: Note) -> Array:
    layout, kind, symmetry = _banner(lines)
    entries = [
        Entry(number, line.split())
        for number, line in enumerate(lines, 1)
        if line.strip() and not line.lstrip().startswith("%")
    ]
    sparse = layout == "coordinate"
    rows, columns, *declared = _sizes(entries.pop(0) if entries else None, sparse)
    require_room(8 * (rows or 1) * (columns or 1), f"the {rows}×{columns} matrix that its header claims")
    if symmetry != "general" and rows != columns:
        raise InputError(
            f"its header says {symmetry}, but {rows}×{columns} is not square; correct the header"
        )
    skew = symmetry == "skew-symmetric"
    if sparse:
        [count] = declared
    elif symmetry == "general":
        count = rows * columns
    else:
        count = rows * (rows - 1 if skew else rows + 1) // 2
    if len(entries) != count:
        raise InputError(
            f"its header promises {count} entries, but {len(entries)} follow; "
            f"{'it is cut short, so fetch it again' if len(entries) < count else 'correct the header'}"
        )
    first = 2 if sparse else 0
    expected = first + _VALUES[kind]
    for number, found in entries:
        if len(found) != expected:
            raise InputError(f"line {number}: expected {expected} numbers, found {len(found)}; correct it")
    values = _values(entries, first, kind, options, note)
    if sparse:
        i, j = (_indices(entries, axis, limit) for axis, limit in enumerate((rows, columns)))
    else:
        j, i = (
            np.divmod(np.arange(count), rows or 1)
            if symmetry == "general"
            else np.triu_indices(rows, int(skew))
        )
    if symmetry != "general":
        i, j, values = _mirrored(i, j, values, symmetry, entries)
    matrix = np.zeros((rows, columns), values.dtype)
    np.add.at(matrix, (i, j), values)  # an entry given twice is the sum, as everywhere else
    return as_array("the matrix", matrix)


def _banner(lines: list[str]) -> tuple[str, str, str]:
    banner = next((line for line in lines if line.strip()), "").lower()
    if not banner:
        raise InputError("it is empty; is it the right file?")
    words = banner.partition("matrixmarket")[2].split()
    if len(words) == 4 and words[0] == "matrix" and words[1] in ("coordinate", "array"):
        _, layout, kind, symmetry = words
        if kind in _VALUES and symmetry in _SYMMETRIES and (layout, kind) != ("array", "pattern"):
            return layout, kind, symmetry
    raise InputError(
        f"it begins {banner!r:.70}, not like '%%MatrixMarket matrix coordinate real general'; correct that"
    )


def _sizes(header: Entry | None, sparse: bool) -> list[int]:
    count, names = (3, "rows, columns and entries") if sparse else (2, "rows, columns")
    if header and len(header.words) == count and all(re.fullmatch("[0-9]{1,30}", w) for w in header.words):
        return list(map(int, header.words))
    place = f"line {header.line}" if header else "its end"
    raise InputError(f"{place}: expected the numbers of {names}; is it cut short?")


def _column(entries: Entries, column: int, options: TextOptions, note: Note) -> Array:
    cells = [words[column] for _, words in entries]
    if not any("," in cell for cell in cells):
        options = replace(options, decimal=".")
    return to_array(cells, lambda index: f"line {entries[index].line}, column {column + 1}", options, note)


def _refuse(entries: Entries, column: int, bad: Array, reason: str) -> None:
    if bad.any():
        number, words = entries[int(bad.argmax())]
        raise InputError(
            f"line {number}, column {column + 1}: {words[column]!r:.60} {reason}; correct it or the header"
        )


def _indices(entries: Entries, axis: int, limit: int) -> Array:
    index = _column(entries, axis, TextOptions(), lambda _: None).real
    _refuse(
        entries, axis, (index < 1) | (index > limit) | (index % 1 != 0), f"is not an index from 1 to {limit}"
    )
    return index.astype(np.int64) - 1


def _values(entries: Entries, first: int, kind: str, options: TextOptions, note: Note) -> Array:
    if kind == "pattern":
        return np.ones(len(entries), np.int64)
    values = _column(entries, first, options, note)
    _refuse(entries, first, np.iscomplex(values), "is not a real number")
    if "integer" in kind:
        if values.dtype.kind in "fc":
            values = values.real
            _refuse(entries, first, (values % 1 != 0) | (np.abs(values) > 2**53), "is not an exact integer")
            values = values.astype(np.int64)
        # As Python integers if adding up repeated entries, or negating one, could overflow.
        return values.astype(object) if np.abs(values.astype(object)).sum() >= 2**63 else values
    try:
        real = values.real.astype(np.float64)
        return (
            real + 1j * _column(entries, first + 1, options, note).astype(complex)
            if kind == "complex"
            else real
        )
    except OverflowError:
        raise InputError("it has a number too large for a float; correct it") from None


def _mirrored(
    i: Array, j: Array, values: Array, symmetry: str, entries: Entries
) -> tuple[Array, Array, Array]:
    size, off = max(i.max(initial=0), j.max(initial=0)) + 1, i != j
    twice = off & np.isin(i * size + j, j * size + i)
    _refuse(
        entries,
        0,
        twice,
        f"begins an entry that is given on both sides of the diagonal of a {symmetry} matrix",
    )
    other = -values if symmetry == "skew-symmetric" else values.conj() if symmetry == "hermitian" else values
    return np.concatenate([i, j[off]]), np.concatenate([j, i[off]]), np.concatenate([values, other[off]])
