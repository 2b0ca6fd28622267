"""Where a job runs: at once if it is small, and otherwise on threads that are kept for its kind.

So a round's decoding never queues behind a placement, nor either behind the search for a culprit.
Whatever reads A counts as large. If A is not in memory, that may hang, so the job gets a thread to itself.
"""

from collections.abc import Callable
from functools import partial

import numpy as np

from lcsud.host.threads import CallQueue, SpareThreads
from lcsud.master.core.events import Event
from lcsud.master.core.jobs import SMALL_JOB, Audit, EncodePieces, Job
from lcsud.master.shell import compute as jobs

_LAST_JOB = 2.0  # seconds for which closing waits for one that has begun


class JobThreads:
    def __init__(self, post: Callable[[Event], None], cores: int) -> None:
        # Once a block this large has been freed, glibc keeps twice as much for reuse. Otherwise it would
        # hand each piece's temporaries back to the system, and faulting them in again would outlast coding.
        np.empty(8 << 20, np.uint8)
        self._post = post
        self._waiting: dict[object, Job] = {}  # not in the queues, so that dropping one frees its arrays
        self._rounds = CallQueue("lcsud-rounds", threads=2)
        # Coding holds the interpreter's lock for much of its time, so many threads would only queue for it.
        self._pieces = CallQueue("lcsud-pieces", threads=1 if cores <= 2 else 2)
        self._audits = CallQueue("lcsud-audits")
        self._from_sources = SpareThreads("lcsud-source")

    def start(self, job: Job) -> Event | None:
        """Returns the outcome of a small job. That of any other is posted later."""
        code = job.code if isinstance(job, EncodePieces) else job.plan.code
        if isinstance(job, EncodePieces):
            queue = self._pieces
        elif isinstance(job, Audit):
            queue = self._audits
        elif job.elements * code.arithmetic.effort > SMALL_JOB:
            queue = self._rounds
        else:
            return jobs.run(job)
        key = object()
        self._waiting[key] = job
        call = partial(self._run, key)
        if queue in (self._pieces, self._audits) and code.matrix.source.streamed:
            queue.put(partial(self._from_sources.start, call))
        else:
            queue.put(call)
        return None

    def drop(self, round: int) -> None:
        for key, job in self._waiting.copy().items():
            if not isinstance(job, EncodePieces) and job.round == round:
                self._waiting.pop(key, None)

    def close(self) -> None:
        """Jobs that have not begun are dropped."""
        self._waiting.clear()
        for queue in (self._rounds, self._pieces, self._audits):
            queue.close(_LAST_JOB)
        self._from_sources.dismiss_idle()

    def _run(self, key: object) -> None:
        if job := self._waiting.pop(key, None):
            with np.errstate(all="ignore"):
                self._post(jobs.run(job))
