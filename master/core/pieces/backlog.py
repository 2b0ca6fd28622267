"""One worker's backlog: the matrices of which it may hold too little or too much. They are known by id."""

from collections import OrderedDict
from dataclasses import dataclass, field

from lcsud.master.core.jobs import Need
from lcsud.master.core.pieces.matrix import PlacedMatrix
from lcsud.master.core.roster import Incarnation

RETRY = 5.0
"""Seconds after a piece could not be made."""


@dataclass(eq=False, slots=True)
class Backlog:
    member: Incarnation
    welcomed_with: frozenset[int]
    """The worker may have pieces of these from before a broken link."""
    to_visit: OrderedDict[int, None]
    postponed: dict[int, float] = field(default_factory=dict)
    """Seconds until each is visited again."""
    unconfirmed: set[int] = field(default_factory=set)
    """Matrices of which it has yet to say that it holds just what it was sent."""
    awaited_for: dict[int, None] = field(default_factory=dict)
    """Matrices whose feed is waiting for it to have room."""

    def put_first(self, matrix_id: int) -> None:
        self.to_visit[matrix_id] = None
        self.to_visit.move_to_end(matrix_id, last=False)

    def postpone(self, matrix_id: int) -> None:
        """A piece could not be made."""
        self.to_visit.pop(matrix_id, None)
        self.postponed[matrix_id] = RETRY

    def reads_itself(self, matrix: PlacedMatrix) -> bool:
        """If not, the master feeds it."""
        return matrix.spec.brief is not None and matrix.id not in self.member.cannot_read

    def need(self, matrix: PlacedMatrix) -> Need | None:
        """What a round waits for comes before the rest."""
        worker = self.member.worker
        for number, round in matrix.users.items():
            if need := matrix.need(worker, round.pieces_awaited(worker), number):
                return need
        return None if matrix.id in self.postponed else matrix.need(worker, matrix.wanted(worker), round=None)

    def age(self, seconds: float) -> None:
        self.to_visit.update(dict.fromkeys(one for one, left in self.postponed.items() if left <= seconds))
        self.postponed = {one: left - seconds for one, left in self.postponed.items() if left > seconds}

    def drop(self, matrix_id: int) -> None:
        self.to_visit.pop(matrix_id, None)
        self.postponed.pop(matrix_id, None)
        self.unconfirmed.discard(matrix_id)
