"""The spread placement, which is ours: it stores what the ring does, and wastes far less at a loss.

On the ring, a lost worker's work can go only to its next neighbours, who must hand some of theirs on, and so
on round the ring. Here each of the ring's segments is cut further. All its parts are worked by the same K
workers, but their spare holders are at different distances. A lost worker's K segments then have spare
holders all round the ring, and each takes a little directly.

Segment j is worked by workers j to j+K−1. With U=1, its parts have the spare holders j+K−1+t, for t = 1, 1+K,
1+2K and so on, and for N−K. With a larger U, the other spare holders are spaced evenly from there.
"""

from itertools import product

from lcsud.coding.layout.placements import arcs
from lcsud.coding.layout.placements.base import Fleet, Placement, Scattered
from lcsud.coding.tolerance import Redundancy

_MOST_PARTS = 12  # of a segment; every part may become a group


def spread(fleet: Fleet, redundancy: Redundancy) -> Placement:
    workers, size, spares = len(fleet), redundancy.group_size, redundancy.preemptions
    others = workers - size
    if not 0 < spares < others:  # there is no choice of spare holders
        return arcs.ring(fleet, redundancy)
    step = max(size, -(-others // (_MOST_PARTS - 1)))
    distances = sorted({*range(0, others, step), others - 1})
    segments = []
    for number, (first, distance) in enumerate(product(range(workers), distances)):
        behind = [size + (distance + spare * others // spares) % others for spare in range(spares)]
        segments.append(((number, number + 1), [(first + n) % workers for n in (*range(size), *behind)]))
    return Scattered(workers, segments)
