"""How much failure a code is built to absorb, and how large that makes the code and its groups."""

import sys
from dataclasses import dataclass
from typing import NamedTuple

from lcsud.coding.errors import InputError, whole_number


@dataclass(frozen=True, slots=True)
class Tolerance:
    threshold: int  # L
    stragglers: int  # S
    preemptions: int  # U

    def __str__(self) -> str:
        return f"L={self.threshold} S={self.stragglers} U={self.preemptions}"

    @property
    def group_size(self) -> int:
        """K = L+S."""
        return self.threshold + self.stragglers

    @classmethod
    def choose(
        cls,
        workers: int,
        threshold: int | None = None,
        stragglers: int | None = None,
        preemptions: int | None = None,
    ) -> "Tolerance":
        """Fill in the defaults L=2, S=1, U=1, each shrunk to the room that the others leave."""
        workers = whole_number("workers", workers, 1)
        chosen = [
            1 if threshold is None else whole_number("threshold", threshold, 1),
            0 if stragglers is None else whole_number("stragglers", stragglers, 0),
            0 if preemptions is None else whole_number("preemptions", preemptions, 0),
        ]
        if sum(chosen) > workers:
            raise InputError(
                "threshold + stragglers + preemptions (L+S+U) must not exceed workers (N), but "
                f"{' + '.join(map(str, chosen))} > {workers}",
                f"use at least {sum(chosen)} workers, or lower one of the three",
            )
        for index, given in enumerate((threshold, stragglers, preemptions)):
            if given is None and sum(chosen) < workers:
                chosen[index] += 1
        return cls(*chosen)

    @classmethod
    def least(
        cls, threshold: int | None = None, stragglers: int | None = None, preemptions: int | None = None
    ) -> "Tolerance":
        """What a user who gave these insists on."""
        return cls(threshold or 1, stragglers or 0, preemptions or 0)


ANY = Tolerance.least()


class Asked(NamedTuple):
    """L, S and U as the user gave them. Those that are None take their defaults."""

    threshold: int | None = None
    stragglers: int | None = None
    preemptions: int | None = None

    def on(self, workers: int) -> Tolerance:
        return Tolerance.choose(workers, *self)

    @property
    def fullest(self) -> Tolerance:
        """With enough workers that no default has to shrink."""
        return self.on(sys.maxsize)


class Redundancy(NamedTuple):
    """A tolerance as it applies to a scheme's groups."""

    needed: int
    """Workers whose results decode a group. It is L, or 2L−1 if B is coded too."""
    stragglers: int
    preemptions: int

    @property
    def group_size(self) -> int:
        return self.needed + self.stragglers

    def within(self, workers: int) -> "Redundancy":
        """What is left of it on so many workers. Preemptions give way first."""
        room = max(0, workers - self.needed)
        stragglers = min(self.stragglers, room)
        return Redundancy(self.needed, stragglers, min(self.preemptions, room - stragglers))

    def grown(self, fullest: "Redundancy", workers: int) -> "Redundancy":
        """Towards another, as far as so many workers have room to spare. Stragglers come first."""
        room = max(0, workers - self.group_size - self.preemptions)
        more = min(room, fullest.stragglers - self.stragglers)
        preemptions = min(fullest.preemptions, self.preemptions + room - more)
        return Redundancy(self.needed, self.stragglers + more, preemptions)


class CodeSize(NamedTuple):
    """How large a Lagrange code is, which decides whether an arithmetic can carry it."""

    threshold: int
    """L: a worker's whole shard is an L-th of A."""
    points: int = 1
    """Of each worker. With more than one, A is cut into so many times more blocks."""
    coded_factors: int = 1
    """With B coded as well as A, the product's polynomial has twice the degree."""
    parities: int | None = None
    """A systematic code has the β and so many more points, however many workers there are."""

    def point_count(self, workers: int) -> int:
        """With the β."""
        return self.blocks + (workers * self.points if self.parities is None else self.parities)

    @property
    def blocks(self) -> int:
        return self.threshold * self.points

    @property
    def results_needed(self) -> int:
        return self.coded_factors * (self.blocks - 1) + 1

    @property
    def workers_needed(self) -> int:
        return -(-self.results_needed // self.points)
