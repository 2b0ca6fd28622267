"""What an assignment is, the two simplest, and the waste of changing from one to another."""

from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import NamedTuple

from lcsud.coding import spans
from lcsud.coding.schemes.plans import AssignedGroup, Group
from lcsud.coding.spans import Ruler, Span, Spans


class Segments(NamedTuple):
    """What is stored, for an assignment that keeps to it."""

    edges: Sequence[int]
    holders: Sequence[Sequence[int]]
    """Live ones, with those first that had best do the work."""


@dataclass(frozen=True, slots=True)
class Assignment:
    scale: int
    """The intervals follow each other from 0 to this."""
    groups: tuple[Group, ...]
    in_order: bool = False
    """Each worker does its groups in the order in which they come here, wherever it stands in them."""
    places: tuple[tuple[int, ...], ...] = ()
    """Of each group's workers. If there are none, every worker's place is its own number."""

    def in_indices(self, ruler: Ruler) -> list[AssignedGroup]:
        """Without the groups that come to nothing."""
        groups = []
        for number, (interval, workers) in enumerate(self.groups):
            start, stop = spans.rescale(interval, self.scale, ruler)
            if start < stop:
                groups.append(
                    AssignedGroup((start, stop), workers, self.places[number] if self.places else workers)
                )
        return groups

    def intervals(self, factor: int = 1) -> dict[int, Spans]:
        """What each worker works on, out of `scale` × `factor`."""
        parts: dict[int, list[Span]] = defaultdict(list)
        for (start, stop), workers in self.groups:
            interval = (start * factor, stop * factor)
            for worker in workers:
                parts[worker].append(interval)
        return {worker: spans.union(intervals) for worker, intervals in parts.items()}

    def loads(self) -> dict[int, Fraction]:
        return {worker: Fraction(spans.size(own), self.scale) for worker, own in self.intervals().items()}


class Situation(NamedTuple):
    """All that an assignment may go by."""

    speeds: Mapping[int, float]
    """Of the available workers, in the order of their numbers."""
    needed: int
    group_size: int
    previous: Assignment | None
    segments: Callable[[], Segments]
    home: Callable[[], Assignment]
    """The placement's own assignment when nobody is missing. These two are worked out only if asked for."""


@dataclass(frozen=True, slots=True)
class AssignmentRule:
    """A way to assign, in place of the placement's own."""

    name: str
    assign: Callable[[Situation], Assignment]
    needs_whole_shards: bool = False
    """It may give any worker any interval, and gives all of them equally much. If not, it uses a flow."""
    more_groups: int = 0
    """For each worker, that it may make beyond those of a plain flow."""
    libraries: tuple[str, ...] = ()
    """That it imports."""
    remark: str = ""
    """What someone who reads its figures should know."""


def exactly(number: float) -> Fraction:
    """What was meant by a float, so that three of 2/3 make 2."""
    simple = Fraction(number).limit_denominator(10**6)
    return simple if abs(simple - number) <= 1e-7 * number else Fraction(number)


def cyclic(workers: Sequence[int], group_size: int) -> Assignment:
    """The paper's: group g is the K workers from the g-th onwards, and owns the g-th of m intervals."""
    size = min(group_size, len(workers))
    twice = tuple(workers) * 2
    return Assignment(len(workers), tuple(((g, g + 1), twice[g : g + size]) for g in range(len(workers))))


def pooled(workers: Sequence[int]) -> Assignment:
    """One group of everyone."""
    return Assignment(1, (((0, 1), tuple(workers)),))


def transition_waste(before: Assignment, after: Assignment) -> Fraction:
    """Work that surviving workers drop or take on beyond the change in their load, in whole axes.

    A worker whose load grows need drop nothing, and one whose load shrinks need take on nothing.
    So its waste is twice the smaller of what it drops and what it takes on (Dau et al.).
    """
    old, new = before.intervals(after.scale), after.intervals(before.scale)
    waste = 0
    for worker in old.keys() & new.keys():
        dropped = spans.size(spans.subtract(old[worker], new[worker]))
        waste += 2 * min(dropped, dropped + spans.size(new[worker]) - spans.size(old[worker]))
    return Fraction(waste, before.scale * after.scale)
