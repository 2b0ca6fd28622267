"""The order in which one matrix's pieces are coded, so that A is read once for all who hold a part of it.

A sweep runs down the rows of the shards. Each step serves every worker that needs the next rows, and
waits until all of them can take more. A worker that has held the others up for too long is left behind.
It is served by a later sweep, as is one that came too late for this one.

A step is so many bytes of rows, however often the holders change along them. An unequal placement has
hundreds of short segments, and a job and a message for each would cost far more than the coding.
"""

from collections.abc import Callable
from dataclasses import replace

from lcsud.coding.spans import Span
from lcsud.master.core.jobs import Need
from lcsud.master.core.pieces.backlog import Backlog
from lcsud.master.core.pieces.matrix import PlacedMatrix

_PATIENCE = 0.15  # seconds by which waiting may exceed coding
_CREDIT = 0.5  # the most coding that counts against later waiting
_STUCK = 1.0


class Sweep:
    def __init__(self, matrix: PlacedMatrix, is_worth_waiting: bool) -> None:
        self.matrix = matrix
        self.needs: dict[Backlog, Need] = {}
        self.awaited: list[Backlog] = []
        """Those that hold up the next step."""
        self.takers: dict[Backlog, Need] = {}
        """What is being coded now, and for whom."""
        self._is_worth_waiting = is_worth_waiting
        self._row = 0
        self._left_behind: set[Backlog] = set()
        self._waited = self._coding_for = 0.0

    @property
    def is_stuck(self) -> bool:
        """Its source may be hanging."""
        return bool(self.takers) and self._coding_for > _STUCK

    def age(self, seconds: float) -> None:
        if self.takers:
            self._coding_for += seconds
            self._waited = max(-_CREDIT, self._waited - seconds)
        elif self.awaited:
            self._waited += seconds

    def begin_step(self, ready: set[Backlog], most_rows: Callable[[int, list[Need]], int]) -> None:
        """Choose the `takers`, if any of those that are ready can be served now."""
        self.awaited = []
        if self._waited > _PATIENCE:
            self._left_behind.update(set(self._at(self._row)) - ready)
        leaders = self._leaders()
        if self._is_held_up(leaders - ready):
            return
        if not (leaders & ready).intersection(self._at(self._row)):
            if not (starts := [self.needs[member].rows[0][0] for member in (leaders & ready or ready)]):
                return
            self._row, self._waited = min(starts), 0.0
            if self._is_held_up(leaders - ready):
                return
        start, served = self._row, {member: need for member, need in self.needs.items() if member in ready}
        stop = start + most_rows(start, [served[member] for member in self._at(start) if member in served])
        if self._is_worth_waiting:  # for one that cannot take its rows yet
            unready = (self.needs[member] for member in leaders - ready)
            stop = min([stop, *(top for need in unready for top, _ in need.rows if top > start)])
        stop = min(stop, start + most_rows(start, list(_within(served, (start, stop)).values())))
        self.takers = _within(served, (start, stop))
        self._row, self._coding_for = max(need.rows[-1][1] for need in self.takers.values()), 0.0
        self._waited = 0.0 if self._waited > _PATIENCE else self._waited

    def _leaders(self) -> set[Backlog]:
        """Those who decide where the sweep goes, and are waited for."""
        urgent = {member for member, need in self.needs.items() if need.round is not None}
        return urgent or self.needs.keys() - self._left_behind or set(self.needs)

    def _is_held_up(self, unready: set[Backlog]) -> bool:
        if self._is_worth_waiting and self._waited <= _PATIENCE:
            self.awaited = [member for member in self._at(self._row) if member in unready]
        return bool(self.awaited)

    def _at(self, row: int) -> list[Backlog]:
        return [member for member, need in self.needs.items() if any(start == row for start, _ in need.rows)]


def _within(needs: dict[Backlog, Need], window: Span) -> dict[Backlog, Need]:
    """A run that began above the window waits for a later sweep, as columns must come from the top."""
    first, last = window
    return {
        member: replace(need, rows=rows)
        for member, need in needs.items()
        if (rows := tuple((start, min(stop, last)) for start, stop in need.rows if first <= start < last))
    }
