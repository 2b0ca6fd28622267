"""What a round counts as it goes. It holds no arrays, so it can outlive the round."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence, Set
from math import prod

from lcsud.master.core.jobs import Checked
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


class Tally:
    def __init__(self, began_at: float) -> None:
        self.available: list[int] = []
        self.short_of_slack = False
        self._began_at = began_at
        self._waste = self.error_bound = self._tolerance = 0.0
        self._moved = self._decoding = 0
        self._download: dict[int, int] = {}
        self._encoding: dict[int, int] = {}
        self._deliveries: list[_Delivery] = []
        self._groups: Sequence[GroupProgress] = []
        self._rejected: list[int] = []
        self._rescued: Set[int] = frozenset()

    def note_start(self, available: list[int], waste: float, short_of_slack: bool) -> None:
        self.available, self._waste, self.short_of_slack = available, waste, short_of_slack

    def note_download(self, worker: int, elements: int) -> None:
        self._download[worker] = self._download.get(worker, 0) + elements

    def note_encoding(self, multiplications: Mapping[int, int]) -> None:
        for worker, count in multiplications.items():
            self._encoding[worker] = self._encoding.get(worker, 0) + count

    def note_moved(self, elements: int) -> None:
        self._moved += elements

    def note_results(self, worker: int, message: Results, now: float) -> None:
        self._deliveries.append(
            _Delivery(worker, message.steps, now, message.seconds, message.multiplications)
        )

    def note_rejected(self, worker: int) -> None:
        self._rejected.append(worker)

    def note_end(self, groups: Sequence[GroupProgress], checked: Checked, rescued: Set[int]) -> None:
        self._groups, self._decoding, self._rescued = groups, checked.multiplications, rescued
        self.error_bound, self._tolerance = checked.error_bound, checked.tolerance

    def report(self, called_at: float, done_at: float, returned_at: float) -> RoundReport:
        """Made only when the user asks for it, which for most rounds is never."""
        groups = sorted(
            (g for g in self._groups if g.state is COMPLETE), key=lambda group: group.planned.span
        )
        deliveries = self._deliveries
        position = {step.number: index for index, group in enumerate(groups) for step in group.steps}
        sizes = {step.number: prod(step.result_shape) for group in self._groups for step in group.steps}
        times = [delivery.at for delivery in deliveries] or [self._began_at]
        first, last = times[0], times[-1]
        return RoundReport(
            seconds=returned_at - called_at,
            groups=tuple(map(_group_report, groups)),
            download=self._by_worker(self._download.items()),
            upload=self._by_worker((one.worker, sizes[n]) for one in deliveries for n in one.steps),
            moved=self._moved,
            error_bound=self.error_bound,
            tolerance=self._tolerance,
            rejected=tuple(self._rejected),
            rescued=tuple(sorted(self._rescued)),
            waste=self._waste,
            computing=self._by_worker((one.worker, one.multiplications) for one in deliveries),
            encoding=self._by_worker(self._encoding.items()),
            decoding=self._decoding,
            phases={
                "prepare": self._began_at - called_at,
                "first result": first - self._began_at,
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
