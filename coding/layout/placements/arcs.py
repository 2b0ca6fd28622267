"""Placements that cut the axis into equal segments, and give each worker an arc, which may wrap round."""

from collections.abc import Sequence

from lcsud.coding.layout.placements.base import Fleet, Placement
from lcsud.coding.spans import Spans, union
from lcsud.coding.tolerance import Redundancy


class Arcs(Placement):
    def __init__(self, segments: int, arcs: Sequence[tuple[int, int]], preemptions: int = 0) -> None:
        """An arc is its first segment, perhaps negative, and how many."""
        self.workers, self.edges = len(arcs), range(segments + 1)
        self._arcs, self._skipped = arcs, preemptions // 2

    def intervals(self, rank: int) -> Spans:
        first, length = self._arcs[rank]
        start = first % self.scale
        return union([(start, min(start + length, self.scale)), (0, start + length - self.scale)])

    def holders(self) -> Sequence[Sequence[int]]:
        """The middle holders come first: if they do the work, it can later be handed on both ways."""
        segments = self.scale
        nearest: list[list[tuple[int, int]]] = [[] for _ in range(segments)]
        for rank, (first, length) in enumerate(self._arcs):
            for distance in range(length):
                preference = (distance - self._skipped) % length
                nearest[(first + length - 1 - distance) % segments].append((preference, rank))
        return [[rank for _, rank in sorted(own)] for own in nearest]


def whole(fleet: Fleet, redundancy: Redundancy) -> Placement:
    return Arcs(1, [(0, 1)] * len(fleet))


def cyclic(fleet: Fleet, redundancy: Redundancy) -> Placement:
    """The paper's: the union of a worker's cyclic intervals over every loss of up to U workers.

    The j-th of m survivors works on [(j−K)/m, j/m). With f workers lost, worker n can be the j-th
    for any j from max(1, n−f) to min(n, m). Those intervals overlap, and both ends of their union
    only move outwards as f grows, so the case f = U contains all the others.
    """
    survivors = len(fleet) - redundancy.preemptions
    arcs = []
    for number in range(1, len(fleet) + 1):
        first = max(1, number - redundancy.preemptions) - redundancy.group_size
        arcs.append((first, min(survivors, min(number, survivors) - first)))
    return Arcs(survivors, arcs, redundancy.preemptions)


def ring(fleet: Fleet, redundancy: Redundancy) -> Placement:
    """Segment j on the K+U workers from j onwards."""
    copies = fleet.copies(redundancy)
    arcs = [(rank + 1 - copies, copies) for rank in range(len(fleet))]
    return Arcs(len(fleet), arcs, redundancy.preemptions)
