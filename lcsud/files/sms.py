"""LinBox's sparse matrix stream: "rows columns M", a line "row column value" for each entry, and "0 0 0"."""

import re
from collections.abc import Iterator
from typing import IO

from lcsud.coding.errors import InputError
from lcsud.coding.numbers.entries import Entries
from lcsud.files import listings, mirroring
from lcsud.files.text import Head, Note, TextOptions

_HEADER = re.compile(r"\s*([0-9]{1,30})\s+([0-9]{1,30})\s+[MIRP]\s*", re.IGNORECASE)
_END = re.compile(rb"(?:\A|[\r\n])[ \t]*0[ \t]+0[ \t]+0(?:\.0*)?[ \t]*[\r\n]")


def is_sms(first_lines: list[str], name: str) -> bool:
    """A table's header could look the same, but not with three numbers on the next line too."""
    written = [line for line in first_lines if line.strip() and not listings.is_comment(line)][:2]
    is_marked = len(written) == 2 and _HEADER.fullmatch(written[0]) and len(written[1].split()) == 3
    return bool(is_marked) or name.endswith(".sms")


def read_sms(file: IO[bytes], options: TextOptions, note: Note) -> Entries:
    head = Head(file, options, note)
    for line in head:
        if found := _HEADER.fullmatch(line):
            break
        if re.match(r"\s*\d", line):
            raise InputError(
                f"line {head.lines}: it has {line!r:.70} where LinBox's SMS has a header like '3 4 M', for "
                "3 rows and 4 columns",
                "correct that",
            )
        if line.strip() and not listings.is_comment(line):
            note(f"skipped line {head.lines}, above the SMS header: {line!r:.70}")
    else:
        raise InputError("it has no header like '3 4 M', as LinBox's SMS does", "is it the right file?")
    shape = int(found[1]), int(found[2])
    mirroring.require_shape(shape)
    form = listings.Form(first=1, limits=shape, remedy="correct it or the header")
    rows, columns, values = listings.read(_before_the_end(head.rest()), head.lines, form, options, note)
    return Entries(shape, rows - 1, columns - 1, values)


def _before_the_end(blocks: Iterator[bytes]) -> Iterator[bytes]:
    for block in blocks:
        if found := _END.search(block):
            yield block[: found.start()] + b"\n"
            for rest in (block[found.end() :], *blocks):
                if re.search(rb"(?:\A|[\r\n])[ \t]*\d", rest):
                    raise InputError(
                        "it goes on after the line '0 0 0', which ends a matrix", "split the file"
                    )
            return
        yield block
    raise InputError("it lacks the last line, '0 0 0'", "it is cut short, so fetch it again")
