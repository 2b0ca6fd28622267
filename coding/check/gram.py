"""Freivalds' check of a Gram product.

AᴴA is never formed. The survey sends the random rows X down each slab of A and back, which gives
X·AᴴA. From there on the check is that of any other product, with a square matrix as wide as A.
"""

from functools import partial
from math import ceil, log2, sqrt

import numpy as np

from lcsud.coding.check.freivalds import Probes, in_small_products
from lcsud.coding.numbers.arithmetic.base import MISS_BITS, Array
from lcsud.coding.numbers.arithmetic.sparse import lines_of, multiplier
from lcsud.coding.numbers.encodings.floats import assemble, real_columns
from lcsud.coding.numbers.entries import Entries
from lcsud.coding.numbers.scales import Scales, powers_of_two
from lcsud.coding.numbers.survey import Patch
from lcsud.coding.schemes.plans import RoundPlan
from lcsud.coding.spans import Spans, slabs

_AT_ONCE = 8  # probes of a sparse A, since each takes a column as tall as A


class GramProbes(Probes):
    def __init__(self, plan: RoundPlan, seed: int, surveyed: Spans | None = None) -> None:
        assert plan.code.turn
        self._turn = turn = plan.code.turn
        super().__init__(plan, seed, surveyed)
        self._reduced: Array | None = None
        is_complex = turn.rows_together == 2
        self._Z = real_columns(self._X.T.astype(complex)) if is_complex else np.ascontiguousarray(self._X.T)
        """The probes as an operand."""
        self._rank = max(1, min(plan.code.encoded.shape))

    @property
    def usual_length(self) -> float:
        """If A's singular values are alike, which is when the product is shortest beside ‖A‖²."""
        return 1 / sqrt(self.inner * self._rank)

    def sharers(self, plan: RoundPlan) -> int:
        """The plan's bound is on the length of a whole column of errors."""
        return 1

    def blank(self, rows: slice) -> Patch:
        return Patch(0, 0, np.zeros(self._Z.T.shape, self.arithmetic.dtype))

    def of_rows(self, rows: slice, block: Array, scales: Scales) -> Patch:
        arithmetic = self.arithmetic
        times = partial(in_small_products, arithmetic) if arithmetic.inexact else arithmetic.product
        return Patch(0, 0, times(self._turned(times(block, self._Z), scales.of(rows)).T, block))

    def of_entries(self, entries: Entries, scales: Scales) -> Array:
        probed = self.blank(slice(0, len(entries))).array
        if not entries.count:
            return probed
        lines, arithmetic = lines_of(entries), self.arithmetic
        for some in slabs(len(probed), 1, _AT_ONCE):
            products = multiplier(arithmetic, self._Z[:, some], across=False, terms=lines.width)(lines)
            turned = self._turned(products, scales.exponents)
            probed[some] = multiplier(arithmetic, turned, across=True, terms=len(lines))(lines).T
        return probed

    def expected(self, probed: Array, operand: Array) -> Array:
        if modulus := self._turn.modulus:
            self._reduced = probed % modulus if self._reduced is None else self._reduced
            return super().expected(self._reduced, operand) % modulus
        expected = super().expected(probed, operand)
        if self._turn.rows_together == 1:
            return expected
        expected[1::2] *= -1  # the survey found AᴴA·Xᵀ, of which X·AᴴA is the conjugate transpose
        return real_columns(assemble(expected, True, True, np.dtype(complex)))

    def found(self, product: Array) -> Array:
        if modulus := self._turn.modulus:
            return super().found(product % modulus) % modulus
        return super().found(product)

    def _draw(self, rng: np.random.Generator, length: int) -> Array:
        """A product that is right only modulo the user's prime is checked there."""
        if not (modulus := self._turn.modulus):
            return super()._draw(rng, length)
        count = ceil(MISS_BITS / log2(modulus))
        return rng.integers(modulus, size=(count, length), dtype=self.arithmetic.dtype)

    def _turned(self, products: Array, exponents: Array) -> Array:
        factors = powers_of_two(exponents, self.arithmetic.dtype) if self._turn.is_scaled else None
        return self._turn.applied(products, factors)
