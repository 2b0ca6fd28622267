"""Edge lists, and tables of row, column and value. Both look like any other table, so the user has to ask."""

import re
from collections import deque
from collections.abc import Iterator
from itertools import chain
from typing import IO

from lcsud.coding.errors import InputError, Option
from lcsud.coding.numbers.arithmetic import Array
from lcsud.coding.numbers.entries import Entries
from lcsud.files import listings, mirroring
from lcsud.files.cells import is_label, is_number
from lcsud.files.delimited import SEP_LINE
from lcsud.files.listings import Form, cells_of, is_comment
from lcsud.files.text import Head, Note, TextOptions

FORMATS = EDGES, UNDIRECTED, TRIPLETS = "edges", "undirected", "triplets"

_DELIMITERS = "\t", ";", "|", ",", None
_NAMES = (
    re.compile(r"i|r|u|rows?|from|src|source|(row|from|src|source)[\W_]?(node|id|ind).*", re.IGNORECASE),
    re.compile(
        r"j|c|cols?|columns?|to|dst|dest|target|(col|column|to|dst|target)[\W_]?(node|id|ind).*",
        re.IGNORECASE,
    ),
    re.compile(r"[wx]|weights?|val|values?|data", re.IGNORECASE),
)
_ATTRIBUTES = re.compile(r"\{('.*)?\}\s*$")
_ONCE_EACH = re.compile(r"# *Undirected graph|% *sym\b", re.IGNORECASE)  # as SNAP and KONECT begin


def read_triplets(file: IO[bytes], options: TextOptions, note: Note) -> Entries:
    head = Head(file, options, note)
    line, form = _first_entry(head, options, note)
    blocks = _without_footer(chain([line.encode() + b"\n"], head.rest()), options.skip_footer or 0)
    rows, columns, values = listings.read(blocks, head.lines - 1, form, options, note)
    first = options.first_index
    if first is None:
        first = _first_index(rows, columns, options.size, note)
    rows, columns = rows - first, columns - first
    needed = int(rows.max(initial=-1)) + 1, int(columns.max(initial=-1)) + 1
    shape = options.size or (needed if options.format == TRIPLETS else (max(needed), max(needed)))
    if needed[0] > shape[0] or needed[1] > shape[1]:
        raise InputError(
            f"counted from {first}, its indices need {needed[0]}×{needed[1]}, which is more than its size",
            ("raise ", Option("size"), ", or correct the file"),
        )
    found = Entries(shape, rows, columns, values)
    if options.format != UNDIRECTED:
        return found
    if shape[0] != shape[1]:
        raise InputError(
            f"an undirected graph is square, but its size is {shape[0]}×{shape[1]}",
            ("correct ", Option("size")),
        )
    remedy = "if it lists each edge both ways, pass ", Option("format", EDGES)
    return mirroring.mirrored(found, mirroring.SYMMETRIC, remedy, first)


def _first_entry(head: Head, options: TextOptions, note: Note) -> tuple[str, Form]:
    """Its line, and the form that it and any header show."""
    header, skipped, declared = "", options.skip_columns or 0, options.delimiter
    comment = ""  # SNAP's header is its last one
    for line in head:
        if _ONCE_EACH.match(line) and options.format == EDGES:
            both_ways = "if each edge stands for both ways, pass ", Option("format", UNDIRECTED)
            note(("says that it is undirected; ", *both_ways))
        if found := SEP_LINE.fullmatch(line):
            declared = declared or found[1]
        elif is_comment(line):
            comment = line
        elif head.lines > (options.skip_rows or 0) and re.search(r"\w", line):
            if _ATTRIBUTES.search(line):
                raise InputError(
                    f"line {head.lines} ends in NetworkX's attributes",
                    "write it with data=False, or with write_weighted_edgelist",
                )
            delimiter = _delimiter(line, options.decimal) if declared is None else declared.strip(" ") or None
            cells = cells_of(line, delimiter)
            if options.skip_rows is not None or not all(map(is_label, [*filter(None, cells[skipped:])][:1])):
                names = [name.lstrip("#% ") for name in cells_of(header or comment.lstrip("#% "), delimiter)]
                names = names if header or len(names) == len(cells) else []
                return line, _form(cells, names, delimiter, head.lines, options, note)
            if len(cells) > 1 and is_number(cells[-1]) and header:
                raise _named(head.lines, cells)
            note(f"skipped line {head.lines} as a title or header: {line!r:.70}")
            header = line
            if head.lines > 100 and sum(map(is_label, cells)) == len(cells):
                raise _named(head.lines, cells)
    if header:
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


def _form(
    cells: list[str], header: list[str], delimiter: str | None, line: int, options: TextOptions, note: Note
) -> Form:
    skipped, count = options.skip_columns or 0, len(cells)
    has_index = (len(header) == count > 2 and not header[0]) or len(header) == count - 1 == 3  # pandas's, R's
    if options.skip_columns is None and has_index:
        note("skipped column 1 as row labels")
        skipped = 1
    names = header if len(header) == count - skipped else header[skipped:]  # R's has none above the labels
    used = _used_cells(range(skipped, count), names, note)
    if len(used) not in ((3,) if options.format == TRIPLETS else (2, 3)):
        wanted = "a row, a column and a value" if options.format == TRIPLETS else "two nodes and any weight"
        names_them = "name them in a header such as 'row,col,value', leave out labels with "
        otherwise = Option("skip_columns"), ", or set ", Option("delimiter"), " or ", Option("format")
        raise InputError(f"line {line}: expected {wanted}, found {len(used)} cells", (names_them, *otherwise))
    return Form(
        delimiter=delimiter,
        cells=count,
        used=tuple(used),
        first=options.first_index or 0,
        remedy=("correct it, or ", Option("first_index")) if options.first_index else "correct it",
    )


def _used_cells(cells: range, names: list[str], note: Note) -> list[int]:
    """The row's, the column's and any value's. Others are left out only if a header names all three."""
    named = dict(zip(cells, names, strict=False))
    rows, columns, values = ([cell for cell in named if kind.fullmatch(named[cell])] for kind in _NAMES)
    if not len(rows) == len(columns) == 1:
        return list(cells)
    rest = [cell for cell in cells if cell not in rows + columns]
    used = rows + columns + (values if len(values) == 1 else rest)
    if len(used) <= 3 and (used != list(cells) or rest != values):
        roles = zip(("rows", "columns", "values"), used, strict=False)
        note("takes its " + ", ".join(f"{role} from {named[cell]!r:.30}" for role, cell in roles))
    return used


def _first_index(rows: Array, columns: Array, shape: tuple[int, int] | None, note: Note) -> int:
    if not (rows.all() and columns.all()):
        return 0
    if shape and (rows.max(initial=0) == shape[0] or columns.max(initial=0) == shape[1]):
        return 1
    if shape:  # without it, a wrong guess would give a shape that B does not fit
        raise InputError(
            "its indices fit its size whether they count from 0 or from 1", ("pass ", Option("first_index"))
        )
    from_zero = Option("first_index", 0)
    note(("has no index 0, so its indices are counted from 1; if that is wrong, pass ", from_zero))
    return 1


def _without_footer(blocks: Iterator[bytes], lines: int) -> Iterator[bytes]:
    held: deque[bytes] = deque()
    for block in blocks:
        held.append(block)
        while len(held) > 1 and sum(len(one.rstrip().splitlines()) for one in list(held)[1:]) >= lines:
            yield held.popleft()
    rest = b"".join(held)
    yield b"".join(rest.rstrip().splitlines(keepends=True)[:-lines]) if lines else rest
