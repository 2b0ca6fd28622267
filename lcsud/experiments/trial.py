"""Checked rounds on generated matrices, and the score that `run`, `chaos` and `sweep` keep of them."""

import math
import time
from array import array
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import asdict, dataclass, field
from itertools import count
from statistics import fmean, stdev
from typing import TYPE_CHECKING, Any

from lcsud.coding.errors import ClusterError
from lcsud.coding.tolerance import Tolerance
from lcsud.experiments import theory
from lcsud.experiments.delays import Distribution, WorkerDelays
from lcsud.experiments.percentiles import summarise
from lcsud.experiments.workload import Case, Shape, Workload
from lcsud.master.core.reports import RoundReport

if TYPE_CHECKING:  # SciPy takes long to import, and a command may yet be refused
    from lcsud.stored import StoredMatrix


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

    def add(self, outcome: Outcome) -> None:
        report = outcome.report
        if report is None:
            self.totals["lost"] += 1
            return
        self.seconds.append(report.seconds)
        self.waste += report.waste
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
        )


def play(
    scores: Sequence[Score],
    workload: Workload,
    lateness: WorkerDelays,
    rounds: int | None,
    duration: float | None,
) -> Iterator[tuple[Score, Outcome]]:
    """The schemes take turns on the same B and delays, until each has had `rounds` or `duration` is up."""
    began = time.monotonic()
    for number in count(1):
        case, delays = workload.next_case(), lateness.begin_round(number)
        for score in scores:
            yield score, _round(score, workload, case, delays, number, at=time.monotonic() - began)
        if number == rounds or (duration is not None and time.monotonic() - began >= duration):
            return


def _round(
    score: Score, workload: Workload, case: Case, delays: dict[int, float] | None, number: int, at: float
) -> Outcome:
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
