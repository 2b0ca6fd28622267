"""A placement on a roster of workers, and the assignments that go with it."""

from collections.abc import Mapping, Sequence
from copy import copy
from fractions import Fraction
from functools import cached_property, lru_cache
from itertools import pairwise

from lcsud.coding import spans
from lcsud.coding.layout.arrangement import Arrangement
from lcsud.coding.layout.assignments.base import Assignment, Segments, Situation, cyclic, pooled
from lcsud.coding.layout.assignments.custom import custom_of
from lcsud.coding.layout.assignments.sharing import shared
from lcsud.coding.layout.placements import CYCLIC, PLACES, RING, WHOLE, Placement
from lcsud.coding.layout.placements.places import Places
from lcsud.coding.spans import Ruler, Spans
from lcsud.coding.tolerance import Redundancy


class Layout:
    def __init__(self, roster: Sequence[int], redundancy: Redundancy, arrangement: Arrangement) -> None:
        """There is one for any roster, since remote workers leave unasked.

        A placement that no longer fits the capacities gives way to the ring. The tolerance gives way to too
        few workers or too little capacity, and when none is left to give, the capacities do.
        """
        self.roster, self._arrangement = tuple(roster), arrangement
        self._rank = {worker: rank for rank, worker in enumerate(roster)}
        self.rule, self.redundancy = arrangement.placement or CYCLIC, redundancy.within(len(roster))
        fleet = arrangement.fleet(roster)
        self._capacities, self._speeds = fleet.capacities, fleet.unequal_speeds()
        if self._capacities and not self.rule.keeps_to_capacities:
            fits = not any(self.rule.place(fleet, self.redundancy).excesses(self._capacities))
            self.rule = self.rule if fits else RING
        if self._capacities and self.rule.keeps_to_capacities:
            self.redundancy = redundancy.within(int(sum(self._capacities)))
            fleet = fleet.with_room_for(redundancy.needed)
        self._named = self.rule.place(fleet, self.redundancy)
        self.placement = WHOLE.place(fleet, self.redundancy) if arrangement.stores_whole else self._named
        self._assignment = arrangement.assignment or self.rule.assignment
        self._custom = custom_of(self._assignment)
        self.is_custom = bool(self._custom)
        """If so, `assign` calls a function of the user's."""

    def __contains__(self, worker: int) -> bool:
        return worker in self._rank

    def after(self, earlier: "Layout") -> "Layout":
        """What it becomes if it follows another, which workers hold. Most layouts depend on no other."""
        return self

    def history(self) -> tuple[int, ...]:
        """What it owes to the layouts before it, as plain numbers."""
        return ()

    def with_history(self, history: Sequence[int]) -> "Layout":
        """As another master had it. A history that does not fit is ignored."""
        return self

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
        speeds = speeds or self._speeds
        if self._arrangement.has_one_group:
            return pooled(available)
        if self._assignment:
            return self._assignment.assign(self._situation(self.placement, available, speeds, previous))
        return self._own(available, speeds, previous)

    def uses_flow(self, balance: bool) -> bool:
        """`balance` says that `assign` may be given speeds."""
        if self._arrangement.has_one_group or self.is_custom:
            return False
        by_choice = bool(self._assignment and not self._assignment.needs_whole_shards)
        return balance or bool(self._capacities or self._speeds) or by_choice or not self.rule.suits_cyclic

    def libraries(self, balance: bool) -> tuple[str, ...]:
        """That `assign` may import."""
        own = self._assignment.libraries if self._assignment else ()
        return ("scipy.sparse.csgraph", *own) if self.uses_flow(balance) else own

    def most_groups(self, balance: bool) -> int:
        """Roughly. A flow cuts the segments again where its holders' shares end."""
        workers, rule = len(self.roster), self._assignment
        if self._custom:
            return max(workers, self._custom.most_groups)
        if not self.uses_flow(balance):  # one more marks those that are not plainly cyclic
            return workers + 1 if rule else workers
        segments = max(len(self._home.groups), len(self._named.edges) - 1)
        return segments + (2 + (rule.more_groups if rule else 0)) * workers

    @cached_property
    def _home(self) -> Assignment:
        return self._own(self.roster, self._speeds, previous=None)

    def _own(
        self, available: Sequence[int], speeds: Mapping[int, float] | None, previous: Assignment | None
    ) -> Assignment:
        would_borrow = len(available) < len(self.roster) - self.redundancy.preemptions
        if speeds is None and self.rule.suits_cyclic and not (would_borrow and self._capacities):
            return cyclic(available, self.redundancy.group_size)
        return shared(self._situation(self.placement if speeds else self._named, available, speeds, previous))

    def _situation(
        self,
        stored: Placement,
        available: Sequence[int],
        speeds: Mapping[int, float] | None,
        previous: Assignment | None,
    ) -> Situation:
        return Situation(
            speeds={worker: speeds[worker] if speeds else 1.0 for worker in available},
            needed=self.redundancy.needed,
            group_size=min(self.redundancy.group_size, len(available)),
            previous=previous,
            segments=lambda: self._segments(stored, available),
            home=lambda: self._home,
        )

    def _segments(self, stored: Placement, available: Sequence[int]) -> Segments:
        """Each segment's live holders, joined by the next workers round the ring if there are too few.

        A worker without the room joins only where a group could not decode otherwise.
        """
        roster, live, room = self.roster, set(available), self._room()
        size, needed = min(self.redundancy.group_size, len(live)), self.redundancy.needed
        holders = [[roster[rank] for rank in own if roster[rank] in live] for own in stored.holders()]
        for (start, stop), own in zip(pairwise(stored.edges), holders, strict=True):
            if len(own) < size:
                home, length = start * len(roster) // stored.scale, Fraction(stop - start, stored.scale)
                others = sorted(live - set(own), key=lambda w: (self._rank[w] - home) % len(roster))
                for worker in sorted(others, key=lambda worker: -min(room[worker], length)):
                    if len(own) < (size if room[worker] >= length else needed):
                        own.append(worker)
                        room[worker] -= length
        return Segments(stored.edges, holders)

    def _room(self) -> dict[int, Fraction]:
        """That each worker has for pieces beyond its own."""
        if not self._capacities:
            return dict.fromkeys(self.roster, Fraction(1))
        return {n: self._capacities[rank] - self.placement.share(rank) for n, rank in self._rank.items()}


class LayoutOfPlaces(Layout):
    """For the systematic code. Each segment is a group, of its first K live holders."""

    @cached_property
    def places(self) -> Places:
        """The planner needs only `placement`, for how much workers hold, and that is far quicker to make."""
        return Places.first(len(self.roster), self.redundancy)

    def after(self, earlier: Layout) -> Layout:
        assert isinstance(earlier, LayoutOfPlaces)
        if earlier.roster == self.roster:
            return earlier
        ranks = {old: self._rank[worker] for old, worker in enumerate(earlier.roster) if worker in self}
        layout = copy(self)
        layout.places = earlier.places.handed_over(ranks, len(self.roster), self.redundancy)
        return layout

    def history(self) -> tuple[int, ...]:
        return self.places.flat()

    def with_history(self, history: Sequence[int]) -> Layout:
        layout = copy(self)
        layout.places = Places.from_flat(history, len(self.roster), self.redundancy) or self.places
        return layout

    def target(self, worker: int, ruler: Ruler) -> Spans:
        """The shard has its places one below the other, and each is as long as the ruler."""
        rank, length, pieces = self._rank.get(worker), spans.length_of(ruler), []
        for segment, holders in zip(pairwise(self.places.edges), self.places.holders(), strict=True):
            if rank in holders:
                (start, stop), top = (
                    spans.rescale(segment, self.places.scale, ruler),
                    holders.index(rank) * length,
                )
                pieces.append((top + start, top + stop))
        return spans.union(pieces)

    def assign(
        self,
        available: Sequence[int],
        speeds: Mapping[int, float] | None = None,
        previous: Assignment | None = None,
    ) -> Assignment:
        """With more than U missing, others are lent the places of those, and come last in their groups."""
        live, size = set(available), min(self.redundancy.group_size, len(available))
        groups, places = [], []
        for segment, ranks in zip(pairwise(self.places.edges), self.places.holders(), strict=True):
            holders = {place: self.roster[rank] for place, rank in enumerate(ranks, 1)}
            members = {place: worker for place, worker in holders.items() if worker in live}
            if len(members) < size:
                others = sorted(
                    live - set(members.values()), key=lambda worker: (worker < holders[1], worker)
                )
                members |= zip(sorted(holders.keys() - members.keys()), others, strict=False)
            groups.append((segment, tuple(members.values())[:size]))
            places.append(tuple(members)[:size])
        return Assignment(self.places.scale, tuple(groups), places=tuple(places))

    def uses_flow(self, balance: bool) -> bool:
        return False

    def most_groups(self, balance: bool) -> int:
        return len(self.places.holders())


@lru_cache(maxsize=64)  # many matrices have the same
def shared_layout(roster: tuple[int, ...], redundancy: Redundancy, arrangement: Arrangement) -> Layout:
    return (LayoutOfPlaces if arrangement.placement is PLACES else Layout)(roster, redundancy, arrangement)
