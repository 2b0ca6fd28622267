"""After a failed check: whether one worker's results are what its pieces give.

The pieces have to be coded again from A, so this takes about as long as placing them did.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from math import sqrt

import numpy as np

from lcsud.coding.check.freivalds import Probes, in_small_products
from lcsud.coding.codes.dense import DenseCode
from lcsud.coding.numbers.arithmetic.base import SMALL_PRODUCT, Array
from lcsud.coding.numbers.encodings.lengths import squared_lengths
from lcsud.coding.spans import Span, slabs


@dataclass(frozen=True, slots=True)
class Claim:
    """That `result` is a worker's piece, or its transpose, times `operand`."""

    piece: Span
    operand: Array
    result: Array


def passes_probes(code: DenseCode, worker: int, claims: Sequence[Claim], rng: np.random.Generator) -> bool:
    """The product's own check, on each result."""
    by_piece: dict[Span, tuple[Probes, Array]] = {}
    for claim in claims:
        (rows, columns), inner = claim.result.shape, len(claim.operand)
        if claim.piece not in by_piece:
            probes = Probes(code.arithmetic, (rows, inner), rng)
            by_piece[claim.piece] = probes, probes.apply(partial(code.piece_rows, worker, claim.piece), inner)
        probes, probed = by_piece[claim.piece]
        found = probes.apply(claim.result.__getitem__, columns)
        expected = in_small_products(probes.arithmetic, probed, claim.operand)
        if not probes.arithmetic.agree(
            found, expected, probes.slack(_rounding(code, claim)), _scales(code, claim)
        ):
            return False
    return True


def passes_entry_by_entry(code: DenseCode, worker: int, claims: Sequence[Claim]) -> bool:
    """The work done again, for a float error so small that only the product's check saw it."""
    arithmetic = code.arithmetic.widest
    for claim in claims:
        slack, scales = _rounding(code, claim), _scales(code, claim)
        operand = claim.operand.astype(arithmetic.dtype, copy=False)
        for rows in slabs(len(claim.result), len(operand), SMALL_PRODUCT):
            expected = arithmetic.product(code.piece_rows(worker, claim.piece, rows), operand)
            if not arithmetic.agree(claim.result[rows], expected, slack, scales):
                return False
    return True


def passes_transposed(code: DenseCode, worker: int, claims: Sequence[Claim]) -> bool:
    """The work done again, going down each piece once."""
    arithmetic = code.arithmetic.widest
    for claim in claims:
        expected, squares = np.zeros(claim.result.shape, arithmetic.dtype), np.zeros(len(claim.result))
        for rows in slabs(len(claim.operand), len(claim.result), SMALL_PRODUCT):
            piece = code.piece_rows(worker, claim.piece, rows).astype(arithmetic.dtype, copy=False)
            arithmetic.add_to(expected, arithmetic.product(piece.T, claim.operand[rows]))
            if arithmetic.inexact:
                squares += sum(map(squared_lengths, code.read(*code.locate(claim.piece, rows))))
        longest = sqrt(squares.max() / code.blocks) + _shortest(code)
        scales = [longest * scale for scale in _scales(code, claim)]
        if not arithmetic.agree(claim.result, expected, _rounding(code, claim), scales):
            return False
    return True


def _rounding(code: DenseCode, claim: Claim) -> float:
    """Between two honest computations of an entry, each with a coding and a product of its own."""
    arithmetic = code.arithmetic
    return 2 * arithmetic.rounding(arithmetic.roundings_in_task(len(claim.operand)) + code.blocks + 2)


def _scales(code: DenseCode, claim: Claim) -> list[float]:
    """Bounds ‖row of a piece‖·‖column of the operand‖. The squares of a worker's L weights sum to 1."""
    if not code.arithmetic.inexact:
        return []
    lengths = np.sqrt(squared_lengths(claim.operand)).tolist()
    return [sqrt(code.blocks) * (length + _shortest(code)) for length in lengths]


def _shortest(code: DenseCode) -> float:
    """Added to a length, for entries whose squares and products underflow: 1e-139, or in float32 1e-17.

    It excuses nothing that matters: no whole column of a lifted B is shorter than 1e-91, or 1e-10.
    """
    return float(np.finfo(code.arithmetic.dtype).tiny) ** 0.45 if code.arithmetic.inexact else 0.0
