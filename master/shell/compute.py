"""Doing the core's arithmetic."""

from collections import Counter, defaultdict
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from lcsud.coding.check import audit
from lcsud.coding.check import sparse_audit as sparse_audit
from lcsud.coding.codes.dense import DenseCode, Share, StoredCode
from lcsud.coding.codes.lagrange import multiplications
from lcsud.coding.codes.sparse import SparseCode
from lcsud.coding.errors import InputError
from lcsud.coding.numbers.arithmetic import Array
from lcsud.coding.spans import ROWS
from lcsud.master.core import jobs
from lcsud.master.core.events import JobDone, JobFailed


class _Part(NamedTuple):
    worker: int
    column: int
    arrays: tuple[Array, ...]
    """The last has the elements."""


def run(job: jobs.Job) -> JobDone | JobFailed:
    """A faulty worker may send anything, so call this with NumPy's warnings off. The check deals with it."""
    try:
        match job:
            case jobs.Decode():
                return JobDone(job, _decode(job))
            case jobs.MakeOperands():
                return JobDone(job, _make_operands(job))
            case jobs.EncodePieces():
                return JobDone(job, _encode_pieces(job))
            case jobs.Audit():
                return JobDone(job, jobs.Audited(_audit(job)))
    except Exception as error:
        return JobFailed(job, error)


def _encode_pieces(job: jobs.EncodePieces) -> list[jobs.EncodedPieces]:
    code, before = job.code, multiplications.get()
    parts: dict[int, dict[int, tuple[Array, ...]]] = defaultdict(dict)
    sizes: Counter[int] = Counter()
    coded = _sparse_parts(code, job) if isinstance(code, SparseCode) else _dense_parts(code, job)
    for worker, column, arrays in coded:
        parts[worker][column] = arrays
        sizes[worker] += arrays[-1].size
    spent, total = multiplications.get() - before, max(1, sizes.total())
    workers = [recipient.worker for recipient in job.recipients]
    return [jobs.EncodedPieces(parts[n], sizes[n], spent * sizes[n] // total) for n in workers]


def _dense_parts(code: StoredCode, job: jobs.EncodePieces) -> Iterator[_Part]:
    assert isinstance(code, DenseCode)
    if code.axis == ROWS:
        shares = [Share(tuple(recipient.worker for recipient in job.recipients), slice(0, code.width))]
    else:
        shares = [Share((one.worker,), slice(*piece)) for one in job.recipients for piece in one.pieces]
    for share, coded in zip(shares, code.shard_rows(slice(*job.rows), shares), strict=True):
        for worker, part in zip(share.workers, coded, strict=True):
            yield _Part(worker, share.columns.start, (np.ascontiguousarray(part),))


def _sparse_parts(code: SparseCode, job: jobs.EncodePieces) -> Iterator[_Part]:
    workers, (first, _) = tuple(recipient.worker for recipient in job.recipients), job.rows
    for worker, lines in zip(workers, code.coded_lines(job.rows, workers), strict=True):
        starts = lines.starts + code.elements((0, first))
        yield _Part(worker, 0, (starts[None], lines.indices[None], lines.values[None]))


def _make_operands(job: jobs.MakeOperands) -> jobs.MadeOperands:
    operands = {}
    spent: Counter[int] = Counter()
    for key, need in job.needs.items():
        before = multiplications.get()
        operands[key] = np.ascontiguousarray(
            need.plan.operand(job.B.operand, need.span, need.worker, need.group)
        )
        spent[need.worker] += multiplications.get() - before
    return jobs.MadeOperands(operands, spent)


def _decode(job: jobs.Decode) -> jobs.OutsideField | jobs.Draft | jobs.Checked:
    plan, B, arithmetic = job.plan, job.B, job.plan.code.arithmetic
    columns = B.operand.shape[1]
    if not (job.draft or job.groups):
        return jobs.Checked(np.zeros((plan.matrix.shape[0], columns), arithmetic.dtype))
    draft = job.draft or jobs.Draft(plan.blank(columns), job.checker.expect(B))
    before, amplification = multiplications.get(), draft.amplification
    for group in job.groups:
        for point, result in group.results.items():
            if not arithmetic.contains(result):
                return jobs.OutsideField(group.number, point)
        group.plan.decode(draft.out, group.span, group.results)
        if arithmetic.inexact:
            amplification = max(amplification, group.plan.amplification(tuple(group.results)))
    spent, groups = draft.multiplications + multiplications.get() - before, draft.groups + len(job.groups)
    if not job.is_last:
        return jobs.Draft(draft.out, draft.expected, spent, groups, amplification)
    product, error = plan.product(draft.out, columns), plan.error(amplification, groups)
    if not job.checker.passes(product, draft.expected, B, error):
        return jobs.Checked(product=None)
    return jobs.Checked(
        product=product,
        multiplications=spent,
        error_bound=B.error_units * error + B.rounding,
        tolerance=B.check_units * job.checker.tolerance(error) + B.rounding,
    )


def _audit(job: jobs.Audit) -> bool:
    code = job.plan.code
    if isinstance(code, SparseCode):
        return sparse_audit.passes(code, job.worker, job.claims, job.plan.transposed)
    assert isinstance(code, DenseCode)
    try:
        if job.plan.transposed:
            return audit.passes_transposed(code, job.worker, job.claims)
        if job.entry_by_entry:
            return audit.passes_entry_by_entry(code, job.worker, job.claims)
        return audit.passes_probes(code, job.worker, job.claims, np.random.default_rng())
    except InputError as error:
        raise InputError(f"a worker sent wrong numbers, and finding out which takes A, but {error}") from None
    finally:
        code.matrix.source.rest()
