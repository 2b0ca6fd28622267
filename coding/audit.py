"""After a failed check: whether one worker's results are what its pieces give.

The pieces have to be coded again from A, so this takes about as long as placing them did.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from math import sqrt

import numpy as np

from lcsud.coding.arithmetic.base import SMALL_PRODUCT, Array
from lcsud.coding.check import Probes, in_small_products
from lcsud.coding.plans import ProductPlan
from lcsud.coding.spans import Span, slabs

_SHORTEST = 1e-140
"""Added to the length of an operand's column, for entries whose squares and products underflow.

It excuses nothing that matters: no whole column of a lifted B is shorter than 1e-90.
"""


@dataclass(frozen=True, slots=True)
class Claim:
    """That `result` is a worker's answer for the group that owns `span`."""

    span: Span
    operand: Array
    result: Array


def passes_probes(plan: ProductPlan, worker: int, claims: Sequence[Claim], rng: np.random.Generator) -> bool:
    """The product's own check, on each result."""
    arithmetic = plan.code.arithmetic
    by_piece: dict[Span, tuple[Probes, Array]] = {}
    for claim in claims:
        piece, (rows, columns), inner = plan.stored_span(claim.span), claim.result.shape, len(claim.operand)
        if piece not in by_piece:
            probes = Probes(arithmetic, (rows, inner), rng)
            by_piece[piece] = probes, probes.apply(partial(plan.factor_rows, worker, claim.span), inner)
        probes, probed = by_piece[piece]
        found = probes.apply(claim.result.__getitem__, columns)
        expected = in_small_products(arithmetic, probed, claim.operand)
        if not arithmetic.agree(found, expected, probes.slack(_rounding(plan, claim)), _scales(plan, claim)):
            return False
    return True


def passes_entry_by_entry(plan: ProductPlan, worker: int, claims: Sequence[Claim]) -> bool:
    """The work done again, for a float error so small that only the product's check saw it."""
    arithmetic = plan.code.arithmetic
    for claim in claims:
        slack, scales = _rounding(plan, claim), _scales(plan, claim)
        for rows in slabs(len(claim.result), len(claim.operand), SMALL_PRODUCT):
            expected = arithmetic.product(plan.factor_rows(worker, claim.span, rows), claim.operand)
            if not arithmetic.agree(claim.result[rows], expected, slack, scales):
                return False
    return True


def _rounding(plan: ProductPlan, claim: Claim) -> float:
    """Between two honest computations of an entry, each with a coding and a product of its own."""
    return 2 * plan.code.arithmetic.rounding(len(claim.operand) + plan.code.blocks + 2)


def _scales(plan: ProductPlan, claim: Claim) -> list[float]:
    """Bounds ‖row of a piece‖·‖column of the operand‖. The squares of a worker's L weights sum to 1."""
    if not plan.code.arithmetic.inexact:
        return []
    lengths = np.linalg.norm(claim.operand, axis=0).tolist()
    return [sqrt(plan.code.blocks) * (length + _SHORTEST) for length in lengths]
