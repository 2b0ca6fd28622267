"""Finding the matrix in a table: below any title and header, and right of any row labels.

Only text that cannot be data is skipped unasked, and the user is told. Anything that could be
either stops the reading, with the option that settles it.
"""

import re
from collections import Counter

from lcsud.coding.errors import InputError, Option
from lcsud.coding.numbers.arithmetic import Array
from lcsud.files import delimited, doubts
from lcsud.files.cells import is_label, is_number, to_array
from lcsud.files.delimited import Row
from lcsud.files.doubts import counts_up
from lcsud.files.text import Note, TextOptions
from lcsud.inputs.labels import Labels, Names

_LABELS = Option("skip_columns", 1)
_YEARS = range(1900, 2100)


def memory_for(text: bytes) -> int:
    """Roughly the most that reading it takes, as Python's strings and lists."""
    cells = max(text.count(delimiter) for delimiter in b",;\t|") or min(text.count(b" "), len(text) // 4)
    return 600 * max(text.count(b"\n"), text.count(b"\r")) + 100 * cells + 6 * len(text)


def read_table(lines: list[str], options: TextOptions, note: Note) -> tuple[Array, Labels]:
    rows, delimiter, above = delimited.split(lines, options, note)
    numeric = [row for row in rows if any(map(is_number, row.cells))]
    if not rows:
        raise InputError("it holds no numbers", "is it the right file?")
    width = _usual([len(row.cells) for row in numeric or rows[-1:]])
    labels, trailing = options.skip_columns, {}
    may_end_in_labels = labels is None and width > 1 and len(numeric) > 1
    if may_end_in_labels and all(is_label(row.cell(width - 1)) for row in numeric):
        note(f"skipped column {width} as row labels")
        width -= 1
        trailing = {row.line: row.cell(width) for row in rows}
        rows = [Row(r.line, r.cells[:width] + r.cells[width + 1 :], r.written) for r in rows]
        numeric = [row for row in rows if any(map(is_number, row.cells))]
    if labels is None:
        labels = _label_columns([row for row in numeric if len(row.cells) == width])
    start = 0 if options.skip_rows is not None or not numeric else _heading_rows(rows, width, labels)
    header, body = rows[start - 1] if start else None, rows[start:]
    if options.skip_rows is None and not (header and len(header.cells) >= len(body[0].cells) - labels):
        doubts.about_first_row(body, labels, _row_names(body, labels, trailing), note)
    if options.skip_columns is None and header:
        labels = max(labels, _unnamed_columns(header, body, width, lines))
        if not labels:
            doubts.about_counting_column(header, body, width)
    if options.skip_columns is None and (heading := header or (above and above[-1])):
        doubts.about_first_column(heading, body, labels, note)
    width = _full_width(body, width, header)
    if all(row.written > width for row in body):
        note(f"skipped column {width + 1}, which is empty")
    if labels and options.skip_footer is None:
        doubts.about_last_row(body[-1], labels)
    if delimiter == "," and width == 2 and not labels and not (options.delimiter or options.decimal):
        doubts.about_commas(body, note)
    if labels >= width:
        raise InputError(
            f"line {body[0].line}: no column is left after skipping {labels}",
            ("lower ", Option("skip_columns")),
        )
    for row in rows[:start]:
        note(f"skipped line {row.line} as a title or header: {delimiter.join(row.cells)!r:.70}")
    if labels and options.skip_columns is None:
        note(f"skipped {'column 1' if labels == 1 else f'columns 1 to {labels}'} as row labels")
    columns = width - labels
    cells = [
        cell for row in body for cell in row.cells[labels:] + [""] * (width - max(labels, len(row.cells)))
    ]

    def where(index: int) -> str:
        return f"line {body[index // columns].line}, column {labels + index % columns + 1}"

    matrix = to_array(cells, where, options, note, european=delimiter == ";").reshape(len(body), columns)
    if delimiter not in ",;" and not options.decimal:
        doubts.about_points(cells, note)
    names = _column_names(rows[:start] or above, labels, columns, bool(trailing) and not start)
    doubts.about_triplets(matrix, [name[-1] for name in names or ()], note)
    return matrix, Labels(_row_names(body, labels, trailing), names)


def _row_names(body: list[Row], labels: int, trailing: dict[int, str]) -> Names | None:
    """`trailing` has the label at the end of each line, if they are there."""
    parts = [[row.cell(column) for row in body] for column in range(labels)]
    parts.append([trailing.get(row.line, "") for row in body])
    return list(zip(*filter(any, parts), strict=True)) or None


def _column_names(headings: list[Row], labels: int, columns: int, has_last_corner: bool) -> Names | None:
    """From the lines that have one for each column, with or without a corner."""
    lines = [row.cells[:-1] if has_last_corner else row.cells for row in headings]
    parts = [cells[-columns:] for cells in lines if len(cells) in (columns, labels + columns)]
    return list(zip(*parts, strict=True)) or None


def _usual(widths: list[int]) -> int:
    counts = Counter(widths)
    return max(counts, key=lambda width: (counts[width], width))


def _label_columns(rows: list[Row]) -> int:
    """Leading columns that are empty throughout, or hold labels and never a number."""
    count = 0
    while rows and count < len(rows[0].cells) - 1:
        cells = [row.cell(count) for row in rows]
        if any(map(is_number, cells)) or (any(cells) and 2 * sum(map(is_label, cells)) < len(cells)):
            break
        count += 1
    return count


def _heading_rows(rows: list[Row], width: int, labels: int) -> int:
    start = 0
    for index, row in enumerate(rows[:-1]):
        values = row.cells[labels:]
        if not any(map(is_number, row.cells)):
            if not any(map(is_label, values or row.cells)):
                break
            start = index + 1
        elif len(row.cells) == width and all(map(is_number, values)):
            if labels and not row.cell(labels - 1) and rows[index + 1].cell(labels - 1):
                start = index + 1  # numbers as column names, beside an empty corner
            break
        elif _is_numbered_header(row, rows[index + 1 :]):
            return index + 1
        elif index == start and not row.cells[0] and not labels and len(row.cells) == width:
            corner = "if it is the corner of a header, pass ", Option("skip_rows", row.line), " ", _LABELS
            data = "; if not, ", Option("skip_rows", row.line - 1), " and ", Option("missing")
            raise InputError(f"line {row.line}, column 1: the cell is empty", corner + data)
        elif len(row.cells) != width and is_label(row.cells[0]) and not _ends_like_data(row, width):
            start = start if labels else index + 1  # a title with a number in it, or a short row
        elif any(map(is_label, values)) and index == start:
            column = labels + next(n for n, cell in enumerate(values) if is_label(cell))
            raise InputError(
                f"line {row.line}, column {column + 1}: {row.cells[column]!r:.60} is not a number, "
                f"though others in its row are",
                ("correct it, or pass ", Option("skip_rows", row.line), " for a header")
                + ((", with ", _LABELS, " if that column labels the rows") if column == 0 else ()),
            )
        else:
            break
    return start


def _ends_like_data(row: Row, width: int) -> bool:
    """A word before a full row of numbers. A year, though, is what a title ends in."""
    tail = row.cells[-width:]
    return len(row.cells) > width and all(map(is_number, tail)) and not counts_up(tail, _YEARS)


def _is_numbered_header(row: Row, below: list[Row]) -> bool:
    """What pandas writes for a plain array: an empty corner, columns counted, and integers below it."""
    index = [other.cell(0) for other in below]
    counted = counts_up(row.cells[1:], [0]) or (counts_up(row.cells[1:]) and counts_up(index))
    return not row.cells[0] and counted and all(map(str.isdigit, index))


def _unnamed_columns(header: Row, body: list[Row], width: int, lines: list[str]) -> int:
    """Leading columns that only name the rows: pandas leaves their own names empty, and R leaves them out."""
    if len(header.cells) == width > 1:
        return next(column for column, name in enumerate(header.cells) if name)
    if len(header.cells) == width - 1:
        return int(all(re.fullmatch(r'"[^"]*"[^"]+', lines[row.line - 1]) for row in body))
    return 0


def _full_width(body: list[Row], usual: int, header: Row | None) -> int:
    """Rows may end in empty cells, which are then reported as such, but may not just stop short."""
    width = max(len(row.cells) for row in body)
    if header and len(header.cells) > width and all(row.written >= len(header.cells) for row in body):
        width = len(header.cells)
    if all(row.written >= width for row in body):
        return width
    odd = next(row for row in body if len(row.cells) > usual or row.written < usual)
    skip = Option("skip_footer" if odd is body[-1] else "skip_rows")
    raise InputError(
        f"line {odd.line}, column {min(len(odd.cells), usual) + 1}: the row has {len(odd.cells)} "
        f"{'cell' if len(odd.cells) == 1 else 'cells'} where others have {usual}",
        ("correct it, leave it out with ", skip, ", or set ", Option("delimiter"), " or ", Option("decimal")),
    )
