"""The rounds in flight, from a Submit to its Finish.

Rounds finish on replies and never wait for a failure to be detected. Detection only restores slack:
the next round's groups are drawn over the workers that are left.
"""

from itertools import count
from math import inf
from typing import Any
from weakref import WeakKeyDictionary

from lcsud.coding.check.audit import Findings, outlier
from lcsud.coding.errors import ClusterError, Error
from lcsud.coding.layout.assignments import Assignment
from lcsud.coding.numbers.arithmetic import Array
from lcsud.master.core import jobs
from lcsud.master.core.commands import Command, DropJobs, Finish, Warn
from lcsud.master.core.events import Submit
from lcsud.master.core.pieces.matrix import PlacedMatrix, Registry
from lcsud.master.core.pieces.refills import Refills
from lcsud.master.core.records import record
from lcsud.master.core.roster import Incarnation, Members
from lcsud.master.core.rounds.dispatch import Dispatcher
from lcsud.master.core.rounds.drawing import Occasion
from lcsud.master.core.rounds.history import History
from lcsud.master.core.rounds.lateness import Response
from lcsud.master.core.rounds.rescue import do_without_moving, rescue
from lcsud.master.core.rounds.round import Round
from lcsud.master.core.rounds.tally import Tally
from lcsud.master.core.settings import Settings
from lcsud.protocol import messages as m

_MARGIN = 4  # over the slack that a product needed, once audits have put it down to rounding
_INACCURATE = (
    "worker {worker}'s results are much less accurate than the others'. The master works such products out "
    "again, which is slow; replace that worker, or use float64"
)


@record
class RoundResult:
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
        members: Members,
        registry: Registry,
        refills: Refills,
        settings: Settings,
        commands: list[Command],
    ) -> None:
        self.running: dict[int, Round] = {}
        self.dispatcher = Dispatcher(self.running, members, refills, settings.tuning)
        self.histories: WeakKeyDictionary[PlacedMatrix, History] = WeakKeyDictionary()
        self._members, self._registry, self._refills = members, registry, refills
        self._settings, self._commands = settings, commands
        self._numbers = count()

    def submit(self, request: Submit, now: float) -> None:
        if not (matrix := self._registry.usable(request.matrix_id)):
            error = ClusterError("this matrix was released", "place it again")
            self._commands.append(Finish(request.ticket, error))
            return
        history = self.histories.get(matrix) or self.histories.setdefault(matrix, History())
        number = next(self._numbers)
        round = Round(number, request, matrix, history, self._members, self._settings, self._commands, now)
        self.running[number] = matrix.users[number] = round
        self._advance(round)

    def accept(self, member: Incarnation, message: m.Results, now: float) -> None:
        member.missed_at = inf
        if round := self.running.get(message.round):
            if round.accept(member, message, now):
                self._advance(round)
            else:
                self._decode(round)

    def note_timing(self, member: Incarnation, timing: m.Timing) -> None:
        if (matrix := self._registry.matrices.get(timing.matrix_id)) and matrix in self.histories:
            self.histories[matrix].speeds.record(member.worker, timing.cost, timing.seconds)

    def note_moved(self, number: int, elements: int) -> None:
        """A piece has been sent for a round."""
        if round := self.running.get(number):
            round.tally.moved += elements
            round.lateness.note_progress()

    def job_done(self, job: jobs.RoundJob, outcome: Any) -> Verdict | None:
        if not (round := self.running.get(job.round)):
            return None
        match outcome:
            case jobs.Checked():
                self._succeed(round, outcome)
            case jobs.Draft():
                round.decoder.take_draft(outcome)
                self._decode(round)
            case jobs.MadeOperands():
                round.operands.add(outcome.operands)
                for worker, multiplications in outcome.multiplications.items():
                    round.tally.encoding[worker] += multiplications
                self._serve(round)
            case jobs.OutsideField():
                round.reject(culprit := round.groups[outcome.group_number].done[outcome.point].owner)
                return Verdict(
                    culprit, "sent a malformed message (a result has numbers from outside the field)"
                )
            case jobs.FailedCheck() if round.decoder.deviations:
                self._fail(round, "the product failed its check, yet each result passed its own")
            case jobs.FailedCheck():
                round.decoder.begin_audits(round.groups, outcome)
                self._audit(round)
            case Findings():
                if caught := round.decoder.end_audit(outcome):
                    round.reject(caught)
                    return Verdict(caught, "sent wrong numbers")
                self._audit(round)
        return None

    def job_failed(self, number: int, error: Exception) -> None:
        if round := self.running.get(number):
            self._fail(round, error)

    def groups_drawn(self, job: jobs.DrawGroups, outcome: Assignment | Exception) -> None:
        """If a user's assignment fails, so do the rounds that wait for it. The next round asks it again."""
        matrix = self._registry.matrices.get(job.matrix_id)
        if not matrix or (drawing := self.histories[matrix].drawing).job is not job:
            return
        if isinstance(outcome, Assignment):
            drawing.take_answer(job, outcome)
        else:
            drawing.job = None
            is_current = (job.layout, job.available) == (matrix.layout, matrix.available(self._members.up))
            waiting = [one for one in self.running.values() if one.matrix is matrix and not one.layout]
            for round in waiting if is_current else ():
                self._fail(round, outcome)
        self.review()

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
        for history in self.histories.values():
            history.forget(member.worker)
        for round in self.running.values():
            round.forget(member)

    def review(self) -> None:
        """Who is up, or what they hold, has changed."""
        for round in self.running.values():
            self._advance(round)

    def tick(self, seconds: float) -> None:
        members, feed = self._members, self._refills.feed
        self._age_drawings(seconds)
        for round in list(self.running.values()):
            groups = round.open_groups()
            is_stuck = not round.layout or any(group.shortfall(members.up) for group in groups)
            needed, present = round.plan.workers_needed if is_stuck else 0, round.matrix.present(members.up)
            if reason := round.attempt.reason_to_give_up(seconds, needed, present, members.roster):
                self._fail(round, reason)
            elif self._waits_for_links(round):
                round.lateness.note_progress()
            elif groups and not (round.operands.in_making or feed.holds_up(round.matrix.id, round.number)):
                self._respond(round, round.lateness.tick(seconds))

    def alarm_at(self) -> float:
        due = inf
        for round in self.running.values():
            due = min(due, round.lateness.due)
        return due

    def alarm(self, now: float) -> None:
        for round in self.running.values():
            if round.lateness.due > now:
                continue
            if self._waits_for_links(round):
                round.lateness.put_off(now)
            else:
                self._respond(round, round.lateness.alarm(round.awaited(), now))

    def _age_drawings(self, seconds: float) -> None:
        patience = self._settings.function_seconds
        for drawing in dict.fromkeys(round.history.drawing for round in self.running.values()):
            drawing.waited += seconds
            if drawing.job and drawing.waited > patience:
                error = Error(f"the assignment has not answered in {patience:g} s", "see whether it hangs")
                self.groups_drawn(drawing.job, error)

    def _waits_for_links(self, round: Round) -> bool:
        """Links that pretend to be slow are all alike, so asking other workers could only add to the wait."""
        return round.number in self._members.traffic.rounds or self._members.any_receiving(round.queues)

    def _advance(self, round: Round) -> None:
        matrix, up = round.matrix, self._members.up
        if round.layout:
            self._avoid_the_late(round)
            rescue(round, up)
        elif len(available := matrix.available(up)) >= round.plan.workers_needed or round.is_empty():
            drawing, occasion = round.history.drawing, Occasion(matrix.layout, available)
            if round.is_empty() or drawing.can_draw(occasion):
                round.start(available)
                self._avoid_the_late(round)
            else:
                self._commands += drawing.ask(matrix.id, occasion)
        else:
            self._refills.hurry(matrix)
        if matrix.code.source.is_streamed:
            do_without_moving(round, up)
        self._stand_in(round)
        self._decode(round)

    def _respond(self, round: Round, response: Response | None) -> None:
        if response is Response.RELEASE_SPARES:
            round.release_spares()
        elif response is Response.STAND_IN:
            self._stand_in(round)
        elif response is Response.RESCUE and rescue(round, self._members.up - (late := round.awaited())):
            round.lateness.note_rescue(late)
            self._refills.lend(round.matrix)
            self._serve(round)

    def _avoid_the_late(self, round: Round) -> None:
        if (late := round.lateness.known_late) and rescue(round, self._members.up - late):
            round.lateness.note_avoided()
            self._refills.lend(round.matrix)

    def _stand_in(self, round: Round) -> None:
        """And send whatever is queued."""
        if passed_over := round.lateness.passed_over:
            rescue(round, self._members.up - passed_over, may_move=False)
        self._serve(round)

    def _serve(self, round: Round) -> None:
        for worker in list(round.queues):
            self.dispatcher.serve(self._members[worker])

    def _decode(self, round: Round) -> None:
        is_last = round.has_all_results(self._members.up)
        if job := round.decoder.next_decoding(is_last, round.history.allowances):
            self._commands.append(job)

    def _audit(self, round: Round) -> None:
        """If everyone passes, and alike, the rounding is the data's own, and later checks allow for it."""
        decoder, history = round.decoder, round.history
        if job := decoder.next_audit():
            self._commands.append(job)
            return
        if (worker := outlier(decoder.deviations)) is None:
            needed = _MARGIN * decoder.missed_by
            history.allowances[round.plan] = max(history.allowances.get(round.plan, 0.0), needed)
        elif worker not in history.outliers:
            history.outliers.add(worker)
            self._commands.append(Warn(_INACCURATE.format(worker=worker)))
        decoder.restart(round.groups)
        self._decode(round)

    def _succeed(self, round: Round, checked: jobs.Checked) -> None:
        lateness, tally = round.lateness, round.tally
        lateness.conclude()
        tally.rescued, tally.decoding = lateness.rescued, checked.multiplications
        tally.error_bound, tally.tolerance = checked.error_bound, checked.tolerance
        tally.check_seconds = checked.check_seconds
        for member, tasks in round.tasks.items():
            if member.worker not in lateness.answered and tasks:
                member.missed_at = min(member.missed_at, self._members.now)
        if lateness.known_late or lateness.passed_over:  # they may have tasks in dissolved groups
            round.cancel()
        self._end(round, RoundResult(checked.product, tally))

    def _fail(self, round: Round, reason: str | Exception) -> None:
        round.cancel()
        self._commands.append(DropJobs(round.number))
        self._end(round, round.attempt.failure(reason))

    def _end(self, round: Round, outcome: object) -> None:
        del self.running[round.number], round.matrix.users[round.number]
        self._commands.append(Finish(round.attempt.ticket, outcome))
        self._refills.free_unused()
