"""Placements that a caller is waiting for. The filling itself is the supply's, and goes on after they end."""

from dataclasses import dataclass
from typing import Any

from lcsud.coding.errors import InputError, InputTypeError
from lcsud.master.core.commands import Command, Finish
from lcsud.master.core.patience import Attempt, FillTimer
from lcsud.master.core.pieces.matrix import PlacedMatrix
from lcsud.master.core.pieces.refills import Supply
from lcsud.master.core.roster import Incarnation, Members


@dataclass(frozen=True, slots=True)
class _Placement:
    matrix: PlacedMatrix
    attempt: Attempt
    timer: FillTimer


class Placements:
    def __init__(self, members: Members, supply: Supply, timeout: float, commands: list[Command]) -> None:
        self.waiting: dict[int, _Placement] = {}
        """By matrix."""
        self._members, self._supply, self._timeout, self._commands = members, supply, timeout, commands

    def begin(self, ticket: Any, matrix: PlacedMatrix) -> None:
        self.waiting[matrix.number] = _Placement(matrix, Attempt(ticket, "placement"), FillTimer())
        self._supply.add(matrix)

    def advance(self) -> None:
        for placement in list(self.waiting.values()):
            matrix = placement.matrix
            done = len(matrix.ready & self._members.up)
            over = placement.timer.is_over(done, len(matrix.unfilled(self._members.up)))
            if over and done >= matrix.spec.plan.workers_needed:
                del self.waiting[matrix.number]
                self._commands.append(Finish(placement.attempt.ticket))

    def tick(self, seconds: float) -> None:
        members = self._members
        for placement in list(self.waiting.values()):
            matrix, attempt = placement.matrix, placement.attempt
            needed, present = matrix.spec.plan.workers_needed, matrix.present(members.up)
            placement.timer.age(seconds, self._supply.is_coding_for(matrix.unfilled(self._members.up)))
            if reason := attempt.reason_to_give_up(
                seconds, self._timeout, needed, present, members, members.roster
            ):
                self.fail(matrix.number, reason)

    def note_loss(self, member: Incarnation) -> None:
        for placement in self.waiting.values():
            placement.attempt.note_loss(member)

    def abandon(self, ticket: Any) -> None:
        for number in [n for n, placement in self.waiting.items() if placement.attempt.ticket is ticket]:
            self.fail(number, "it was abandoned")

    def fail(self, matrix: int, reason: str | Exception) -> None:
        if placement := self.waiting.pop(matrix, None):
            self._supply.release(matrix)
            is_about_a = isinstance(reason, InputError | InputTypeError)
            error = reason if is_about_a else placement.attempt.failure(reason)
            self._commands.append(Finish(placement.attempt.ticket, error))
