"""Who is late in a round, and what happens now. Only this file reads `cancel_spare` and `rescue`.

Up to S late workers in a group are the code's own business, and a round covers for them in one of two ways.

Spare work. On a core of its own, a worker starts its spare tasks as soon as its early ones are done: they
cost nobody anything. Where local workers share cores, spare work would take time from the early work that
is about to make it needless. There it is held until the round has been quiet for longer than the
outstanding early work should take, which in a healthy round never happens. With `rescue=False` none is
held, as in the paper. Nor is any held behind slow links, where local workers stand for other hosts.

Stand-ins. A term of Aᵀ·B takes L workers to redo, each with a copy of its operand, so nobody is asked in
advance. They are asked once only a few workers are left, and those have been quiet for longer than their
work should take. The same goes for a Gram product, and for a short round on plain pieces.

Either way, the next round does not count on a worker that sent nothing, so one that stays late costs the
wait only once. Beyond S, it takes a rescue: other workers are recruited once the round has been quiet for
twice as long as it had taken. Each rescue doubles that, since helpers may need as long as those they replace.

A plan whose early results need no decoding gives them a head start. Its short rounds have no spare tasks, and
its held ones wait a little longer. That is costly if another worker is late each time. So when surprises come
close together, the next few rounds are wary, and give no head start.
"""

from collections import defaultdict
from collections.abc import Set
from dataclasses import dataclass, field
from enum import Enum, auto
from math import inf
from typing import Any

from lcsud.coding.schemes.plans import RoundPlan
from lcsud.coding.tuning import Tuning
from lcsud.master.core.attempts import OVERDUE
from lcsud.master.core.pieces.matrix import PlacedMatrix
from lcsud.master.core.roster import Members
from lcsud.master.core.rounds.schedule import TaskList
from lcsud.protocol import messages as m

_SPARE_GRACE, _STAND_IN_GRACE = 1.25, 1.5
_LEAST_WAIT = 0.003  # seconds: a healthy worker can wait this long for a processor
_MOST_SURPRISES = 3.5  # after which 31 rounds are wary
_FORGOTTEN = 0.25  # of a surprise, with each round that has none
_NOBODY: Set[int] = frozenset()


class Response(Enum):
    RELEASE_SPARES = auto()
    STAND_IN = auto()
    """For those who are `passed_over`, with the pieces that are in place."""
    RESCUE = auto()
    """From all who are awaited, even if pieces must move."""


@dataclass(slots=True)
class Punctuality:
    """What one round on a matrix tells the next."""

    late: set[int] = field(default_factory=set)
    """Workers that a round was rescued from, and that have not answered in time since."""
    unheard: dict[RoundPlan, Set[int]] = field(default_factory=dict)
    """Workers that were waited for in the last round with a plan, and sent nothing."""
    usual_seconds: float = 0.5
    surprises: float = 0.0
    """Recent rounds in which a head start ran out."""
    wary_rounds: int = 0
    """Still to come."""

    def note_head_start(self, ran_out: bool) -> None:
        """One surprise makes no round wary, a second makes three so, and a third fifteen."""
        if ran_out:
            self.surprises = min(_MOST_SURPRISES, self.surprises + 1)
            self.wary_rounds = int(4 ** (self.surprises - 1)) - 1
        else:
            self.surprises = max(0.0, self.surprises - _FORGOTTEN)


class Lateness:
    """Of one round. By itself it covers for nobody, and only rescues."""

    def __init__(
        self, matrix: PlacedMatrix, plan: RoundPlan, past: Punctuality, members: Members, now: float
    ) -> None:
        self.cancels = matrix.spec.cancel_spare
        """If not, the round waits for every task."""
        self.answered: set[int] = set()
        self.rescued = self.passed_over = _NOBODY
        """Workers for whom others were recruited, and those that others stand in for."""
        self.is_holding = False
        self.due = inf
        """When `alarm` should be called."""
        self._may_rescue, self._stragglers = matrix.spec.rescue, matrix.redundancy.stragglers
        self._plan, self._past, self._members, self._began_at = plan, past, members, now
        self._doubted = past.unheard.get(plan, _NOBODY) | past.late
        self._watched: set[int] = set()  # those that the next round will doubt, unless they answer
        self._taken: float | None = None  # seconds until the latest results
        self._quiet, self._rescues = 0.0, 0
        self._gives_head_start = plan.prefers_early_results and not past.wary_rounds
        self._was_surprised = False

    @property
    def known_late(self) -> Set[int]:
        """They are asked too, as their chance to show otherwise, but no group should depend on them."""
        return self._past.late if self.cancels else _NOBODY

    def hold(self, worker: int, tasks: TaskList) -> bool:
        """Note tasks that are being sent and can be cancelled, and say whether the spare ones must wait."""
        return False

    def stop_holding(self) -> None:
        """Nothing is held from now on."""

    def holds_for(self, worker: int) -> bool:
        """Whether spare work may be waiting for results of this worker's."""
        return False

    def note_results(self, worker: int, message: m.Results, now: float) -> None:
        self.answered.add(worker)
        self._taken, self._quiet = now - self._began_at, 0.0
        if not self._rescues:
            self._past.late.discard(worker)

    def note_progress(self) -> None:
        """The quiet so far was nobody's fault."""
        self._quiet = 0.0

    def put_off(self, now: float) -> None:
        """The alarm is due, but the quiet was nobody's fault."""
        self.due = now + self._usual_wait(now)

    def note_rescue(self, late: Set[int]) -> None:
        """Helpers were found, after a RESCUE."""
        self._rescues, self._quiet = self._rescues + 1, 0.0
        self._past.late |= late
        self.rescued |= late

    def note_avoided(self) -> None:
        """Helpers were found for those who are `known_late`."""
        self.rescued |= self.known_late

    def alarm(self, awaited: Set[int], now: float) -> Response | None:
        return None

    def tick(self, seconds: float) -> Response | None:
        """Time has passed in which the round was waiting for workers."""
        self._quiet += seconds
        taken = self._past.usual_seconds if self._taken is None else self._taken
        if not self._may_rescue or self._quiet <= max(OVERDUE, 2 * taken) * 2**self._rescues:
            return None
        if self.is_holding:  # those who were told to wait are not late
            self._quiet = 0.0
            return Response.RELEASE_SPARES
        return Response.RESCUE

    def conclude(self) -> None:
        """The round has succeeded."""
        if self._taken is not None:
            self._past.unheard[self._plan] = self._watched - self.answered
            self._past.usual_seconds = self._taken
        if self._gives_head_start:
            self._past.note_head_start(ran_out=self._was_surprised)
        elif self._plan.prefers_early_results:
            self._past.wary_rounds = max(0, self._past.wary_rounds - 1)

    def _usual_wait(self, now: float) -> float:
        """By so much, one healthy worker may be behind the others."""
        return max(_LEAST_WAIT, (now - self._began_at) / 2)


class _SpareWork(Lateness):
    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self._early: dict[int, int] = {}  # results still to come, by worker
        self._may_hold = self._may_rescue and _share_cores(self._members)

    def hold(self, worker: int, tasks: TaskList) -> bool:
        if not (self._may_hold and worker in self._members.local and tasks.early):
            return False
        self._watched.add(worker)
        if worker not in self._doubted:
            self._early[worker] = tasks.early
        is_held = bool(tasks.spare) and self._doubted.isdisjoint(tasks.stands_in_for)
        self.is_holding |= is_held
        return is_held

    def stop_holding(self) -> None:
        self._may_hold, self.is_holding, self.due = False, False, inf

    def holds_for(self, worker: int) -> bool:
        return worker in self._early

    def note_results(self, worker: int, message: m.Results, now: float) -> None:
        super().note_results(worker, message, now)
        early, results = self._early, len(message.steps)
        if (left := early.pop(worker, 0) - results) > 0:
            early[worker] = left
        if self.is_holding and results:
            turns = max(sum(early.values()) / self._members.cores, *early.values(), 1)
            least = self._usual_wait(now) if self._gives_head_start else 0.0
            self.due = now + max(least, _SPARE_GRACE * turns * message.cpu / results)

    def alarm(self, awaited: Set[int], now: float) -> Response | None:
        self._was_surprised = True
        return Response.RELEASE_SPARES


class _StandIns(Lateness):
    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self._watched.update(self._doubted)
        self.passed_over = self._watched
        self._cpu: dict[int, float] = defaultdict(float)  # behind each worker's results
        self._heard_at = 0.0

    def note_results(self, worker: int, message: m.Results, now: float) -> None:
        super().note_results(worker, message, now)
        self._cpu[worker] += message.cpu
        self._heard_at, self.due = now, now + self._usual_wait(now)

    def alarm(self, awaited: Set[int], now: float) -> Response | None:
        """Standing in for up to S workers is the code's own tolerance. For more, it is a rescue."""
        left, members, self.due = awaited - self.passed_over, self._members, inf
        if not 0 < len(left) <= max(self._stragglers, len(self._cpu)):
            return None
        if len(members.local) > members.cores:  # some may not have had their turn on one
            turns = max(1, len(left & members.local) / members.cores)
            if (due := self._heard_at + _STAND_IN_GRACE * turns * max(self._cpu.values())) > now:
                self.due = due
                return None
        overdue = awaited - self.answered or awaited
        if not self._may_rescue and len(overdue | (self.passed_over - self.answered)) > self._stragglers:
            return None
        self._watched.update(overdue)
        self._was_surprised = True
        return Response.STAND_IN

    def conclude(self) -> None:
        super().conclude()
        if len(unheard := self.passed_over - self.answered) > self._stragglers:
            self.rescued |= unheard


def plan_for(
    matrix: PlacedMatrix, asked: RoundPlan, columns: int, past: Punctuality, members: Members, tuning: Tuning
) -> RoundPlan:
    """A short round may have a plan without spare tasks. That takes a timer, and so needs `rescue`.

    Where spare tasks would be held back anyway, it may be longer and still gain by that.
    """
    spec, code = matrix.spec, matrix.code
    if asked.for_short_rounds is asked or past.wary_rounds or not (spec.rescue and spec.cancel_spare):
        return asked
    cost = code.task_cost((0, code.extent), columns) * code.blocks / len(matrix.layout.roster)
    is_short = cost < (tuning.brief_cost if _share_cores(members) else tuning.tiny_cost)
    return asked.for_short_rounds if is_short else asked


def _share_cores(members: Members) -> bool:
    """Behind slow links, local workers stand for other hosts."""
    return len(members.local) > members.cores and not members.has_slow_links


def lateness_for(
    matrix: PlacedMatrix, plan: RoundPlan, past: Punctuality, members: Members, now: float
) -> Lateness:
    can_cover = matrix.spec.cancel_spare and (plan.has_spare_tasks or matrix.redundancy.stragglers)
    kind = Lateness if not can_cover else _SpareWork if plan.has_spare_tasks else _StandIns
    return kind(matrix, plan, past, members, now)
