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


def one_round(
    contender: Contender,
    workload: Workload,
    series: Series,
    timeout: float = PATIENCE,
    on_start: Callable[[], None] | None = None,
) -> None:
    case = workload.next_case()
    if on_start:
        on_start()
    try:
        with contender.ready():
            began = time.perf_counter()
            product = contender.multiply(case.B, timeout)
            series.seconds.append(time.perf_counter() - began)
    except TimeoutError:
        series.failure = f"timed out after {timeout:.0f} s"
        return
    except Exception as error:
        series.failure = f"failed ({type(error).__name__})"
        return
    if not workload.is_right(case, product):
        series.wrong += 1
        series.wrong_rounds.add(len(series.seconds) - 1)
    if len(series.details) < _DETAILED:
        series.details.append(contender.details())


def spell(seconds: float, rounds: int = 1) -> Iterator[int]:
    """Counts from 0, for at least so many seconds and at least so many rounds."""
    deadline = time.perf_counter() + seconds
    return takewhile(lambda done: done < rounds or time.perf_counter() < deadline, count())


def rounds_for(
    seconds: float, contender: Contender, workload: Workload, series: Series, rounds: int = 1
) -> None:
    for _ in spell(seconds, rounds):
        if series.failure:
            return
        one_round(contender, workload, series)


def warm_up(contender: Contender, workload: Workload, series: Series, rounds: int = 2) -> None:
    """Untimed, though a failure or a wrong product counts."""
    workload.prepare()
    scratch = Series("", "", workload.shape)
    for _ in range(rounds):
        one_round(contender, workload, scratch)
    series.wrong += scratch.wrong
    series.failure = series.failure or scratch.failure


def take_turns(seconds: float, entries: Sequence[tuple[Contender, Workload, Series]]) -> None:
    """Each gets `seconds` in all, in short turns, so that the machine's moods fall on all alike."""
    for _ in range(_TURNS):
        for contender, workload, series in entries:
            rounds_for(seconds / _TURNS, contender, workload, series)
            time.sleep(min(contender.lingers, seconds / _TURNS))


def medians(seconds: float, entries: Sequence[tuple[Contender, Workload]], warm: int = 2) -> list[float]:
    """Place each workload on its contender, and time them against each other."""
    timed = [
        (contender, workload, Series(contender.name, "", workload.shape)) for contender, workload in entries
    ]
    for contender, workload, series in timed:
        contender.place(workload.A, workload.field)
        warm_up(contender, workload, series, warm)
    take_turns(seconds, timed)
    return medians_of([series for _, _, series in timed])


def medians_of(timed: Sequence[Series]) -> list[float]:
    for series in timed:
        if series.status != "ok":
            raise ClusterError(
                f"the benchmark's rounds on {series.contender} did not succeed: {series.status}"
            )
    return [median(series.seconds) for series in timed]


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
