"""What a placement is made for, and what it says."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from math import ceil, floor

from lcsud.coding import spans
from lcsud.coding.spans import Span, Spans
from lcsud.coding.tolerance import Redundancy


@dataclass(frozen=True, slots=True)
class Fleet:
    """The workers, by rank."""

    numbers: Sequence[int]
    speeds: Sequence[Fraction]
    capacities: Sequence[Fraction] | None
    lines: int
    """The axis is taken to have so many, for keeping within capacities."""

    def __len__(self) -> int:
        return len(self.numbers)

    def unequal_speeds(self) -> dict[int, float] | None:
        are_equal = len(set(self.speeds)) <= 1
        return None if are_equal else dict(zip(self.numbers, map(float, self.speeds), strict=True))

    def with_room_for(self, copies: int) -> "Fleet":
        """With its capacities raised, if they come to less. Each gets the same part of the way to 1."""
        copies, total = min(copies, len(self)), sum(self.capacities or (), Fraction())
        if not self.capacities or total >= copies:
            return self
        part = (copies - total) / (len(self) - total)
        return replace(self, capacities=[capacity + part * (1 - capacity) for capacity in self.capacities])

    def copies(self, redundancy: Redundancy) -> int:
        """The fewest holders that leave K after U losses."""
        return min(len(self), redundancy.group_size + redundancy.preemptions)

    def limits(self, copies: int) -> list[int]:
        """The capacities in lines. They are rounded up only if there would be too few otherwise."""
        exact = [capacity * self.lines for capacity in self.capacities or [Fraction(1)] * len(self)]
        limits = [floor(limit) for limit in exact]
        return limits if sum(limits) >= copies * self.lines else [ceil(limit) for limit in exact]


class Placement(ABC):
    """The axis is cut into segments, and a worker stores all of a segment or none."""

    workers: int
    edges: Sequence[int]
    """Of the segments. The last is the whole axis."""

    @abstractmethod
    def intervals(self, rank: int) -> Spans:
        """What a worker stores."""

    @abstractmethod
    def holders(self) -> Sequence[Sequence[int]]:
        """Of each segment, with those first that had best do its work."""

    @property
    def scale(self) -> int:
        return self.edges[-1]

    def share(self, rank: int) -> Fraction:
        return Fraction(spans.size(self.intervals(rank)), self.scale)

    def excesses(self, capacities: Sequence[Fraction]) -> list[Fraction]:
        return [max(self.share(rank) - capacity, Fraction()) for rank, capacity in enumerate(capacities)]

    def total(self) -> Fraction:
        """How many times the axis is stored."""
        return Fraction(sum(spans.size(self.intervals(rank)) for rank in range(self.workers)), self.scale)

    def largest(self) -> Fraction:
        """The most that one worker stores."""
        return max(map(self.share, range(self.workers)))


class Scattered(Placement):
    """Any holders for any segments."""

    def __init__(self, workers: int, segments: Sequence[tuple[Span, Sequence[int]]]) -> None:
        """They follow each other from 0."""
        self.workers = workers
        self.edges = [0, *(stop for (_, stop), _ in segments)]
        self._holders = [own for _, own in segments]
        held: list[list[Span]] = [[] for _ in range(workers)]
        for span, own in segments:
            for rank in own:
                held[rank].append(span)
        self._intervals = [spans.union(own) for own in held]

    def intervals(self, rank: int) -> Spans:
        return self._intervals[rank]

    def holders(self) -> Sequence[Sequence[int]]:
        return self._holders
