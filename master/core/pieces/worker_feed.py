"""The feed in which each worker reads A and codes its own pieces. Each such matrix has a `Reading`.

A worker that cannot read A, or reads other numbers than it should, is left to the `MasterFeed`.
"""

from collections.abc import Mapping, Set
from itertools import count
from typing import Any

from lcsud.coding.numbers.passes import Pass
from lcsud.coding.spans import Spans
from lcsud.coding.tuning import Tuning
from lcsud.master.core.commands import Command
from lcsud.master.core.jobs import Need, Vet, Vetted
from lcsud.master.core.pieces.backlog import Backlog
from lcsud.master.core.pieces.matrix import PlacedMatrix, Registry
from lcsud.master.core.pieces.readings import Order, Reading
from lcsud.master.core.roster import Incarnation, Members
from lcsud.master.core.settings import Brief
from lcsud.protocol import messages as m


class WorkerFeed:
    def __init__(self, members: Members, registry: Registry, tuning: Tuning, commands: list[Command]) -> None:
        self.readings: dict[int, Reading] = {}
        """By the matrix's id. One of integers is summed before it is in the registry."""
        self._members, self._matrices, self._commands = members, registry.matrices, commands
        self._patience, self._numbers = tuning.least_read_seconds, count()
        self._active: dict[int, dict[Incarnation, Backlog]] = {}
        """The readings in which anything is going on, each with the workers that may lack pieces."""

    def begin(self, matrix_id: int, brief: Brief, over: Pass[Any], reads: Mapping[int, Spans]) -> None:
        """The arguments are those of `Reading`."""
        members, commands = self._members, self._commands
        self.readings[matrix_id] = Reading(matrix_id, brief, over, reads, members, self._numbers, commands)
        self._active[matrix_id] = {}

    def end(self, matrix_id: int) -> None:
        """Those who could not read it are still known."""
        self._active.pop(matrix_id, None)
        if reading := self.readings.pop(matrix_id, None):
            for order in list(reading.orders.values()):
                reading.close(order)

    # As a `Feed`.

    def note(self, backlog: Backlog, matrix: PlacedMatrix) -> None:
        if backlog.reads_itself(matrix):
            self._active.setdefault(matrix.id, {})[backlog.member] = backlog

    def advance(self, matrix_id: int) -> None:
        if (wanting := self._active.get(matrix_id)) is None:
            return
        reading, matrix = self.readings[matrix_id], self._matrices.get(matrix_id)
        for member, backlog in list(wanting.items()):
            if not matrix or member in reading.orders:
                continue
            if reading.can_read(member) and (need := backlog.need(matrix)):
                self._order(reading, matrix, member, need)
            else:  # it is noted again if that changes
                del wanting[member]
        reading.advance(lambda member: not matrix or self._lacks_nothing(member, matrix))
        if not (wanting or reading.orders or reading.job) and reading.is_examined and matrix:
            del self._active[matrix_id]

    def reconsider(self, matrix_id: int) -> None:
        """A need is looked up only when its order is given."""

    def forget(self, backlog: Backlog) -> None:
        for matrix_id, wanting in self._active.items():
            wanting.pop(backlog.member, None)
            self.readings[matrix_id].forget(backlog.member)

    def drop(self, matrix_id: int) -> None:
        self.end(matrix_id)
        for member in self._members:
            member.cannot_read.pop(matrix_id, None)

    def tick(self, seconds: float) -> None:
        for matrix_id, wanting in list(self._active.items()):
            reading = self.readings[matrix_id]
            reading.age(seconds)
            for member, order in reading.orders.items():
                if not self._is_moving(order) and member in wanting and matrix_id in wanting[member].to_visit:
                    wanting[member].to_visit.move_to_end(matrix_id)  # let it get on with other matrices
            self.advance(matrix_id)

    def is_behind(self, workers: Set[int]) -> bool:
        return any(
            member.worker in workers and self._is_moving(order) and not order.is_late
            for matrix_id in self._active
            for member, order in self.readings[matrix_id].orders.items()
        )

    def holds_up(self, matrix_id: int, round: int) -> bool:
        if matrix_id not in self._active:
            return False
        matrix = self._matrices[matrix_id]
        return any(
            self._is_moving(order) and matrix.missing(member.worker, awaited)
            for member, order in self.readings[matrix_id].orders.items()
            if (awaited := matrix.users[round].pieces_awaited(member.worker))
        )

    # What comes of orders. After a job's outcome, its workers are to be served, and the matrix advanced.

    def note_answer(self, member: Incarnation, message: m.Progress | m.HasRead | m.CannotRead) -> None:
        if reading := self.readings.get(message.matrix_id):
            reading.note(member, message)
            self.advance(message.matrix_id)

    def orders_in(self, job: Vet) -> list[Order] | None:
        """None if nobody is waiting for the job any more."""
        reading = self.readings.get(job.matrix_id)
        return reading.in_job() if reading and reading.job is job else None

    def deliver(self, job: Vet, vetted: Vetted) -> list[tuple[int, int]]:
        """Returns the round and the elements of each piece that a round was waiting for."""
        reading, for_rounds = self.readings[job.matrix_id], []
        orders, good = reading.in_job(), reading.take_verdicts(vetted)
        for order in orders:
            need = order.need if order in good else None
            reading.close(order, need.pieces if need else ())
            if order.need:
                self._active[job.matrix_id][order.member].put_first(job.matrix_id)
            if need and isinstance(order.answer, m.HasRead):
                elements = self._adopt(job.matrix_id, order.member, need, order.answer)
                for_rounds += [] if need.round is None else [(need.round, elements)]
        return for_rounds

    def fail(self, job: Vet, reason: str) -> None:
        """Whoever was waiting for the pieces must have been dealt with first."""
        if not (reading := self.readings.get(job.matrix_id)):
            return
        for order in reading.end_job():
            reading.close(order)
            if order.need and order.need.round is None:
                reading.warn_once(f"could not refill worker {order.member.worker}: {reason}")
                self._active[job.matrix_id][order.member].postpone(job.matrix_id)

    # For a placement.

    def is_examined(self, matrix_id: int) -> bool:
        return matrix_id not in self.readings or self.readings[matrix_id].is_examined

    def stragglers(self, matrix_id: int) -> set[int]:
        """Once it is examined: those that have yet to read for themselves, which is not waited for."""
        return {member.worker for member in self._active.get(matrix_id, ())}

    def share_done(self, matrix_id: int) -> float:
        """Of summing a matrix, or of filling the workers that are up."""
        reading, matrix = self.readings.get(matrix_id), self._matrices.get(matrix_id)
        if not matrix:
            return reading.share_done() if reading else 0.0
        orders = reading.orders.values() if reading else ()
        size = matrix.code.elements
        made = sum(one.share_done * sum(map(size, one.need.pieces)) for one in orders if one.need)
        return matrix.share_sent(self._members.up, on_the_way=made)

    def _order(self, reading: Reading, matrix: PlacedMatrix, member: Incarnation, need: Need) -> None:
        """Unless the worker cannot take an order yet."""
        is_awaited = need.round is not None or reading.has_duty(member.worker)
        if member.worker in matrix.holdings and (is_awaited or not self._is_busy(member)):
            matrix.holdings[member.worker].unfinished = ()  # any that the master had begun to send
            reading.give(member, need)

    def _adopt(self, matrix_id: int, member: Incarnation, need: Need, answer: m.HasRead) -> int:
        matrix = self._matrices[matrix_id]
        matrix.note_adopted(member.worker, need.pieces, answer.multiplications)
        self._active[matrix_id][member].unconfirmed.add(matrix_id)
        return sum(map(matrix.code.elements, need.pieces))

    def _lacks_nothing(self, member: Incarnation, matrix: PlacedMatrix) -> bool:
        return matrix.need(member.worker, matrix.wanted(member.worker), round=None) is None

    def _is_busy(self, member: Incarnation) -> bool:
        """With another matrix. Reading many at once would take memory for the slabs of each."""
        orders = (self.readings[matrix_id].orders.get(member) for matrix_id in self._active)
        return any(order and not order.answer and self._is_moving(order) for order in orders)

    def _is_moving(self, order: Order) -> bool:
        """If not, its source may be hanging."""
        return bool(order.answer) or order.quiet <= self._patience
