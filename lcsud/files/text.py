"""Bytes as lines of text, however they were saved."""

import codecs
import contextlib
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from itertools import chain
from typing import IO

from lcsud.coding.errors import Advice, InputError, Option
from lcsud.coding.tuning import DEFAULT_TUNING, Tuning

Note = Callable[[Advice], None]
"""Tells the user what was skipped or assumed."""

FORMATS = EDGES, UNDIRECTED, TRIPLETS = "edges", "undirected", "triplets"

_LONGEST_LINE = 1 << 26
_PADDING = "\0\x1a"  # the second is the end mark of DOS
_LINE = re.compile(rb"([^\r\n]*)(?:\r*\n|\r)")
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


@dataclass(frozen=True, slots=True)
class TextOptions:
    """What the user said about a file. Whatever is None is worked out from the file."""

    encoding: str | None = None
    delimiter: str | None = None
    decimal: str | None = None
    skip_rows: int | None = None
    skip_columns: int | None = None
    skip_footer: int | None = None
    missing: str | None = None
    format: str | None = None
    """If it lists a sparse matrix's entries. The next three are for such a file."""
    first_index: int | None = None
    size: tuple[int, int] | None = None
    use_columns: tuple[int, ...] | None = None
    """Those of the row, the column and any value, counted from 1."""
    tuning: Tuning = DEFAULT_TUNING


class Head:
    """A file's first lines one at a time, and then the blocks after them."""

    def __init__(self, file: IO[bytes], options: TextOptions, note: Note) -> None:
        self.lines = 0
        """That have been given."""
        self._blocks, self._note = _blocks_of(file, options), note
        self._block, self._end = b"", 0

    def __iter__(self) -> Iterator[str]:
        for block in self._blocks:
            for line in _LINE.finditer(block):
                self.lines, self._block, self._end = self.lines + 1, block, line.end()
                yield lines_of(line[1], None, self._note)[0]

    def rest(self) -> Iterator[bytes]:
        return chain([self._block[self._end :]], self._blocks)


def lines_of(data: bytes, encoding: str | None, note: Note) -> list[str]:
    text = _decode(data, encoding, note).rstrip(_PADDING)
    if re.search("[\0-\x08]", text):
        raise InputError(
            "it is neither text nor in any format that lcsud knows", "save it as .npy, Matrix Market or CSV"
        )
    text = re.sub("[\ufeff\u200b\u200e\u200f]", "", text)
    return re.split("\r*\n|[\r\u2028\u2029]", text)


def first_lines(start: bytes, encoding: str | None) -> list[str]:
    """For telling the format, from the first of a file's bytes."""
    with _explained(encoding):
        text = start.decode(encoding or _marked(start) or "latin-1", errors="replace")
    return text.replace("\ufeff", "").splitlines()


def _blocks_of(file: IO[bytes], options: TextOptions) -> Iterator[bytes]:
    """Whole lines, a megabyte at a time. Digits and line ends are as in ASCII."""
    start = file.read(options.tuning.text_bytes)
    parts: Iterator[bytes] = chain([start], iter(partial(file.read, options.tuning.text_bytes), b""))
    encoding, rest = options.encoding or _marked(start), b""
    with _explained(encoding):
        if encoding:
            parts = (text.encode() for text in codecs.iterdecode(parts, encoding))
        for part in parts:
            if stop := part.rfind(b"\n") + 1 or part.rfind(b"\r", 0, -1) + 1:
                yield b"".join([rest, memoryview(part)[:stop]])
                rest = b""
            rest += part[stop:]
            if len(rest) > _LONGEST_LINE:
                raise InputError("it has a line of over 64 MB", "check that it is the right file")
    if rest := rest.rstrip(_PADDING.encode()):
        yield rest + b"\n"


@contextlib.contextmanager
def _explained(encoding: str | None) -> Iterator[None]:
    try:
        yield
    except LookupError:
        raise InputError(
            f"there is no text encoding called {encoding!r}", "try utf-8, utf-16 or cp1252"
        ) from None
    except UnicodeError as error:
        raise InputError(
            f"it is not valid {encoding} ({error})", ("is it cut short? Or name its ", Option("encoding"))
        ) from None


def _marked(data: bytes) -> str | None:
    return next((name for mark, name in _MARKS if data.startswith(mark)), None) or _wide(data)


def _decode(data: bytes, encoding: str | None, note: Note) -> str:
    if encoding := encoding or _marked(data):
        with _explained(encoding):
            return data.decode(encoding)
    with contextlib.suppress(UnicodeError):
        return data.decode()
    # Digits and separators are the same in every legacy code page, so a wrong guess can only garble labels.
    note("is not UTF-8; read as Windows-1252")
    return data.decode("cp1252", errors="replace")


def _wide(data: bytes) -> str | None:
    """UTF-16 and UTF-32 without a mark show in the zero bytes of their digits."""
    start = data[:4096].rstrip(b"\0") + b"\0\0\0"
    zeros = [start[offset::4].count(0) > len(start[offset::4]) / 2 for offset in range(4)]
    patterns = {
        "utf-16-le": [False, True, False, True],
        "utf-16-be": [True, False, True, False],
        "utf-32-le": [False, True, True, True],
        "utf-32-be": [True, True, True, False],
    }
    return next((name for name, pattern in patterns.items() if zeros == pattern and b"\0" in data), None)
