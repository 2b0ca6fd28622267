"""Checked rounds on generated matrices, for the commands `run` and `chaos`."""

import time
from array import array
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from itertools import count
from typing import Any

from lcsud.coding.errors import ClusterError
from lcsud.experiments.latency import summarise
from lcsud.experiments.workload import Workload
from lcsud.master.core.reports import RoundReport
from lcsud.stored import StoredMatrix


@dataclass(frozen=True, slots=True)
class Outcome:
    scheme: str
    number: int
    report: RoundReport | None
    """None if the round was lost."""
    right: bool
    error: str | None = None


@dataclass(slots=True)
class Score:
    """One scheme's rounds."""

    stored: StoredMatrix
    seconds: "array[float]" = field(default_factory=lambda: array("d"))
    totals: Counter[str] = field(default_factory=Counter)
    waste: float = 0.0

    def add(self, outcome: Outcome) -> None:
        report = outcome.report
        if report is None:
            self.totals["lost"] += 1
            return
        self.seconds.append(report.seconds)
        self.waste += report.waste
        self.totals.update(
            wrong=int(not outcome.right),
            moved=report.moved,
            download=sum(report.download.values()),
            upload=sum(report.upload.values()),
            downloads=len(report.download),
        )

    def summary(self, shape: tuple[int, int, int]) -> dict[str, Any]:
        """Storage, download and upload are means per worker, in units of A, B and the product."""
        q, v, r = shape
        storage, totals = self.stored.storage, self.totals
        return {
            "scheme": self.stored.scheme,
            "placement": self.stored.placement,
            "rounds": len(self.seconds),
            "wrong": totals["wrong"],
            "lost": totals["lost"],
            "latency": summarise(self.seconds),
            "storage": sum(storage.values()) / max(1, len(storage) * q * v),
            "download": totals["download"] / max(1, totals["downloads"] * v * r),
            "upload": totals["upload"] / max(1, totals["downloads"] * q * r),
            "moved": totals["moved"],
            "waste": self.waste,
        }


def play(
    scores: Sequence[Score], workload: Workload, rounds: int | None, duration: float | None
) -> Iterator[Outcome]:
    """The schemes take turns, until each has had `rounds` or `duration` is up."""
    deadline = time.monotonic() + duration if duration is not None else float("inf")
    for number in count(1):
        case = workload.next_case()
        for score in scores:
            stored = score.stored
            try:
                product = stored @ case.B
            except ClusterError as error:
                outcome = Outcome(stored.scheme, number, None, False, str(error))
            else:
                report = stored.last_round
                assert report
                outcome = Outcome(
                    stored.scheme, number, report, workload.is_right(case, product, report.error_bound)
                )
            score.add(outcome)
            yield outcome
        if number == rounds or time.monotonic() >= deadline:
            return
