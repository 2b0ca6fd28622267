"""Tables that could be read in two ways. A strong doubt stops the reading, and a weak one gets a note."""

import re
from collections.abc import Sequence

import numpy as np

from lcsud.coding.errors import Advice, InputError, Option
from lcsud.coding.numbers.arithmetic import Array
from lcsud.files.cells import has_true_point, is_number, note_thousands, parse
from lcsud.files.delimited import Row
from lcsud.files.text import Note
from lcsud.inputs.labels import Names

_SAMPLE = 200  # rows, against which the first is judged
_CORNERS = re.compile(
    r"(\w+[ _])?(id|name|label|key|index)|row|user|item|sample|gene|date|time|year|country|node|from"
    r"|.+\\.+|(?-i:\w+I[dD])",
    re.IGNORECASE,
)
_INDEX_NAMES = re.compile(r"id|idx|index|row|rows|no\.?|nr\.?|#|unnamed: 0", re.IGNORECASE)
_TOTALS = re.compile(r"(grand )?totals?:?|sum:?|summe|gesamt|somme", re.IGNORECASE)
_TRIPLET_NAMES = re.compile(
    r"(i|r|row|from|src|source|u)\w* (j|c|col|to|dst|dest|target|v)\w* ", re.IGNORECASE
)


def counts_up(cells: Sequence[str], starts: Sequence[int] = (0, 1)) -> bool:
    return any(all(cell == str(start + n) for n, cell in enumerate(cells)) for start in starts)


def _either(if_so: Option, if_data: Option, subject: str = "it is") -> Advice:
    return "pass ", if_so, " if so, or ", if_data, f" if {subject} data"


def about_first_row(body: list[Row], labels: int, row_names: Names | None, note: Note) -> None:
    """Numbers may be a header too."""
    first, line = body[0].cells[labels:], body[0].line
    if not first or len(body) < 2:
        return
    below, names = body[1].cells[labels:], [" ".join(name) for name in (row_names or ())[:_SAMPLE]]
    could_name = bool(names) and len(set(first)) == len(first) and all(map(is_number, first))
    if (
        (_are_years(first) and not _are_years(below))
        or (len(first) > 1 and counts_up(first, [0]) and all(re.search(r"[.,]\d", cell) for cell in below))
        or (could_name and _has_a_corner(first, names))
    ):
        raise InputError(
            f"line {line}, column {labels + 1}: {', '.join(first[:3])}… may be the columns' names",
            _either(Option("skip_rows", line), Option("skip_rows", line - 1), "they are"),
        )
    if counts_up(first, [0]) or (could_name and not _is_like_data(first, names)):
        note((f"line {line} is taken as data; if it is a header, pass ", Option("skip_rows", line)))


def about_first_column(header: Row, body: list[Row], labels: int, note: Note) -> None:
    """Whole numbers under a name like "id" may label the rows."""
    cells, is_short = [row.cell(labels) for row in body], len(header.cells) == len(body[0].cells) - 1 > 1
    is_named = len(header.cells) == len(body[0].cells) and _CORNERS.fullmatch(header.cell(labels))
    could_label = len(body[0].cells) > labels + 1 and len(body) > 1 and all(map(str.isdigit, cells))
    if could_label and (is_named or (is_short and not labels)) and (labels or len(set(cells)) == len(cells)):
        skip = Option("skip_columns", labels + 1)
        note((f"column {labels + 1} is taken as data; if it labels the rows, pass ", skip))


def about_counting_column(header: Row, body: list[Row], width: int) -> None:
    if width < 2 or not counts_up([row.cell(0) for row in body]):
        return
    if len(header.cells) == width - 1 > 1 or (
        len(header.cells) == width and _INDEX_NAMES.fullmatch(header.cells[0])
    ):
        raise InputError(
            f"line {body[0].line}, column 1: this column counts the rows, and may only be their labels",
            _either(Option("skip_columns", 1), Option("skip_columns", 0)),
        )


def about_last_row(row: Row, labels: int) -> None:
    if _TOTALS.fullmatch(label := row.cell(labels - 1)):
        raise InputError(
            f"line {row.line}, column {labels}: {label!r} may mark a row of totals",
            _either(Option("skip_footer", 1), Option("skip_footer", 0)),
        )


def about_commas(body: list[Row], note: Note) -> None:
    """Two columns can look just like one column with decimal commas, or with grouped thousands."""
    if not all(is_number(",".join(row.cells)) for row in body):
        return
    comma, tab, apart = Option("decimal", ","), Option("delimiter", "tab"), Option("delimiter", ",")
    for row in body:
        if re.match(r"0\d", row.cell(1)) or row.cells[0] == "-0" or re.search(r"\d\D\d{3}$", row.cells[0]):
            raise InputError(
                f"line {row.line}, column 1: {','.join(row.cells)!r} could be one number or two",
                ("pass ", comma, " (or ", tab, ", if it groups thousands) for one, or ", apart, " for two"),
            )
    note(("is taken as two columns; if it is one column with decimal commas, pass ", comma))


def about_points(cells: Sequence[str], note: Note) -> None:
    is_settled = any(has_true_point(cell.encode()) for cell in cells if "." in cell)
    if not is_settled and any("." in cell for cell in cells) and not any("," in cell for cell in cells):
        note_thousands(note)


def about_triplets(matrix: Array, header: Sequence[str], note: Note) -> None:
    rows, columns = matrix.shape
    if columns != 3 or rows < 2 or matrix.dtype == object:
        return
    indices = matrix[:, :2].real
    if (indices < 0).any() or (indices % 1).any():
        return
    pairs = indices[1:] if matrix[0, 2] == rows - 1 else indices  # the first line may give the sizes
    are_distinct = len(np.unique(pairs, axis=0)) == len(pairs)
    are_sorted = any((np.diff(index) >= 0).all() for index in pairs.T)
    if (
        _TRIPLET_NAMES.match(" ".join(header))
        or (matrix[:, 2].real % 1).any()
        or (rows > 3 and are_sorted)
        or (are_distinct and indices.max() <= rows + 1)
    ):
        doubt = f"is taken as a dense {rows}×3 matrix, though its lines look like row, column, value triplets"
        note((doubt, "; if they are, pass ", Option("format", "triplets")))


def _are_years(cells: Sequence[str]) -> bool:
    in_range = len(cells) > 1 and all(re.fullmatch(r"(19|20)\d\d", cell) for cell in cells)
    return in_range and list(cells) == sorted(set(cells))


def _has_a_corner(first: list[str], names: list[str]) -> bool:
    """Such as "id" or "user", above labels of another kind."""
    is_corner = _CORNERS.fullmatch(names[0]) and not any(map(_CORNERS.fullmatch, names[1:]))
    return bool(is_corner) and not _is_like_data(first, names)


def _is_like_data(first: list[str], names: list[str]) -> bool:
    own = _values(first)
    return _is_in_series(names) or (
        any(value % 1 for value in own) and own not in (sorted(own), sorted(own)[::-1])
    )


def _is_in_series(names: list[str]) -> bool:
    """Such as r1, r2, r3, or dates."""
    return len({re.sub(r"\d+", "0", name) for name in names}) == 1


def _values(cells: list[str]) -> list[float]:
    numbers = (parse(cell, ".") if parse(cell, ".") is not None else parse(cell, ",") for cell in cells)
    return [number.real for number in numbers if number is not None]
