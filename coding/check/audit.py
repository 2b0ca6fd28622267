"""After a failed check: one worker's results beside what its pieces give.

The pieces have to be coded again from A, so this takes about as long as placing them did. A worker is at
fault only if it is further off than rounding could ever make it. Floats that are closer than that may still
be less accurate than they should be, so the master's own results take their place.
"""

from collections.abc import Mapping, Sequence
from math import inf
from statistics import median_low
from typing import NamedTuple

import numpy as np

from lcsud.coding.numbers.arithmetic import Array
from lcsud.coding.schemes.plans import RoundPlan
from lcsud.coding.spans import Span

_USUAL_ROUNDING = 1 / 8  # of the worst case. Even sums of equal terms stay below it


class Claim(NamedTuple):
    """That `result` is a worker's piece, or its transpose, times `operand`."""

    piece: Span
    operand: Array
    result: Array


class Findings(NamedTuple):
    deviation: float
    """The worker's largest error, as a share of what rounding could explain. Above 1, it is at fault."""
    results: Sequence[Array]
    """For each claim, one that can be trusted if the worker is not at fault."""


def audit(plan: RoundPlan, worker: int, claims: Sequence[Claim], rng: np.random.Generator) -> Findings:
    if not plan.code.arithmetic.inexact:
        is_honest = all(_holds_exactly(plan, worker, claim, rng) for claim in claims)
        return Findings(0.0 if is_honest else inf, [claim.result for claim in claims])
    deviation, results = 0.0, []
    for piece, operand, result in claims:
        redone, slack = plan.code.redo(worker, piece, operand.astype(np.float64, copy=False), plan.transposed)
        deviation = max(deviation, float(np.nan_to_num(np.abs(result - redone) / slack, nan=inf).max()))
        results.append(redone.astype(result.dtype))
    return Findings(deviation, results)


def _holds_exactly(plan: RoundPlan, worker: int, claim: Claim, rng: np.random.Generator) -> bool:
    """A few random mixtures of the columns show as much as all of them."""
    (piece, operand, result), arithmetic = claim, plan.code.arithmetic
    probes = arithmetic.probes(rng, operand.shape[1])
    if len(probes) < operand.shape[1]:
        operand, result = arithmetic.product(operand, probes.T), arithmetic.product(result, probes.T)
    return np.array_equal(plan.code.redo(worker, piece, operand, plan.transposed).result, result)


def outlier(deviations: Mapping[int, float]) -> int | None:
    """Of workers that have all passed, one whose errors are too unlike the others' to blame on the data."""
    worst = max(deviations, key=deviations.__getitem__)
    return worst if deviations[worst] > max(_USUAL_ROUNDING, 8 * median_low(deviations.values())) else None
