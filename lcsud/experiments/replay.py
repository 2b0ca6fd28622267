"""Doing to a cluster what a trace says, from a thread of its own, so that events land in mid-round too."""

import contextlib
import os
import signal
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Self

from lcsud.cluster import Cluster, connection_of
from lcsud.experiments.delays import WorkerDelays
from lcsud.experiments.trace import Step, Trace
from lcsud.master.core import events
from lcsud.master.shell.inbox import Ticket

_SPAWNING = 1.0  # seconds, at most


class Replay:
    def __init__(
        self, cluster: Cluster, trace: Trace, lateness: WorkerDelays, report: Callable[[Step, float], None]
    ) -> None:
        """`report` gets each step, with the time at which it was really taken."""
        self.taken: list[Step] = []
        self._cluster, self._trace, self._lateness, self._report = cluster, trace, lateness, report
        self._stop = threading.Event()
        self._player, self._grower = (ThreadPoolExecutor(1, name) for name in ("trace", "growth"))
        self._growth: list[Future[None]] = []

    def __enter__(self) -> Self:
        """The steps of time 0 are taken before this returns, so that the first round meets them."""
        for worker in self._trace.absent_at_first(self._cluster.workers):
            self._cluster.preempt(worker)
        self._began = time.monotonic()
        for step in self._trace.steps:
            if not step.at:
                self._take(step)
        self._size, self._began = self._cluster.workers, time.monotonic()
        self._playing = self._player.submit(self._play, [step for step in self._trace.steps if step.at])
        return self

    def __exit__(self, *_: object) -> None:
        """A change of size that is under way ends with the cluster."""
        self._stop.set()
        self._player.shutdown()
        self._grower.shutdown(wait=False, cancel_futures=True)
        for future in (self._playing, *self._growth):
            if future.done() and not future.cancelled():
                future.result()

    def _play(self, steps: list[Step]) -> None:
        for step in steps:
            if self._stop.wait(self._began + step.at - time.monotonic()):
                return
            # Workers that are added have no number until the pieces have moved. Only their steps wait.
            if step.worker > self._size:
                self._growth.append(self._grower.submit(self._take, step))
            else:
                self._take(step)

    def _take(self, step: Step) -> None:
        cluster, worker = self._cluster, step.worker
        self.taken.append(step)
        self._report(step, time.monotonic() - self._began)
        if step.kind == "leave":
            cluster.preempt(worker)
        elif step.kind == "join" and worker > cluster.workers:
            cluster.scale(worker)
        elif step.kind == "join":
            self._restart(worker)
        elif step.kind == "delay":
            self._lateness.set_own(worker, step.value or 0.0)
        elif step.kind == "throttle":
            cluster.throttle(worker, step.value or 1.0)
        else:
            with contextlib.suppress(KeyError, ProcessLookupError):  # it is away
                os.kill(cluster.pids[worker], signal.SIGSTOP if step.kind == "freeze" else signal.SIGCONT)

    def _restart(self, worker: int) -> None:
        """Wait only for its process, which the next step may freeze. `restore` would wait for its refill."""
        connection_of(self._cluster).shell.post(events.Restore(Ticket(), worker, seconds=0.0))
        deadline = time.monotonic() + _SPAWNING
        while worker not in self._cluster.pids and time.monotonic() < deadline:
            time.sleep(0.001)
