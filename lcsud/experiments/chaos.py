"""Real faults on a seeded schedule, and how long the cluster takes to get over them."""

import contextlib
import os
import random
import signal
import threading
import time
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass
from functools import partial
from itertools import count
from typing import Self

import psutil

from lcsud.cluster import Cluster
from lcsud.coding.errors import Error, InputError

_OTHERS = {"notice": 2, "kill-many": 1, "freeze": 4, "delay": 3, "throttle": 2, "join": 1, "leave": 1}
"""The kinds of fault besides the plain kill, each with its weight."""
KINDS = ("kill", *_OTHERS)

_STEP = 0.02


@dataclass(frozen=True, slots=True)
class PlannedFault:
    at: float
    kind: str
    workers: tuple[int, ...]
    seconds: float
    """For which a freeze, a delay or a throttle lasts."""


@dataclass(frozen=True, slots=True)
class _Absence:
    kind: str
    since: float
    killed_pid: int | None = None


def schedule(
    seed: int, workers: int, interval: float, kinds: Sequence[str] = KINDS
) -> Iterator[PlannedFault]:
    """Endless, with `interval` seconds between faults on average.

    If kills are among the kinds, every second fault is one, so that chance cannot leave a short run without.
    """
    rng, at = random.Random(seed), 0.0
    others = {kind: weight for kind, weight in _OTHERS.items() if kind in kinds}
    for number in count():
        at += rng.expovariate(1 / interval)
        is_kill = not others or ("kill" in kinds and number % 2 == 0)
        [kind] = ["kill"] if is_kill else rng.choices(list(others), list(others.values()))
        victims = rng.sample(range(1, workers + 1), rng.randint(1, workers) if kind == "kill-many" else 1)
        yield PlannedFault(at, kind, tuple(sorted(victims)), round(rng.uniform(0.1, 2.5), 2))


class FaultInjector:
    """Injects the faults from a thread of its own, so that they land at any moment of a round."""

    def __init__(
        self,
        cluster: Cluster,
        faults: Iterator[PlannedFault],
        respawn: bool,
        needed: int,
        report: Callable[[PlannedFault], None],
        report_setting: Callable[[int, str, float], None],
    ) -> None:
        """A round takes `needed` workers. `report_setting` hears of each delay and throttle, and its end."""
        self.injected: Counter[str] = Counter()
        self.recoveries: dict[str, list[float]] = defaultdict(list)
        """Seconds from a kill, or from the end of a freeze, until the worker was available again."""
        self.refusals: dict[str, InputError] = {}
        """Why a join, or a leave, could not be made."""
        self.footprint: dict[str, list[int]] = {"memory": [], "descriptors": []}
        """The master's, once a second."""
        self._cluster, self._faults, self._respawn, self._report = cluster, faults, respawn, report
        self._size, self._needed, self._report_setting = cluster.workers, needed, report_setting
        self._undo: dict[tuple[str, int], tuple[float, Callable[[], None]]] = {}
        """By kind and worker: when a fault is due to end, and how to end it."""
        self._absent: dict[int, _Absence] = {}
        self._stop = threading.Event()
        self._threads = ThreadPoolExecutor(2, "chaos")
        self._scaling: tuple[PlannedFault, Future[None]] | None = None

    def __enter__(self) -> Self:
        self._running = self._threads.submit(self._run)
        return self

    def __exit__(self, *_: object) -> None:
        self._stop.set()
        self._threads.shutdown(wait=False)
        self._running.result()

    def _run(self) -> None:
        began, fault, master = time.monotonic(), next(self._faults), psutil.Process()
        try:
            while not self._stop.wait(_STEP):
                now, pids = time.monotonic(), self._cluster.pids
                self._watch(pids, now)
                if now - began >= len(self.footprint["memory"]):
                    self.footprint["memory"].append(master.memory_info().rss)
                    self.footprint["descriptors"].append(master.num_fds())
                if now - began >= fault.at:
                    with contextlib.suppress(Error, ProcessLookupError):  # the victim has just gone
                        if fault.kind in ("join", "leave"):
                            self._resize(fault)
                        elif self._inject(fault, pids, now):
                            self._count(fault)
                    fault = next(self._faults)
                self._undo_due(now)
                self._end_resize()
        finally:
            self._undo_due(float("inf"))

    def _inject(self, fault: PlannedFault, pids: dict[int, int], now: float) -> bool:
        worker, end = fault.workers[0], now + fault.seconds
        if fault.kind in ("delay", "throttle"):
            value, usual = (fault.seconds / 5, 0) if fault.kind == "delay" else (10, 1)
            self._set(worker, fault.kind, value)
            self._undo[fault.kind, worker] = end, partial(self._set, worker, fault.kind, usual)
        elif not (victims := [number for number in fault.workers if number in pids]):
            return False
        elif fault.kind == "freeze":
            os.kill(pids[worker], signal.SIGSTOP)
            self._undo["freeze", worker] = end, lambda: self._thaw(worker, pids[worker])
        else:
            doomed = {number for number, absence in self._absent.items() if absence.kind == "kill"}
            if not self._respawn and len(pids.keys() - doomed - set(victims)) < self._needed:
                return False  # nothing could finish another round
            for victim in victims:
                os.kill(pids[victim], signal.SIGTERM if fault.kind == "notice" else signal.SIGKILL)
                self._absent[victim] = _Absence("kill", now, pids[victim])
        return True

    def _set(self, worker: int, kind: str, value: float) -> None:
        (self._cluster.delay if kind == "delay" else self._cluster.throttle)(worker, value)
        self._report_setting(worker, kind, value)

    def _count(self, fault: PlannedFault) -> None:
        self.injected[fault.kind] += 1
        self._report(fault)

    def _resize(self, fault: PlannedFault) -> None:
        cluster = self._cluster
        size = cluster.workers + (1 if fault.kind == "join" else -1)
        least = max(self._size - 1, self._needed + cluster.stragglers)
        if not (cluster.address or self._scaling) and least <= size <= self._size + 2:
            self._scaling = fault, self._threads.submit(cluster.scale, size)

    def _end_resize(self) -> None:
        """One that was refused does not count. One that failed, as when a newcomer is killed, does."""
        if self._scaling and self._scaling[1].done():
            (fault, outcome), self._scaling = self._scaling, None
            if isinstance(error := outcome.exception(), InputError):
                self.refusals[fault.kind] = error
            else:
                self._count(fault)

    def _thaw(self, worker: int, pid: int) -> None:
        if self._cluster.pids.get(worker) == pid:
            if worker not in self._cluster.available:
                self._absent.setdefault(worker, _Absence("freeze", time.monotonic()))
            os.kill(pid, signal.SIGCONT)

    def _undo_due(self, now: float) -> None:
        for key in [key for key, (due, _) in self._undo.items() if due <= now]:
            _, undo = self._undo.pop(key)
            with contextlib.suppress(Error, ProcessLookupError):
                undo()

    def _watch(self, pids: dict[int, int], now: float) -> None:
        available = self._cluster.available if self._absent else []
        for worker, absence in list(self._absent.items()):
            if worker > self._cluster.workers:
                del self._absent[worker]
            elif worker in available and worker in pids and pids[worker] != absence.killed_pid:
                self.recoveries[absence.kind].append(now - absence.since)
                del self._absent[worker]
