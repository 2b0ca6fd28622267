"""Lines of CSV, TSV and their kin as rows of cells."""

import csv
import re
from dataclasses import dataclass
from typing import NamedTuple

from lcsud.coding.errors import InputError, Option
from lcsud.files.cells import is_absent, is_number
from lcsud.files.text import Note, TextOptions

SEP_LINE = re.compile(r'"?sep=(.)"?\W*', re.IGNORECASE)  # Excel's

_DELIMITERS = "\t;|, "  # in order of preference: a comma or a space can also be part of a number
_SAMPLE = 20


class _Line(NamedTuple):
    number: int
    text: str


@dataclass(frozen=True, slots=True)
class Row:
    line: int
    cells: list[str]
    """Stripped, and without the empty ones at the end."""
    written: int
    """How many cells there were with those."""

    def cell(self, column: int) -> str:
        return self.cells[column] if column < len(self.cells) else ""


class Split(NamedTuple):
    rows: list[Row]
    """Those that are not blank."""
    delimiter: str
    above: list[Row]
    """The last lines that were skipped above them. They may name the columns, as NumPy's header does."""


def split(lines: list[str], options: TextOptions, note: Note) -> Split:
    numbered = _numbered(lines)[options.skip_rows :]
    while numbered and not numbered[-1].text.strip():
        numbered.pop()
    if options.skip_footer:
        del numbered[-options.skip_footer :]
    delimiter = options.delimiter
    if numbered and (declared := SEP_LINE.fullmatch(numbered[0].text)):
        delimiter, numbered = delimiter or declared[1], numbered[1:]
    if comments := {number for number, line in numbered if _is_comment(line)}:
        note(f"skipped comments on {_some_lines(sorted(comments))}")
        numbered = [line for line in numbered if line.number not in comments]
    delimiter = delimiter or _detect([line for _, line in numbered if line.strip()], options.decimal)
    rows = _rows(numbered, delimiter)
    # With --missing, a row of empty cells is a row of missing values. So is "", as pandas writes one.
    gaps = options.missing is not None
    blank = [r.line for r in rows if not (r.cells or (gaps and r.written > 1) or lines[r.line - 1] == '""')]
    if blank:
        note(f"skipped blank {_some_lines(blank)}")
    skipped = set(blank)
    rows = [row for row in rows if row.line not in skipped]
    above = [line for line in _numbered(lines[: rows[0].line - 1] if rows else []) if line.text.strip()]
    above = above[-_SAMPLE:]
    try:
        return Split(rows, delimiter, _rows([_Line(n, text.lstrip("#% ")) for n, text in above], delimiter))
    except InputError:
        return Split(rows, delimiter, [])


def trimmed(written: list[str]) -> list[str]:
    """The cells, stripped, and without the empty ones at the end."""
    cells = [cell.strip() for cell in written]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _numbered(lines: list[str]) -> list[_Line]:
    return [_Line(number, text) for number, text in enumerate(lines, 1)]


def _is_comment(line: str) -> bool:
    """But not a row that begins with a spreadsheet's #N/A, or with a label such as #1 or "% growth"."""
    line = line.strip()
    if not re.match(r"#(?!\d)|%|//|```", line):
        return False
    label, *values = re.split(r"\s*[\t;|,]\s*", line)
    if values and all(map(is_number, values)) and not is_number(label.strip("#%/ ")):
        return False
    first, *rest = re.split(r"\s*[\t;|,]\s*|\s+", line)
    return not (is_absent(first) and (any(map(is_number, rest)) or "#" not in first[1:]))


def _detect(lines: list[str], decimal: str | None) -> str:
    """The delimiter that makes numbers of the largest share of the cells."""
    sample = _numbered(lines[-_SAMPLE:])
    text = "\n".join(line.strip() for _, line in sample)
    candidates = [d for d in _DELIMITERS if d in text and (d != decimal or '"' in text)]

    def share(delimiter: str) -> float:
        try:
            rows = [row.cells[:50] for row in _rows(sample, delimiter) if row.cells]
        except InputError:
            return 0.0
        return sum(sum(is_number(c) or not c for c in cells) / len(cells) for cells in rows)

    marked = sum(any(mark in line.strip() for mark in "\t;|") for _, line in sample)
    if " " in candidates and 2 * marked > len(sample) and share(" ") < len(sample):
        candidates.remove(" ")  # spaces are inside cells, unless every word is a number
    return max(candidates, key=share, default="\t")


def _rows(numbered: list[_Line], delimiter: str) -> list[Row]:
    lines = [(re.sub(r"\s+", " ", line.strip()) if delimiter == " " else line) + "\n" for _, line in numbered]
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    rows, start = [], 0
    try:
        for written in reader:
            cells = trimmed(written)
            if any(cell.count("\n") and re.search(r"\n[-+]?\d", cell) for cell in cells):
                raise csv.Error("a quotation mark is never closed")
            rows.append(Row(numbered[start].number, cells, len(written)))
            start = reader.line_num
    except csv.Error as error:
        raise InputError(
            f"line {numbered[start].number}: {error}", ("correct it, or set ", Option("delimiter"))
        ) from None
    return rows


def _some_lines(numbers: list[int]) -> str:
    more = f" and {len(numbers) - 5} more" if len(numbers) > 5 else ""
    return f"{'lines' if len(numbers) > 1 else 'line'} {', '.join(map(str, numbers[:5]))}{more}"
