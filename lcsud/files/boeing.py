"""Harwell-Boeing and Rutherford-Boeing files: compressed columns, in Fortran's fixed-width fields.

SciPy's reader takes only real, unsymmetric ones with no right-hand side, which leaves out most of them.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from lcsud.coding.errors import InputError
from lcsud.coding.numbers.arithmetic import Array
from lcsud.coding.numbers.entries import Entries
from lcsud.coding.spans import slabs
from lcsud.files import mirroring
from lcsud.files.text import Note
from lcsud.inputs.arrays import as_array

_TYPE = re.compile(
    r"\s*([rcipq])([suhzr])([ae])\s+(\d+)\s+(\d+)\s+(\d+)(\s+\d+)?\s*", re.IGNORECASE | re.ASCII
)
_FORMAT = re.compile(
    r"\((?:(-?\d+)P,?)?(\d*)\(?(?:(-?\d+)P,?)?(?:(\d+)X,)?([IFDGE])[SN]?(\d+)(?:\.(\d+))?(?:E\d)?\)?\)"
)
_REAL = re.compile(r"([+-]?(?:\d+\.?\d*|\.\d+))(?:[EDQ]([+-]?\d{1,4})|([+-]\d{1,3}))?", re.ASCII)
_SYMMETRIES = {"s": mirroring.SYMMETRIC, "h": mirroring.HERMITIAN, "z": mirroring.SKEW}


@dataclass(frozen=True, slots=True)
class _Format:
    """Such as (1P,4E20.12)."""

    per_line: int
    width: int
    decimals: int
    """That a number without a point is taken to have."""
    scale: int
    """The power of ten that a number without an exponent has been multiplied by."""


def is_boeing(first_lines: list[str]) -> bool:
    return _type_line(first_lines) is not None


def read_boeing(lines: list[str], note: Note) -> Entries:
    try:
        return _read(lines, note)
    except InputError as error:
        raise error.after("as a Harwell-Boeing file, ") from None


def _read(lines: list[str], note: Note) -> Entries:
    at = _type_line(lines)
    if not at or not (found := _TYPE.fullmatch(lines[at])):
        raise InputError("it lacks the first two lines of its header", "fetch it again")
    kind, structure, assembly = (letter.lower() for letter in found.group(1, 2, 3))
    rows, columns, count = map(int, found.group(4, 5, 6))
    if assembly == "e":
        raise InputError(
            "it holds finite elements that are not assembled", "fetch or make the assembled matrix"
        )
    if kind == "q":
        raise InputError("it has its values in another file", "fetch the matrix as Matrix Market")
    symmetry = _SYMMETRIES.get(structure, mirroring.GENERAL)
    mirroring.require_shape((rows, columns), symmetry)
    formats = _formats(lines[at + 1], at + 2, needed=2 if kind == "p" else 3)
    has_sides = any(word.strip("0") for word in lines[at - 1].split()[4:5])
    if has_sides:
        note("skipped its right-hand sides")
    body = iter(list(enumerate(lines, 1))[at + 2 + has_sides :])

    starts = _integers(_fields(body, formats[0], columns + 1)) - 1
    indices = _integers(_fields(body, formats[1], count)) - 1
    if starts[0] != 0 or starts[-1] != count or (np.diff(starts) < 0).any():
        raise InputError(f"its column pointers do not rise from 1 to {count + 1}", "save or fetch it again")
    if ((indices < 0) | (indices >= rows)).any():
        raise InputError(f"it has a row index that is not from 1 to {rows}", "save or fetch it again")
    if kind == "p":
        values = np.ones(count, np.int64)
    elif kind == "i":
        values = _integers(_fields(body, formats[2], count))
    else:
        fields = _fields(body, formats[2], 2 * count if kind == "c" else count)
        values = np.array([_real(*field, formats[2], note) for field in fields], float)
        values = values.view(complex) if kind == "c" else values
    each_column = np.repeat(np.arange(columns), np.diff(starts))
    return mirroring.mirrored(Entries((rows, columns), indices, each_column, values), symmetry)


def _type_line(lines: list[str]) -> int | None:
    """The third of the header, counted from 0."""
    pairs = enumerate(pairwise(lines))
    return next(
        (at for at, (line, below) in pairs if _TYPE.fullmatch(line) and below.lstrip()[:1] == "("), None
    )


def _formats(line: str, number: int, needed: int) -> list[_Format]:
    written = re.findall(r"\((?:[^()]|\([^()]*\))*\)", line.upper().replace(" ", ""))
    formats = []
    for text in [*written, "", "", ""][:needed]:
        if not (found := _FORMAT.fullmatch(text)):
            raise InputError(
                f"line {number}: {text!r:.40} is no Fortran format like (16I5) or (4E20.12)", "correct it"
            )
        before, repeats, after, gap, letter, width, decimals = found.groups()
        formats.append(
            _Format(
                per_line=int(repeats or 1),
                width=int(width) + int(gap or 0),
                decimals=0 if letter == "I" else int(decimals or 0),
                scale=int(before or after or 0),
            )
        )
    return formats


def _fields(body: Iterator[tuple[int, str]], form: _Format, count: int) -> Iterator[tuple[int, str]]:
    """Each with its line's number. Fields may touch, and many programs write them in other widths."""
    for run in slabs(count, 1, form.per_line):
        wanted, (number, line) = run.stop - run.start, next(body, (0, ""))
        words = line.split()
        if len(words) != wanted or re.search("[ED] ", line):
            cuts = range(0, min(wanted * form.width, len(line.rstrip())), form.width)
            words = [line[start : start + form.width].strip() for start in cuts]
        if len(words) < wanted or not all(words):
            place = f"line {number} lacks some" if line.strip() else "it ends before the last"
            raise InputError(
                f"{place} of the numbers that its header promises", "it is cut short, so fetch it again"
            )
        yield from ((number, word) for word in words)


def _integers(fields: Iterator[tuple[int, str]]) -> Array:
    values = []
    for number, word in fields:
        if not re.fullmatch(r"[+-]?[0-9]+", word):
            raise InputError(f"line {number}: {word!r:.60} is not an integer", "correct it")
        values.append(int(word))
    return as_array("the matrix", np.array(values, object))


def _real(number: int, word: str, form: _Format, note: Note) -> float:
    """Fortran writes 1.5D+02, 1.5E 02 and 1.5-102."""
    if not (found := _REAL.fullmatch(re.sub("(?<=[ED]) ", "+", word.upper()))):
        raise InputError(f"line {number}: {word!r:.60} is not a number", "correct it")
    digits, exponent = found[1], found[2] or found[3]
    shift = (0 if "." in digits else form.decimals) + (0 if exponent else form.scale)
    if shift and float(digits):
        note("has numbers without a point or an exponent, which are scaled as its Fortran format says")
    return float(f"{digits}e{int(exponent or 0) - shift}")
