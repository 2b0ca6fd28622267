"""Which workers are available, and the callers who are waiting for enough of them."""

from dataclasses import dataclass
from typing import Any

from lcsud.coding.errors import ClusterError
from lcsud.master.core.commands import Command, Finish
from lcsud.master.core.events import AwaitWorkers
from lcsud.master.core.pieces.matrix import PlacedMatrix
from lcsud.master.core.pieces.placing import Placing
from lcsud.master.core.pieces.refills import Refills
from lcsud.master.core.roster import Members


@dataclass(frozen=True, eq=False, slots=True)
class _Wait:
    request: AwaitWorkers
    deadline: float


class Waits:
    def __init__(self, members: Members, refills: Refills, placing: Placing, commands: list[Command]) -> None:
        self._members, self._refills, self._placing, self._commands = members, refills, placing, commands
        self._waits: list[_Wait] = []

    def available(self) -> list[int]:
        """The workers that the next round would use, on whichever matrix."""
        members = self._members
        return [
            worker
            for worker in members.roster
            if worker in members.up
            and all(self._is_used(worker, matrix) for matrix in self._refills.in_doubt(members[worker]))
        ]

    def begin(self, request: AwaitWorkers, now: float) -> None:
        self._waits.append(_Wait(request, now + request.seconds))
        self.advance(now)

    def advance(self, now: float) -> None:
        if not self._waits:
            return
        count = len(self.available())
        for wait in list(self._waits):
            request = wait.request
            if count >= request.count:
                self._end(wait, None)
            elif now >= wait.deadline:
                absences = self._members.absences(self._members.roster) or "no more are expected"
                error = ClusterError(
                    f"only {count} of {request.count} workers are available after {request.seconds:g} s: "
                    f"{absences}",
                    "start or restore more, or allow more time. Those on other hosts must be able to "
                    "reach the address that listen= gives",
                )
                self._end(wait, error)

    def abandon(self, ticket: Any) -> None:
        for wait in [wait for wait in self._waits if wait.request.ticket is ticket]:
            self._end(wait, ClusterError("the wait was abandoned"))

    def _is_used(self, worker: int, matrix: PlacedMatrix) -> bool:
        if worker in matrix.ready or matrix.id in self._placing.waiting:
            return True
        return worker not in matrix.layout or worker in matrix.available(self._members.up)

    def _end(self, wait: _Wait, error: Exception | None) -> None:
        self._waits.remove(wait)
        self._commands.append(Finish(wait.request.ticket, error))
