"""Freivalds' check of a product.

The master draws a few secret random rows X at placement and keeps X·A. A product C then passes if
X·C = (X·A)·B, which costs O(qr + vr). Workers never see X, so over a field of order n a wrong C
passes each row of X with probability 1/n.

Floats pass within a slack. If every entry of C is within e of the truth, an entry of X·C over h rows
is a sum of h independent terms no larger than e, and exceeding 8·√h·e is all but impossible. So that
the slack does not grow with A's height, floats are checked in bands of h rows, each by itself. A
band is as tall as A is wide: then the bands' X·A together are no larger than X, and the cost stays.
If A is sparse, each entry of B has a part in the errors of only a few of C's, and their number replaces h.

Aᵀ has a checker of its own. Both collect their X·A while A goes by, a few rows at a time and in any order.
"""

from collections.abc import Callable
from math import sqrt

import numpy as np

from lcsud.coding.numbers.arithmetic.base import SMALL_PRODUCT, Arithmetic, Array
from lcsud.coding.numbers.arithmetic.sparse import multiply_entries
from lcsud.coding.numbers.encodings import Factor, Lifted
from lcsud.coding.numbers.entries import Entries
from lcsud.coding.spans import slabs

_DEVIATIONS = 8
_LOWEST_BAND = 128  # lower ones would cost more in calls than in arithmetic
_ROWS_AT_ONCE = 48


class Probes:
    """Random rows X for a matrix of some shape, and for its products."""

    def __init__(self, arithmetic: Arithmetic, shape: tuple[int, int], rng: np.random.Generator) -> None:
        rows, self._inner = shape
        self.arithmetic = arithmetic.widest
        self._X = self.arithmetic.probes(rng, rows)
        self._band = max(1, min(rows, max(_LOWEST_BAND, self._inner)) if arithmetic.inexact else rows)
        self._sharers = self._band

    def slack(self, error: float) -> float:
        """How far an honest X·C may be from (X·A)·B, if no entry of C is off by more than `error`."""
        return (
            _DEVIATIONS * sqrt(self._sharers) * (error + self.arithmetic.rounding(self._band + self._inner))
        )

    def position(self, rows: slice) -> slice:
        """Of the bands that some rows of M lie in, among the rows of X·M."""
        count = len(self._X)
        return slice(rows.start // self._band * count, -(-rows.stop // self._band) * count)

    def apply(self, rows_of: Callable[[slice], Array], columns: int, rows: slice | None = None) -> Array:
        """X·M for each band, one below the other. `rows_of` gives M a few rows at a time.

        With `rows`, it is what those rows of M add to the bands that they lie in.
        """
        (count, height), band = self._X.shape, self._band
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

    def apply_to_entries(self, entries: Entries, sharers: int) -> Array:
        """As `apply`, to all of a sparse M. It also narrows the slack, to that for so many `sharers`."""
        self._sharers = max(1, min(self._band, sharers))
        (count, height), width = self._X.shape, entries.shape[1]
        bands = -(-max(1, height) // self._band)
        places = (
            entries.rows // self._band * np.int64(width) + entries.columns if bands > 1 else entries.columns
        )
        side_by_side = Entries((bands * width, height), places, entries.rows, entries.values)
        probed = multiply_entries(self.arithmetic, side_by_side, self._X.T)
        return np.ascontiguousarray(probed.reshape(bands, width, count).transpose(0, 2, 1)).reshape(
            bands * count, width
        )

    def _apply_to(self, band: slice, rows_of: Callable[[slice], Array], columns: int) -> Array:
        def rows_of_band(run: slice) -> Array:
            return rows_of(slice(band.start + run.start, band.start + run.stop))

        return _sum_of_small_products(self.arithmetic, self._X[:, band], rows_of_band, columns)


class Checker:
    """It is ready once it has collected each row of its matrix, or each column, once."""

    def __init__(self, matrix: Factor, rng: np.random.Generator) -> None:
        rows, self._inner = matrix.shape
        self._probes = Probes(matrix.arithmetic, matrix.shape, rng)
        self._arithmetic = self._probes.arithmetic
        height = self._probes.position(slice(0, max(1, rows))).stop
        self._probed = np.zeros((height, self._inner), self._arithmetic.dtype)

    def collect_rows(self, rows: slice, block: Array) -> None:
        def rows_of(run: slice) -> Array:
            return block[run.start - rows.start : run.stop - rows.start]

        probed = self._probes.apply(rows_of, self._inner, rows)
        self._arithmetic.add_to(self._probed[self._probes.position(rows)], probed)

    def collect_columns(self, columns: slice, block: Array) -> None:
        """`block` has them as its rows."""
        for run in slabs(len(block), block.shape[1], SMALL_PRODUCT // 3):
            probed = self._probes.apply(block[run].T.__getitem__, run.stop - run.start)
            self._probed[:, columns.start + run.start : columns.start + run.stop] = probed

    def collect_entries(self, entries: Entries, sharers: int) -> None:
        """All of a sparse matrix. An entry of B has a part in the errors of at most so many results."""
        self._probed = self._probes.apply_to_entries(entries, sharers)

    def expect(self, B: Lifted) -> Array:
        """What the probes should make of A·B. It can be worked out while the workers are busy."""
        return in_small_products(self._arithmetic, self._probed, B.operand)

    def passes(self, product: Array, expected: Array, B: Lifted, error: float) -> bool:
        """`error` is the plan's bound on an honest entry's."""
        found = self._probes.apply(product.__getitem__, product.shape[1])
        return self._arithmetic.agree(found, expected, self._probes.slack(error), B.norms)

    def tolerance(self, error: float) -> float:
        """The largest error in one entry that can pass, relative to the operand's `norms`.

        The honest entries' errors may hide as much again as the slack, and a probe may be as small as 1/2.
        """
        return 4 * self._probes.slack(error)


def in_small_products(arithmetic: Arithmetic, left: Array, right: Array) -> Array:
    """left · right, in calls that are too small to wake BLAS's threads."""
    if left.size * right.shape[1] <= SMALL_PRODUCT:
        return arithmetic.product(left, right)
    height = max(_ROWS_AT_ONCE, SMALL_PRODUCT // right.size)
    return np.concatenate(
        [
            _sum_of_small_products(arithmetic, left[rows], right.__getitem__, right.shape[1])
            for rows in slabs(len(left), 1, height)
        ]
    )


def _sum_of_small_products(
    arithmetic: Arithmetic, left: Array, rows_of: Callable[[slice], Array], columns: int
) -> Array:
    if left.size * columns <= SMALL_PRODUCT:
        return arithmetic.product(left, rows_of(slice(0, left.shape[1])))
    total = np.zeros((len(left), columns), arithmetic.dtype)
    for run in slabs(left.shape[1], columns, SMALL_PRODUCT // len(left)):
        arithmetic.add_to(total, arithmetic.product(left[:, run], rows_of(run)))
    return total
