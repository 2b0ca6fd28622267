"""Checked rounds on generated matrices, and the score that `run`, `chaos` and `sweep` keep of them."""

import math
import time
from array import array
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import asdict, dataclass, field
from statistics import fmean, stdev
from typing import TYPE_CHECKING, Any, NamedTuple

from lcsud.cluster import Cluster, connection_of
from lcsud.coding.errors import ClusterError
from lcsud.coding.tolerance import Tolerance
from lcsud.experiments import theory
from lcsud.experiments.delays import Distribution, WorkerDelays
from lcsud.experiments.percentiles import summarise
from lcsud.experiments.workload import Shape, Workload
from lcsud.master.core import events
from lcsud.master.core.reports import PARTS, RoundReport

if TYPE_CHECKING:  # SciPy takes long to import, and a command may yet be refused
    from lcsud.stored import StoredMatrix

SHORT_TURN, _LONG_TURN = 3, 10
"""Rounds of one scheme in a row, on a slow link. In the median of three, the first no longer counts."""


@dataclass(frozen=True, slots=True)
class Outcome:
    number: int
    at: float
    """Seconds from the start of the first round to the start of this one."""
    report: RoundReport | None = None
    """None if the round was lost."""
    right: bool = False
    error: str | None = None
    quorums: theory.Quorums | None = None
    """Its groups, if there are random delays and nobody was rescued."""
    wait: float | None = None
    """That the delays forced on those groups."""


@dataclass(frozen=True, slots=True, kw_only=True)
class Summary:
    scheme: str
    placement: str | None
    assignment: str | None
    workers: int
    threshold: int
    stragglers: int
    preemptions: int
    rounds: int
    wrong: int
    lost: int
    rescued: int
    latency: dict[str, float | None]
    mean: float | None
    standard_error: float | None
    wait: float | None
    """The mean of the rounds' own."""
    theory: float | None
    """What that tends to."""
    storage: float
    download: float
    upload: float
    """These three are means per worker, in units of A, B and the product."""
    moved: int
    waste: float
    breakdown: dict[str, float]
    """The mean of each part of a round's time."""

    @property
    def failed(self) -> bool:
        return bool(self.wrong or self.lost)

    def record(self) -> dict[str, Any]:
        """JSON has no infinity."""
        return asdict(self) | {"theory": None if self.theory == math.inf else self.theory}


@dataclass(slots=True)
class Score:
    """One scheme's rounds."""

    stored: "StoredMatrix"
    first_storage: dict[int, int]
    workers: int
    tolerance: Tolerance
    """That the scheme runs with."""
    awaited: int | None
    """How many workers of a group a round waits for, unless it is all of them."""
    seconds: "array[float]" = field(default_factory=lambda: array("d"))
    waits: "array[float]" = field(default_factory=lambda: array("d"))
    quorums: set[theory.Quorums] = field(default_factory=set)
    """The first two that were seen."""
    totals: Counter[str] = field(default_factory=Counter)
    waste: float = 0.0
    parts: dict[str, float] = field(default_factory=lambda: dict.fromkeys(PARTS, 0.0))
    """Of the rounds' time in all."""

    def add(self, outcome: Outcome) -> None:
        report = outcome.report
        if report is None:
            self.totals["lost"] += 1
            return
        self.seconds.append(report.seconds)
        self.waste += report.waste
        for part, seconds in report.breakdown.items():
            self.parts[part] += seconds
        if outcome.wait is not None:
            self.waits.append(outcome.wait)
        if outcome.quorums is not None and len(self.quorums) < 2:
            self.quorums.add(outcome.quorums)
        self.totals.update(
            wrong=int(not outcome.right),
            rescued=int(bool(report.rescued)),
            moved=report.moved,
            download=sum(report.download.values()),
            upload=sum(report.upload.values()),
            downloads=len(report.download),
        )

    def summary(self, shape: Shape, delays: Distribution | None) -> Summary:
        """Theory applies if all workers drew from `delays` alone, and the groups never changed."""
        q, v, r = shape
        storage, totals, seconds = self.stored.storage, self.totals, self.seconds
        if len(storage) != self.workers:  # some are away or new, so that this would mislead
            storage = self.first_storage
        return Summary(
            scheme=self.stored.scheme,
            placement=self.stored.placement,
            assignment=self.stored.assignment,
            workers=self.workers,
            **asdict(self.tolerance),
            rounds=len(seconds),
            wrong=totals["wrong"],
            lost=totals["lost"],
            rescued=totals["rescued"],
            latency=summarise(seconds),
            mean=fmean(seconds) if seconds else None,
            standard_error=stdev(seconds) / math.sqrt(len(seconds)) if len(seconds) > 1 else None,
            wait=fmean(self.waits) if len(self.waits) == len(seconds) > 0 else None,
            theory=theory.mean_wait(next(iter(self.quorums)), delays)
            if delays and len(self.quorums) == 1
            else None,
            storage=sum(storage.values()) / max(1, len(storage) * q * v),
            download=totals["download"] / max(1, totals["downloads"] * v * r),
            upload=totals["upload"] / max(1, totals["downloads"] * q * r),
            moved=totals["moved"],
            waste=self.waste,
            breakdown={part: total / max(1, len(seconds)) for part, total in self.parts.items()},
        )


class Limits(NamedTuple):
    """Whichever comes first ends a run."""

    rounds: int | None
    duration: float | None
    is_over: Callable[[], bool] = lambda: False


def play(
    cluster: Cluster, scores: Sequence[Score], workload: Workload, lateness: WorkerDelays, limits: Limits
) -> Iterator[tuple[Score, Outcome]]:
    """The schemes take turns, and meet the same delays.

    On a slow link, a round's spare results are still on their way when it ends, and they hold up the next
    round. Each scheme must pay for its own. So there a turn is several rounds, and begins on a clear link.
    """
    connection, began, done = connection_of(cluster), time.monotonic(), 0
    has_long_turns = connection.settings.links.are_slowed and len(scores) > 1
    while True:
        length = _turn_length(done, time.monotonic() - began, limits) if has_long_turns else 1
        for score in scores:
            if has_long_turns:
                connection.shell.ask(events.AwaitClearLinks)
            for number in range(done + 1, done + length + 1):
                yield score, _round(score, workload, lateness.begin_round(number), number, began)
        done += length
        is_time_up = limits.duration is not None and time.monotonic() - began >= limits.duration
        if done == limits.rounds or is_time_up or limits.is_over():
            return


def _turn_length(done: int, elapsed: float, limits: Limits) -> int:
    """It is short where a long one might go on far beyond the duration."""
    has_time = limits.duration is None or (done and elapsed * (1 + _LONG_TURN / done) <= limits.duration)
    length = _LONG_TURN if has_time else SHORT_TURN
    return min(length, limits.rounds - done) if limits.rounds else length


def _round(
    score: Score, workload: Workload, delays: dict[int, float] | None, number: int, began: float
) -> Outcome:
    case = workload.next_case()
    at = time.monotonic() - began
    try:
        product = score.stored @ case.B
    except ClusterError as error:
        return Outcome(number, at, error=str(error))
    report = score.stored.last_round
    assert report
    right = workload.is_right(case, product, report.error_bound)
    if delays is None or report.rescued:
        return Outcome(number, at, report, right)
    quorums = theory.quorums_of(report, score.awaited)
    return Outcome(number, at, report, right, quorums=quorums, wait=theory.wait_for(quorums, delays))


def checked_round(stored: "StoredMatrix", workload: Workload, who: str) -> RoundReport:
    """For when a wrong product leaves nothing worth reporting."""
    case = workload.next_case()
    if not workload.is_right(case, stored @ case.B):
        raise ClusterError(f"{who} gave a wrong product")
    assert stored.last_round
    return stored.last_round
