"""The rounds in flight, from a Submit to its Finish.

Rounds finish on replies and never wait for a failure to be detected. Detection only restores slack:
the next round's groups are drawn over the workers that are left.
"""

from itertools import count
from math import inf
from typing import Any

from lcsud.coding.errors import ClusterError
from lcsud.coding.numbers.arithmetic import Array
from lcsud.master.core import jobs
from lcsud.master.core.commands import Command, DropJobs, Finish
from lcsud.master.core.events import Submit
from lcsud.master.core.pieces.refills import Supply
from lcsud.master.core.records import record
from lcsud.master.core.roster import Incarnation, Members
from lcsud.master.core.rounds.rescue import do_without_moving, rescue
from lcsud.master.core.rounds.round import Round
from lcsud.master.core.rounds.tally import Tally
from lcsud.protocol import messages as m


@record
class Product:
    array: Array
    """In the arithmetic."""
    tally: Tally


@record
class Verdict:
    culprit: Incarnation
    reason: str


class Rounds:
    def __init__(
        self,
        running: dict[int, Round],
        members: Members,
        supply: Supply,
        timeout: float,
        commands: list[Command],
    ) -> None:
        """`running` is this object's to change. The supply reads it."""
        self.running = running
        self._members, self._supply, self._timeout, self._commands = members, supply, timeout, commands
        self._numbers = count()

    def submit(self, request: Submit, now: float) -> None:
        matrix = self._supply.matrix(request.matrix)
        if not matrix:
            self._commands.append(
                Finish(request.ticket, ClusterError("this matrix was released; place it again"))
            )
            return
        round = Round(next(self._numbers), request, matrix, self._members, self._commands, now)
        self.running[round.number] = round
        self._advance(round)

    def accept(self, member: Incarnation, message: m.Results, now: float) -> None:
        if round := self.running.get(message.round):
            round.accept(member, message, now)
            self._decode(round)

    def job_done(self, job: jobs.RoundJob, outcome: Any) -> Verdict | None:
        round = self.running.get(job.round)
        if not round:
            return None
        match outcome:
            case jobs.Checked(product=None):
                round.decoder.begin_audits(round.groups)
                self._audit(round)
            case jobs.Checked():
                self._succeed(round, outcome)
            case jobs.Draft():
                round.decoder.take_draft(outcome)
                self._decode(round)
            case jobs.MadeOperands():
                round.take_operands(outcome)
                self._serve(round)
            case jobs.OutsideField():
                culprit = round.groups[outcome.group].done[outcome.point].owner
                round.reject(culprit)
                return Verdict(
                    culprit, "sent a malformed message (a result has numbers from outside the field)"
                )
            case jobs.Audited(honest=True):
                round.decoder.end_audit()
                self._audit(round)
            case jobs.Audited():
                culprit = round.decoder.end_audit()
                round.reject(culprit)
                return Verdict(culprit, "sent wrong numbers")
        return None

    def job_failed(self, number: int, error: Exception) -> None:
        if round := self.running.get(number):
            self._fail(round, error)

    def pieces_failed(self, number: int, error: Exception) -> None:
        """The round goes on if the pieces that workers hold are enough."""
        if round := self.running.get(number):
            if do_without_moving(round, self._members.up):
                self._serve(round)
                self._decode(round)
            else:
                self._fail(round, error)

    def abandon(self, ticket: Any) -> None:
        for round in [round for round in self.running.values() if round.attempt.ticket is ticket]:
            self._fail(round, "it was abandoned")

    def forget(self, member: Incarnation) -> None:
        for round in self.running.values():
            round.forget(member)

    def review(self) -> None:
        """Who is up, or what they hold, has changed."""
        for round in self.running.values():
            self._advance(round)

    def tick(self, seconds: float) -> None:
        for round in list(self.running.values()):
            if reason := self._reason_to_give_up(round, seconds):
                self._fail(round, reason)
            elif round.matrix.spec.rescue and self._waits_for_workers(round):
                self._rescue_if_overdue(round, seconds)

    def spares_due(self) -> float:
        due = inf
        for round in self.running.values():
            due = min(due, round.spare_timer.due, round.stand_in_timer.due if round.stand_in_timer else inf)
        return due

    def release_due_spares(self, now: float) -> None:
        for round in self.running.values():
            if round.spare_timer.due <= now:
                round.release_spares()
            if round.stand_in_timer and round.stand_in_timer.due <= now:
                round.stand_in_timer.stop()
                self._pass_over_the_overdue(round)

    def _advance(self, round: Round) -> None:
        matrix, up = round.matrix, self._members.up
        if round.layout:
            self._avoid_the_late(round)
            rescue(round, up)
        elif len(available := matrix.available(up)) >= round.plan.workers_needed or round.is_empty():
            round.start(available)
            self._avoid_the_late(round)
        else:
            self._supply.hurry(matrix)
        if matrix.code.matrix.source.streamed:
            do_without_moving(round, up)
        self._stand_in(round)
        self._serve(round)
        self._decode(round)

    def _pass_over_the_overdue(self, round: Round) -> None:
        """Standing in for up to S workers is the code's own tolerance. For more, it is a rescue."""
        spec, answered = round.matrix.spec, round.tally.answered()
        overdue = round.awaited() - answered or round.awaited()
        if not spec.rescue and len(overdue | (round.passed_over - answered)) > spec.tolerance.stragglers:
            return
        round.passed_over |= overdue
        self._stand_in(round)
        self._serve(round)

    def _stand_in(self, round: Round) -> None:
        if round.passed_over:
            rescue(round, self._members.up - round.passed_over, may_move=False)

    def _avoid_the_late(self, round: Round) -> None:
        """They are asked too, but no group depends on them, so only the first round waits for them."""
        matrix = round.matrix
        if matrix.late and matrix.spec.cancel_spare and rescue(round, self._members.up - matrix.late):
            round.tally.note_rescued(matrix.late)
            self._supply.lend(matrix)

    def _waits_for_workers(self, round: Round) -> bool:
        return bool(round.open_groups()) and not (
            round.operands.in_making or self._supply.is_coding_in(round)
        )

    def _rescue_if_overdue(self, round: Round, seconds: float) -> None:
        taken = round.tally.seconds_taken()
        if not round.rescue_timer.age(seconds, round.matrix.usual_seconds if taken is None else taken):
            return
        if round.spare_timer.running:  # those who were told to wait are not late
            round.release_spares()
            round.rescue_timer.reset()
            return
        late = round.awaited()
        if rescue(round, self._members.up - late):
            round.rescue_timer.note_rescue()
            round.matrix.note_late(late)
            round.tally.note_rescued(late)
            self._supply.lend(round.matrix)
            self._serve(round)

    def _reason_to_give_up(self, round: Round, seconds: float) -> str | None:
        members = self._members
        stuck = not round.layout or any(group.shortfall(members.up) for group in round.open_groups())
        needed, present = round.plan.workers_needed if stuck else 0, round.matrix.present(members.up)
        return round.attempt.reason_to_give_up(
            seconds, self._timeout, needed, present, members, members.roster
        )

    def _serve(self, round: Round) -> None:
        for worker in list(round.queues):
            self._supply.serve(self._members[worker])

    def _decode(self, round: Round) -> None:
        if job := round.decoder.next_decoding(round.has_all_results(self._members.up)):
            self._commands.append(job)

    def _audit(self, round: Round) -> None:
        if job := round.decoder.next_audit():
            self._commands.append(job)
        else:
            self._fail(round, "the product failed its check, yet each result passed its own")

    def _succeed(self, round: Round, checked: jobs.Checked) -> None:
        assert checked.product is not None
        if round.stand_in_timer and len(round.unheard()) > round.matrix.spec.tolerance.stragglers:
            round.tally.note_rescued(round.unheard())
        round.tally.note_end(round.groups, checked)
        if (seconds := round.tally.seconds_taken()) is not None:
            round.matrix.note_round(round.plan, round.unheard(), seconds)
        if round.matrix.late or round.passed_over:  # they may have tasks in dissolved groups
            round.cancel()
        self._end(round, Product(checked.product, round.tally))

    def _fail(self, round: Round, reason: str | Exception) -> None:
        round.cancel()
        self._commands.append(DropJobs(round.number))
        self._end(round, round.attempt.failure(reason))

    def _end(self, round: Round, outcome: object) -> None:
        del self.running[round.number]
        self._commands.append(Finish(round.attempt.ticket, outcome))
        self._supply.free_released()
