"""Cells of text as numbers: integers stay exact, and a doubtful decimal mark is never guessed."""

import cmath
import re
import unicodedata
from collections.abc import Callable, Sequence
from decimal import Decimal

import numpy as np

from lcsud.coding.errors import InputError, Option
from lcsud.coding.numbers.arithmetic import Array
from lcsud.files.text import Note, TextOptions
from lcsud.inputs.arrays import as_array

Number = int | float | complex

_ABSENT = re.compile(
    r"|[-–—.?]|na|n/a|[+-]?nan|null|none|missing|<na>|#n/a|##+|(?-i:#[^\s\da-z#][^\sa-z]+)", re.IGNORECASE
)
_INFINITE = re.compile(r"[+-]?(inf|infinity|∞)", re.IGNORECASE)
_PLAIN = re.compile(r"[0-9eE+\-. ]*")
_NO_THOUSANDS = re.compile(rb"\.(?!\d{3}(?![\deE]))|\.(?<!\d\.)|\.(?<=(?<![\d.])0\.)|\.(?<=\d{4}\.)")
_SAY_WHICH_MARK = (
    "say which mark is the decimal one, with ",
    Option("decimal", "."),
    " or ",
    Option("decimal", ","),
)
_TRUTH = {"true": 1, "false": 0}


def _grammar(point: str, separator: str) -> re.Pattern[str]:
    point, separator = re.escape(point), re.escape(separator)
    grouped = rf"[1-9]\d{{0,2}}(?:(?:[ '’]\d{{3}})+|(?:{separator}\d{{2}})*(?:{separator}\d{{3}})+)"
    trailing = "*" if point == r"\." else "+"  # "1." is a number, but "1," is a number and a comma
    real = rf"(?:(?:{grouped}|\d{{1,4000}})(?:{point}\d{trailing})?|{point}\d+)(?:[eEdD][+-]?\d{{1,4}})?"
    return re.compile(
        rf"[+-]?{real}|\((?:[+-]?{real})?[+-]?{real}[ij]\)|(?:[+-]?{real}[+-]|[+-]?){real}[ij]", re.ASCII
    )


_GRAMMARS = {".": _grammar(".", ","), ",": _grammar(",", ".")}


def parse(cell: str, point: str) -> Number | None:
    """The cell's value with `point` as the decimal mark, if it has one."""
    if not cell.isascii():
        if any(unicodedata.category(char) == "No" for char in cell):
            return None  # normalising would turn 10² into 102
        cell = unicodedata.normalize("NFKC", cell).replace("−", "-").replace("–", "-")
    if not _GRAMMARS[point].fullmatch(cell):
        return _TRUTH.get(cell.lower())
    cell = (
        re.sub(f"[ '’(){',' if point == '.' else '.'}]", "", cell).replace(",", ".").lower().replace("d", "e")
    )
    if cell[-1] in "ij":
        try:
            return complex(cell[:-1] + "j")
        except ValueError:
            return None
    if "." not in cell and "e" not in cell:
        return int(cell)
    whole = re.fullmatch(r"([+-]?\d{16,})\.0*", cell)
    return int(whole[1]) if whole and int(whole[1]) != float(cell) else float(cell)


def is_number(cell: str) -> bool:
    return parse(cell, ".") is not None or parse(cell, ",") is not None


def filler_of(options: TextOptions) -> Number | None:
    """The value that the user has given to missing entries."""
    if options.missing is None:
        return None
    filler: Number = to_array([options.missing], lambda _: "--missing", options, lambda _: None).item()
    return filler


def is_absent(cell: str) -> bool:
    return bool(_ABSENT.fullmatch(cell))


def is_label(cell: str) -> bool:
    """Text that cannot be meant as a number: neither a gap nor a slip such as "1O", "5%" or "$3"."""
    if is_absent(cell) or _INFINITE.fullmatch(cell) or is_number(cell):
        return False
    date = re.match(r"\d{1,4}([-/.])\d{1,2}\1\d{1,4}\b|\d{4}-(\d\d|Q\d)$|\d{1,2}:\d\d", cell)
    letters = sum(char.isalpha() for char in cell)
    return bool(date) or cell[0].isalpha() or letters > 1 or not any(char.isdigit() for char in cell)


def to_array(
    cells: Sequence[str],
    where: Callable[[int], str],
    options: TextOptions,
    note: Note,
    european: bool = False,
    seen: set[str] | None = None,
) -> Array:
    """A flat array. `where` gives a cell's place, and `european` says that 1.234 could be an integer.

    If the cells are only a part of a file, `seen` has the decimal marks of the other parts.
    """

    def agree_on(point: str) -> None:
        telling = (index for index, cell in enumerate(written) if "." in cell or "," in cell)
        if seen is not None and (index := next(telling, None)) is not None:
            require_one_point(seen, point, where(index), options)

    written = cells
    if options.missing is not None:
        cells = [options.missing if is_absent(cell) else cell for cell in cells]
    if options.decimal != "," and not european and (quick := _quickly(cells)) is not None:
        agree_on(".")
        return quick
    marked = any("," in cell or (european and "." in cell) for cell in cells)
    points = options.decimal or (".," if marked else ".")
    readings = {point: [parse(cell, point) for cell in cells] for point in points}
    point = min(readings, key=lambda point: readings[point].count(None))
    values = readings[point]
    for index, value in enumerate(values):
        if value is None or not (isinstance(value, int) or cmath.isfinite(value)):
            raise _complaint(cells[index], point).after(f"{where(index)}: ")
    if len(readings) == 2 and None not in readings["."] + readings[","] and readings["."] != readings[","]:
        index = next(i for i in range(len(cells)) if readings["."][i] != readings[","][i])
        raise InputError(
            f"{where(index)}: {cells[index]!r} could be {readings['.'][index]} or {readings[','][index]}",
            _SAY_WHICH_MARK,
        )
    agree_on(point)
    if point == "," and not options.decimal:
        note("has decimal commas")
    return _common_type(values, cells, where, note)


def has_true_point(text: bytes) -> bool:
    """One that cannot be grouping thousands, as that of 12.345 could."""
    return b"." in text and bool(_NO_THOUSANDS.search(text))


def note_thousands(note: Note) -> None:
    comma = Option("decimal", ",")
    note(
        (
            "has three digits after every point, which is taken as decimal; if it groups thousands, pass ",
            comma,
        )
    )


def require_one_point(seen: set[str], point: str, place: str, options: TextOptions) -> None:
    """Or 1.234 would be a fraction in one part of a file, and a thousand in another."""
    seen.add(point)
    if len(seen) > 1 and not options.decimal:
        raise InputError(
            f"{place}: the decimal mark seems to be {point!r} here, but not in earlier lines",
            _SAY_WHICH_MARK,
        )


def _quickly(cells: Sequence[str]) -> Array | None:
    """Most files hold plain numbers of ordinary size, which NumPy converts in one go."""
    text = " ".join(cells)
    if not _PLAIN.fullmatch(text):
        return None
    try:
        if not any(mark in text for mark in ".eE"):
            return np.array(cells, np.int64)
        array = np.array(cells, np.float64)
    except (ValueError, OverflowError):
        return None
    return array if np.abs(array).max(initial=0) < 2**53 else None


def _common_type(
    values: list[Number | None], cells: Sequence[str], where: Callable[[int], str], note: Note
) -> Array:
    """Floats, unless that would round an integer and every cell is a whole number."""
    large = (index for index, value in enumerate(values) if isinstance(value, int) and abs(value) > 2**53)
    if (rounded := next(large, None)) is not None and not all(isinstance(value, int) for value in values):
        others = (value for value in values if not isinstance(value, int))
        if all(isinstance(value, float) and value.is_integer() for value in others):
            values = list(map(as_written, values))
        else:
            note(f"has fractions, so it is read as floats, which rounds {cells[rounded]} ({where(rounded)})")
    return as_array("the matrix", np.array(values, object))


def as_written(whole: Number | None) -> int:
    """1e23 is 10**23, though the float is not."""
    return int(Decimal(repr(whole)))


def _complaint(cell: str, point: str) -> InputError:
    if is_absent(cell):
        what = f"the cell holds {cell!r}, not a number" if cell else "the cell is empty"
        return InputError(what, ("fill it in, or give such cells a value with ", Option("missing")))
    if _INFINITE.fullmatch(cell) or parse(cell, point) is not None:
        return InputError(f"{cell!r:.60} is not a finite number", "correct it")
    if is_number(cell):
        remedy = "correct it, or set ", Option("decimal")
        return InputError(f"{cell!r:.60} does not fit the decimal mark {point!r}", remedy)
    skip = Option("skip_rows"), ", ", Option("skip_columns"), " or ", Option("skip_footer")
    ways = "correct it, or leave text out with ", *skip, ", or set ", Option("delimiter")
    return InputError(f"{cell!r:.60} is not a number", ways)
