"""After a failed check: a worker's sparse work done again, which costs little more than probing it would."""

from collections.abc import Sequence

import numpy as np

from lcsud.coding.check.audit import Claim
from lcsud.coding.codes.sparse import SparseCode
from lcsud.coding.numbers.arithmetic.base import FiniteField
from lcsud.coding.numbers.arithmetic.sparse import multiplier


def passes(code: SparseCode, worker: int, claims: Sequence[Claim], transposed: bool) -> bool:
    """Each float is allowed only the rounding of its own few terms, as in the product's check."""
    own, widest = code.arithmetic, code.arithmetic.widest
    across, terms = code.is_across(transposed), code.terms(transposed)
    largest = own.order if isinstance(own, FiniteField) else 0
    for claim in claims:
        [lines] = code.coded_lines(claim.piece, (worker,))
        operand = claim.operand.astype(widest.dtype, copy=False)
        expected = multiplier(widest, operand, across, terms, largest)(lines)
        if not own.inexact:
            if not np.array_equal(claim.result, expected):
                return False
            continue
        underflow = float(np.finfo(own.dtype).tiny)
        sizes = multiplier(widest, np.abs(operand), across, terms, largest)(code.magnitudes(claim.piece))
        slack = 2 * own.rounding(own.roundings_in_task(terms) + code.blocks + 2) * sizes
        slack += terms * underflow * (1 + np.abs(operand).max(axis=0, initial=0))
        if not (np.abs(claim.result - expected) <= slack).all():
            return False
    return True
