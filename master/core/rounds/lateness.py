"""When spare work may start.

On a core of its own, a worker starts its spare tasks as soon as its early ones are done: they cost
nobody anything. Where local workers share cores, spare work would take time from the early work
that is about to make it needless. There it is held until the round has been quiet for longer than
the outstanding early work should take. In a healthy round that never happens, and the spare work
needs no cancelling either. Spare work that stands in for a worker which sent nothing in the last
round is not held, so a worker that stays late costs that wait only once. With
`rescue=False` none is held, as in the paper.
"""

from collections.abc import Set
from math import inf

from lcsud.master.core.roster import Members
from lcsud.master.core.rounds.schedule import TaskList

_GRACE = 1.25


class SpareTimer:
    def __init__(self, members: Members, not_awaited: Set[int]) -> None:
        self._members, self._not_awaited = members, not_awaited
        self._early: dict[int, int] = {}  # results still to come, by worker
        self._stopped = False
        self.running = False
        """Whether any work is held."""
        self.unheard: set[int] = set()
        """Workers with early tasks that have sent nothing: so the next round will not wait for them."""
        self.due = inf
        """When to let the held work go."""

    def hold(self, worker: int, tasks: TaskList) -> bool:
        """Note a worker's tasks, and say whether its spare ones must wait."""
        members = self._members
        if self._stopped or worker not in members.local or len(members.local) <= members.cores:
            return False
        if not tasks.early:
            return False
        self.unheard.add(worker)
        if worker not in self._not_awaited:
            self._early[worker] = tasks.early
        if not tasks.spare or not self._not_awaited.isdisjoint(tasks.stands_in_for):
            return False
        self.running = True
        return True

    def arrived(self, worker: int, results: int, cpu: float, now: float) -> None:
        """`cpu` is the processor time that the worker spent on them."""
        self.unheard.discard(worker)
        if worker in self._early:
            self._early[worker] -= results
            if self._early[worker] <= 0:
                del self._early[worker]
        if self.running and results:
            turns = max(sum(self._early.values()) / self._members.cores, *self._early.values(), 1)
            self.due = now + _GRACE * turns * cpu / results

    def awaits(self, worker: int) -> bool:
        """Whether early results of this worker's are still to come."""
        return worker in self._early

    def stop(self) -> None:
        """Nothing is held from now on."""
        self._stopped, self.running, self.due = True, False, inf
