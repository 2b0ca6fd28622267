"""The faults that contenders are timed under. Each is real: a wait in the worker, or a signal."""

import contextlib
import os
import random
import signal
import threading
import time
from collections.abc import Callable
from dataclasses import dataclass

from lcsud.experiments.bench.contenders import Contender
from lcsud.experiments.bench.results import Series
from lcsud.experiments.bench.timing import PATIENCE, one_round, rounds_for
from lcsud.experiments.workload import Workload

LATENESS = 1.0

_CHURN = 1.0  # seconds between kills
_TAIL = 1.5  # the Pareto index of the random delays


@dataclass(frozen=True, slots=True)
class Trial:
    contender: Contender
    workload: Workload
    series: Series
    seconds: float
    healthy: float
    seed: int

    @property
    def timeout(self) -> float:
        return 2 * LATENESS + 10 * self.healthy

    @property
    def victim(self) -> int:
        return (len(self.contender.pids()) + 1) // 2


def late(trial: Trial) -> None:
    """One worker waits a second before its work in every round."""
    trial.contender.delay(trial.victim, LATENESS)
    rounds_for(trial.seconds, trial.contender, trial.workload, trial.series, trial.timeout)
    trial.contender.delay(trial.victim, 0)


def heavy_tail(trial: Trial) -> None:
    """Every worker waits a Pareto time (mean 40 ms, at most 1 s); all contenders get the same draws."""
    rng, workers = random.Random(trial.seed), list(trial.contender.pids())
    deadline = time.monotonic() + trial.seconds
    while time.monotonic() < deadline and not trial.series.failure:
        for worker in workers:
            trial.contender.delay(worker, min(LATENESS, 0.02 * (rng.paretovariate(_TAIL) - 1)))
        one_round(trial.contender, trial.workload, trial.series, trial.timeout)
    for worker in workers:
        trial.contender.delay(worker, 0)


def frozen(trial: Trial) -> None:
    """One worker is stopped by SIGSTOP, and is timed both before and after it is noticed."""
    pid = trial.contender.pids()[trial.victim]
    send_signal(pid, signal.SIGSTOP)
    try:
        rounds_for(1.5 * trial.seconds, trial.contender, trial.workload, trial.series, trial.timeout)
    finally:
        send_signal(pid, signal.SIGCONT)


def killed(trial: Trial) -> None:
    """Only rounds in which a worker gets SIGKILL, a third of the way in, with recovery between them."""
    contender, deadline = trial.contender, time.monotonic() + trial.seconds
    for worker in list(contender.pids()):
        pid = contender.pids()[worker]
        timer = threading.Timer(trial.healthy / 3, send_signal, [pid, signal.SIGKILL])
        one_round(contender, trial.workload, trial.series, trial.timeout, timer.start)
        timer.join()
        if trial.series.failure or (time.monotonic() > deadline and len(trial.series.seconds) >= 3):
            return
        _await_replacement(contender, worker, pid)


def churn(trial: Trial) -> None:
    """A random worker gets SIGKILL every second, whether or not the last is back."""
    rng, began, kills = random.Random(trial.seed), time.monotonic(), 0
    while (elapsed := time.monotonic() - began) < 1.5 * trial.seconds and not trial.series.failure:
        if elapsed >= kills * _CHURN:
            send_signal(rng.choice(list(trial.contender.pids().values())), signal.SIGKILL)
            kills += 1
        one_round(trial.contender, trial.workload, trial.series, trial.timeout)
        if not trial.series.failure:
            trial.contender.mend(wait=False)


def _await_replacement(contender: Contender, worker: int, pid: int) -> None:
    deadline = time.monotonic() + PATIENCE
    while contender.pids().get(worker, pid) == pid:
        if time.monotonic() > deadline:
            raise TimeoutError
        time.sleep(0.01)
    contender.mend(wait=True)


def send_signal(pid: int, number: int) -> None:
    with contextlib.suppress(ProcessLookupError):
        os.kill(pid, number)


FAULTS: dict[str, Callable[[Trial], None]] = {
    "late": late,
    "heavy-tail": heavy_tail,
    "frozen": frozen,
    "killed": killed,
    "churn": churn,
}
KILLING = ("killed", "churn")
HEALTHY = "healthy"
