"""Timing rounds. Every product is checked, outside the timed span."""

import time
from collections.abc import Callable, Iterator, Sequence
from itertools import count, takewhile
from statistics import median
from typing import Any

from lcsud.coding.errors import ClusterError
from lcsud.experiments.bench.contenders import Contender
from lcsud.experiments.bench.results import Series
from lcsud.experiments.workload import Workload

PATIENCE = 60.0
ENOUGH_ROUNDS = 30
"""For a figure under faults."""

_DETAILED = 200
_TURNS = 6


def spell(seconds: float, rounds: int = 1) -> Iterator[int]:
    """Counts from 0, for at least so many seconds and at least so many rounds."""
    deadline = time.perf_counter() + seconds
    return takewhile(lambda done: done < rounds or time.perf_counter() < deadline, count())


class Entry:
    """A contender on a workload, and the series that its rounds go into."""

    timeout = PATIENCE

    def __init__(self, contender: Contender, workload: Workload, scenario: str = "") -> None:
        self.contender, self.workload = contender, workload
        self.series = Series(contender.name, scenario, workload.shape)

    def round(self, on_start: Callable[[], None] | None = None) -> None:
        case, series = self.workload.next_case(), self.series
        if on_start:
            on_start()
        try:
            product, seconds = self.contender.timed(case.B, self.timeout)
        except TimeoutError:
            series.failure = f"timed out after {self.timeout:.0f} s"
            return
        except Exception as error:
            series.failure = f"failed ({type(error).__name__})"
            return
        series.seconds.append(seconds)
        if not self.workload.is_right(case, product):
            series.wrong += 1
            series.wrong_rounds.add(len(series.seconds) - 1)
        if len(series.details) < _DETAILED:
            series.details.append(self.contender.details())

    def run_for(self, seconds: float, rounds: int = 1) -> None:
        for _ in spell(seconds, rounds):
            if self.series.failure:
                return
            self.round()

    def warm_up(self, rounds: int = 2) -> None:
        """Untimed, though a failure or a wrong product counts."""
        self.workload.prepare()
        scratch = Entry(self.contender, self.workload)
        for _ in range(rounds):
            scratch.round()
        self.series.wrong += scratch.series.wrong
        self.series.failure = self.series.failure or scratch.series.failure

    def median(self) -> float:
        """Of rounds that must all have succeeded."""
        if (status := self.series.status) != "ok":
            raise ClusterError(f"the benchmark's rounds on {self.contender.name} did not succeed: {status}")
        return median(self.series.seconds)


def take_turns(seconds: float, entries: Sequence[Entry]) -> None:
    """Each gets `seconds` in all, in short turns, so that the machine's moods fall on all alike."""
    turns = _TURNS // max(entry.contender.least_turn for entry in entries)
    for _ in range(turns):
        for entry in entries:
            entry.run_for(seconds / turns, entry.contender.least_turn)
            time.sleep(min(entry.contender.lingers, seconds / turns))


def medians(seconds: float, pairs: Sequence[tuple[Contender, Workload]], warm: int = 2) -> list[float]:
    """Place each workload on its contender, and time them against each other."""
    entries = [Entry(contender, workload) for contender, workload in pairs]
    for entry in entries:
        entry.contender.place(entry.workload.A, entry.workload.field)
        entry.warm_up(warm)
    take_turns(seconds, entries)
    return [entry.median() for entry in entries]


def stopwatch(function: Callable[[], object]) -> float:
    began = time.perf_counter()
    function()
    return time.perf_counter() - began


def alternate(seconds: float, functions: Sequence[Callable[[], Any]]) -> list[float]:
    """The median time of each."""
    deadline = time.monotonic() + seconds
    turns: list[list[float]] = []
    while functions and (len(turns) < 3 or time.monotonic() < deadline):
        turns.append([stopwatch(function) for function in functions])
    return [median(times) for times in zip(*turns, strict=True)]


def require_right(right: bool, who: str) -> None:
    if not right:
        raise ClusterError(f"{who} gave a wrong product in the benchmark")
