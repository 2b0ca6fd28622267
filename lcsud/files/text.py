"""Bytes as lines of text, however they were saved."""

import codecs
import re
from collections.abc import Callable
from dataclasses import dataclass

from lcsud.coding.errors import InputError

Note = Callable[[str], None]
"""Tells the user what was skipped or assumed."""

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


def lines_of(data: bytes, encoding: str | None, note: Note) -> list[str]:
    text = _decode(data, encoding, note).rstrip("\0\x1a")  # padding, and the end mark of DOS
    if re.search("[\0-\x08]", text):
        raise InputError(
            "it is neither text nor a NumPy or HDF5 file; save it as .npy, .npz, Matrix Market or CSV, "
            "or name its --encoding"
        )
    text = re.sub("[\ufeff\u200b\u200e\u200f]", "", text)
    return re.split("\r*\n|[\r\u2028\u2029]", text)


def _decode(data: bytes, encoding: str | None, note: Note) -> str:
    encoding = encoding or next((name for mark, name in _MARKS if data.startswith(mark)), None) or _wide(data)
    try:
        return data.decode(encoding or "utf-8")
    except LookupError:
        raise InputError(
            f"there is no text encoding called {encoding!r}; try utf-8, utf-16 or cp1252"
        ) from None
    except UnicodeError as error:
        if encoding:
            raise InputError(
                f"it is not valid {encoding} ({error}); is it cut short? Or name its --encoding"
            ) from None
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
