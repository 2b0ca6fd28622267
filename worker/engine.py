"""A worker's decisions, with no sockets and no clock of its own: messages in, messages out."""

from collections.abc import Callable, Collection
from dataclasses import dataclass
from math import inf

from lcsud.coding import buffers
from lcsud.coding.spans import subtract
from lcsud.coding.tuning import DEFAULT_TUNING, Tuning
from lcsud.protocol import messages as m
from lcsud.worker.dense import DenseShard
from lcsud.worker.errands import Errand, Errands
from lcsud.worker.job import Job
from lcsud.worker.names import Names
from lcsud.worker.products import Times, do_together, results_of
from lcsud.worker.shard import Shard
from lcsud.worker.sparse import SparseShard
from lcsud.worker.terms import USUAL_TERMS, Terms

Clock = Callable[[], float]


@dataclass(slots=True)
class _Slice:
    """Already computed, but not over until `ends_at`, which a throttle puts off."""

    job: Job
    cost: float
    began_at: float
    ends_at: float


class Engine:
    def __init__(
        self,
        clock: Clock,
        cpu_clock: Clock,
        begin: Callable[[Errand], None],
        tuning: Tuning = DEFAULT_TUNING,
        terms: Terms = USUAL_TERMS,
    ) -> None:
        """`begin` has an errand's steps taken in the background."""
        self._clock, self._cpu_clock, self._tuning, self._terms = clock, cpu_clock, tuning, terms
        self.errands = Errands(begin, tuning)
        self.number = 0
        self.seen = self._acknowledged = 0
        self.outbox: list[m.FromWorker] = []
        self._shards: dict[int, Shard] = {}
        self._jobs: list[Job] = []
        self._slice: _Slice | None = None
        self._names, self._pinged_at = Names(), 0.0

    @property
    def has_pieces(self) -> bool:
        return bool(self._shards)

    def hello(self, name: str, host: str, pid: int) -> m.Hello:
        return m.Hello(name, host, pid, self._terms.stays, self.number, self._names.roster())

    def disconnect(self) -> None:
        """The link has ended, so the master has given up on what it asked. Pieces stay."""
        self.seen = self._acknowledged = 0
        self._jobs, self._slice, self.outbox = [], None, []
        self.errands.end_all()

    def keep_only(self, placed: Collection[int]) -> None:
        """Named matrices stay too, for a master to claim."""
        self._names.disown_all_but(placed)
        for matrix_id in [one for one in self._shards if one not in placed and one not in self._names]:
            self._release(matrix_id)

    def answer_at_once(self, work: m.Work) -> bool:
        """A short cut for tiny rounds, where keeping a job would cost more than doing it."""
        if self._jobs or work.together < len(work.tasks) or work.delay or work.timed or work.slowdown > 1:
            return False
        self.seen += m.weight(work)
        began_at, shard = self._clock(), self._shard(work.matrix_id)
        finished = do_together(work.tasks, work, shard)
        now = self._clock()
        times = Times(now - began_at, now - began_at, began_at, now)
        self.outbox.append(results_of(finished, shard, work.round, self._acknowledge(), times))
        return True

    def receive(self, message: m.Message) -> None:
        self.seen += m.weight(message)
        match message:
            case m.Work():
                self._drop_finished(message.open_rounds)
                if message.tasks:
                    self._jobs.append(Job(message, self._shard(message.matrix_id), self._clock()))
            case m.Cancel():
                self._cancel(message)
            case m.Proceed():
                for job in self._jobs:
                    if job.work.round == message.round:
                        job.hold, job.resumes_at = False, job.began_at
            case m.Ping():
                self._drop_finished(message.open_rounds)
                self._free_unused()
                self.outbox.append(m.Heartbeat(self._acknowledge()))
            case m.Piece(matrix_id):
                self._shard(matrix_id).take(message)
                self._report(matrix_id)
            case m.Read(matrix_id):
                self.errands.begin(message, self.number, self._shard(matrix_id) if message.pieces else None)
            case m.Adopt(number, pieces):
                matrix_id = self.errands.end(number, pieces)
                if pieces:
                    self._report(matrix_id)
            case m.Define(matrix_id):
                self._define(message)
                self._report(matrix_id)
            case m.Keep(matrix_id, kept):
                for work in [job.work for job in self._jobs if job.work.matrix_id == matrix_id]:
                    orphaned = tuple(task.step for task in work.tasks if subtract(task.pieces, kept))
                    self._cancel(m.Cancel(work.round, orphaned))
                self._shard(matrix_id).keep(kept)
                self._report(matrix_id)
            case m.Release(matrix_id):
                self._release(matrix_id)
            case m.Tag(matrix_id):
                self._shard(matrix_id)
                if (replaced := self._names.take_tag(message)) is not None:
                    self._release(replaced)
            case m.Share():
                self._names.take_share(message)
            case m.Inquire():
                self.outbox.append(self._names.answer(message))
            case m.Welcome(number, matrix_ids):
                if number != self.number:  # its pieces were coded for another point
                    self._shards, self._names = {}, Names()
                self.keep_only(set(matrix_ids))
                self.number, self._pinged_at = number, self._clock()
            case _:
                raise m.ProtocolError(f"the master sent an unexpected {type(message).__name__}")
        if self.seen - self._acknowledged >= self._tuning.acknowledge_bytes:
            self.outbox.append(m.Heartbeat(self._acknowledge()))

    def due(self) -> float:
        """When `step` will next have something to do."""
        if self._slice:
            return self._slice.ends_at
        return min(job.resumes_at for job in self._jobs) if self._jobs else inf

    def step(self) -> None:
        """Do one slice of the oldest job that is not waiting."""
        now = self._clock()
        if self._slice:
            if self._slice.ends_at <= now:
                self._deliver(self._end_slice(self._slice, now))
            return
        for job in self._jobs:
            if job.resumes_at <= now:
                self._compute(job, now)
                return

    def _define(self, definition: m.Define) -> None:
        """It may have the shard already, from before a broken link or from an earlier master."""
        self._names.claim(definition.matrix_id)
        if definition.matrix_id not in self._shards:
            kind = SparseShard if definition.pattern else DenseShard
            self._shards[definition.matrix_id] = kind(definition, self._tuning)
        elif self._shards[definition.matrix_id].definition != definition:
            raise m.ProtocolError("the master defined a matrix again, and differently")

    def _release(self, matrix_id: int) -> None:
        for job in [job for job in self._jobs if job.work.matrix_id == matrix_id]:
            self._drop(job)
        self._shards.pop(matrix_id, None)
        self._names.forget(matrix_id)

    def _free_unused(self) -> None:
        before, self._pinged_at, patience = self._pinged_at, self._clock(), self._terms.patience
        buffers.age(self._pinged_at - before)
        for tag in self._names.age(self._pinged_at - before, patience):
            self._release(tag.matrix_id)
            self._terms.report(f"freed the pieces of {tag.name!r}, which no master claimed in {patience:g} s")

    def _compute(self, job: Job, now: float) -> None:
        work = job.work
        before = self._cpu_clock()
        cost = job.advance()
        cpu = self._cpu_clock() - before
        if work.slowdown > 1:
            # Time on the processor is what a throttle stretches, not time spent waiting for one.
            self._slice = _Slice(job, cost, now, now + work.slowdown * cpu)
        else:
            job.spend(cost, self._clock() - now, cpu)
            self._deliver(job)

    def _end_slice(self, current: _Slice, now: float) -> Job:
        elapsed = now - current.began_at
        served = 1.0 if now >= current.ends_at else elapsed / (current.ends_at - current.began_at)
        current.job.spend(served * current.cost, elapsed, elapsed / current.job.work.slowdown)
        self._slice = None
        return current.job

    def _deliver(self, job: Job) -> None:
        if job.finished:
            self.outbox.append(job.take_results(self._acknowledge(), self._clock()))
        if not job.tasks:
            self._drop(job)
        elif job.hold and job.spare_is_next():
            job.resumes_at = inf
            self._report_timing(job)

    def _cancel(self, message: m.Cancel) -> None:
        for job in [job for job in self._jobs if job.work.round == message.round]:
            unwanted = job.cancel(message.steps)
            if self._slice and self._slice.job is job:
                if not unwanted:
                    continue
                self._end_slice(self._slice, self._clock())
            self._deliver(job)

    def _drop_finished(self, open_rounds: tuple[int, ...]) -> None:
        for job in [job for job in self._jobs if job.work.round not in open_rounds]:
            self._drop(job)

    def _drop(self, job: Job) -> None:
        if self._slice and self._slice.job is job:
            self._end_slice(self._slice, self._clock())
        self._report_timing(job)
        self._jobs.remove(job)

    def _report_timing(self, job: Job) -> None:
        if job.work.timed and job.total_cost and job.total_seconds:
            self.outbox.append(m.Timing(job.work.matrix_id, float(job.total_cost), job.total_seconds))
            job.total_cost = job.total_seconds = 0.0

    def _shard(self, matrix_id: int) -> Shard:
        if matrix_id not in self._shards:
            raise m.ProtocolError(f"the master named matrix {matrix_id}, which it never defined")
        return self._shards[matrix_id]

    def _report(self, matrix_id: int) -> None:
        shard = self._shards[matrix_id]
        elements, (survey, shares) = sum(map(shard.elements, shard.held)), self._names.shares_of(matrix_id)
        self.outbox.append(m.Holding(self._acknowledge(), matrix_id, shard.held, elements, survey, shares))

    def _acknowledge(self) -> int:
        self._acknowledged = self.seen
        return self.seen
