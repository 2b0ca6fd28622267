"""The feed in which the master reads A, codes the pieces and sends them. Each matrix has a `Sweep`."""

from collections.abc import Mapping, Set
from functools import partial

from lcsud.coding import spans
from lcsud.coding.tuning import Tuning
from lcsud.master.core.commands import Command, RestSource, Warn
from lcsud.master.core.jobs import CodedPieces, CodePieces, Need
from lcsud.master.core.pieces.backlog import Backlog
from lcsud.master.core.pieces.matrix import PlacedMatrix
from lcsud.master.core.pieces.sweeps import Sweep
from lcsud.master.core.roster import Members
from lcsud.protocol import messages as m

_RECIPIENTS = 6  # for more at once, pieces are smaller


class MasterFeed:
    def __init__(self, members: Members, tuning: Tuning, commands: list[Command]) -> None:
        self._members, self._tuning, self._commands = members, tuning, commands
        self._sweeps: dict[int, Sweep] = {}
        self._busy: dict[Backlog, int] = {}
        """The matrix of which a piece is being coded for a worker. Others wait, unless that source hangs."""
        self._complaints: dict[int, str] = {}  # why a matrix's last piece could not be coded

    def note(self, backlog: Backlog, matrix: PlacedMatrix) -> None:
        if not backlog.reads_itself(matrix) and (need := backlog.need(matrix)):
            if matrix.id not in self._sweeps:
                size = matrix.code.bytes_of((0, matrix.code.length))
                self._sweeps[matrix.id] = Sweep(matrix, is_worth_waiting=size > self._tuning.piece_bytes)
            self._sweeps[matrix.id].needs[backlog] = need
        elif matrix.id in self._sweeps:
            self._sweeps[matrix.id].needs.pop(backlog, None)

    def advance(self, matrix_id: int) -> None:
        sweep = self._sweeps.get(matrix_id)
        if not sweep or sweep.takers:
            return
        matrix = sweep.matrix
        for backlog, need in list(sweep.needs.items()):
            if backlog.member.worker not in self._members.up:  # it asks again when it is back
                del sweep.needs[backlog]
            elif need.round is not None:  # the round may have ended, or found another way
                self.note(backlog, matrix)
        if not sweep.needs:
            del self._sweeps[matrix_id]
            self._commands.append(RestSource(matrix.code.source))
            return
        ready = {one for one, need in sweep.needs.items() if self._can_take(one, need, matrix)}
        sweep.begin_step(ready, partial(self._most_rows, matrix))
        for backlog in sweep.awaited:
            backlog.awaited_for[matrix_id] = None
        if sweep.takers:
            self._busy.update(dict.fromkeys(sweep.takers, matrix_id))
            needs = {backlog.member.worker: need for backlog, need in sweep.takers.items()}
            self._commands.append(CodePieces(matrix_id, matrix.code, needs))

    def reconsider(self, matrix_id: int) -> None:
        if sweep := self._sweeps.get(matrix_id):
            for backlog in list(sweep.needs):
                self.note(backlog, sweep.matrix)

    def forget(self, backlog: Backlog) -> None:
        self._busy.pop(backlog, None)
        for matrix_id, sweep in list(self._sweeps.items()):
            if sweep.needs.pop(backlog, None):
                self.advance(matrix_id)

    def drop(self, matrix_id: int) -> None:
        self._sweeps.pop(matrix_id, None)
        self._complaints.pop(matrix_id, None)
        self._free_workers(matrix_id)

    def tick(self, seconds: float) -> None:
        for matrix_id, sweep in list(self._sweeps.items()):
            sweep.age(seconds)
            if sweep.is_stuck:  # let the workers get on with other matrices
                self._free_workers(matrix_id)
                for backlog in sweep.needs:
                    if matrix_id in backlog.to_visit:
                        backlog.to_visit.move_to_end(matrix_id)
            self.advance(matrix_id)

    def is_behind(self, workers: Set[int]) -> bool:
        return any(
            backlog.member.worker in workers and self._has_room(backlog, need)
            for sweep in self._sweeps.values()
            if sweep.takers or sweep.awaited
            for backlog, need in sweep.needs.items()
        )

    def holds_up(self, matrix_id: int, round: int) -> bool:
        sweep = self._sweeps.get(matrix_id)
        return bool(sweep and sweep.takers and any(need.round == round for need in sweep.needs.values()))

    # The outcome of a job. After either, its workers are to be served, and then the matrix advanced.

    def deliver(self, job: CodePieces, coded: Mapping[int, CodedPieces]) -> list[tuple[int, int]]:
        """Returns the round and the elements of each piece that a round was waiting for."""
        self._complaints.pop(job.matrix_id, None)
        for_rounds = []
        for backlog, need, matrix in self._end_step(job):
            member, own = backlog.member, coded[backlog.member.worker]
            if matrix.can_send(member.worker, need):
                corners = tuple((part.rows[0], part.column) for part in own.parts)
                arrays = tuple(array for part in own.parts for array in part.arrays)
                self._members.send(member, m.Piece(matrix.id, corners, arrays))
                matrix.note_sent(member.worker, need, own.multiplications)
                backlog.unconfirmed.add(matrix.id)
            if need.round is None:
                backlog.put_first(matrix.id)  # for the next piece, or to take back one no longer wanted
            else:
                for_rounds.append((need.round, own.elements))
            self.note(backlog, matrix)
        return for_rounds

    def fail(self, job: CodePieces, reason: str) -> None:
        """Whoever was waiting for the pieces must have been dealt with first."""
        for backlog, need, matrix in self._end_step(job):
            backlog.member.cannot_read.pop(matrix.id, None)  # it may as well try again itself
            if need.round is None:
                if self._complaints.get(matrix.id) != reason:
                    self._commands.append(
                        Warn(f"could not code a piece for worker {backlog.member.worker}: {reason}")
                    )
                self._complaints[matrix.id] = reason
                backlog.postpone(matrix.id)
            self.note(backlog, matrix)

    def _end_step(self, job: CodePieces) -> list[tuple[Backlog, Need, PlacedMatrix]]:
        """Returns those that it was for and that are still there."""
        if not (sweep := self._sweeps.get(job.matrix_id)):
            return []
        takers, sweep.takers = sweep.takers, {}
        self._free_workers(job.matrix_id)
        present = (one for one in takers if self._members.on_link(one.member.link))
        return [(one, takers[one], sweep.matrix) for one in present]

    def _free_workers(self, matrix_id: int) -> None:
        self._busy = {backlog: other for backlog, other in self._busy.items() if other != matrix_id}

    def _can_take(self, backlog: Backlog, need: Need, matrix: PlacedMatrix) -> bool:
        is_defined = backlog.member.worker in matrix.holdings
        return is_defined and backlog not in self._busy and self._has_room(backlog, need)

    def _has_room(self, backlog: Backlog, need: Need) -> bool:
        return self._members.has_room(backlog.member, is_urgent=need.round is not None)

    def _most_rows(self, matrix: PlacedMatrix, first: int, needs: list[Need]) -> int:
        size = self._tuning.piece_bytes * _RECIPIENTS // max(_RECIPIENTS, len(needs))
        code = matrix.code
        rows = code.rows_in(size, first, max((need.pieces for need in needs), key=spans.size))
        return rows + -rows % code.rows_together
