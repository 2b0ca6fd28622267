"""After a failed check: one worker's results beside what its pieces give.

The pieces have to be coded again from A, so this takes about as long as placing them did. A worker is at
fault only if it is further off than rounding could ever make it. Floats that are closer than that may still
be less accurate than they should be, so the master's own results take their place.
"""

from collections.abc import Mapping, Sequence
from functools import reduce
from math import inf
from statistics import median_low
from typing import NamedTuple

import numpy as np

from lcsud.coding.codes.base import Redone, StoredCode
from lcsud.coding.numbers.arithmetic import Array
from lcsud.coding.products import GRAM, TRANSPOSED, ProductKind
from lcsud.coding.spans import Span, Spans

_USUAL_ROUNDING = 1 / 8  # of the worst case. Even sums of equal terms stay below it


class Claim(NamedTuple):
    """That `result` is some kind of product of a worker's pieces and `operand`."""

    kind: ProductKind
    pieces: Spans
    operand: Array
    result: Array


class Findings(NamedTuple):
    deviation: float
    """The worker's largest error, as a share of what rounding could explain. Above 1, it is at fault."""
    results: Sequence[Array]
    """For each claim, one that can be trusted if the worker is not at fault."""


def audit(code: StoredCode, worker: int, claims: Sequence[Claim], rng: np.random.Generator) -> Findings:
    if not code.arithmetic.inexact:
        is_honest = all(_holds_exactly(code, worker, claim, rng) for claim in claims)
        return Findings(0.0 if is_honest else inf, [claim.result for claim in claims])
    deviation, results = 0.0, []
    for claim in claims:
        redone, slack = _redo(code, worker, claim, claim.operand.astype(np.float64, copy=False))
        deviation = max(deviation, float(np.nan_to_num(np.abs(claim.result - redone) / slack, nan=inf).max()))
        results.append(redone.astype(claim.result.dtype))
    return Findings(deviation, results)


def _holds_exactly(code: StoredCode, worker: int, claim: Claim, rng: np.random.Generator) -> bool:
    """A few random mixtures of the columns show as much as all of them, unless a turn reduces them."""
    operand, result, arithmetic = claim.operand, claim.result, code.arithmetic
    probes = arithmetic.probes(rng, operand.shape[1])
    if len(probes) < operand.shape[1] and not (claim.kind is GRAM and code.turn and code.turn.modulus):
        operand, result = arithmetic.product(operand, probes.T), arithmetic.product(result, probes.T)
    return np.array_equal(_redo(code, worker, claim, operand).result, result)


def _redo(code: StoredCode, worker: int, claim: Claim, operand: Array) -> Redone:
    if claim.kind is not GRAM:
        [piece] = claim.pieces
        return code.redo(worker, piece, operand, transposed=claim.kind is TRANSPOSED)
    plain = code.by_place(worker, claim.pieces)
    terms, slacks = zip(*(_redo_gram(code, worker, *lines, operand) for lines in plain), strict=True)
    return Redone(reduce(code.arithmetic.widest.add, terms), sum(slacks))


def _redo_gram(code: StoredCode, worker: int, place: int, span: Span, operand: Array) -> Redone:
    """The second product has its own rounding, and also carries that of the first."""
    assert code.turn
    piece, factors = code.piece_at(place, span), code.row_factors(place, span)
    products, first_slack = code.redo(worker, piece, operand, transposed=False)
    term, slack = code.redo(worker, piece, code.turn.applied(products, factors), transposed=True)
    if factors is None:
        return Redone(term)
    carried = np.linalg.norm(code.turn.spread(np.asarray(first_slack), factors), axis=0)
    underflow = len(factors) * float(np.finfo(code.arithmetic.dtype).tiny)
    return Redone(term, 2 * (slack + code.encoded.survey.scales.columns.longest * carried + underflow))


def outlier(deviations: Mapping[int, float]) -> int | None:
    """Of workers that have all passed, one whose errors are too unlike the others' to blame on the data."""
    worst = max(deviations, key=deviations.__getitem__)
    return worst if deviations[worst] > max(_USUAL_ROUNDING, 8 * median_low(deviations.values())) else None
