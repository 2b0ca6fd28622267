"""Whether every line of a Matrix Market file is plain: the right count of ordinary numbers.

A regular expression would take ten times as long to check that as SciPy takes to read the file. So all the
lines of a block are checked at once, with a bit for each byte. Every line has a cursor, which is a set
bit. Adding the cursors to the bits of all digits carries each cursor to the end of its run of digits.
"""

import numpy as np

from lcsud.coding.numbers.arithmetic import Array


class _NotPlain(Exception):
    pass


def plain_lines(block: bytes, indices: int, values: int, are_integers: bool) -> int | None:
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
        for place in range(indices + values):
            if place:
                at = _some(at, blank)
            if place < indices:
                at = _some(at, digit)
            elif are_integers:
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
