"""Reading Matrix Market files, a block of lines at a time.

SciPy's reader is twenty times as fast as ours, but it ignores whatever follows a number, so it reads
1.5D+01 and 1,5 wrongly. It is shown only lines that are known to be plain (`market_plain`). At the first
that is not, or if it fails, ours begins again, and reads the file or says what is wrong.
"""

import inspect
import io
import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import IO, Any

import numpy as np

from lcsud.coding.errors import InputError
from lcsud.coding.numbers.arithmetic import Array
from lcsud.coding.numbers.entries import Entries
from lcsud.files import listings, mirroring
from lcsud.files.cells import is_number
from lcsud.files.market_plain import plain_lines
from lcsud.files.text import Head, Note, TextOptions
from lcsud.host import memory

_BANNER = re.compile(r"""[\s"'#]*%+\s*Matrix\s*Market""", re.IGNORECASE)
_FULL_BANNER = re.compile(_BANNER.pattern + r"\W+(matrix|vector|tensor)\W+(coord|array)", re.IGNORECASE)
_KINDS = ("pattern", "integer", "real", "complex")
_SYNONYMS = {"unsigned-integer": "integer", "double": "real"}
_AT_ONCE = 1 << 15  # bytes of text, which take 150 times as much as Python's objects


@dataclass(frozen=True, slots=True)
class Header:
    is_sparse: bool
    kind: str
    symmetry: str
    shape: tuple[int, int]
    count: int
    """Of the lines of numbers that must follow."""

    @property
    def indices(self) -> int:
        """On each line."""
        return 2 if self.is_sparse else 0

    @property
    def values(self) -> int:
        return {"pattern": 0, "complex": 2}.get(self.kind, 1)


def is_market(first_lines: list[str]) -> bool:
    written = [line for line in first_lines if line.strip()]
    return any(map(_FULL_BANNER.match, written)) or any(
        re.match(r"\s*%+\s*MatrixMarket", line, re.IGNORECASE) for line in written[:1]
    )


def read_market(file: IO[bytes], options: TextOptions, note: Note) -> Array | Entries:
    header, head = _split(file, options, note)
    if not header.is_sparse:
        rows, columns = header.shape
        size = (16 if header.kind == "complex" else 8) * (rows or 1) * (columns or 1)
        memory.require_room(size, f"the {rows}×{columns} matrix that its header claims")
    mirroring.require_shape(header.shape, header.symmetry)
    found = _read_plain(header, head.rest()) if options.decimal != "," else None
    if found is None:
        file.seek(0)
        found = _read_lines(*_split(file, options, note), options, note)
    if isinstance(found, Entries):
        found = mirroring.mirrored(found, header.symmetry)
        return found if header.is_sparse else found.dense()
    return found


def _split(file: IO[bytes], options: TextOptions, note: Note) -> tuple[Header, Head]:
    """The header, and the file, read as far as that."""
    banner, first, head = None, "", Head(file, options, note)
    for text in map(str.strip, head):
        first = first or text
        if banner is None and _FULL_BANNER.match(text):
            banner = _banner(text)
        elif text and not text.startswith(("%", "#")):
            if banner:
                return _header(banner, text, head.lines), head
            if all(map(is_number, text.split())):
                raise _bad_banner(first)
            note(f"skipped line {head.lines}, above the Matrix Market banner: {text!r:.70}")
    if banner:
        raise InputError("it ends before the numbers of rows and columns", "is it cut short?")
    raise _bad_banner(first) if first else InputError("it is empty", "is it the right file?")


def _banner(line: str) -> list[str]:
    what, *words = (_SYNONYMS.get(word, word) for word in _BANNER.sub("", line).lower().split())
    if what == "matrix" and len(words) == 3:
        layout, kind, symmetry = words
        is_known = layout in ("coordinate", "array") and kind in _KINDS and symmetry in mirroring.SYMMETRIES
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
    return Header(is_sparse, kind, symmetry, (rows, columns), count)


# By SciPy's reader.


def _read_plain(header: Header, blocks: Iterator[bytes]) -> Array | Entries | None:
    """None if SciPy cannot be trusted with it."""
    from scipy.io import mmread

    if not header.count or (header.is_sparse and 32 * header.count > memory.free_bytes()):
        return None
    stream = _Checked(header, blocks)
    # SciPy has this argument from 1.15 on, and warns without it from 1.18 on.
    as_array: Any = {"spmatrix": False} if "spmatrix" in inspect.signature(mmread).parameters else {}
    try:
        found: Any = mmread(io.BufferedReader(stream, 1 << 16), **as_array)
    except (ValueError, OverflowError):
        found = None
    if stream.error:
        raise stream.error
    if found is None or not stream.is_complete:
        return None
    values = found.data if header.is_sparse else found
    if header.kind == "pattern":
        values = np.broadcast_to(np.int64(1), values.shape)
    elif header.kind == "integer":
        if values.min() == np.iinfo(np.int64).min:  # which a skew-symmetric matrix would negate
            return None
    else:
        with np.errstate(all="ignore"):
            if not np.isfinite(values.sum()):
                return None
    return Entries(header.shape, found.row, found.col, values) if header.is_sparse else values


class _Checked(io.RawIOBase):
    """The file under a header in SciPy's own words. It ends early where a block is not plain."""

    def __init__(self, header: Header, blocks: Iterator[bytes]) -> None:
        self.is_complete = False
        self.error: Exception | None = None
        self._parts, self._unread = self._checked(header, blocks), memoryview(b"")

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        if not self._unread:
            self._unread = memoryview(next(self._parts, b""))
        count = min(len(buffer), len(self._unread))
        buffer[:count], self._unread = self._unread[:count], self._unread[count:]
        return count

    def _checked(self, header: Header, blocks: Iterator[bytes]) -> Iterator[bytes]:
        (rows, columns), kind, due = header.shape, header.kind, header.count
        if header.is_sparse:
            yield f"%%MatrixMarket matrix coordinate {kind} general\n{rows} {columns} {due}\n".encode()
        else:
            yield f"%%MatrixMarket matrix array {kind} {header.symmetry}\n{rows} {columns}\n".encode()
        try:
            for block in filter(None, blocks):
                lines = plain_lines(block, header.indices, header.values, are_integers=kind == "integer")
                if lines is None or lines > due:
                    return
                due -= lines
                yield block
            self.is_complete = not due
        except Exception as error:  # kept from SciPy's threads
            self.error = error


# By ours.


def _read_lines(header: Header, head: Head, options: TextOptions, note: Note) -> Array | Entries:
    cells, remedy = header.indices + header.values, "correct it or the header"
    form = listings.Form(cells=cells, first=1, limits=header.shape, remedy=remedy, is_strict=True)
    promise = f"its header promises {header.count} entries"
    parts, count = [], 0
    for batch in listings.batches(_cut_small(head.rest()), head.lines, form, options, note):
        count += len(batch)
        if count > header.count:
            extra = batch.lines[header.count - count]
            raise InputError(f"{promise}, but more follow, from line {extra.number}", "correct the header")
        memory.require_room(8 * cells * count, "reading its entries")
        indices = [batch.indices(axis, TextOptions()) - 1 for axis in range(header.indices)]
        parts.append((*indices, _values(batch, header, options)))
    if count < header.count:
        raise InputError(f"{promise}, but {count} follow", "it is cut short, so fetch it again")
    *indices, values = map(np.concatenate, zip(*parts, strict=True))
    if header.is_sparse:
        return Entries(header.shape, indices[0], indices[1], values)
    if header.symmetry == mirroring.GENERAL:
        return np.asarray(values.reshape(header.shape, order="F"))
    columns, rows = np.triu_indices(header.shape[0], int(header.symmetry == mirroring.SKEW))
    return Entries(header.shape, rows, columns, values)


def _cut_small(blocks: Iterator[bytes]) -> Iterator[bytes]:
    for block in map(io.BytesIO, blocks):
        while lines := block.read(_AT_ONCE) + block.readline():
            yield lines


def _values(batch: listings.Batch, header: Header, options: TextOptions) -> Array:
    if header.kind == "pattern":
        return np.ones(len(batch), np.int64)
    cell = header.indices
    values = _real_numbers(batch, cell, options)
    if header.kind == "integer":
        if values.dtype.kind != "f":
            return values
        batch.refuse(cell, listings.are_inexact(values), "is not an exact integer")
        return values.astype(np.int64)
    try:
        if header.kind == "real":
            return values.astype(float)
        imaginary = _real_numbers(batch, cell + 1, options)
        return np.asarray(values.astype(float) + 1j * imaginary.astype(float))
    except OverflowError:
        raise InputError("it has a number too large for a float", "correct it") from None


def _real_numbers(batch: listings.Batch, cell: int, options: TextOptions) -> Array:
    """The format's own decimal mark is the point, so another holds only where it is seen."""
    if options.decimal == "," and not any("," in line.cells[cell] for line in batch.lines):
        options = replace(options, decimal=".")
    numbers = batch.numbers(cell, options)
    batch.refuse(cell, np.iscomplex(numbers), "is not a real number")
    return numbers.real
