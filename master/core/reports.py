"""What the master tells its user about rounds, workers and faults."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import reduce
from typing import Any

PARTS = ("download", "computing", "upload", "decoding", "check", "waiting", "copying")
"""Of a round's time."""


@dataclass(frozen=True, slots=True)
class GroupReport:
    """One group of a round.

    workers       Those with an early task, then those with a spare one, then any that took over work.
    decoded_from  The workers whose results were used.
    """

    workers: tuple[int, ...]
    decoded_from: tuple[int, ...]


@dataclass(frozen=True, slots=True)
class Arrival:
    """One message of results.

    worker   The worker that sent it.
    groups   The groups that the results are for, as indices into the report's `groups`.
    at       The seconds into the round at which the master had them.
    seconds  The time that the worker spent computing them.
    """

    worker: int
    groups: tuple[int, ...]
    at: float
    seconds: float


@dataclass(frozen=True, slots=True)
class RoundReport:
    """How one round went. Get it from `stored.last_round`, or from the `report` of a submitted round.

    >>> tall = cluster.place([[1, 2]] * 60)
    >>> product = tall @ [5, 6]
    >>> [len(group.decoded_from) for group in tall.last_round.groups]  # six groups, two results each
    [2, 2, 2, 2, 2, 2]

    seconds      The time from the call to its return.
    groups       The groups that had anything to compute. Each has `workers` and `decoded_from`.
    download     The elements that were sent to each worker, as {worker: count}.
    upload       The elements that came from each worker before the round ended.
    moved        The elements of coded A that had to be sent for this round.
    error_bound  A bound on any entry's error, relative to ‖row of A‖·‖column of B‖. It is 0 if exact.
    tolerance    The largest error in one entry that could have got past the check, in the same units.
    rejected     The workers that were caught sending wrong numbers.
    rescued      The workers that were merely late, and whose work was given to others.
    waste        The work that changed hands needlessly since the last round, as workers came or went.
    computing    The multiplications behind each worker's upload, by its own count.
    encoding     The multiplications that the master spent on coding each worker's download.
    decoding     The multiplications that the master spent on decoding.
    phases       `seconds`, divided into prepare, first result, last result, decode and check, and return.
    arrivals     The messages of results. Each has `worker`, `groups`, `at` and `seconds`.
    breakdown    `seconds`, divided into download, computing, upload, decoding, check, waiting and copying.
                 These follow the last result that the round needed.
    rounds       How many rounds the report covers. A Gram product may take two.
    """

    seconds: float
    groups: tuple[GroupReport, ...]
    download: dict[int, int]
    upload: dict[int, int]
    moved: int
    error_bound: float
    tolerance: float
    rejected: tuple[int, ...]
    rescued: tuple[int, ...]
    waste: float
    computing: dict[int, int]
    encoding: dict[int, int]
    decoding: int
    phases: dict[str, float]
    arrivals: tuple[Arrival, ...]
    breakdown: dict[str, float]
    rounds: int = 1


def one_after_another(reports: Sequence[RoundReport]) -> RoundReport:
    """Of rounds that each multiply by the last one's product. Their errors add up, and magnify each other."""

    def added(*counts: Mapping[Any, Any]) -> dict[Any, Any]:
        totals: Counter[Any] = Counter()
        for own in counts:
            totals.update(own)
        return dict(totals)

    def either(*workers: Iterable[int]) -> tuple[int, ...]:
        return tuple(sorted(set().union(*workers)))

    def both(one: RoundReport, other: RoundReport) -> RoundReport:
        later = (
            replace(own, groups=tuple(n + len(one.groups) for n in own.groups), at=own.at + one.seconds)
            for own in other.arrivals
        )
        return RoundReport(
            seconds=one.seconds + other.seconds,
            groups=one.groups + other.groups,
            download=added(one.download, other.download),
            upload=added(one.upload, other.upload),
            moved=one.moved + other.moved,
            error_bound=one.error_bound + other.error_bound * (1 + one.error_bound),
            tolerance=one.tolerance + other.tolerance * (1 + one.tolerance),
            rejected=either(one.rejected, other.rejected),
            rescued=either(one.rescued, other.rescued),
            waste=one.waste + other.waste,
            computing=added(one.computing, other.computing),
            encoding=added(one.encoding, other.encoding),
            decoding=one.decoding + other.decoding,
            phases=added(one.phases, other.phases),
            arrivals=(*one.arrivals, *later),
            breakdown=added(one.breakdown, other.breakdown),
            rounds=one.rounds + other.rounds,
        )

    return reduce(both, reports)


@dataclass(frozen=True, slots=True)
class WorkerStatus:
    """How things stand with one worker.

    state   One of "ready", "filling", "leaving", "joining", "frozen", "dead" and "away".
    host    The name of its host, or None if it is not connected.
    pid     Its process id on that host, or None if it has no process.
    bytes   The size of the pieces that it holds, of all the placed matrices.
    filled  The share of its pieces that it has, from 0 to 1.
    late    Whether a round has ended without it, and it has not caught up since.
    """

    state: str
    host: str | None
    pid: int | None
    bytes: int
    filled: float
    late: bool


@dataclass(frozen=True, slots=True)
class ClusterStatus:
    """How things stood when `cluster.status()` was called.

    workers   A record for each worker, by its number.
    sent      The bytes that the master has sent to its workers since it started.
    received  The bytes that it has received from them.
    """

    workers: dict[int, WorkerStatus]
    sent: int
    received: int


@dataclass(frozen=True, slots=True)
class Fault:
    """Something that went wrong with a worker.

    worker  The worker's number.
    kind    One of "lost", "frozen", "rejected" and "crashing".
    detail  The rest of a sentence that begins "worker 3".
    at      The `time.time()` at which the master noticed it.
    """

    worker: int
    kind: str
    detail: str
    at: float = field(default=0.0, compare=False)  # the shell fills it in, as the core has no clock

    def __str__(self) -> str:
        return f"worker {self.worker} {self.detail}"
