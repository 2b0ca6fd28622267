"""What a round counts as it goes. It holds no arrays, so it can outlive the round."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence, Set
from dataclasses import dataclass, field
from math import prod

from lcsud.master.core.records import record
from lcsud.master.core.reports import Arrival, GroupReport, RoundReport
from lcsud.master.core.rounds.tasks import COMPLETE, GroupProgress, Task
from lcsud.protocol.messages import Results


@record
class _Delivery:
    worker: int
    steps: tuple[int, ...]
    at: float
    seconds: float
    multiplications: int


@dataclass(slots=True)
class Tally:
    """The round fills it in. Its fields are those of the report, unless they say otherwise."""

    began_at: float
    available: Sequence[int] = ()
    short_of_slack: bool = False
    """Its groups were smaller than L+S."""
    waste: float = 0.0
    moved: int = 0
    download: dict[int, int] = field(default_factory=lambda: defaultdict(int))
    encoding: dict[int, int] = field(default_factory=lambda: defaultdict(int))
    rejected: tuple[int, ...] = ()
    rescued: Set[int] = frozenset()
    groups: Sequence[GroupProgress] = ()
    decoding: int = 0
    error_bound: float = 0.0
    tolerance: float = 0.0
    _deliveries: list[_Delivery] = field(default_factory=list)

    def note_results(self, worker: int, message: Results, now: float) -> None:
        delivery = _Delivery(worker, message.steps, now, message.seconds, message.multiplications)
        self._deliveries.append(delivery)

    def report(self, called_at: float, done_at: float, returned_at: float) -> RoundReport:
        """Made only when the user asks for it, which for most rounds is never."""
        groups = sorted((g for g in self.groups if g.state is COMPLETE), key=lambda group: group.planned.span)
        deliveries = self._deliveries
        position = {step.number: index for index, group in enumerate(groups) for step in group.steps}
        sizes = {step.number: prod(step.result_shape) for group in self.groups for step in group.steps}
        times = [delivery.at for delivery in deliveries] or [self.began_at]
        first, last = times[0], times[-1]
        return RoundReport(
            seconds=returned_at - called_at,
            groups=tuple(map(_group_report, groups)),
            download=self._by_worker(self.download.items()),
            upload=self._by_worker((one.worker, sizes[n]) for one in deliveries for n in one.steps),
            moved=self.moved,
            error_bound=self.error_bound,
            tolerance=self.tolerance,
            rejected=self.rejected,
            rescued=tuple(sorted(self.rescued)),
            waste=self.waste,
            computing=self._by_worker((one.worker, one.multiplications) for one in deliveries),
            encoding=self._by_worker(self.encoding.items()),
            decoding=self.decoding,
            phases={
                "prepare": self.began_at - called_at,
                "first result": first - self.began_at,
                "last result": last - first,
                "decode and check": done_at - last,
                "return": returned_at - done_at,
            },
            arrivals=tuple(
                Arrival(
                    worker=one.worker,
                    groups=tuple(dict.fromkeys(position[n] for n in one.steps if n in position)),
                    at=one.at - called_at,
                    seconds=one.seconds,
                )
                for one in deliveries
            ),
        )

    def _by_worker(self, counts: Iterable[tuple[int, int]]) -> dict[int, int]:
        totals = Counter(dict.fromkeys(self.available, 0))
        for worker, count in counts:
            totals[worker] += count
        return dict(sorted(totals.items()))


def _group_report(group: GroupProgress) -> GroupReport:
    def workers_of(tasks: Iterable[Task]) -> tuple[int, ...]:
        return tuple(dict.fromkeys(task.owner.worker for task in tasks))

    used = (group.done[point] for point in group.decoded_from)
    return GroupReport(workers=workers_of(group.tasks.values()), decoded_from=workers_of(used))
