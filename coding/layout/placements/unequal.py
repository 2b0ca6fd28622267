"""Unequal storage. The problem is Woolsey, Chen and Ji's, and Zhong, Kliewer and Ji's; the rule is ours.

Worker n stores min(capacity_n, c·speed_n) of the axis, with c such that these come to K+U. Laid end to end
round the axis, they give every index K+U different holders.

Laid once, one worker's arc may lie within another's, and it must then do all that it holds if the other is
lost. So the axis is cut into laps, and each is laid in another order.
"""

import random
from collections import Counter
from fractions import Fraction
from itertools import accumulate, pairwise

from lcsud.coding.layout.flow import wrapped
from lcsud.coding.layout.placements import arcs
from lcsud.coding.layout.placements.base import Fleet, Placement, Scattered
from lcsud.coding.spans import Span, apportion, rescale
from lcsud.coding.tolerance import Redundancy

_LAPS = 12  # more gain nothing


def ring(fleet: Fleet, redundancy: Redundancy) -> Placement:
    """If all workers come to store alike, it is the plain ring."""
    copies, are_alike = fleet.copies(redundancy), not fleet.capacities and len(set(fleet.speeds)) == 1
    if are_alike or len(set(_lengths(fleet, copies))) == 1:
        return arcs.ring(fleet, redundancy)
    return Scattered(len(fleet), end_to_end(fleet, copies))


def _lengths(fleet: Fleet, copies: int) -> list[Fraction]:
    """In lines. Those who reach their limits first are served first, and leave the rest to the others."""
    speeds, limits = fleet.speeds, fleet.limits(copies)
    lengths, left, pace = [Fraction()] * len(fleet), Fraction(copies * fleet.lines), sum(speeds)
    for rank in sorted(range(len(speeds)), key=lambda rank: limits[rank] / speeds[rank]):
        lengths[rank] = min(Fraction(limits[rank]), left * speeds[rank] / pace)
        left, pace = left - lengths[rank], pace - speeds[rank]
    return lengths


def end_to_end(fleet: Fleet, copies: int) -> list[tuple[Span, tuple[int, ...]]]:
    """Segments, each with its holders. Parts that have the same holders are put together."""
    lengths, lines = apportion(_lengths(fleet, copies)), fleet.lines
    order, rng = list(range(len(fleet))), random.Random(0)
    sizes: Counter[tuple[int, ...]] = Counter()
    for lap in range(_LAPS):
        start, stop = rescale((lap, lap + 1), _LAPS, lines)
        if start < stop:
            now = apportion([Fraction(length * (stop - start), lines - start) for length in lengths])
            for (left, right), holders in wrapped({n: now[n] for n in order if now[n]}, 0, stop - start):
                sizes[tuple(sorted(holders))] += right - left
            lengths = [length - laid for length, laid in zip(lengths, now, strict=True)]
            rng.shuffle(order)
    sets = sorted(sizes)
    return list(zip(pairwise(accumulate((sizes[own] for own in sets), initial=0)), sets, strict=True))
