"""Which workers are available, and the callers who are waiting for some of them."""

from collections.abc import Callable
from functools import partial
from typing import Any

from lcsud.coding.errors import ClusterError
from lcsud.master.core.attempts import OVERDUE
from lcsud.master.core.commands import Command, Finish
from lcsud.master.core.events import AwaitClearLinks
from lcsud.master.core.pieces.matrix import PlacedMatrix
from lcsud.master.core.pieces.placing import Placing
from lcsud.master.core.pieces.refills import Refills
from lcsud.master.core.roster import Members

Condition = Callable[[float], bool | ClusterError]
"""Given the time, it says whether a wait is over, or why it has failed."""

_NAMED = 6  # workers that are there but not ready, in one message


class Waits:
    def __init__(self, members: Members, refills: Refills, placing: Placing, commands: list[Command]) -> None:
        self._members, self._refills, self._placing, self._commands = members, refills, placing, commands
        self.conditions: dict[Any, Condition] = {}
        """By ticket."""

    def available(self) -> list[int]:
        """The workers that the next round would use, on whichever matrix."""
        up = self._members.up
        return [
            worker
            for worker in self._members.roster
            if worker in up and all(worker in matrix.available(up) for matrix in self._lacking(worker))
        ]

    def filled(self) -> list[int]:
        """Those that have all their pieces, and are not leaving. Rounds use others only if they must."""
        up = (self._members[worker] for worker in self._members.roster if worker in self._members.up)
        return [member.worker for member in up if not (member.has_notice or self._lacking(member.worker))]

    def await_workers(self, ticket: Any, wanted: int, seconds: float, now: float) -> None:
        """The workers must have been put in doubt."""
        self.conditions[ticket] = partial(self._has_enough, wanted, seconds, now + seconds)
        self.advance(now)

    def await_clear_links(self, request: AwaitClearLinks, now: float) -> None:
        """Only a later tick can tell."""
        self.conditions[request.ticket] = lambda later: later > now and not self._members.traffic.rounds

    def await_answers(self, ticket: Any, now: float) -> None:
        """From the workers that have been put in doubt. Any that is slow is not waited for."""
        members = self._members
        self.conditions[ticket] = lambda later: (
            later > now + OVERDUE or not any(members[worker].is_in_doubt for worker in members.up)
        )

    def advance(self, now: float) -> None:
        for ticket, condition in list(self.conditions.items()):
            if outcome := condition(now):
                del self.conditions[ticket]
                self._commands.append(Finish(ticket, None if outcome is True else outcome))

    def abandon(self, ticket: Any) -> None:
        if self.conditions.pop(ticket, None):
            self._commands.append(Finish(ticket, ClusterError("the wait was abandoned")))

    def _has_enough(self, wanted: int, seconds: float, deadline: float, now: float) -> bool | ClusterError:
        members, filled = self._members, self.filled()
        if now < deadline:
            return sum(not members[worker].is_in_doubt for worker in filled) >= wanted
        if (count := len(filled)) >= wanted:
            return True
        unready = [
            f"worker {n} " + ("has notice" if members[n].has_notice else "is still getting its pieces")
            for n in sorted(members.up.difference(filled))
        ]
        absences = "; ".join(filter(None, [members.absences(members.roster), *unready[:_NAMED]]))
        absences = absences or "no more are expected"
        return ClusterError(
            f"only {count} of {wanted} workers are available after {seconds:g} s: {absences}",
            "start or restore more, or allow more time. Those on other hosts must be able to "
            "reach the address that listen= gives",
        )

    def _lacking(self, worker: int) -> list[PlacedMatrix]:
        """The placed matrices of which it lacks pieces."""
        return [
            matrix
            for matrix in self._refills.in_doubt(self._members[worker])
            if worker in matrix.layout
            and worker not in matrix.ready
            and matrix.id not in self._placing.waiting
        ]
