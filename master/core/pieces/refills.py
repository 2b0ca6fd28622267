"""Keeping each worker's pieces as they should be: finding what it lacks, and taking back its surplus.

A worker's backlog is worked off a message at a time, as its budget allows. So no event costs more for there
being many matrices, and a worker that reads nothing is sent nothing. What it lacks comes from a `Feed`.
"""

from collections import OrderedDict
from collections.abc import Iterable, Set
from itertools import chain

from lcsud.coding import spans
from lcsud.coding.tuning import Tuning
from lcsud.master.core.pieces.backlog import Backlog
from lcsud.master.core.pieces.feeds import Feed
from lcsud.master.core.pieces.matrix import PlacedMatrix, Registry
from lcsud.master.core.roster import Incarnation, Members
from lcsud.protocol import messages as m

LENT_FOR = 5.0
"""Seconds for which a piece outside the layout is left in place, in case the next round needs it too."""


class Refills:
    def __init__(self, members: Members, registry: Registry, feed: Feed, tuning: Tuning) -> None:
        self.feed = feed
        self.interrupted: set[Incarnation] = set()
        """Workers whose backlogs could go on at once, but have had their turn."""
        self._members, self._registry, self._tuning = members, registry, tuning
        self._matrices = registry.matrices
        self._backlogs: dict[Incarnation, Backlog] = {}
        self._lent: dict[int, float] = {}  # seconds until a matrix's extra pieces may be taken back

    # Matrices.

    def hurry(self, matrix: PlacedMatrix) -> None:
        """Someone is waiting for it."""
        for member, backlog in self._backlogs.items():
            if matrix.id not in backlog.postponed:
                backlog.put_first(matrix.id)
                self.serve(member)

    def revisit(self, matrix_ids: Iterable[int]) -> None:
        """What workers should hold of these has changed."""
        changed = dict.fromkeys(matrix_ids)
        for matrix_id in changed:
            self.feed.reconsider(matrix_id)
        for member, backlog in self._backlogs.items():
            backlog.to_visit.update(changed)
            self.serve(member)

    def free_unused(self) -> None:
        for matrix in self._registry.take_unused():
            self._lent.pop(matrix.id, None)
            self.feed.drop(matrix.id)
            for member, backlog in self._backlogs.items():
                is_defined = member.worker in matrix.holdings or matrix.id in backlog.unconfirmed
                if is_defined or matrix.id in backlog.welcomed_with:
                    self._members.send(member, m.Release(matrix.id))
                backlog.drop(matrix.id)
                if backlog.to_visit:
                    self.interrupted.add(member)

    def lend(self, matrix: PlacedMatrix) -> None:
        """A round may be using pieces outside the layout."""
        self._lent[matrix.id] = LENT_FOR

    def recall_loans(self) -> None:
        self._lent.clear()

    def tick(self, seconds: float) -> None:
        up = self._members.up
        self._lent = {one: left - seconds for one, left in self._lent.items()}
        expired = (self._matrices[one] for one, left in self._lent.items() if left <= 0)
        recalled = [matrix.id for matrix in expired if matrix.needs_no_borrowing(up)]
        for matrix_id in recalled:
            del self._lent[matrix_id]
        for backlog in self._backlogs.values():
            backlog.age(seconds)
        self.feed.tick(seconds)
        self.revisit(recalled)

    # Workers.

    def welcome(self, member: Incarnation) -> None:
        """Matrices that rounds are waiting on come first."""
        matrices = self._matrices
        in_order = sorted(matrices, key=lambda matrix_id: not matrices[matrix_id].users)
        self._backlogs[member] = Backlog(member, frozenset(matrices), OrderedDict.fromkeys(in_order))
        self._members.send(member, m.Welcome(member.worker, tuple(matrices)))
        self.serve(member)

    def forget(self, member: Incarnation) -> None:
        self.interrupted.discard(member)
        for matrix in self._matrices.values():
            matrix.forget(member.worker)
        self.feed.forget(self._backlogs.pop(member))

    def note_holding(self, member: Incarnation, report: m.Holding) -> bool:
        """Says whether anything may have been waiting for this."""
        matrix, worker, backlog = self._matrices.get(report.matrix_id), member.worker, self._backlogs[member]
        if not matrix:
            return False
        is_first, was_ready = worker not in matrix.holdings, worker in matrix.ready
        matrix.note_holding(worker, report)
        if matrix.holdings[worker].confirmed == matrix.holdings[worker].sent:
            backlog.unconfirmed.discard(matrix.id)
        if is_first:
            self.feed.note(backlog, matrix)
            backlog.put_first(matrix.id)
        became_ready = not was_ready and worker in matrix.ready
        if became_ready and matrix.id in self._lent:
            self._lent[matrix.id] = 0.0  # what was lent in its absence may go at once
        return is_first or became_ready

    def in_doubt(self, member: Incarnation) -> Iterable[PlacedMatrix]:
        """Of all other matrices, it holds what it should."""
        backlog = self._backlogs[member]
        return map(
            self._matrices.__getitem__, chain(backlog.unconfirmed, backlog.to_visit, backlog.postponed)
        )

    def is_behind(self, workers: Set[int]) -> bool:
        """Whether any of these is waiting for the feed or for a slow link, and so is not slow itself."""
        return self.feed.is_behind(workers) or self._members.any_receiving(workers)

    def is_settled(self, member: Incarnation) -> bool:
        backlog = self._backlogs[member]
        return not (backlog.to_visit or backlog.unconfirmed)

    def demand(self, member: Incarnation, matrix: PlacedMatrix) -> None:
        """The worker lacks some of its pieces."""
        self.feed.note(self._backlogs[member], matrix)
        self.feed.advance(matrix.id)

    def serve(self, member: Incarnation) -> None:
        """Work off as much of its backlog as its budget allows."""
        backlog, worker = self._backlogs[member], member.worker
        if not (backlog.to_visit or backlog.awaited_for) or worker not in self._members.up:
            return
        awaited_for, backlog.awaited_for = backlog.awaited_for, {}
        for matrix_id in awaited_for:
            self.feed.advance(matrix_id)
        for _ in range(self._tuning.visits):
            if not (backlog.to_visit and self._members.has_room(member, is_urgent=False)):
                return
            matrix = self._matrices[next(iter(backlog.to_visit))]
            if worker not in matrix.holdings:
                if matrix.id not in backlog.unconfirmed:  # its answer brings the matrix back here
                    backlog.unconfirmed.add(matrix.id)
                    self._members.send(member, matrix.definition())
                    self.feed.note(backlog, matrix)
            elif matrix.missing(worker, matrix.wanted(worker)):
                backlog.postponed.pop(matrix.id, None)
                self.demand(member, matrix)
                return
            elif matrix.id not in self._lent:
                self._take_back_surplus(backlog, matrix)
            del backlog.to_visit[matrix.id]
        self.interrupted.add(member)

    def take_interrupted(self) -> list[int]:
        members, self.interrupted = self.interrupted, set()
        return sorted(member.worker for member in members)

    def _take_back_surplus(self, backlog: Backlog, matrix: PlacedMatrix) -> None:
        member, worker = backlog.member, backlog.member.worker
        surplus = spans.subtract(matrix.holdings[worker].sent, matrix.wanted(worker))
        is_unfinished = bool(matrix.holdings[worker].unfinished)
        if not (surplus or is_unfinished):
            return
        in_use = spans.union(
            piece for round in matrix.users.values() for piece in round.pieces_in_use(member)
        )
        if is_unfinished and matrix.missing(worker, in_use):
            backlog.postponed[matrix.id] = 0.0
            return
        idle = spans.subtract(surplus, in_use)
        if idle or is_unfinished:
            self._members.send(member, matrix.take_back(worker, idle))
            backlog.unconfirmed.add(matrix.id)
        if idle != surplus:
            backlog.postponed[matrix.id] = 0.0
