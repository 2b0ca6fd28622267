"""Which workers are available, and the callers who are waiting for some of them."""

from collections.abc import Callable
from functools import partial
from typing import Any

from lcsud.coding.errors import ClusterError
from lcsud.master.core.commands import Command, Finish
from lcsud.master.core.events import AwaitClearLinks, AwaitWorkers
from lcsud.master.core.pieces.placing import Placing
from lcsud.master.core.pieces.refills import Refills
from lcsud.master.core.roster import Members

Condition = Callable[[float], bool | ClusterError]
"""Given the time, it says whether a wait is over, or why it has failed."""


class Waits:
    def __init__(self, members: Members, refills: Refills, placing: Placing, commands: list[Command]) -> None:
        self._members, self._refills, self._placing, self._commands = members, refills, placing, commands
        self.conditions: dict[Any, Condition] = {}
        """By ticket."""

    def available(self) -> list[int]:
        """The workers that the next round would use, on whichever matrix."""
        up = (worker for worker in self._members.roster if worker in self._members.up)
        return [worker for worker in up if self._is_used(worker)]

    def await_workers(self, request: AwaitWorkers, now: float) -> None:
        self.conditions[request.ticket] = partial(self._has_enough, request, now + request.seconds)
        self.advance(now)

    def await_clear_links(self, request: AwaitClearLinks, now: float) -> None:
        """Only a later tick can tell."""
        self.conditions[request.ticket] = lambda later: later > now and not self._members.traffic.rounds

    def advance(self, now: float) -> None:
        for ticket, condition in list(self.conditions.items()):
            if outcome := condition(now):
                del self.conditions[ticket]
                self._commands.append(Finish(ticket, None if outcome is True else outcome))

    def abandon(self, ticket: Any) -> None:
        if self.conditions.pop(ticket, None):
            self._commands.append(Finish(ticket, ClusterError("the wait was abandoned")))

    def _has_enough(self, request: AwaitWorkers, deadline: float, now: float) -> bool | ClusterError:
        count = len(self.available())
        if count >= request.count or now < deadline:
            return count >= request.count
        absences = self._members.absences(self._members.roster) or "no more are expected"
        return ClusterError(
            f"only {count} of {request.count} workers are available after {request.seconds:g} s: {absences}",
            "start or restore more, or allow more time. Those on other hosts must be able to "
            "reach the address that listen= gives",
        )

    def _is_used(self, worker: int) -> bool:
        return all(
            worker not in matrix.layout or worker in matrix.available(self._members.up)
            for matrix in self._refills.in_doubt(self._members[worker])
            if worker not in matrix.ready and matrix.id not in self._placing.waiting
        )
