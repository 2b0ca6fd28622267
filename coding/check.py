"""Freivalds' check of a product.

The master draws a few secret random rows X at placement and keeps X·A. A product C then passes if
X·C = (X·A)·B, which costs O(qr + vr). Workers never see X, so over a field of order n a wrong C
passes each row of X with probability 1/n.

Floats pass within a slack. If every entry of C is within e of the truth, an entry of X·C over h rows
is a sum of h independent terms no larger than e, and exceeding 8·√h·e is all but impossible. So that
the slack does not grow with A's height, floats are checked in bands of h rows, each by itself. A
band is as tall as A is wide: then the bands' X·A together are no larger than X, and the cost stays.
"""

from collections.abc import Callable
from math import sqrt

import numpy as np

from lcsud.coding.arithmetic.base import SMALL_PRODUCT, Arithmetic, Array
from lcsud.coding.domains import Domain, Lifted
from lcsud.coding.spans import slabs

UNITS = 4
"""Scaling leaves a row, and a column, up to twice shorter than the unit that they are coded at."""

_DEVIATIONS = 8
_LOWEST_BAND = 128  # lower ones would cost more in calls than in arithmetic
_ROWS_AT_ONCE = 48


class Probes:
    """Random rows X for a matrix of some shape, and for its products."""

    def __init__(self, arithmetic: Arithmetic, shape: tuple[int, int], rng: np.random.Generator) -> None:
        rows, self._inner = shape
        self._arithmetic = arithmetic
        self._X = arithmetic.probes(rng, rows)
        self._band = min(rows, max(_LOWEST_BAND, self._inner)) if arithmetic.inexact else rows

    def slack(self, error: float) -> float:
        """How far an honest X·C may be from (X·A)·B, if no entry of C is off by more than `error`."""
        return _DEVIATIONS * sqrt(self._band) * (error + self._arithmetic.rounding(self._band + self._inner))

    def apply(self, rows_of: Callable[[slice], Array], columns: int) -> Array:
        """X·M for each band, one below the other. `rows_of` gives M a few rows at a time."""
        (count, rows), band = self._X.shape, self._band
        if rows == band:
            return self._apply_to(slice(0, rows), rows_of, columns)
        together = SMALL_PRODUCT // max(1, count * band * columns)
        whole = rows // band if together > 1 and columns else 0
        parts = []
        for bands in slabs(whole, 1, together):  # many small bands in one call
            run = slice(bands.start * band, bands.stop * band)
            probes = self._X[:, run].reshape(count, -1, band).transpose(1, 0, 2)
            parts.append(self._arithmetic.product(probes, rows_of(run).reshape(-1, band, columns)))
        for start in range(whole * band, rows, band):
            parts.append(self._apply_to(slice(start, min(rows, start + band)), rows_of, columns)[None])
        stacked = np.concatenate(parts)
        return stacked.reshape(len(stacked) * count, columns)

    def _apply_to(self, band: slice, rows_of: Callable[[slice], Array], columns: int) -> Array:
        def rows_of_band(run: slice) -> Array:
            return rows_of(slice(band.start + run.start, band.start + run.stop))

        return _sum_of_small_products(self._arithmetic, self._X[:, band], rows_of_band, columns)


class Checker:
    def __init__(self, matrix: Domain, rng: np.random.Generator) -> None:
        self._arithmetic = matrix.arithmetic
        self._probes = Probes(matrix.arithmetic, matrix.shape, rng)
        self._probed = self._probes.apply(lambda rows: matrix.block(rows, slice(None)), matrix.shape[1])

    def expect(self, B: Lifted) -> Array:
        """What the probes should make of A·B. It can be worked out while the workers are busy."""
        return in_small_products(self._arithmetic, self._probed, B.operand)

    def passes(self, product: Array, expected: Array, B: Lifted, error: float) -> bool:
        """`error` is the plan's bound on an honest entry's."""
        found = self._probes.apply(product.__getitem__, product.shape[1])
        return self._arithmetic.agree(found, expected, self._probes.slack(error), B.norms)

    def tolerance(self, error: float) -> float:
        """The largest error in one entry that can pass, relative to ‖row of A‖·‖column of B‖.

        The honest entries' errors may hide as much again as the slack, and a probe may be as small as 1/2.
        """
        return 4 * UNITS * self._probes.slack(error)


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
        total = arithmetic.add(total, arithmetic.product(left[:, run], rows_of(run)))
    return total
