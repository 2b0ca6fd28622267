"""The order in which one matrix's pieces are coded, so that A is read once for all who hold a part of it.

A sweep runs down the rows of the shards. Each step serves every worker that needs the next rows, and
waits until all of them can take more. A worker that has held the others up for too long is left behind.
It is served by a later sweep, as is one that came too late for this one.
"""

from collections.abc import Callable

from lcsud.coding.spans import Span, Spans
from lcsud.master.core.records import record
from lcsud.master.core.roster import Incarnation

_PATIENCE = 0.15  # seconds by which waiting may exceed coding
_CREDIT = 0.5  # the most coding that counts against later waiting
_STUCK = 1.0


@record
class Need:
    rows: Spans
    """Of the shard. If it is sparse, they are its lines, whichever way those run."""
    pieces: Spans
    """That those rows are part of."""
    round: int | None
    """That is waiting for them, if any."""


class Sweep:
    def __init__(self, is_worth_waiting: bool) -> None:
        self.needs: dict[Incarnation, Need] = {}
        self.awaited: list[Incarnation] = []
        """Those that hold up the next step."""
        self.is_coding = False
        self._is_worth_waiting = is_worth_waiting
        self._row = 0
        self._left_behind: set[Incarnation] = set()
        self._waited = self._coding_for = 0.0

    @property
    def is_stuck(self) -> bool:
        """Its source may be hanging."""
        return self.is_coding and self._coding_for > _STUCK

    def age(self, seconds: float) -> None:
        if self.is_coding:
            self._coding_for += seconds
            self._waited = max(-_CREDIT, self._waited - seconds)
        elif self.awaited:
            self._waited += seconds

    def next_step(
        self, can_take: Callable[[Incarnation, Need], bool], most_rows: Callable[[int, list[Need]], int]
    ) -> tuple[Span, list[Incarnation]] | None:
        """The rows to code now, and for whom."""
        self.awaited = []
        ready = {member for member, need in self.needs.items() if can_take(member, need)}
        if self._waited > _PATIENCE:
            self._left_behind.update(set(self._at(self._row)) - ready)
        leaders = self._leaders()
        if self._is_held_up(leaders - ready):
            return None
        if not (leaders & ready).intersection(self._at(self._row)):
            if not (starts := [self.needs[member].rows[0][0] for member in (leaders & ready or ready)]):
                return None
            self._row, self._waited = min(starts), 0.0
            if self._is_held_up(leaders - ready):
                return None
        takers, start = [member for member in self._at(self._row) if member in ready], self._row
        edges = [edge for need in self.needs.values() for run in need.rows for edge in run if edge > start]
        self._row = min(start + most_rows(start, [self.needs[member] for member in takers]), *edges)
        self._waited = 0.0 if self._waited > _PATIENCE else self._waited
        self.is_coding, self._coding_for = True, 0.0
        return (start, self._row), takers

    def end_step(self) -> None:
        self.is_coding = False

    def _leaders(self) -> set[Incarnation]:
        """Those who decide where the sweep goes, and are waited for."""
        urgent = {member for member, need in self.needs.items() if need.round is not None}
        return urgent or self.needs.keys() - self._left_behind or set(self.needs)

    def _is_held_up(self, unready: set[Incarnation]) -> bool:
        if self._is_worth_waiting and self._waited <= _PATIENCE:
            self.awaited = [member for member in self._at(self._row) if member in unready]
        return bool(self.awaited)

    def _at(self, row: int) -> list[Incarnation]:
        return [member for member, need in self.needs.items() if any(start == row for start, _ in need.rows)]
