"""Doing the core's arithmetic."""

from collections import Counter

import numpy as np

from lcsud.coding import audit
from lcsud.coding.check import UNITS
from lcsud.coding.lagrange import multiplications
from lcsud.master.core import jobs
from lcsud.master.core.events import JobDone, JobFailed


def run(job: jobs.Job) -> JobDone | JobFailed:
    """A faulty worker may send anything, so call this with NumPy's warnings off. The check deals with it."""
    try:
        match job:
            case jobs.Decode():
                return JobDone(job, _decode(job))
            case jobs.MakeOperands():
                return JobDone(job, _make_operands(job))
            case jobs.EncodePiece():
                return JobDone(job, _encode_piece(job))
            case jobs.Audit():
                return JobDone(job, jobs.Audited(_audit(job)))
    except Exception as error:
        return JobFailed(job, error)


def _encode_piece(job: jobs.EncodePiece) -> jobs.EncodedPiece:
    before = multiplications.get()
    piece = np.ascontiguousarray(job.code.piece(job.worker, job.span))
    return jobs.EncodedPiece(piece, multiplications.get() - before)


def _make_operands(job: jobs.MakeOperands) -> jobs.MadeOperands:
    operands = {}
    spent: Counter[int] = Counter()
    for key, need in job.needs.items():
        before = multiplications.get()
        operands[key] = np.ascontiguousarray(
            job.plan.operand(job.B.operand, need.span, need.worker, need.group)
        )
        spent[need.worker] += multiplications.get() - before
    return jobs.MadeOperands(operands, spent)


def _decode(job: jobs.Decode) -> jobs.OutsideField | jobs.Draft | jobs.Checked:
    plan, B, arithmetic = job.plan, job.B, job.plan.code.arithmetic
    columns = B.operand.shape[1]
    if job.responders == ():
        return jobs.Checked(np.zeros((plan.matrix.shape[0], columns), arithmetic.dtype))
    draft = job.draft or jobs.Draft(plan.blank(columns), job.checker.expect(B), multiplications=0)
    before = multiplications.get()
    for group in job.groups:
        for worker, result in group.results.items():
            if not arithmetic.contains(result):
                return jobs.OutsideField(group.number, worker)
        plan.decode(draft.out, group.span, group.results)
    spent = draft.multiplications + multiplications.get() - before
    if job.responders is None:
        return jobs.Draft(draft.out, draft.expected, spent)
    product, error = plan.product(draft.out, columns), plan.error(job.responders)
    if not job.checker.passes(product, draft.expected, B, error):
        return jobs.Checked(product=None)
    return jobs.Checked(
        product=product,
        multiplications=spent,
        error_bound=UNITS * error + B.rounding,
        tolerance=job.checker.tolerance(error) + B.rounding,
    )


def _audit(job: jobs.Audit) -> bool:
    if job.entry_by_entry:
        return audit.passes_entry_by_entry(job.plan, job.worker, job.claims)
    return audit.passes_probes(job.plan, job.worker, job.claims, np.random.default_rng())
