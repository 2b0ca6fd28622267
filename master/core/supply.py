"""The placed matrices, and what goes to each worker next: tasks and their pieces first, then its backlog.

A worker's backlog is the matrices of which it may hold too little or too much. It is worked off a
message at a time, as the worker's budget allows, so no event costs more for there being many matrices,
and a worker that reads nothing is sent nothing.
"""

from collections import OrderedDict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field

from lcsud.coding import spans
from lcsud.coding.spans import Spans
from lcsud.master.core.commands import Command
from lcsud.master.core.jobs import EncodedPiece, EncodePiece
from lcsud.master.core.matrix import PlacedMatrix
from lcsud.master.core.members import Incarnation, Members
from lcsud.master.core.round import Round
from lcsud.protocol import messages as m

PIECE_ELEMENTS = 1 << 17
"""Pieces are coded and sent this much at a time, so that rounds never wait long behind one."""
LENT_FOR = 5.0
"""Seconds for which a piece outside the layout is left in place, in case the next round needs it too."""

_BACKLOG_BUDGET = 2 << 20  # small, so that a task never queues behind much
_VISITS = 32  # matrices looked at for one worker in one event
_RETRY = 5.0  # seconds after a piece could not be coded


@dataclass(slots=True)
class _Backlog:
    welcomed_with: frozenset[int]
    """The worker may have pieces of these from before a broken link."""
    to_visit: OrderedDict[int, None]
    postponed: dict[int, float] = field(default_factory=dict)
    """Seconds until each is visited again."""
    unconfirmed: set[int] = field(default_factory=set)
    """Matrices of which it has yet to say that it holds just what it was sent."""
    coding: bool = False
    """One piece at a time is coded for it."""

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
            for member, backlog in self._backlogs.items():
                defined = member.worker in matrix.holdings or number in backlog.unconfirmed
                if defined or number in backlog.welcomed_with:
                    self._members.send(member, m.Release(number))
                backlog.to_visit.pop(number, None)
                backlog.postponed.pop(number, None)
                backlog.unconfirmed.discard(number)

    def lend(self, matrix: PlacedMatrix) -> None:
        """A round may be using pieces outside the layout."""
        self._lent[matrix.number] = LENT_FOR

    def recall_loans(self) -> None:
        self._lent.clear()

    def revisit(self, matrices: Iterable[int]) -> None:
        """What workers should hold of these has changed."""
        numbers = dict.fromkeys(matrices)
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
        return any(self._backlogs[self._members[worker]].coding for worker in workers)

    # Sending.

    def serve(self, member: Incarnation) -> None:
        """Send as much as the worker's budget allows."""
        worker = member.worker
        if worker not in self._members.up:
            return
        for round in self._rounds.values():
            if queue := round.queues.get(worker):
                if not member.has_room():
                    return
                if missing := round.matrix.missing(worker, queue.pieces):
                    self._encode(member, round.matrix, missing, round.number)
                else:
                    round.dispatch(member, tuple(self._rounds))
        if self._backlogs[member].to_visit:
            self._work_off(member)

    def resume(self) -> None:
        members, self.interrupted = self.interrupted, set()
        for member in sorted(members, key=lambda member: member.worker):
            self.serve(member)

    def piece_encoded(self, job: EncodePiece, encoded: EncodedPiece) -> None:
        member, matrix = self._members.on_link(job.link), self.matrices.get(job.matrix)
        if not member:
            return
        backlog = self._backlogs[member]
        backlog.coding = False
        if matrix:
            start, _ = job.span
            self._members.send(member, m.Piece(matrix.number, start, (encoded.piece,)))
            matrix.note_sent(member.worker, job.span, encoded.multiplications)
            backlog.unconfirmed.add(matrix.number)
            if job.round is None:
                backlog.put_first(matrix.number)  # for the next piece, or to take back one no longer wanted
            else:
                self.lend(matrix)
                if round := self._rounds.get(job.round):
                    round.tally.note_moved(encoded.piece.size)
                    round.rescue_timer.reset()
        self.serve(member)

    def piece_failed(self, job: EncodePiece) -> None:
        """Whoever was waiting for it must have been failed first."""
        if member := self._members.on_link(job.link):
            backlog = self._backlogs[member]
            backlog.coding = False
            if job.matrix in self.matrices:
                backlog.to_visit.pop(job.matrix, None)
                backlog.postponed[job.matrix] = _RETRY
            self.serve(member)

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
            elif missing := matrix.missing(worker, matrix.wanted(worker)):
                self._encode(member, matrix, missing, round=None)
                return
            elif matrix.number not in self._lent:
                self._take_back_surplus(member, matrix)
            del backlog.to_visit[matrix.number]
        self.interrupted.add(member)

    def _take_back_surplus(self, member: Incarnation, matrix: PlacedMatrix) -> None:
        backlog, worker = self._backlogs[member], member.worker
        surplus = spans.subtract(matrix.holdings[worker].sent, matrix.wanted(worker))
        if not surplus:
            return
        rounds = [round for round in self._rounds.values() if round.matrix is matrix]
        idle = spans.subtract(
            surplus, spans.union(piece for r in rounds for piece in r.pieces_in_use(member))
        )
        if idle:
            self._members.send(member, matrix.take_back(worker, idle))
            backlog.unconfirmed.add(matrix.number)
        if idle != surplus:
            backlog.postponed[matrix.number] = 0.0

    def _encode(self, member: Incarnation, matrix: PlacedMatrix, missing: Spans, round: int | None) -> None:
        backlog, (start, stop) = self._backlogs[member], missing[0]
        if not backlog.coding:
            backlog.coding = True
            span = (start, min(stop, start + max(1, PIECE_ELEMENTS // matrix.code.width)))
            self._commands.append(
                EncodePiece(matrix.number, matrix.code, member.link, member.worker, span, round)
            )
