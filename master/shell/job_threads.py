"""Where a job runs: at once if it is small, and otherwise on threads that are kept for its kind.

So a round's decoding never queues behind a placement, nor either behind the search for a culprit.
Whatever reads A counts as large. If A is not in memory, that may hang, so the job gets a thread to itself.
"""

from collections.abc import Callable
from functools import partial

import numpy as np

from lcsud.host.threads import CallQueue, SpareThreads
from lcsud.master.core.events import Event
from lcsud.master.core.jobs import Audit, CodePieces, Job
from lcsud.master.core.settings import Settings
from lcsud.master.shell import compute


class JobThreads:
    def __init__(self, post: Callable[[Event], None], settings: Settings) -> None:
        # Once a block this large has been freed, glibc keeps twice as much for reuse. Otherwise it would
        # hand each piece's temporaries back to the system, and faulting them in again would outlast coding.
        np.empty(8 << 20, np.uint8)
        self._post, self._small_job = post, settings.tuning.small_job
        self._waiting: dict[object, Job] = {}  # not in the queues, so that dropping one frees its arrays
        self._rounds = CallQueue("lcsud-rounds", threads=2)
        # Coding holds the interpreter's lock for much of its time, so many threads would only queue for it.
        self._pieces = CallQueue("lcsud-pieces", threads=1 if settings.cores <= 2 else 2)
        self._audits = CallQueue("lcsud-audits")
        self.queues = self._rounds, self._pieces, self._audits
        """For the owner to start and to stop."""
        self._from_sources = SpareThreads("lcsud-source", settings.tuning.linger_seconds)

    def start(self, job: Job) -> Event | None:
        """Returns the outcome of a small job. That of any other is posted later."""
        code = job.code if isinstance(job, CodePieces) else job.plan.code
        if isinstance(job, CodePieces):
            queue = self._pieces
        elif isinstance(job, Audit):
            queue = self._audits
        elif job.elements * code.arithmetic.effort > self._small_job:
            queue = self._rounds
        else:
            return compute.run(job)
        key = object()
        self._waiting[key] = job
        call = partial(self._run, key)
        if queue in (self._pieces, self._audits) and code.source.is_streamed:
            queue.put(partial(self._from_sources.start, call))
        else:
            queue.put(call)
        return None

    def drop(self, round: int) -> None:
        for key, job in self._waiting.copy().items():
            if not isinstance(job, CodePieces) and job.round == round:
                self._waiting.pop(key, None)

    def drop_all(self) -> None:
        """That have not begun."""
        self._waiting.clear()
        self._from_sources.dismiss_idle()

    def _run(self, key: object) -> None:
        if job := self._waiting.pop(key, None):
            with np.errstate(all="ignore"):
                self._post(compute.run(job))
