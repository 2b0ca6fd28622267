"""Reading Matrix Market files, a block of lines at a time.

SciPy's reader is twenty times as fast as ours, but it ignores whatever follows a number, so it reads
1.5D+01 and 1,5 wrongly. It is shown only lines that are known to be plain (`market_plain`). At the first
that is not, or if it fails, ours begins again (`market_lines`), and reads the file or says what is wrong.
"""

import re
from collections.abc import Iterator
from typing import IO

from lcsud.coding.errors import InputError
from lcsud.coding.numbers.arithmetic import Array
from lcsud.coding.numbers.entries import Entries
from lcsud.files import market_lines, market_plain, mirroring
from lcsud.files.cells import is_number
from lcsud.files.market_header import KINDS, Header
from lcsud.files.text import Head, Note, TextOptions, blocks_of
from lcsud.host.memory import require_room

_BANNER = re.compile(r"""[\s"'#]*%+\s*Matrix\s*Market""", re.IGNORECASE)
_FULL_BANNER = re.compile(_BANNER.pattern + r"\W+(matrix|vector|tensor)\W+(coord|array)", re.IGNORECASE)


def is_market(first_lines: list[str]) -> bool:
    written = [line for line in first_lines if line.strip()]
    return any(map(_FULL_BANNER.match, written)) or any(
        re.match(r"\s*%+\s*MatrixMarket", line, re.IGNORECASE) for line in written[:1]
    )


def read_market(file: IO[bytes], options: TextOptions, note: Note) -> Array | Entries:
    header, body = _split(blocks_of(file, options), note)
    if not header.is_sparse:
        rows, columns = header.shape
        size = (16 if header.kind == "complex" else 8) * (rows or 1) * (columns or 1)
        require_room(size, f"the {rows}×{columns} matrix that its header claims")
    mirroring.require_shape(header.shape, header.symmetry)
    found = market_plain.read(header, body) if options.decimal != "," else None
    if found is None:
        file.seek(0)
        found = market_lines.read(*_split(blocks_of(file, options), note), options, note)
    if isinstance(found, Entries):
        found = mirroring.mirrored(found, header.symmetry)
        return found if header.is_sparse else found.dense()
    return found


def _split(blocks: Iterator[bytes], note: Note) -> tuple[Header, Iterator[bytes]]:
    """The header, and the blocks after it."""
    banner, first, head = None, "", Head(blocks, note)
    for text in map(str.strip, head):
        first = first or text
        if banner is None and _FULL_BANNER.match(text):
            banner = _banner(text)
        elif text and not text.startswith(("%", "#")):
            if banner:
                return _header(banner, text, head.lines), head.rest()
            if all(map(is_number, text.split())):
                raise _bad_banner(first)
            note(f"skipped line {head.lines}, above the Matrix Market banner: {text!r:.70}")
    if banner:
        raise InputError("it ends before the numbers of rows and columns", "is it cut short?")
    raise _bad_banner(first) if first else InputError("it is empty", "is it the right file?")


def _banner(line: str) -> list[str]:
    what, *words = _BANNER.sub("", line).lower().split()
    if what == "matrix" and len(words) == 3:
        layout, kind, symmetry = words
        is_known = layout in ("coordinate", "array") and kind in KINDS and symmetry in mirroring.SYMMETRIES
        if is_known and (layout, kind) != ("array", "pattern"):
            return words
    raise _bad_banner(line)


def _bad_banner(line: str) -> InputError:
    return InputError(
        f"it has {line!r:.70} where Matrix Market has a banner like "
        "'%%MatrixMarket matrix coordinate real general'",
        "correct that",
    )


def _header(banner: list[str], sizes: str, line: int) -> Header:
    (layout, kind, symmetry), words = banner, sizes.split()
    is_sparse = layout == "coordinate"
    if len(words) != 2 + is_sparse or not all(re.fullmatch("[0-9]{1,30}", word) for word in words):
        names = "rows, columns and entries" if is_sparse else "rows and columns"
        raise InputError(
            f"line {line}: Matrix Market has the numbers of {names} here, between spaces", "correct it"
        )
    rows, columns, *declared = map(int, words)
    if is_sparse:
        [count] = declared
    elif symmetry == mirroring.GENERAL:
        count = rows * columns
    else:
        count = rows * (rows - 1 if symmetry == mirroring.SKEW else rows + 1) // 2
    return Header(
        is_sparse=is_sparse,
        kind=KINDS[kind],
        symmetry=symmetry,
        shape=(rows, columns),
        count=count,
        lines=line,
    )
