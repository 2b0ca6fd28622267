"""Freivalds' check of a product.

The master draws a few random rows X at placement and keeps X·A. A product C then passes if
X·C = (X·A)·B, which costs O(qr + vr). Over a field of order n, a wrong C passes each row of X with
probability 1/n. That holds even against a cheat, unless the workers read A themselves, and so know X.

Floats pass within a slack. If every entry of C is within e of the truth, an entry of X·C over h rows
is a sum of h independent terms no larger than e, and exceeding 8·√h·e is all but impossible. So that
the slack does not grow with A's height, floats are checked in bands of h rows, each by itself. A
band is as tall as A is wide: then the bands' X·A together are no larger than X, and the cost stays.
If A is sparse, each entry of B has a part in the errors of only a few of C's, and their number replaces h.

The worst case for e is thousands of times what rounding really does, and in float32 it would let a worker
of zeros through. So the slack is also held to what rounding is likely to do. That is the root of the number
of roundings in place of their number, times the size that the sums seem to have. Awkward data can exceed it
honestly, so failing proves nothing against anyone: it only calls for an audit.

Aᵀ and AᴴA have probes of their own. All kinds are multiplied by A as a part of its survey.
"""

from collections.abc import Callable
from functools import partial
from itertools import cycle
from math import inf, sqrt
from sys import float_info
from typing import NamedTuple

import numpy as np

from lcsud.coding.numbers.arithmetic import thin
from lcsud.coding.numbers.arithmetic.base import SMALL_PRODUCT, Arithmetic, Array
from lcsud.coding.numbers.arithmetic.real import VERY_FEW
from lcsud.coding.numbers.arithmetic.sparse import multiply_entries
from lcsud.coding.numbers.encodings.base import Lifted
from lcsud.coding.numbers.entries import Entries
from lcsud.coding.numbers.scales import Scales
from lcsud.coding.numbers.survey import Patch
from lcsud.coding.products import FORWARD
from lcsud.coding.schemes.plans import Rounding, RoundPlan
from lcsud.coding.spans import Spans, common, shifted, slabs

_DEVIATIONS = 8
_LOWEST_BAND = 128  # lower ones would cost more in calls than in arithmetic
_ROWS_AT_ONCE = 48
_DRAWN_TOGETHER = 1 << 14  # columns of X, with a generator of their own
_HARMLESS = 2.0**-36  # an error so much smaller than the sums is never worth an audit


class Probes:
    """Random rows X for what a plan multiplies B by, and for its products. It is a `Probe` of A's survey."""

    def __init__(self, plan: RoundPlan, seed: int, surveyed: Spans | None = None) -> None:
        """With `surveyed`, it is good only for surveying those rows of A, and takes memory only for them."""
        rows, self.inner = plan.factor.shape
        self.arithmetic, self._transposed = plan.code.arithmetic.widest, plan.transposed
        none = self._draw(np.random.default_rng(seed), 0)
        self._X = np.zeros((len(none), rows), none.dtype)
        for run in slabs(rows, 1, _DRAWN_TOGETHER):
            if surveyed is None or plan.kind is not FORWARD or common(surveyed, ((run.start, run.stop),)):
                rng = np.random.default_rng([seed, plan.kind, run.start])
                self._X[:, run] = self._draw(rng, run.stop - run.start)
        self.band = max(1, min(rows, max(_LOWEST_BAND, self.inner)) if self.arithmetic.inexact else rows)

    @property
    def usual_length(self) -> float:
        """A sum of v terms of random signs is 1/√v in size, so a band of such sums has the length √(h/v)."""
        return sqrt(self.band / self.inner)

    def sharers(self, plan: RoundPlan) -> int:
        """As in `StoredCode`."""
        return plan.code.sharers(self._transposed)

    def expected(self, probed: Array, operand: Array) -> Array:
        return in_small_products(self.arithmetic, probed, operand)

    def found(self, product: Array) -> Array:
        if self.arithmetic.inexact and (found := thin.in_bands(self._X, product, self.band)) is not None:
            return found
        return self.apply(product.__getitem__, product.shape[1])

    def blank(self, rows: slice) -> Patch:
        (count, height), dtype = self._X.shape, self.arithmetic.dtype
        own, columns = (slice(0, height), rows) if self._transposed else (rows, slice(0, self.inner))
        first, last = own.start // self.band, -(-max(1, own.stop) // self.band)
        zeros = np.zeros(((last - first) * count, columns.stop - columns.start), dtype)
        return Patch(first * count, columns.start, zeros)

    def of_rows(self, rows: slice, block: Array, scales: Scales) -> Patch:
        if self._transposed:
            runs = slabs(len(block), block.shape[1], SMALL_PRODUCT // 3)
            parts = [self.apply(block[run].T.__getitem__, run.stop - run.start) for run in runs]
            return Patch(0, rows.start, np.hstack(parts))
        probed = self.apply(lambda run: block[shifted(run, -rows.start)], self.inner, rows)
        return Patch(rows.start // self.band * len(self._X), 0, probed)

    def apply(self, rows_of: Callable[[slice], Array], columns: int, rows: slice | None = None) -> Array:
        """X·M for each band, one below the other. `rows_of` gives M a few rows at a time.

        With `rows`, it is what those rows of M add to the bands that they lie in.
        """
        (count, height), band = self._X.shape, self.band
        start, stop = (rows.start, rows.stop) if rows else (0, height)
        if stop <= start - start % band + band:
            return self._apply_to(slice(start, stop), rows_of, columns)
        together = SMALL_PRODUCT // max(1, count * band * columns) if columns else 0
        parts = []
        while start < stop:
            bands = 0 if start % band else min(together, (stop - start) // band)
            if bands > 1:  # many small ones in one call
                run = slice(start, start + bands * band)
                probes = self._X[:, run].reshape(count, bands, band).transpose(1, 0, 2)
                parts.append(self.arithmetic.product(probes, rows_of(run).reshape(bands, band, columns)))
            else:
                run = slice(start, min(stop, start - start % band + band))
                parts.append(self._apply_to(run, rows_of, columns)[None])
            start = run.stop
        stacked = np.concatenate(parts)
        return stacked.reshape(len(stacked) * count, columns)

    def of_entries(self, entries: Entries, scales: Scales) -> Array:
        entries = entries.T if self._transposed else entries
        (count, height), width = self._X.shape, entries.shape[1]
        bands = -(-max(1, height) // self.band)
        places = (
            entries.rows // self.band * np.int64(width) + entries.columns if bands > 1 else entries.columns
        )
        side_by_side = Entries((bands * width, height), places, entries.rows, entries.values)
        probed = multiply_entries(self.arithmetic, side_by_side, self._X.T)
        return np.ascontiguousarray(probed.reshape(bands, width, count).transpose(0, 2, 1)).reshape(
            bands * count, width
        )

    def _draw(self, rng: np.random.Generator, length: int) -> Array:
        return self.arithmetic.probes(rng, length)

    def _apply_to(self, band: slice, rows_of: Callable[[slice], Array], columns: int) -> Array:
        left = self._X[:, band]
        return _sum_of_small_products(
            self.arithmetic, left, lambda run: rows_of(shifted(run, band.start)), columns
        )


class Checker(NamedTuple):
    probes: Probes
    probed: Array
    """X·A, by bands."""
    sharers: int
    """As in `StoredCode`."""

    def expect(self, B: Lifted) -> Array:
        """What the probes should make of A·B. It can be worked out while the workers are busy."""
        return self.probes.expected(self.probed, B.operand)

    def worst_slack(self, error: Rounding) -> float:
        """How far an honest X·C can be from (X·A)·B, relative to the operand's `norms`."""
        probes = self.probes
        own_error = probes.arithmetic.rounding(probes.band + probes.inner)
        return _DEVIATIONS * sqrt(max(1, min(probes.band, self.sharers))) * (error.worst + own_error)

    def slack(self, error: Rounding, expected: Array, B: Lifted, allowance: float) -> float:
        """How far it is likely to be. `allowance` is what audits have shown that this matrix needs.

        Where terms have one sign, the sums are larger than usual, and so is what the probes expect.
        """
        worst, rounding = self.worst_slack(error), _DEVIATIONS * max(error.likely, _HARMLESS)
        length = self.probes.usual_length
        if worst <= rounding * length:
            return worst
        return min(worst, max(allowance, rounding * (length + _largest(expected, B))))

    def excess(self, product: Array, expected: Array, B: Lifted, slack: float) -> float | None:
        """None if the product passes. Otherwise it is the slack that it would have needed."""
        found = self.probes.found(product)
        if self.probes.arithmetic.agree(found, expected, slack, B.norms):
            return None
        return _largest(found - expected, B) if B.norms else inf


def _largest(array: Array, B: Lifted) -> float:
    """Of its entries, relative to the norms of their columns. As in `Reals.agree`, a few go without NumPy."""
    sizes = array.ravel().tolist() if array.size <= VERY_FEW else np.abs(array).max(axis=0).tolist()
    return float(max(abs(size) / (norm or float_info.min) for size, norm in zip(sizes, cycle(B.norms))))


def in_small_products(arithmetic: Arithmetic, left: Array, right: Array) -> Array:
    """left · right, in calls that are too small to wake BLAS's threads."""
    if left.size * right.shape[1] <= SMALL_PRODUCT:
        return arithmetic.product(left, right)
    if arithmetic.inexact and thin.takes(left, right.shape[1]):
        return thin.product(left, right)
    height = max(_ROWS_AT_ONCE, SMALL_PRODUCT // right.size)
    times = partial(_sum_of_small_products, arithmetic, rows_of=right.__getitem__, columns=right.shape[1])
    return np.concatenate([times(left[rows]) for rows in slabs(len(left), 1, height)])


def _sum_of_small_products(
    arithmetic: Arithmetic, left: Array, rows_of: Callable[[slice], Array], columns: int
) -> Array:
    if left.size * columns <= SMALL_PRODUCT:
        return arithmetic.product(left, rows_of(slice(0, left.shape[1])))
    total = np.zeros((len(left), columns), arithmetic.dtype)
    for run in slabs(left.shape[1], columns, SMALL_PRODUCT // len(left)):
        arithmetic.add_to(total, arithmetic.product(left[:, run], rows_of(run)))
    return total
