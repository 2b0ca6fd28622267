"""The core's jobs. A small one is done at once, and any other on threads that are kept for its kind.

So a round's decoding never queues behind a placement, nor either behind the search for a culprit.
Whatever reads A counts as large. If A is not in memory, that may hang, so the job gets a thread to itself.
So does a job that calls a user's function.
"""

import time
from collections import Counter, defaultdict
from collections.abc import Callable
from functools import partial
from itertools import pairwise

import numpy as np

from lcsud.coding.check.audit import Findings, audit
from lcsud.coding.check.witnesses import vet
from lcsud.coding.codes.lagrange import multiplications
from lcsud.coding.errors import InputError
from lcsud.coding.spans import Spans, segments_in
from lcsud.host.threads import CallQueue, SpareThreads
from lcsud.master.core import jobs
from lcsud.master.core.events import Event, JobDone, JobFailed
from lcsud.master.core.settings import Settings


class JobThreads:
    def __init__(self, post: Callable[[Event], None], settings: Settings) -> None:
        # Once a block this large has been freed, glibc keeps twice as much for reuse. Otherwise it would
        # hand each piece's temporaries back to the system, and faulting them in again would outlast coding.
        np.empty(8 << 20, np.uint8)
        self._post, self._small_job = post, settings.tuning.small_job
        self._waiting: dict[object, jobs.Job] = {}  # not in the queues, so that dropping one frees its arrays
        self._rounds = CallQueue("lcsud-rounds", threads=2)
        # Coding holds the interpreter's lock for much of its time, so many threads would only queue for it.
        self._pieces = CallQueue("lcsud-pieces", threads=1 if settings.cores <= 2 else 2)
        self._audits = CallQueue("lcsud-audits")
        self.queues = self._rounds, self._pieces, self._audits
        """For the owner to start and to stop."""
        self._from_sources = SpareThreads("lcsud-source", settings.tuning.linger_seconds)
        self._for_users = SpareThreads("lcsud-assignment", settings.tuning.linger_seconds)

    def start(self, job: jobs.Job) -> Event | None:
        """Returns the outcome of a small job. That of any other is posted later."""
        if isinstance(job, jobs.UsersJob):
            self._for_users.start(self._call_for(job))
            return None
        if isinstance(job, jobs.Vet):
            self._pieces.put(partial(self._from_sources.start, self._call_for(job)))
            return None
        code = job.code if isinstance(job, jobs.CodePieces) else job.plan.code
        if isinstance(job, jobs.CodePieces):
            queue = self._pieces
        elif isinstance(job, jobs.Audit):
            queue = self._audits
        elif job.elements * code.arithmetic.effort > self._small_job:
            queue = self._rounds
        else:
            return run(job)
        call = self._call_for(job)
        if queue in (self._pieces, self._audits) and code.source.is_streamed:
            queue.put(partial(self._from_sources.start, call))
        else:
            queue.put(call)
        return None

    def drop(self, round: int) -> None:
        for key, job in self._waiting.copy().items():
            if isinstance(job, jobs.RoundJob) and job.round == round:
                self._waiting.pop(key, None)

    def drop_all(self) -> None:
        """That have not begun."""
        self._waiting.clear()
        self._from_sources.dismiss_idle()
        self._for_users.dismiss_idle()

    def _call_for(self, job: jobs.Job) -> Callable[[], None]:
        self._waiting[key := object()] = job
        return partial(self._run, key)

    def _run(self, key: object) -> None:
        if job := self._waiting.pop(key, None):
            with np.errstate(all="ignore"):
                self._post(run(job))


def run(job: jobs.Job, seed: int | None = None) -> JobDone | JobFailed:
    """A faulty worker may send anything, so call this with NumPy's warnings off. The check deals with it.

    An audit's random rows are drawn from the `seed`, which only a simulation should give.
    """
    try:
        match job:
            case jobs.Decode():
                return JobDone(job, _decode(job))
            case jobs.MakeOperands():
                return JobDone(job, _make_operands(job))
            case jobs.CodePieces():
                return JobDone(job, _code_pieces(job))
            case jobs.Vet():
                return JobDone(job, _vet(job))
            case jobs.Audit():
                return JobDone(job, _audit(job, seed))
            case jobs.DrawGroups():
                return JobDone(job, job.layout.assign(job.available))
            case jobs.SearchStorage():
                job.spec.search(job.roster)
                return JobDone(job, None)
    except Exception as error:
        return JobFailed(job, error)


def _code_pieces(job: jobs.CodePieces) -> dict[int, jobs.CodedPieces]:
    """Each run of rows is coded once, for all the workers that need it."""
    edges = sorted({edge for need in job.needs.values() for run in need.rows for edge in run})
    takers: list[dict[int, Spans]] = [{} for _ in edges[1:]]
    for worker, need in job.needs.items():
        for run in need.rows:
            for segment in segments_in(edges, run):
                takers[segment][worker] = need.pieces
    before, parts = multiplications.get(), defaultdict(list)
    for rows, pieces in zip(pairwise(edges), takers, strict=True):
        for part in job.code.parts(rows, pieces) if pieces else ():
            parts[part.worker].append(part)
    sizes = {worker: sum(part.arrays[-1].size for part in parts[worker]) for worker in job.needs}
    spent, total = multiplications.get() - before, max(1, sum(sizes.values()))
    return {n: jobs.CodedPieces(parts[n], size, spent * size // total) for n, size in sizes.items()}


def _vet(job: jobs.Vet) -> jobs.Vetted:
    try:
        objections = vet(job.over, list(job.reports.values()), job.witnesses)
    finally:
        job.over.source.rest()
    return jobs.Vetted(dict(zip(job.reports, objections, strict=True)), job.over.left)


def _make_operands(job: jobs.MakeOperands) -> jobs.MadeOperands:
    operands = {}
    spent: Counter[int] = Counter()
    for key, (group, worker) in job.needs.items():
        before, (plan, span, workers, *_) = multiplications.get(), group
        operands[key] = np.ascontiguousarray(plan.operand(job.B.operand, span, worker, workers))
        spent[worker] += multiplications.get() - before
    return jobs.MadeOperands(operands, spent)


def _decode(job: jobs.Decode) -> jobs.OutsideField | jobs.Draft | jobs.Checked | jobs.FailedCheck:
    plan, B, arithmetic = job.plan, job.B, job.plan.code.arithmetic
    columns = B.operand.shape[1]
    if not (job.draft or job.groups):
        return jobs.Checked(np.zeros((plan.factor.shape[0], columns), arithmetic.dtype))
    began_at = time.perf_counter()
    expected = job.draft.expected if job.draft else job.checker.expect(B)
    checking = time.perf_counter() - began_at
    draft = job.draft or jobs.Draft(plan.blank(columns), expected)
    before, amplification = multiplications.get(), draft.amplification
    for complete in job.groups:
        group, results = complete.group, complete.results
        if arithmetic.inexact:
            amplification = max(amplification, group.plan.amplification(tuple(results)))
        elif outside := [point for point, result in results.items() if not arithmetic.contains(result)]:
            return jobs.OutsideField(complete.number, outside[0])
        group.plan.decode(draft.out, group.span, results)
    spent, groups = draft.multiplications + multiplications.get() - before, draft.groups + len(job.groups)
    if not job.is_last:
        return jobs.Draft(draft.out, draft.expected, spent, groups, amplification)
    product, error = plan.product(draft.out, columns), plan.error(amplification, groups)
    decoded_at = time.perf_counter()
    slack = job.checker.slack(error, draft.expected, B, job.allowance)
    allowed = job.checker.worst_slack(error) if job.is_audited else slack
    if (needed := job.checker.excess(product, draft.expected, B, allowed)) is not None:
        return jobs.FailedCheck(needed)
    # The honest entries' errors may hide as much again as the slack, and a probe may be as small as 1/2.
    tolerance = B.check_units * 4 * slack + B.rounding
    checking += time.perf_counter() - decoded_at
    return jobs.Checked(product, spent, B.error_units * error.worst + B.rounding, tolerance, checking)


def _audit(job: jobs.Audit, seed: int | None) -> Findings:
    try:
        return audit(job.plan.code, job.worker, job.claims, np.random.default_rng(seed))
    except InputError as error:
        raise error.after("the product failed its check, and finding out why takes A, but ") from None
    finally:
        job.plan.code.source.rest()
