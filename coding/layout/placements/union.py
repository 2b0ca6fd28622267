"""The paper's rule for storage, applied to a user's assignment by search.

A worker stores all that the assignment gives it with any set of at least N−U workers. For the cyclic
assignment that union has a formula. For any other, each of those sets has to be tried.
"""

from collections import defaultdict
from collections.abc import Sequence
from itertools import combinations, pairwise
from math import comb, lcm

from lcsud.coding import spans
from lcsud.coding.errors import Option
from lcsud.coding.layout.assignments.custom import MOST_SETS, AssignmentError, CustomAssignment
from lcsud.coding.layout.placements.base import Fleet, Placement, Scattered
from lcsud.coding.spans import Span
from lcsud.coding.tolerance import Redundancy


class UnionSearch:
    """Calling it gives the placement. That calls the user's function, unless the search `is_done`."""

    def __init__(self, assignment: CustomAssignment) -> None:
        self._assignment = assignment
        self._found: dict[tuple[tuple[int, ...], Redundancy], Placement] = {}

    def __call__(self, fleet: Fleet, redundancy: Redundancy) -> Placement:
        roster = tuple(fleet.numbers)
        if not self.is_done(roster, redundancy):
            self._found[roster, redundancy] = self._search(roster, redundancy)
        return self._found[roster, redundancy]

    def is_done(self, roster: tuple[int, ...], redundancy: Redundancy) -> bool:
        return (roster, redundancy) in self._found

    def _search(self, roster: tuple[int, ...], redundancy: Redundancy) -> Placement:
        sizes = range(len(roster), len(roster) - redundancy.preemptions - 1, -1)
        if sum(comb(len(roster), size) for size in sizes) > MOST_SETS:
            raise AssignmentError(
                f"finding what {len(roster)} workers must store for U={redundancy.preemptions} would take "
                f"more than {MOST_SETS:,} calls of the assignment",
                ("tolerate fewer preemptions, or store whole shards with ", Option("placement", "whole")),
            )
        given: dict[int, set[tuple[Span, int]]] = defaultdict(set)  # intervals, each with its scale
        for size in sizes:
            for available in combinations(roster, size):
                assignment = self._assignment.groups_for(available, min(redundancy.group_size, size))
                for worker, intervals in assignment.intervals().items():
                    given[worker].update((interval, assignment.scale) for interval in intervals)
        whole = lcm(*(scale for own in given.values() for _, scale in own))
        stored = [spans.union(spans.rescale(*one, whole) for one in given[worker]) for worker in roster]
        return _as_segments(stored)


def _as_segments(stored: Sequence[spans.Spans]) -> Placement:
    edges = sorted({edge for own in stored for interval in own for edge in interval})
    holders: list[list[int]] = [[] for _ in edges[1:]]
    for rank, own in enumerate(stored):
        for interval in own:
            for segment in spans.segments_in(edges, interval):
                holders[segment].append(rank)
    return Scattered(len(stored), list(zip(pairwise(edges), holders, strict=True)))
