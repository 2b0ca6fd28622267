"""Matrix Market by SciPy's reader, if every line is plain: the right count of ordinary numbers.

A regular expression would take ten times as long to check that as SciPy takes to read the file. So all the
lines of a block are checked at once, with a bit for each byte. Every line has a cursor, which is a set
bit. Adding the cursors to the bits of all digits carries each cursor to the end of its run of digits.
"""

import io
from collections.abc import Iterator
from typing import Any

import numpy as np

from lcsud.coding.numbers.arithmetic import Array
from lcsud.coding.numbers.entries import Entries
from lcsud.files.market_header import Header
from lcsud.files.mirroring import GENERAL
from lcsud.host import memory


def read(header: Header, blocks: Iterator[bytes]) -> Array | Entries | None:
    """None if SciPy cannot be trusted with it."""
    from scipy.io import mmread

    if not header.count or (header.is_sparse and 32 * header.count > memory.free_bytes()):
        return None
    stream = _Checked(header, blocks)
    try:
        found: Any = mmread(io.BufferedReader(stream, 1 << 16))
    except (ValueError, OverflowError):
        found = None
    if stream.error:
        raise stream.error
    if found is None or stream.entries != header.count or not stream.has_ended:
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
        self.entries, self.has_ended = 0, False
        self.error: Exception | None = None
        self._header, self._blocks = header, blocks
        (rows, columns), kind = header.shape, header.kind
        if header.is_sparse:
            words = f"coordinate {kind} {GENERAL}\n{rows} {columns} {header.count}"
        else:
            words = f"array {kind} {header.symmetry}\n{rows} {columns}"
        self._unread = memoryview(f"%%MatrixMarket matrix {words}\n".encode())

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        if not self._unread:
            self._unread = memoryview(self._next_block())
        count = min(len(buffer), len(self._unread))
        buffer[:count], self._unread = self._unread[:count], self._unread[count:]
        return count

    def _next_block(self) -> bytes:
        try:
            block = next(filter(None, self._blocks), b"")
        except Exception as error:  # kept from SciPy's threads
            block, self.error = b"", error
        lines = plain_lines(block, self._header)
        if lines is None or self.entries + lines > self._header.count:
            self._blocks, self.entries = iter(()), -1
            return b""
        self.entries, self.has_ended = self.entries + lines, not block
        return block


class _NotPlain(Exception):
    pass


def plain_lines(block: bytes, header: Header) -> int | None:
    """How many lines are not blank, if all are plain. The block ends with a line's end."""
    text = np.frombuffer(block, np.uint8)
    nothing = np.zeros(len(text) // 64 + 1, np.uint64)

    def bits(mask: Array) -> Array:
        words, packed = nothing.copy(), np.packbits(mask, bitorder="little")
        words.view(np.uint8)[: len(packed)] = packed
        return words

    def any_of(characters: bytes) -> Array:
        found = [bits(text == character) for character in characters if character in block]
        return np.bitwise_or.reduce(found) if len(found) > 1 else found[0] if found else nothing

    digit, end, minus, returns = bits(text - ord("0") < 10), any_of(b"\n"), any_of(b"-"), any_of(b"\r")
    blank, point, letter, sign = any_of(b" \t"), any_of(b"."), any_of(b"eE"), minus | any_of(b"+")
    try:
        at = _advance(end)
        at[0] |= 1
        at[-1] &= ~np.uint64(1 << len(text) % 64)  # after the last line
        at = _skip(at, blank) & ~(end | returns)
        count = int(np.bitwise_count(at).sum())
        for place in range(header.indices + header.values):
            if place:
                at = _some(at, blank)
            if place < header.indices:
                at = _some(at, digit)
            elif header.kind == "integer":
                at = _some(_optional(at, minus), digit)
            else:
                at = _optional(at, minus)
                _require((at & ~point) | _advance(at & point), digit)
                at = _skip(_optional(_skip(at, digit), point), digit)
                exponent = _optional(_advance(at & letter), sign)
                at = (at & ~letter) | _some(exponent, digit)
        _require(_optional(_skip(at, blank), returns), end)
        _require(_advance(returns), end)
    except _NotPlain:
        return None
    return count


def _advance(cursors: Array) -> Array:
    moved = cursors << 1
    moved[1:] |= cursors[:-1] >> 63
    return moved


def _optional(cursors: Array, allowed: Array) -> Array:
    there = cursors & allowed
    return (cursors ^ there) | _advance(there) if there.any() else cursors


def _skip(cursors: Array, allowed: Array) -> Array:
    total = cursors + allowed
    carries = total < allowed
    total[1:] += carries[:-1]
    if (carries[:-1] & (total[1:] == 0)).any():  # it would carry again, as the run has over 64 bytes
        raise _NotPlain
    total &= ~allowed
    return total


def _some(cursors: Array, allowed: Array) -> Array:
    _require(cursors, allowed)
    return _skip(cursors, allowed)


def _require(cursors: Array, allowed: Array) -> None:
    if (cursors & ~allowed).any():
        raise _NotPlain
