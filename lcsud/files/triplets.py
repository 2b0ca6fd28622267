"""Edge lists, and tables of row, column and value. Both look like any other table, so the user has to ask."""

from collections import deque
from collections.abc import Iterator
from itertools import chain
from typing import IO

from lcsud.coding.errors import InputError, Option
from lcsud.coding.numbers.arithmetic import Array
from lcsud.coding.numbers.entries import Entries
from lcsud.files import listings, mirroring
from lcsud.files.first_entry import FirstEntry, find_first_entry
from lcsud.files.text import EDGES, TRIPLETS, UNDIRECTED, Head, Note, TextOptions


def read_triplets(file: IO[bytes], options: TextOptions, note: Note) -> Entries:
    start, (rows, columns, values) = _read_listed(file, options, note)
    if options.skip_rows is None and not start.is_sure and start.form.used[:2] == (0, 1):
        _require_no_counts(start, rows, columns, note)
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


def _read_listed(
    file: IO[bytes], options: TextOptions, note: Note, least_cells: int = 0
) -> tuple[FirstEntry, tuple[Array, Array, Array]]:
    """The first entry shows how many cells a line has. If its last were empty, the reading begins again."""
    head = Head(file, options, note)
    start = find_first_entry(head, options, note, least_cells)
    blocks = _without_footer(chain([start.text.encode() + b"\n"], head.rest()), options.skip_footer or 0)
    try:
        return start, listings.read(blocks, start.number - 1, start.form, options, note)
    except listings.LongLine as longer:
        is_padded = len(start.text.split(start.form.delimiter)) >= longer.cells
        lacks_value = options.missing is not None and longer.cells == start.form.cells + 1 <= 3
        if (is_padded or lacks_value) and longer.cells > least_cells:
            file.seek(0)
            return _read_listed(file, options, note, longer.cells)
        counts = f", or if line {start.number} holds counts, pass ", Option("skip_rows", start.number)
        raise InputError(
            f"line {longer.line}: expected {start.form.cells} numbers, as on line {start.number}, "
            f"found {longer.cells}",
            ("correct it, or give absent values one with ", Option("missing"), *counts),
        ) from None


def _require_no_counts(start: FirstEntry, rows: Array, columns: Array, note: Note) -> None:
    """Many graphs begin with their numbers of nodes and of edges, which look like one more edge."""
    if not (all(map(str.isdecimal, start.cells)) and len(start.cells) <= 3 and (count := len(rows) - 1)):
        return
    *sizes, last = map(int, start.cells)
    height, width = int(rows[1:].max()), int(columns[1:].max())
    skip, keep = Option("skip_rows", start.number), Option("skip_rows", start.number - 1)
    if last == count and height <= sizes[0] and width <= sizes[-1]:
        if_so = "pass ", skip, " if so, with ", Option("size"), " if its last rows are empty"
        raise InputError(
            f"line {start.number}: {start.text.strip()!r:.60} may be the size and the count of entries",
            (*if_so, ", or ", keep, " if it is an entry"),
        )
    # The two may be in the other order, or each edge may be listed both ways.
    could_count = len(sizes) == 1 and {sizes[0], last} & {count, count / 2}
    if could_count and max(height, width) <= max(sizes[0], last):
        note((f"line {start.number} is taken as an entry; if it holds counts, pass ", skip))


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
