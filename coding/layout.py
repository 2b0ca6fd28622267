"""A placement on a roster of workers, and the assignments that go with it."""

from collections.abc import Mapping, Sequence

from lcsud.coding import assignment, placement, sharing, spans
from lcsud.coding.assignment import Assignment
from lcsud.coding.spans import Ruler, Spans
from lcsud.coding.tolerance import Tolerance


class Layout:
    def __init__(self, roster: Sequence[int], tolerance: Tolerance, name: str, whole: bool = False) -> None:
        """With `whole`, workers store everything, and the placement's `name` only picks the assignment."""
        self.roster = tuple(roster)
        self.tolerance = tolerance.within(len(roster))
        self._ring = name == "ring"
        self._rank = {worker: rank for rank, worker in enumerate(roster)}
        self._segments = placement.PLACEMENTS[name](len(roster), self.tolerance)
        self.placement = placement.whole(len(roster)) if whole else self._segments

    def __contains__(self, worker: int) -> bool:
        return worker in self._rank

    def target(self, worker: int, ruler: Ruler) -> Spans:
        """The indices that a worker should store."""
        if worker not in self._rank:
            return ()
        intervals = self.placement.intervals(self._rank[worker])
        return spans.union(spans.rescale(span, self.placement.segments, ruler) for span in intervals)

    def assign(
        self,
        available: Sequence[int],
        speeds: Mapping[int, float] | None = None,
        previous: Assignment | None = None,
    ) -> Assignment:
        """Groups over at least L available workers. With at most U missing, they hold all it takes."""
        size = min(self.tolerance.group_size, len(available))
        if speeds is None and not self._ring:
            return assignment.cyclic(available, size)
        holders = self._holders(self.placement if speeds else self._segments, available, size)
        pace = {worker: speeds[worker] if speeds else 1.0 for worker in available}
        return sharing.shared(holders, pace, self.tolerance.threshold, size, previous)

    def _holders(self, stored: placement.Placement, available: Sequence[int], least: int) -> list[list[int]]:
        """Each segment's live holders, joined by the next workers round the ring if there are too few.

        The middle holders come first: if they do the work, it can later be handed on in both directions.
        """
        skipped = self.tolerance.preemptions // 2
        nearest: list[list[tuple[int, int]]] = [[] for _ in range(stored.segments)]
        for worker in available:
            first, length = stored.arcs[self._rank[worker]]
            for distance in range(length):
                nearest[(first + length - 1 - distance) % stored.segments].append(
                    ((distance - skipped) % length, worker)
                )
        holders = [[worker for _, worker in sorted(own)] for own in nearest]
        for segment, own in enumerate(holders):
            if len(own) < least:
                home = segment * len(self.roster) // stored.segments
                others = sorted(
                    set(available) - set(own), key=lambda w: (self._rank[w] - home) % len(self.roster)
                )
                own += others[: least - len(own)]
        return holders
