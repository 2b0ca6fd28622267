"""Small integers that are multiplied as floats, and that the workers keep as integers.

Everything is as in `floats`: the code is of Â, whose rows are A's times powers of two. Only the form in which
a worker keeps a row is different. That is some integers, and a float that multiplies them: the row's unit.

A plain row of Â is A's own, with the unit 2⁻ᵉ. A row of parity is a sum of L rows of Â. If its weights are
whole numbers, and the longest of those rows has the exponent E, then it is whole numbers with the unit 2⁻ᴱ.
Shorter rows count for more in that sum, so parity is the wider the more that the rows' lengths differ.
"""

from collections.abc import Iterator
from dataclasses import asdict, dataclass, replace
from functools import cache, reduce
from itertools import combinations
from math import comb, inf
from typing import Any, NamedTuple

import numpy as np

from lcsud.coding.numbers.arithmetic import Array
from lcsud.coding.numbers.arithmetic.real import INTEGER_TYPES, REALS
from lcsud.coding.numbers.encodings.base import Lifted, row_slabs
from lcsud.coding.numbers.encodings.floats import Floats, exponents_of
from lcsud.coding.numbers.scales import ZERO, Scales, squared_lengths
from lcsud.coding.tolerance import CodeSize

Weights = tuple[tuple[int, ...], ...]
"""A row for each place of parity, with a weight for each block."""

_LARGEST_WEIGHTS = (*range(1, 9), 12, 16, 24, 32, 48, 64)  # that are tried
_MOST_SETS = 4000  # of L places, each of which must be seen to decode well
_AS_ACCURATE = 1.25  # times the worst amplification of the code with float weights


class Ranges(NamedTuple):
    """Of some rows of A. The encoding depends on them, so they are found before anything is coded."""

    least: float = 0.0
    greatest: float = 0.0
    least_scaled: float = 0.0
    greatest_scaled: float = 0.0
    """Of the entries, in A and in Â."""
    shortest: float = inf
    longest: float = 0.0
    """Of the rows that are not zero."""

    @classmethod
    def of_rows(cls, rows: Array) -> "Ranges":
        return reduce(cls.plus, (cls._of_block(rows[run]) for run in row_slabs(rows)))

    @classmethod
    def _of_block(cls, block: Array) -> "Ranges":
        lengths = np.sqrt(squared_lengths(block.astype(np.float64).T))
        least, greatest = (ends(block, axis=1, initial=0).astype(np.float64) for ends in (np.min, np.max))
        exponents = exponents_of(lengths)
        return cls(
            least=float(least.min()),
            greatest=float(greatest.max()),
            least_scaled=float(np.ldexp(least, -exponents).min()),
            greatest_scaled=float(np.ldexp(greatest, -exponents).max()),
            shortest=float(lengths.min(initial=inf, where=lengths > 0)),
            longest=float(lengths.max()),
        )

    @classmethod
    def of_type(cls, dtype: np.dtype[Any]) -> "Ranges":
        """Good only for plain rows."""
        return cls(0, 1) if dtype.kind == "b" else cls(np.iinfo(dtype).min, np.iinfo(dtype).max)

    def plus(self, other: "Ranges") -> "Ranges":
        ends = (min, max) * 3
        return Ranges(*(end(one, another) for end, one, another in zip(ends, self, other, strict=True)))


@dataclass(frozen=True, kw_only=True)
class SmallIntegers(Floats):
    plain: str
    parity: str
    """The types in which the workers keep the two kinds of row."""
    weights: Weights = ()
    """If there are none, any parity is the usual code's, in floats."""
    least_exponent: int = ZERO
    """Rows that would have a smaller one are given this, so that parity is narrower."""
    looseness: float = 1.0
    """By how much that can leave a row of Â shorter than 1/2. It is at most 2."""

    def row_bytes(self, width: int) -> tuple[int, int]:
        """Of a plain row and of a row of parity, each with its unit."""
        unit = self.arithmetic.dtype.itemsize
        return width * np.dtype(self.plain).itemsize + unit, width * np.dtype(self.parity).itemsize + unit

    def lift(self, B: Array, scales: Scales, mixed: bool) -> Lifted:
        return _loosened(super().lift(B, scales, mixed), self.looseness)

    def lift_gram(self, B: Array, scales: Scales) -> Lifted:
        return _loosened(super().lift_gram(B, scales), self.looseness**2)

    def _exponents(self, lengths: Array) -> Array:
        exponents: Array = np.maximum(super()._exponents(lengths), self.least_exponent)
        return exponents


def narrowest(floats: Floats, ranges: Ranges, size: CodeSize, width: int) -> Floats:
    """For a code with plain rows. If no type of integer would save memory, the floats stay as they are."""
    wide = floats.arithmetic.dtype
    plain = _type_for(ranges.least, ranges.greatest, wide)
    if width * plain.itemsize + wide.itemsize >= width * wide.itemsize:
        return floats
    if size.blocks == 1 or not size.parities:
        return SmallIntegers(**asdict(floats), plain=plain.name, parity=plain.name)
    choices = [SmallIntegers(**asdict(floats), plain=plain.name, parity=wide.name)]
    if weights := whole_weights(size):
        choices += _with_whole_parity(choices[0], ranges, weights)
    return min(choices, key=lambda choice: np.dtype(choice.parity).itemsize)


def _with_whole_parity(usual: SmallIntegers, ranges: Ranges, weights: Weights) -> Iterator[SmallIntegers]:
    """Rows of nearly one length may lie on both sides of a power of two. Then they can share an exponent."""

    def parity_for(least: float, greatest: float) -> str:
        ends = np.multiply.outer(weights, [least, greatest])
        lowest, highest = ends.min(axis=2).sum(axis=1).min(), ends.max(axis=2).sum(axis=1).max()
        return _type_for(lowest, highest, usual.arithmetic.dtype).name

    exponent = int(exponents_of(np.array(ranges.longest)))
    reach = ranges.least_scaled * 2.0**exponent, ranges.greatest_scaled * 2.0**exponent
    yield replace(usual, weights=weights, parity=parity_for(*reach))
    if (looseness := 2.0 ** (exponent - 1) / ranges.shortest) <= 2:
        parity = parity_for(ranges.least, ranges.greatest)
        yield replace(
            usual, weights=weights, parity=parity, least_exponent=exponent, looseness=max(1.0, looseness)
        )


def _type_for(least: float, greatest: float, wide: np.dtype[Any]) -> np.dtype[Any]:
    for narrow in INTEGER_TYPES:
        limits = np.iinfo(narrow)
        if narrow.itemsize < wide.itemsize and limits.min <= least and greatest <= limits.max:
            return narrow
    return wide


@cache
def whole_weights(size: CodeSize) -> Weights:
    """The usual code's, rounded as coarsely as leaves it about as accurate. For a large code there are none.

    With L=2 and two places of parity, they give A₁+A₂ and A₂−A₁, which is the usual code but for a factor.
    """
    blocks, places = size.blocks, size.point_count(workers=0)
    if comb(places, blocks) > _MOST_SETS:
        return ()
    usual = REALS.systematic_lagrange(size, range(blocks), range(blocks, places))
    allowed = _AS_ACCURATE * _worst_amplification(usual)
    for largest in _LARGEST_WEIGHTS:
        sizes = np.rint(largest * np.abs(usual) / np.abs(usual).max(axis=1, keepdims=True))
        rounded = np.copysign(np.maximum(1, sizes), usual).astype(int)
        rounded //= np.gcd.reduce(rounded, axis=1, keepdims=True)
        if _worst_amplification(rounded) <= allowed:
            return tuple(map(tuple, rounded.tolist()))
    return ()


def generator(weights: Array) -> Array:
    """A row for each place, which says how it is made from the blocks. Each row has the length 1."""
    return np.vstack([np.eye(weights.shape[1]), weights / np.linalg.norm(weights, axis=1, keepdims=True)])


def _worst_amplification(weights: Array) -> float:
    """As `Lagrange.amplification`, over every set of places that might have to decode."""
    rows = generator(weights)
    coding = rows[list(combinations(range(len(rows)), weights.shape[1]))]
    try:
        both_ways = np.abs(np.linalg.inv(coding)) @ np.abs(coding)
    except np.linalg.LinAlgError:
        return inf
    return float(max(both_ways.sum(axis=1).max(), both_ways.sum(axis=2).max()))


def _loosened(lifted: Lifted, factor: float) -> Lifted:
    return replace(lifted, error_units=factor * lifted.error_units, check_units=factor * lifted.check_units)
