"""Placements that a caller is waiting for. The filling is left to `Refills`, and goes on after they end."""

from typing import Any, NamedTuple

from lcsud.master.core.attempts import Attempt, FillTimer
from lcsud.master.core.commands import Command, Finish
from lcsud.master.core.pieces.health import health
from lcsud.master.core.pieces.matrix import PlacedMatrix, Registry
from lcsud.master.core.pieces.refills import Refills
from lcsud.master.core.pieces.worker_feed import WorkerFeed
from lcsud.master.core.roster import Incarnation, Members


class _Waiting(NamedTuple):
    matrix: PlacedMatrix
    attempt: Attempt
    timer: FillTimer
    takes_over: bool
    """If so, workers that lack pieces are not waited for, and a failure leaves the matrix in place."""


class Placing:
    def __init__(
        self,
        members: Members,
        registry: Registry,
        refills: Refills,
        readers: WorkerFeed,
        timeout: float,
        commands: list[Command],
    ) -> None:
        self.waiting: dict[int, _Waiting] = {}
        """By the matrix's id."""
        self._members, self._registry, self._refills = members, registry, refills
        self._readers, self._timeout, self._commands = readers, timeout, commands

    def begin(self, ticket: Any, matrix: PlacedMatrix, takes_over: bool = False) -> None:
        attempt = Attempt(ticket, "placement", self._members, self._timeout)
        self.waiting[matrix.id] = _Waiting(matrix, attempt, FillTimer(), takes_over)
        if matrix.id in self._registry.matrices:
            return
        self._registry.matrices[matrix.id] = matrix
        if brief := matrix.spec.brief:
            reads = {n: matrix.code.source_rows(n, matrix.wanted(n)) for n in matrix.layout.roster}
            self._readers.begin(matrix.id, brief, matrix.code.encoded.surveying, reads)
        self._refills.hurry(matrix)

    def advance(self) -> None:
        for placement in list(self.waiting.values()):
            matrix = placement.matrix
            done = len(matrix.ready & self._members.up)
            behind = self._behind(placement)
            over = placement.timer.is_over(done, len(behind)) and self._readers.is_examined(matrix.id)
            if over and done >= matrix.spec.redundancy.needed:
                del self.waiting[matrix.id]
                self._commands.append(Finish(placement.attempt.ticket))

    def tick(self, seconds: float) -> None:
        members = self._members
        for placement in list(self.waiting.values()):
            matrix, attempt = placement.matrix, placement.attempt
            needed, present = matrix.spec.redundancy.needed, matrix.present(members.up)
            placement.timer.age(seconds, self._refills.is_behind(matrix.unfilled(self._members.up)))
            if reason := attempt.reason_to_give_up(seconds, needed, present, members.roster):
                self.fail(matrix.id, reason)

    def note_loss(self, member: Incarnation) -> None:
        for placement in self.waiting.values():
            placement.attempt.note_loss(member)

    def abandon(self, ticket: Any) -> None:
        for number in [n for n, placement in self.waiting.items() if placement.attempt.ticket is ticket]:
            self.fail(number, "it was abandoned")

    def fail(self, matrix_id: int, reason: str | Exception) -> None:
        """It is being waited for."""
        placement = self.waiting.pop(matrix_id)
        if not placement.takes_over:
            self.release(matrix_id)
        self._commands.append(Finish(placement.attempt.ticket, placement.attempt.failure_to_place(reason)))

    def release(self, matrix_id: int) -> None:
        self._registry.release(matrix_id)
        self._refills.free_unused()
        if matrix_id in self.waiting:
            self.fail(matrix_id, "it was abandoned")

    def _behind(self, placement: _Waiting) -> set[int]:
        matrix, up = placement.matrix, self._members.up
        if placement.takes_over and health(matrix, self._members).spare >= 0:
            return up - matrix.holdings.keys()  # they have yet to say what they hold
        return matrix.unfilled(up) - (set() if placement.takes_over else self._readers.stragglers(matrix.id))
