"""What a round counts as it goes. It holds no arrays, so it can outlive the round."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping, Sequence, Set
from dataclasses import dataclass, field
from math import prod

from lcsud.master.core.records import record
from lcsud.master.core.reports import PARTS, Arrival, GroupReport, RoundReport
from lcsud.master.core.rounds.schedule import TaskList
from lcsud.master.core.rounds.tasks import COMPLETE, GroupProgress, Task
from lcsud.protocol.messages import Results


@record
class _Order:
    """One Work."""

    worker: int
    tasks: TaskList
    at: float
    is_local: bool
    """If so, the worker's clock is the master's."""


@record
class _Delivery:
    worker: int
    steps: tuple[int, ...]
    at: float
    seconds: float
    multiplications: int
    read_at: float
    sent_at: float
    is_awaited: bool
    """It is not if the round already had all the results that it needs."""


@dataclass(slots=True)
class Tally:
    """The round fills it in. Its fields are those of the report, unless they say otherwise."""

    began_at: float
    available: Sequence[int] = ()
    short_of_slack: bool = False
    """Its groups were smaller than L+S."""
    waste: float = 0.0
    moved: int = 0
    encoding: dict[int, int] = field(default_factory=lambda: defaultdict(int))
    rejected: tuple[int, ...] = ()
    rescued: Set[int] = frozenset()
    groups: Sequence[GroupProgress] = ()
    decoding: int = 0
    error_bound: float = 0.0
    tolerance: float = 0.0
    check_seconds: float = 0.0
    _orders: list[_Order] = field(default_factory=list)
    _deliveries: list[_Delivery] = field(default_factory=list)

    def note_work(self, worker: int, tasks: TaskList, now: float, is_local: bool) -> None:
        self._orders.append(_Order(worker, tasks, now, is_local))

    def note_results(self, worker: int, message: Results, now: float, is_awaited: bool) -> None:
        self._deliveries.append(
            _Delivery(
                worker,
                message.steps,
                now,
                message.seconds,
                message.multiplications,
                message.read_at,
                message.sent_at,
                is_awaited,
            )
        )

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
            download=self._by_worker((one.worker, one.tasks.operand_elements) for one in self._orders),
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
            breakdown=self._breakdown(called_at, done_at, returned_at, sizes),
        )

    def _breakdown(
        self, called_at: float, done_at: float, returned_at: float, sizes: Mapping[int, int]
    ) -> dict[str, float]:
        """Workers overlap, so their times cannot be added up. This follows the one that ended the round."""
        parts, complete_at = dict.fromkeys(PARTS, 0.0), self.began_at
        if awaited := [one for one in self._deliveries if one.is_awaited and one.steps]:
            parts |= self._way_of(awaited[-1], sizes)
            complete_at = awaited[-1].at
        parts["check"] = min(self.check_seconds, done_at - complete_at)
        parts["decoding"] = done_at - complete_at - parts["check"]
        parts["copying"] = (self.began_at - called_at) + (returned_at - done_at)
        return parts

    def _way_of(self, last: _Delivery, sizes: Mapping[int, int]) -> dict[str, float]:
        """From the start of the round until these results came."""
        orders = (one for one in reversed(self._orders) if one.worker == last.worker and one.at <= last.at)
        order = next(one for one in orders if any(task.step in last.steps for task in one.tasks.tasks))
        own = [one for one in self._deliveries if (one.worker, one.read_at) == (last.worker, last.read_at)]
        own = [one for one in own if one.at <= last.at]
        at_worker = min(max(0.0, last.sent_at - last.read_at), last.at - order.at)
        travelling = last.at - order.at - at_worker
        if order.is_local:
            download = min(max(0.0, last.read_at - order.at), travelling)
        else:  # its clock cannot tell the two ways apart, so they count by their sizes
            down, up = order.tasks.operand_elements, sum(sizes[step] for one in own for step in one.steps)
            download = travelling * down / max(1, down + up)
        computing = min(sum(one.seconds for one in own), at_worker)
        waiting = (order.at - self.began_at) + (at_worker - computing)
        return {
            "download": download,
            "computing": computing,
            "upload": travelling - download,
            "waiting": waiting,
        }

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
