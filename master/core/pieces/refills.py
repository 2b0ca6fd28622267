"""The placed matrices, and what goes to each worker next: tasks and their pieces first, then its backlog.

A worker's backlog is the matrices of which it may hold too little or too much. It is worked off a
message at a time, as the worker's budget allows, so no event costs more for there being many matrices,
and a worker that reads nothing is sent nothing. What it lacks of a matrix comes from that one's `Sweep`.
"""

from collections import OrderedDict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial

from lcsud.coding import spans
from lcsud.coding.errors import Error
from lcsud.master.core.commands import Command, RestSource, Warn
from lcsud.master.core.jobs import EncodedPieces, EncodePieces, Recipient
from lcsud.master.core.pieces.matrix import PlacedMatrix
from lcsud.master.core.pieces.sweeps import Need, Sweep
from lcsud.master.core.roster import Incarnation, Members
from lcsud.master.core.rounds.round import Round
from lcsud.protocol import messages as m

PIECE_BYTES = 4 << 20
"""Pieces are coded and sent this much at a time, so that rounds never wait long behind one."""
LENT_FOR = 5.0
"""Seconds for which a piece outside the layout is left in place, in case the next round needs it too."""
RETRY = 5.0
"""Seconds after a piece could not be coded."""

_BACKLOG_BUDGET = 6 << 20  # small, so that a task never queues behind much
_RECIPIENTS = 6  # for more at once, pieces are smaller
_VISITS = 32  # matrices looked at for one worker in one event


@dataclass(slots=True)
class _Backlog:
    welcomed_with: frozenset[int]
    """The worker may have pieces of these from before a broken link."""
    to_visit: OrderedDict[int, None]
    postponed: dict[int, float] = field(default_factory=dict)
    """Seconds until each is visited again."""
    unconfirmed: set[int] = field(default_factory=set)
    """Matrices of which it has yet to say that it holds just what it was sent."""
    coding: int | None = None
    """The matrix of which a piece is being coded for it. Others wait, unless that one's source hangs."""
    holds_up: set[int] = field(default_factory=set)
    """Matrices whose sweeps have waited for it."""

    def put_first(self, matrix: int) -> None:
        self.to_visit[matrix] = None
        self.to_visit.move_to_end(matrix, last=False)


class Supply:
    def __init__(self, members: Members, rounds: Mapping[int, Round], commands: list[Command]) -> None:
        self.matrices: dict[int, PlacedMatrix] = {}
        self.interrupted: set[Incarnation] = set()
        """Workers whose backlogs could go on at once, but have had their turn."""
        self._members, self._rounds, self._commands = members, rounds, commands
        self._backlogs: dict[Incarnation, _Backlog] = {}
        self._sweeps: dict[int, Sweep] = {}
        self._complaints: dict[int, str] = {}  # why a matrix's last piece could not be coded
        self._released: set[int] = set()
        self._lent: dict[int, float] = {}  # seconds until a matrix's extra pieces may be taken back

    # Matrices.

    def matrix(self, number: int) -> PlacedMatrix | None:
        return None if number in self._released else self.matrices.get(number)

    def add(self, matrix: PlacedMatrix) -> None:
        self.matrices[matrix.number] = matrix
        self.hurry(matrix)

    def hurry(self, matrix: PlacedMatrix) -> None:
        """Someone is waiting for it."""
        for member, backlog in self._backlogs.items():
            if matrix.number not in backlog.postponed:
                backlog.put_first(matrix.number)
                self.serve(member)

    def release(self, number: int) -> None:
        if number in self.matrices:
            self._released.add(number)
            self.free_released()

    def free_released(self) -> None:
        """Those that no round is using."""
        if not self._released:
            return
        for number in self._released - {round.matrix.number for round in self._rounds.values()}:
            matrix = self.matrices.pop(number)
            self._released.remove(number)
            self._lent.pop(number, None)
            self._sweeps.pop(number, None)
            self._complaints.pop(number, None)
            for member, backlog in self._backlogs.items():
                defined = member.worker in matrix.holdings or number in backlog.unconfirmed
                if defined or number in backlog.welcomed_with:
                    self._members.send(member, m.Release(number))
                backlog.to_visit.pop(number, None)
                backlog.postponed.pop(number, None)
                backlog.unconfirmed.discard(number)
                if backlog.coding == number:
                    backlog.coding = None
                    self.interrupted.add(member)

    def lend(self, matrix: PlacedMatrix) -> None:
        """A round may be using pieces outside the layout."""
        self._lent[matrix.number] = LENT_FOR

    def recall_loans(self) -> None:
        self._lent.clear()

    def revisit(self, matrices: Iterable[int]) -> None:
        """What workers should hold of these has changed."""
        numbers = dict.fromkeys(matrices)
        for number in numbers.keys() & self._sweeps.keys():
            for member in list(self._sweeps[number].needs):
                self._note_need(member, self.matrices[number])
        for member, backlog in self._backlogs.items():
            backlog.to_visit.update(numbers)
            self.serve(member)

    # Workers.

    def welcome(self, member: Incarnation) -> None:
        self._backlogs[member] = _Backlog(frozenset(self.matrices), OrderedDict.fromkeys(self.matrices))
        self._members.send(member, m.Welcome(member.worker, tuple(self.matrices)))
        for round in self._rounds.values():
            self._backlogs[member].put_first(round.matrix.number)
        self.serve(member)

    def forget(self, member: Incarnation) -> None:
        del self._backlogs[member]
        for sweep in self._sweeps.values():
            if sweep.needs.pop(member, None):
                self.interrupted.update(sweep.needs)
        self.interrupted.discard(member)
        for matrix in self.matrices.values():
            matrix.forget(member.worker)

    def note_holding(self, member: Incarnation, report: m.Holding) -> bool:
        """Says whether anything may have been waiting for this."""
        matrix, worker, backlog = self.matrices.get(report.matrix), member.worker, self._backlogs[member]
        if not matrix:
            return False
        first, was_ready = worker not in matrix.holdings, worker in matrix.ready
        matrix.note_holding(worker, report)
        holding = matrix.holdings[worker]
        if first:
            self._note_need(member, matrix)
        if holding.confirmed == holding.sent:
            backlog.unconfirmed.discard(matrix.number)
        if first:
            backlog.put_first(matrix.number)
        became_ready = not was_ready and worker in matrix.ready
        if became_ready and matrix.number in self._lent:
            self._lent[matrix.number] = 0.0  # what was lent in its absence may go at once
        return first or became_ready

    def in_doubt(self, member: Incarnation) -> Iterable[PlacedMatrix]:
        """Of all other matrices, it holds what it should."""
        backlog = self._backlogs[member]
        for numbers in (backlog.unconfirmed, backlog.to_visit, backlog.postponed):
            yield from (self.matrices[number] for number in numbers)

    def is_settled(self, member: Incarnation) -> bool:
        backlog = self._backlogs[member]
        return not (backlog.to_visit or backlog.unconfirmed)

    def is_coding_for(self, workers: Iterable[int]) -> bool:
        """Whether any of these is waiting for the master, rather than the master for it."""
        members = [self._members[worker] for worker in workers]
        return any(
            member in sweep.needs
            and (sweep.is_coding or sweep.awaited)
            and self._has_room(member, sweep.needs[member])
            for sweep in self._sweeps.values()
            for member in members
        )

    def is_coding_in(self, round: Round) -> bool:
        sweep = self._sweeps.get(round.matrix.number)
        return bool(sweep and sweep.is_coding and any(n.round == round.number for n in sweep.needs.values()))

    # Sending.

    def serve(self, member: Incarnation) -> None:
        """Send as much as the worker's budget allows."""
        worker, backlog = member.worker, self._backlogs[member]
        if worker not in self._members.up:
            return
        for round in self._rounds.values():
            if queue := round.queues.get(worker):
                if not member.has_room():
                    return
                if round.matrix.missing(worker, queue.pieces):
                    self._note_need(member, round.matrix)
                    self._step(round.matrix.number)
                else:
                    round.dispatch(member, tuple(self._rounds))
        if backlog.holds_up:
            numbers, backlog.holds_up = backlog.holds_up, set()
            for number in sorted(numbers):
                self._step(number)
        if backlog.to_visit:
            self._work_off(member)

    def resume(self) -> None:
        members, self.interrupted = self.interrupted, set()
        for member in sorted(members, key=lambda member: member.worker):
            self.serve(member)

    def pieces_encoded(self, job: EncodePieces, outcomes: Sequence[EncodedPieces]) -> None:
        matrix, (top, _) = self.matrices.get(job.matrix), job.rows
        self._complaints.pop(job.matrix, None)
        for recipient, encoded in zip(job.recipients, outcomes, strict=True):
            member = self._members.on_link(recipient.link)
            if not (member and matrix):
                continue
            backlog = self._backlogs[member]
            if matrix.can_send(member.worker, job.rows, recipient.pieces):
                for column, arrays in encoded.parts.items():
                    self._members.send(member, m.Piece(matrix.number, top, column, arrays))
                matrix.note_sent(member.worker, job.rows, recipient.pieces, encoded.multiplications)
                backlog.unconfirmed.add(matrix.number)
            if recipient.round is None:
                backlog.put_first(matrix.number)  # for the next piece, or to take back one no longer wanted
            else:
                self.lend(matrix)
                if round := self._rounds.get(recipient.round):
                    round.tally.note_moved(encoded.elements)
                    round.rescue_timer.reset()
        self._end_step(job)

    def pieces_failed(self, job: EncodePieces, error: Exception) -> None:
        """Whoever was waiting for them must have been dealt with first."""
        refills = [one for one in job.recipients if one.round is None]
        if self.matrix(job.matrix) and refills:
            reason = str(error) if isinstance(error, Error) else repr(error)
            if self._complaints.get(job.matrix) != reason:
                self._commands.append(
                    Warn(f"could not code a piece for worker {refills[0].worker}: {reason}")
                )
            self._complaints[job.matrix] = reason
        for recipient in refills if job.matrix in self.matrices else ():
            if member := self._members.on_link(recipient.link):
                self._backlogs[member].to_visit.pop(job.matrix, None)
                self._backlogs[member].postponed[job.matrix] = RETRY
        self._end_step(job)

    def tick(self, seconds: float) -> None:
        self._lent = {number: left - seconds for number, left in self._lent.items()}
        expired = [number for number, left in self._lent.items() if left <= 0]
        recalled = [
            number for number in expired if self.matrices[number].needs_no_borrowing(self._members.up)
        ]
        for number in recalled:
            del self._lent[number]
        for backlog in self._backlogs.values():
            due = [number for number, left in backlog.postponed.items() if left <= seconds]
            backlog.postponed = {n: left - seconds for n, left in backlog.postponed.items() if left > seconds}
            backlog.to_visit.update(dict.fromkeys(due))
        for number, sweep in list(self._sweeps.items()):
            sweep.age(seconds)
            if sweep.is_stuck:
                self._go_round(number)
            self._step(number)
        self.revisit(recalled)

    def _work_off(self, member: Incarnation) -> None:
        backlog, worker = self._backlogs[member], member.worker
        for _ in range(_VISITS):
            if not (backlog.to_visit and member.has_room(_BACKLOG_BUDGET)):
                return
            matrix = self.matrices[next(iter(backlog.to_visit))]
            if worker not in matrix.holdings:
                if matrix.number not in backlog.unconfirmed:  # its answer brings the matrix back here
                    backlog.unconfirmed.add(matrix.number)
                    self._members.send(member, matrix.definition())
                    self._note_need(member, matrix)
            elif matrix.missing(worker, matrix.wanted(worker)):
                backlog.postponed.pop(matrix.number, None)
                self._note_need(member, matrix)
                self._step(matrix.number)
                return
            elif matrix.number not in self._lent:
                self._take_back_surplus(member, matrix)
            del backlog.to_visit[matrix.number]
        self.interrupted.add(member)

    def _take_back_surplus(self, member: Incarnation, matrix: PlacedMatrix) -> None:
        backlog, worker = self._backlogs[member], member.worker
        surplus = spans.subtract(matrix.holdings[worker].sent, matrix.wanted(worker))
        is_unfinished = bool(matrix.holdings[worker].unfinished)
        if not (surplus or is_unfinished):
            return
        rounds = [round for round in self._rounds.values() if round.matrix is matrix]
        in_use = spans.union(piece for round in rounds for piece in round.pieces_in_use(member))
        if is_unfinished and matrix.missing(worker, in_use):
            backlog.postponed[matrix.number] = 0.0
            return
        idle = spans.subtract(surplus, in_use)
        if idle or is_unfinished:
            self._members.send(member, matrix.take_back(worker, idle))
            backlog.unconfirmed.add(matrix.number)
        if idle != surplus:
            backlog.postponed[matrix.number] = 0.0

    # Coding pieces.

    def _note_need(self, member: Incarnation, matrix: PlacedMatrix) -> None:
        """What a round waits for comes before the backlog."""
        worker, number = member.worker, matrix.number
        needs = [
            matrix.need(worker, round.queues[worker].pieces, round.number)
            for round in self._rounds.values()
            if round.matrix is matrix and worker in round.queues
        ]
        if number not in self._backlogs[member].postponed:
            needs.append(matrix.need(worker, matrix.wanted(worker), round=None))
        if need := next(filter(None, needs), None):
            if number not in self._sweeps:
                code = matrix.code
                size = code.elements((0, code.length)) * code.element_bytes
                self._sweeps[number] = Sweep(is_worth_waiting=size > PIECE_BYTES)
            self._sweeps[number].needs[member] = need
        elif number in self._sweeps:
            self._sweeps[number].needs.pop(member, None)

    def _step(self, number: int) -> None:
        sweep = self._sweeps.get(number)
        if not sweep or sweep.is_coding:
            return
        matrix = self.matrices[number]
        for member, need in list(sweep.needs.items()):
            if member.worker not in self._members.up:  # it asks again when it is back
                del sweep.needs[member]
            elif need.round is not None:  # the round may have ended, or found another way
                self._note_need(member, matrix)
        if not sweep.needs:
            del self._sweeps[number]
            self._commands.append(RestSource(matrix.code.matrix.source))
        elif step := sweep.next_step(partial(self._can_take, matrix), partial(_most_rows, matrix)):
            rows, members = step
            recipients = []
            for member in members:
                self._backlogs[member].coding, need = number, sweep.needs[member]
                recipients.append(Recipient(member.link, member.worker, need.pieces, need.round))
            self._commands.append(EncodePieces(number, matrix.code, rows, tuple(recipients)))
        else:
            for member in sweep.awaited:
                self._backlogs[member].holds_up.add(number)

    def _end_step(self, job: EncodePieces) -> None:
        members = list(filter(None, (self._members.on_link(one.link) for one in job.recipients)))
        for member in members:
            if self._backlogs[member].coding == job.matrix:
                self._backlogs[member].coding = None
        if sweep := self._sweeps.get(job.matrix):
            sweep.end_step()
            for member in members:
                self._note_need(member, self.matrices[job.matrix])
        for member in members:
            self.serve(member)
        self._step(job.matrix)

    def _go_round(self, number: int) -> None:
        """Let the workers get on with other matrices."""
        for backlog in self._backlogs.values():
            backlog.coding = None if backlog.coding == number else backlog.coding
            if number in backlog.to_visit:
                backlog.to_visit.move_to_end(number)

    def _can_take(self, matrix: PlacedMatrix, member: Incarnation, need: Need) -> bool:
        is_free = self._backlogs[member].coding is None
        return is_free and member.worker in matrix.holdings and self._has_room(member, need)

    def _has_room(self, member: Incarnation, need: Need) -> bool:
        return member.has_room(_BACKLOG_BUDGET) if need.round is None else member.has_room()


def _most_rows(matrix: PlacedMatrix, first: int, needs: list[Need]) -> int:
    size = PIECE_BYTES * _RECIPIENTS // max(_RECIPIENTS, len(needs))
    return matrix.code.rows_in(size, first, max((need.pieces for need in needs), key=spans.size))
