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
from lcsud.experiments.steps import Step, batches
from lcsud.experiments.trace import Trace
from lcsud.master.core import events
from lcsud.master.shell.inbox import Ticket

_SPAWNING = 1.0  # seconds, at most


class Replay:
    def __init__(
        self, cluster: Cluster, trace: Trace, lateness: WorkerDelays, report: Callable[[Step, float], None]
    ) -> None:
        """`report` gets each step, with the time at which it was begun."""
        self._numbered = trace.for_workers(cluster.workers)
        self._done: set[Step] = set()
        self._cluster, self.trace, self._lateness, self._report = cluster, trace, lateness, report
        self._shell = connection_of(cluster).shell
        self._stop = threading.Event()
        self._player, self._grower = (ThreadPoolExecutor(1, name) for name in ("trace", "growth"))
        self._futures: list[Future[None]] = []
        self._latest_at = self._lasted = 0.0

    def __enter__(self) -> Self:
        """The steps of time 0 are taken before this returns, so that the first round meets them."""
        self._shell.ask(events.Preempt, tuple(self._numbered.absent_at_first(self._cluster.workers)))
        self._began = time.monotonic()
        for batch in batches([step for step in self._numbered.steps if not step.at]):
            self._take(batch)
        self._size = self._cluster.workers
        self._began = self._latest_at = time.monotonic()
        self._playing = self._player.submit(self._play, [step for step in self._numbered.steps if step.at])
        return self

    def __exit__(self, *_: object) -> None:
        """A change of size that is under way ends with the cluster."""
        self._stop.set()
        self._player.shutdown()
        self._lasted = time.monotonic() - self._began
        self._grower.shutdown(wait=False, cancel_futures=True)
        for future in (self._playing, *self._futures):
            if future.done() and not future.cancelled():
                future.result()

    def has_been_over_for(self, seconds: float) -> bool:
        """It is over once every step has been taken or has failed, which may be later than the trace says."""
        is_over = self._playing.done() and all(future.done() for future in self._futures)
        return is_over and time.monotonic() - self._latest_at >= seconds

    def events_replayed(self) -> int:
        """Of the file's, once the replay has ended. One for a node without a place only has to be past."""
        pending = {step.line for step in self._numbered.steps if step not in self._done}
        return sum(step.at < self._lasted and step.line not in pending for step in self.trace.steps)

    def _play(self, steps: list[Step]) -> None:
        for batch in batches(steps):
            if self._stop.wait(self._began + batch[0].at - time.monotonic()):
                return
            # Workers that are added have no number until the pieces have moved. Only their steps wait.
            if all(future.done() for future in self._futures):
                self._size = self._cluster.workers
            if at_once := [step for step in batch if step.worker <= self._size]:
                self._take(at_once)
            if later := [step for step in batch if step.worker > self._size]:
                self._futures.append(self._grower.submit(self._take, later))
        # The last events may be for nodes that found no place.
        self._stop.wait(self._began + self.trace.steps[-1].at - time.monotonic())

    def _take(self, batch: list[Step]) -> None:
        """Only workers that leave come several at a time."""
        cluster, step, worker = self._cluster, batch[0], batch[0].worker
        at = time.monotonic() - self._began
        for one in batch:
            self._report(one, at)
        if step.kind == "leave":
            self._shell.ask(events.Preempt, tuple(one.worker for one in batch))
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
        self._done.update(batch)
        self._latest_at = time.monotonic()

    def _restart(self, worker: int) -> None:
        """Wait only for its process, which the next step may freeze. `restore` would wait for its refill."""
        self._shell.post(events.Restore(Ticket(), worker, seconds=0.0))
        deadline = time.monotonic() + _SPAWNING
        while worker not in self._cluster.pids and time.monotonic() < deadline:
            time.sleep(0.001)
