"""Finding the first entry of an edge list, and the form that it and any header show."""

import re
from dataclasses import replace
from typing import NamedTuple

from lcsud.coding.errors import Advice, InputError, Option
from lcsud.files import roles
from lcsud.files.cells import is_label, is_number
from lcsud.files.delimited import SEP_LINE
from lcsud.files.listings import Form, cells_of, is_comment
from lcsud.files.text import EDGES, TRIPLETS, UNDIRECTED, Head, Note, TextOptions

_DELIMITERS = "\t", ";", "|", ",", None
_ATTRIBUTES = re.compile(r"\{('.*)?\}\s*$")
_ONCE_EACH = re.compile(r"# *Undirected graph|% *sym\b", re.IGNORECASE)  # as SNAP and KONECT begin
_KONECT = re.compile(r"% *(sym|asym|bip)\b", re.IGNORECASE)  # its lines are "from to weight time"
_OF_ENTRIES = re.compile(r"from|to|src|dst|source|target|weight|value|.*node[\W_]?[12]", re.IGNORECASE)


class FirstEntry(NamedTuple):
    text: str
    number: int
    """Of its line."""
    cells: list[str]
    form: Form
    is_sure: bool
    """A header says that it is an entry, and so no line of counts."""


class _Above(NamedTuple):
    """What the lines above the first entry have said."""

    header: str = ""
    comment: str = ""
    """The last one, which is SNAP's header."""
    is_konect: bool = False


def find_first_entry(head: Head, options: TextOptions, note: Note, least_cells: int) -> FirstEntry:
    above, declared = _Above(), options.delimiter
    leading = options.use_columns[0] - 1 if options.use_columns else options.skip_columns or 0
    for line in head:
        if _ONCE_EACH.match(line) and options.format == EDGES:
            both_ways = "if each edge stands for both ways, pass ", Option("format", UNDIRECTED)
            note(("says that it is undirected; ", *both_ways))
        if found := SEP_LINE.fullmatch(line):
            declared = declared or found[1]
        elif is_comment(line):
            above = _Above(above.header, line, above.is_konect or bool(_KONECT.match(line)))
        elif head.lines > (options.skip_rows or 0) and re.search(r"\w", line):
            if _ATTRIBUTES.search(line):
                raise InputError(
                    f"line {head.lines} ends in NetworkX's attributes",
                    "write it with data=False, or with write_weighted_edgelist",
                )
            delimiter = _delimiter(line, options.decimal) if declared is None else declared.strip(" ") or None
            cells = cells_of(line, delimiter)
            if options.skip_rows is not None or not all(map(is_label, [*filter(None, cells[leading:])][:1])):
                form = Form(delimiter=delimiter, cells=max(len(cells), least_cells))
                return _entry(line, head.lines, form, above, options, note)
            is_damaged_entry = all(map(is_number, cells[1:])) and (len(cells) > 2 or cells[0][-1:].isdigit())
            if len(cells) > 1 and is_number(cells[-1]) and (above.header or (delimiter and is_damaged_entry)):
                raise _named(head.lines, cells)
            note(f"skipped line {head.lines} as a title or header: {line!r:.70}")
            above = above._replace(header=line)
            if head.lines > 100 and sum(map(is_label, cells)) == len(cells):
                raise _named(head.lines, cells)
    if above.header:
        raise InputError("it has no line that begins with two indices", "number any names from 0 or 1 first")
    raise InputError("it holds no numbers", "is it the right file?")


def _named(line: int, cells: list[str]) -> InputError:
    skip = "or leave out a header with ", Option("skip_rows"), ", or labels with ", Option("skip_columns")
    problem = f"line {line}, column 1: {cells[0]!r:.60} is not an index"
    return InputError(problem, ("number the names from 0 or 1 first, ", *skip))


def _delimiter(line: str, decimal: str | None) -> str | None:
    """The first with which the line begins with two cells that have no blank inside."""
    for delimiter in _DELIMITERS:
        cells = cells_of(line, delimiter)
        if len(cells) > 1 and (delimiter != decimal or '"' in line) and not re.search(r"\d\s+\d", cells[0]):
            return delimiter
    return None


def _entry(line: str, number: int, form: Form, above: _Above, options: TextOptions, note: Note) -> FirstEntry:
    """`form` has only the delimiter, and the cells that the line is known to have."""
    cells, count = cells_of(line, form.delimiter), form.cells
    names = [
        name.lstrip("#% ") for name in cells_of(above.header or above.comment.lstrip("#% "), form.delimiter)
    ]
    names = names if above.header or len(names) == count else []
    is_value_named = len(names) == count + 1 and names[0] and roles.names_a_value(names[-1])
    is_value_due = is_value_named or (options.format == TRIPLETS and count == (options.skip_columns or 0) + 2)
    if is_value_due and (options.missing is not None or len(line.split(form.delimiter)) > count):
        count += 1  # its value is left empty
    is_header = bool(above.header) and min(count, 3) <= len(names) <= count + 1  # and no title
    if options.use_columns:
        used = [column - 1 for column in options.use_columns]
    elif above.is_konect and count == 4 and not (is_header or options.skip_columns):
        note("skipped column 4, in which KONECT keeps times")
        used = [0, 1, 2]
    elif above.header and len(names) == 2 and count == 3 and options.skip_columns is None:
        used = _below_two_names(line, number, names, options, note)
    else:
        used = _by_names(count, names, is_header, options, note)
    _require_enough(used, number, options)
    remedy = ("correct it, or ", Option("first_index")) if options.first_index else "correct it"
    form = replace(
        form, cells=max(count, max(used) + 1), used=tuple(used), first=options.first_index or 0, remedy=remedy
    )
    return FirstEntry(line, number, cells, form, is_header and any(map(_OF_ENTRIES.fullmatch, names)))


def _by_names(count: int, names: list[str], is_header: bool, options: TextOptions, note: Note) -> list[int]:
    skipped = options.skip_columns or 0
    has_index = (len(names) == count > 2 and not names[0]) or len(names) == count - 1 == 3  # pandas's, R's
    if options.skip_columns is None and has_index:
        note("skipped column 1 as row labels")
        skipped = 1
    names = names if len(names) == count - skipped else names[skipped:]  # R's has none above the labels
    return roles.used_cells(range(skipped, count), names, is_header, note)


def _below_two_names(line: str, number: int, names: list[str], options: TextOptions, note: Note) -> list[int]:
    """Of three cells. The names may be a title, or R's header, which has none above its row labels."""
    if re.fullmatch(r'"[^"]*"[^"]+', line):
        return _by_names(3, names, True, replace(options, skip_columns=1), note)
    if roles.name_both_ends(names):
        if_labels = "pass ", Option("use_columns", "2,3"), " if the first labels the lines"
        raise InputError(
            f"line {number} has three cells, and the header names two",
            (*if_labels, ", or else ", Option("use_columns", "1,2,3")),
        )
    return [0, 1, 2]


def _require_enough(used: list[int], line: int, options: TextOptions) -> None:
    if len(used) in ((3,) if options.format == TRIPLETS else (2, 3)):
        return
    wanted = "a row, a column and a value" if options.format == TRIPLETS else "two nodes and any weight"
    remedy: Advice = "if it holds counts, pass ", Option("skip_rows", line)
    if len(used) > 3:
        remedy = "name them in a header such as 'row,col,value', or pass ", Option("use_columns", "1,2,3")
    otherwise = ". Or set ", Option("delimiter"), " or ", Option("format")
    raise InputError(f"line {line}: expected {wanted}, found {len(used)} cells", (*remedy, *otherwise))
