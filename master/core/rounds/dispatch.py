"""What goes to a worker next: its queued tasks and their pieces first, and then its backlog."""

from collections.abc import Mapping

from lcsud.coding.tuning import Tuning
from lcsud.master.core.pieces.refills import Refills
from lcsud.master.core.roster import Incarnation, Members
from lcsud.master.core.rounds.round import Round
from lcsud.protocol import messages as m


class Dispatcher:
    def __init__(
        self, rounds: Mapping[int, Round], members: Members, refills: Refills, tuning: Tuning
    ) -> None:
        self._rounds, self._members, self._refills, self._tuning = rounds, members, refills, tuning

    def serve(self, member: Incarnation) -> None:
        """Send as much as the worker's budget allows."""
        if member.worker not in self._members.up:
            return
        for round in self._rounds.values():
            if queue := round.queues.get(member.worker):
                if not self._members.has_room(member):
                    return
                if round.matrix.missing(member.worker, queue.pieces):
                    self._refills.demand(member, round.matrix)
                elif (operands := round.operands.for_tasks(queue)) is not None:
                    self._send(round, member, operands)
        self._refills.serve(member)

    def _send(self, round: Round, member: Incarnation, operands: m.Arrays) -> None:
        worker, members = member.worker, self._members
        queue, slowdown = round.queues.pop(worker), members.slowdowns.get(worker, 1.0)
        if queue.cost * slowdown < self._tuning.tiny_cost:
            together, cancellable = len(queue.tasks), False
        else:
            together = queue.early if queue.early_cost * slowdown < self._tuning.brief_cost else 0
            cancellable = round.lateness.cancels
        hold, tasks = cancellable and round.lateness.hold(worker, queue), round.tasks[member]
        for step in queue.steps:
            tasks[step.number].send(hold and step in queue.spare, cancellable)
        round.tally.note_work(worker, queue, members.now, is_local=worker in members.local)
        work = m.Work(
            round=round.number,
            open_rounds=tuple(self._rounds),
            matrix_id=round.matrix.id,
            tasks=queue.tasks,
            early=queue.early,
            hold=hold,
            together=together,
            timed=round.matrix.spec.balance,
            delay=members.delays.get(worker, 0.0),
            slowdown=slowdown,
            arrays=operands,
        )
        members.send(member, work)
