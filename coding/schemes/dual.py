"""Dual-Lagrange (Zhong, Lu, Kliewer, Ji), reconstructed: both A and B are coded.

A is split by columns and B by rows, so that A·B = Σ_l A_l·B_l. With X(z) and Y(z) their polynomials, worker
n returns X(α_n)·Y(α_n). That product has degree 2L−2, so it takes 2L−1 results, and A·B is the sum of its
values at the β.
"""

from collections.abc import Mapping
from functools import reduce

import numpy as np

from lcsud.coding.codes.base import row_blocks
from lcsud.coding.codes.dense import ColumnBlocks
from lcsud.coding.numbers.arithmetic import Array
from lcsud.coding.schemes.base import Scheme
from lcsud.coding.schemes.plans import ProductPlan
from lcsud.coding.spans import Span


class _BothCoded(ProductPlan):
    coded_factors = 2
    operand_per_worker = True

    def amplification(self, responders: tuple[int, ...]) -> float:
        """Coding lengthens no row of A and no column of B, as the squares of a worker's weights sum to 1."""
        return float(np.abs(self.code.lagrange.weights(responders)).sum())

    def _coded(self, B: Array, worker: int) -> Array:
        _, height = self.code.shard_shape
        return self.code.lagrange.encode(worker, row_blocks(B, slice(0, height), height, self.code.blocks))

    def _sum_at_betas(self, results: Mapping[int, Array], out: Array) -> None:
        lagrange = self.code.lagrange
        weights = reduce(self.code.arithmetic.add, lagrange.weights(tuple(results))[:, None])[0]
        lagrange.mix(weights, list(results.values()), out)


class CutColumnsOfBoth(_BothCoded):
    """An interval cuts B's columns."""

    cuts_shard = False

    def operand(self, B: Array, span: Span, worker: int, members: tuple[int, ...]) -> Array:
        return self._coded(B[:, slice(*span)], worker)

    def decode(self, out: Array, span: Span, results: Mapping[int, Array]) -> None:
        self._sum_at_betas(results, out[:, slice(*span)])


class CutRowsOfBoth(_BothCoded):
    """An interval cuts the shard's rows, and B is coded once for each worker."""

    operand_per_group = False

    def operand(self, B: Array, span: Span, worker: int, members: tuple[int, ...]) -> Array:
        return self._coded(B, worker)

    def decode(self, out: Array, span: Span, results: Mapping[int, Array]) -> None:
        self._sum_at_betas(results, out[slice(*span)])


DUAL_1 = Scheme(
    name="dual1",
    formulas=("1/L", "qv + vrK′/m", "vrK′/(Lm)", "qvrK′/(Lm)", "qrK′/m", "qrR"),
    code=ColumnBlocks,
    plan=CutColumnsOfBoth,
    stores_whole=True,
    placement="whole",
)
DUAL_2 = Scheme(
    name="dual2",
    formulas=("K′/(Lm)", "qvK′/m + vr", "vr/L", "qvrK′/(Lm)", "qrK′/m", "qrR"),
    code=ColumnBlocks,
    plan=CutRowsOfBoth,
)
