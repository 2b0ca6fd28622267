"""The faults that contenders are timed under. Each is real: a wait in the worker, or a signal."""

import contextlib
import random
import signal
import threading
import time
from collections.abc import Callable, Iterator
from itertools import cycle, takewhile

from lcsud.experiments.bench.contenders import Contender
from lcsud.experiments.bench.processes import send_signal
from lcsud.experiments.bench.timing import PATIENCE, Entry, spell

LATENESS = 1.0

_CHURN = 1.0  # seconds between kills
_TAIL = 1.5  # the Pareto index of the random delays


class Bout(Entry):
    """A contender's rounds under one fault: for so many seconds, and at least so many rounds."""

    def __init__(self, before: Entry, fault: str, seconds: float, rounds: int, seed: int) -> None:
        """`before` has its healthy rounds."""
        super().__init__(before.contender, before.workload, fault)
        self._seconds, self._rounds, self.seed = seconds, rounds, seed
        self.healthy = before.series.median or 0
        # As long as the rounds with a late worker take in all.
        self.timeout = self.series.timeout = max(2, rounds) * LATENESS + 10 * self.healthy
        self.series.wrong, self.series.healthy = before.series.wrong, before.series.median

    @property
    def victim(self) -> int:
        return (len(self.contender.pids()) + 1) // 2

    def spell(self, length: float = 1.0) -> Iterator[int]:
        """The numbers of the rounds to run, until there are enough or one has failed."""
        return takewhile(lambda _: not self.series.failure, spell(length * self._seconds, self._rounds))


@contextlib.contextmanager
def delayed(contender: Contender, worker: int) -> Iterator[None]:
    contender.delay(worker, LATENESS)
    yield
    contender.delay(worker, 0)


@contextlib.contextmanager
def stopped(contender: Contender, worker: int) -> Iterator[None]:
    pid = contender.pids()[worker]
    send_signal(pid, signal.SIGSTOP)
    try:
        yield
    finally:
        send_signal(pid, signal.SIGCONT)


def late(bout: Bout) -> None:
    """The same worker waits a second before its work in every round."""
    with delayed(bout.contender, bout.victim):
        for _ in bout.spell():
            bout.round()


def late_in_turn(bout: Bout) -> None:
    """A different worker waits a second before its work in each round."""
    for _, worker in zip(bout.spell(), cycle(bout.contender.pids())):
        with delayed(bout.contender, worker):
            bout.round()


def heavy_tail(bout: Bout) -> None:
    """Every worker waits a Pareto time (mean 40 ms, at most 1 s); all contenders get the same draws."""
    rng, workers = random.Random(bout.seed), list(bout.contender.pids())
    for _ in bout.spell():
        for worker in workers:
            bout.contender.delay(worker, min(LATENESS, 0.02 * (rng.paretovariate(_TAIL) - 1)))
        bout.round()
    for worker in workers:
        bout.contender.delay(worker, 0)


def frozen(bout: Bout) -> None:
    """One worker is stopped by SIGSTOP, and is timed both before and after it is noticed."""
    with stopped(bout.contender, bout.victim):
        for _ in bout.spell(1.5):
            bout.round()


def killed(bout: Bout) -> None:
    """Only rounds in which a worker gets SIGKILL, a third of the way in, with recovery between them."""
    contender = bout.contender
    for _, worker in zip(bout.spell(), cycle(contender.pids())):
        pid = contender.pids()[worker]
        timer = threading.Timer(bout.healthy / 3, send_signal, [pid, signal.SIGKILL])
        bout.round(timer.start)
        timer.join()
        if not bout.series.failure:
            _await_replacement(contender, worker, pid)


def churn(bout: Bout) -> None:
    """A random worker gets SIGKILL every second, whether or not the last is back."""
    rng, began, kills = random.Random(bout.seed), time.monotonic(), 0
    for _ in bout.spell(1.5):
        if time.monotonic() - began >= kills * _CHURN and (pids := list(bout.contender.pids().values())):
            send_signal(rng.choice(pids), signal.SIGKILL)
            kills += 1
        bout.round()
        if not bout.series.failure:
            bout.contender.mend(wait=False)


def _await_replacement(contender: Contender, worker: int, pid: int) -> None:
    deadline = time.monotonic() + PATIENCE
    while contender.pids().get(worker, pid) == pid:
        if time.monotonic() > deadline:
            raise TimeoutError
        time.sleep(0.01)
    contender.mend(wait=True)


FAULTS: dict[str, Callable[[Bout], None]] = {
    "late": late,
    "late-in-turn": late_in_turn,
    "heavy-tail": heavy_tail,
    "frozen": frozen,
    "killed": killed,
    "churn": churn,
}
KILLING = ("killed", "churn")
HEALTHY = "healthy"
