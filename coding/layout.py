"""A placement on a roster of workers, and the assignments that go with it."""

from collections.abc import Mapping, Sequence
from fractions import Fraction
from functools import cached_property, lru_cache

from lcsud.coding import spans
from lcsud.coding.arrangement import Arrangement, PerWorker
from lcsud.coding.assignments.base import Assignment, Segments, cyclic, pooled
from lcsud.coding.assignments.hierarchical import hierarchical
from lcsud.coding.assignments.sharing import shared
from lcsud.coding.assignments.shifted import shifted
from lcsud.coding.assignments.steady import SPARE_ATOMS, steady
from lcsud.coding.flow import LARGEST_TOTAL
from lcsud.coding.placements import PLACEMENTS, Fleet, Placement, arcs
from lcsud.coding.spans import Ruler, Spans
from lcsud.coding.tolerance import Tolerance

_SLOWEST = Fraction(1, 10**6)  # of the fastest; slower workers count as this


class Layout:
    def __init__(self, roster: Sequence[int], tolerance: Tolerance, arrangement: Arrangement) -> None:
        """There is one for any roster. The tolerance gives way to too few workers or too little capacity."""
        self.roster, self._arrangement = tuple(roster), arrangement
        self._has_capacity = bool(arrangement.capacity) and not arrangement.stores_whole
        self.name = arrangement.placement or "cyclic"
        self._rank = {worker: rank for rank, worker in enumerate(roster)}
        self.tolerance, capacities = tolerance.within(len(roster)), None
        if arrangement.capacity and arrangement.is_cut_to_capacity:
            total = int(sum(given := arrangement.capacity.of(roster)))
            self.tolerance = tolerance.within(total)
            capacities = given if total >= tolerance.threshold else None
        speeds = _speeds_of(roster, arrangement.speeds)
        self._speeds = dict(zip(roster, map(float, speeds), strict=True)) if len(set(speeds)) > 1 else None
        fleet = Fleet(roster, speeds, capacities, min(arrangement.lines, LARGEST_TOTAL // len(roster)))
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
            return steady(segments, pace, threshold, size, previous or self._home, self._home)
        return self._own(available, speeds, previous)

    @property
    def is_steady(self) -> bool:
        return self._arrangement.assignment == "steady" or self.name == "spread"

    def uses_flow(self, balance: bool) -> bool:
        """`balance` says that `assign` may be given speeds."""
        if self._arrangement.has_one_group:
            return False
        is_unequal = balance or self._has_capacity or bool(self._speeds)
        return is_unequal or self.is_steady or self.name not in ("cyclic", "whole")

    def most_groups(self, balance: bool) -> int:
        """Roughly. A flow cuts the segments again where its holders' shares end."""
        workers, segments = len(self.roster), len(self._named.edges) - 1
        if not self.uses_flow(balance):  # one more marks those that are not plainly cyclic
            return workers + 1 if self._arrangement.assignment else workers
        return max(workers, segments) + (2 + SPARE_ATOMS * self.is_steady) * workers

    @cached_property
    def _home(self) -> Assignment:
        return self._own(self.roster, self._speeds, previous=None)

    def _own(
        self, available: Sequence[int], speeds: Mapping[int, float] | None, previous: Assignment | None
    ) -> Assignment:
        size = min(self.tolerance.group_size, len(available))
        would_borrow = len(available) < len(self.roster) - self.tolerance.preemptions
        if speeds is None and self.name in ("cyclic", "whole") and not (would_borrow and self._has_capacity):
            return cyclic(available, size)
        segments = self._segments(self.placement if speeds else self._named, available)
        return shared(segments, _pace(available, speeds), self.tolerance.threshold, size, previous)

    def _segments(self, stored: Placement, available: Sequence[int]) -> Segments:
        """Each segment's live holders, joined by the next workers round the ring if there are too few.

        Workers that have capacities are made to hold more only where a group could not decode otherwise.
        """
        roster, live = self.roster, set(available)
        least = self.tolerance.threshold if self._has_capacity else min(self.tolerance.group_size, len(live))
        holders = [[roster[rank] for rank in own if roster[rank] in live] for own in stored.holders()]
        for start, own in zip(stored.edges, holders, strict=False):
            if len(own) < least:
                home = start * len(roster) // stored.scale
                others = sorted(live - set(own), key=lambda w: (self._rank[w] - home) % len(roster))
                own += others[: least - len(own)]
        return Segments(stored.edges, holders)


shared_layout = lru_cache(maxsize=64)(Layout)  # many matrices have the same


def _speeds_of(roster: Sequence[int], given: PerWorker | None) -> list[Fraction]:
    if not given:
        return [Fraction(1)] * len(roster)
    speeds = given.of(roster)
    fastest = max(speeds)
    return [max(_SLOWEST, speed / fastest) for speed in speeds]


def _pace(available: Sequence[int], speeds: Mapping[int, float] | None) -> dict[int, float]:
    return {worker: speeds[worker] if speeds else 1.0 for worker in available}
