"""A placement on a roster of workers, and the assignments that go with it."""

from collections.abc import Mapping, Sequence
from fractions import Fraction
from functools import cached_property, lru_cache
from itertools import pairwise

from lcsud.coding import spans
from lcsud.coding.layout.arrangement import Arrangement
from lcsud.coding.layout.assignments.base import Assignment, Segments, cyclic, pooled
from lcsud.coding.layout.assignments.hierarchical import hierarchical
from lcsud.coding.layout.assignments.sharing import shared
from lcsud.coding.layout.assignments.shifted import shifted
from lcsud.coding.layout.assignments.steady import SPARE_ATOMS, steady
from lcsud.coding.layout.placements import CUT_TO_CAPACITY, PLACEMENTS, Placement, arcs
from lcsud.coding.spans import Ruler, Spans
from lcsud.coding.tolerance import Tolerance


class Layout:
    def __init__(self, roster: Sequence[int], tolerance: Tolerance, arrangement: Arrangement) -> None:
        """There is one for any roster, since remote workers leave unasked.

        A placement that no longer fits the capacities gives way to the ring. The tolerance gives way to too
        few workers or too little capacity, and when none is left to give, the capacities do.
        """
        self.roster, self._arrangement = tuple(roster), arrangement
        self._rank = {worker: rank for rank, worker in enumerate(roster)}
        self.name, self.tolerance = arrangement.placement or "cyclic", tolerance.within(len(roster))
        fleet = arrangement.fleet(roster)
        self._capacities, self._speeds = fleet.capacities, fleet.unequal_speeds()
        if self._capacities and self.name not in CUT_TO_CAPACITY:
            fits = not any(PLACEMENTS[self.name](fleet, self.tolerance).excesses(self._capacities))
            self.name = self.name if fits else "ring"
        if self._capacities and self.name in CUT_TO_CAPACITY:
            self.tolerance = tolerance.within(int(sum(self._capacities)))
            fleet = fleet.with_room_for(tolerance.threshold)
        self._named = PLACEMENTS[self.name](fleet, self.tolerance)
        self.placement = arcs.whole(fleet, self.tolerance) if arrangement.stores_whole else self._named

    def __contains__(self, worker: int) -> bool:
        return worker in self._rank

    def target(self, worker: int, ruler: Ruler) -> Spans:
        """The indices that a worker should store."""
        if worker not in self._rank:
            return ()
        intervals = self.placement.intervals(self._rank[worker])
        return spans.union(spans.rescale(span, self.placement.scale, ruler) for span in intervals)

    def assign(
        self,
        available: Sequence[int],
        speeds: Mapping[int, float] | None = None,
        previous: Assignment | None = None,
    ) -> Assignment:
        """Groups over at least L available workers. With at most U missing, they hold all it takes.

        `speeds` that were measured take the place of those that were given.
        """
        threshold, size = self.tolerance.threshold, min(self.tolerance.group_size, len(available))
        speeds = speeds or self._speeds
        if self._arrangement.has_one_group:
            return pooled(available)
        if self._arrangement.assignment == "hierarchical":
            return hierarchical(available, threshold, size)
        if self._arrangement.assignment == "shifted":
            return shifted(available, size, previous)
        if self.is_steady:
            segments, pace = self._segments(self.placement, available), _pace(available, speeds)
            return steady(segments, pace, threshold, size, previous, self._home)
        return self._own(available, speeds, previous)

    @property
    def is_steady(self) -> bool:
        return self._arrangement.assignment == "steady" or self.name == "spread"

    def uses_flow(self, balance: bool) -> bool:
        """`balance` says that `assign` may be given speeds."""
        if self._arrangement.has_one_group:
            return False
        is_unequal = balance or bool(self._capacities or self._speeds)
        return is_unequal or self.is_steady or self.name not in ("cyclic", "whole")

    def most_groups(self, balance: bool) -> int:
        """Roughly. A flow cuts the segments again where its holders' shares end."""
        workers = len(self.roster)
        if not self.uses_flow(balance):  # one more marks those that are not plainly cyclic
            return workers + 1 if self._arrangement.assignment else workers
        return (
            max(len(self._home.groups), len(self._named.edges) - 1)
            + (2 + SPARE_ATOMS * self.is_steady) * workers
        )

    @cached_property
    def _home(self) -> Assignment:
        return self._own(self.roster, self._speeds, previous=None)

    def _own(
        self, available: Sequence[int], speeds: Mapping[int, float] | None, previous: Assignment | None
    ) -> Assignment:
        size = min(self.tolerance.group_size, len(available))
        would_borrow = len(available) < len(self.roster) - self.tolerance.preemptions
        if speeds is None and self.name in ("cyclic", "whole") and not (would_borrow and self._capacities):
            return cyclic(available, size)
        segments = self._segments(self.placement if speeds else self._named, available)
        return shared(segments, _pace(available, speeds), self.tolerance.threshold, size, previous)

    def _segments(self, stored: Placement, available: Sequence[int]) -> Segments:
        """Each segment's live holders, joined by the next workers round the ring if there are too few.

        A worker without the room joins only where a group could not decode otherwise.
        """
        roster, live, room = self.roster, set(available), self._room()
        size, threshold = min(self.tolerance.group_size, len(live)), self.tolerance.threshold
        holders = [[roster[rank] for rank in own if roster[rank] in live] for own in stored.holders()]
        for (start, stop), own in zip(pairwise(stored.edges), holders, strict=True):
            if len(own) < size:
                home, length = start * len(roster) // stored.scale, Fraction(stop - start, stored.scale)
                others = sorted(live - set(own), key=lambda w: (self._rank[w] - home) % len(roster))
                for worker in sorted(others, key=lambda worker: -min(room[worker], length)):
                    if len(own) < (size if room[worker] >= length else threshold):
                        own.append(worker)
                        room[worker] -= length
        return Segments(stored.edges, holders)

    def _room(self) -> dict[int, Fraction]:
        """That each worker has for pieces beyond its own."""
        if not self._capacities:
            return dict.fromkeys(self.roster, Fraction(1))
        return {n: self._capacities[rank] - self.placement.share(rank) for n, rank in self._rank.items()}


shared_layout = lru_cache(maxsize=64)(Layout)  # many matrices have the same


def _pace(available: Sequence[int], speeds: Mapping[int, float] | None) -> dict[int, float]:
    return {worker: speeds[worker] if speeds else 1.0 for worker in available}
