"""Decentralised storage (Huang, You, Wan, Qiu, Ji), reconstructed. The topping up is ours.

Each worker keeps a fraction μ of many small segments, drawn from its own number alone. μ is its capacity, or
else (K+U)/N. By chance some segments then have fewer than K+U holders, and those are topped up: by the
workers that store least or, within capacities, in exchange for segments that have holders to spare.
"""

from collections.abc import Sequence
from fractions import Fraction
from itertools import pairwise
from math import ceil

import numpy as np

from lcsud.coding.layout.flow import Network, wrapped
from lcsud.coding.layout.placements.base import Fleet, Placement, Scattered
from lcsud.coding.layout.placements.unequal import end_to_end
from lcsud.coding.spans import Span, segments_in
from lcsud.coding.tolerance import Redundancy

_SEGMENTS = 60  # for every ten workers. A small cluster that grows keeps its segments, and so its draws
_MOST_SEGMENTS = 6000


def decentralised(fleet: Fleet, redundancy: Redundancy) -> Placement:
    copies, count = fleet.copies(redundancy), min(_SEGMENTS * ceil(len(fleet) / 10), _MOST_SEGMENTS)
    holders = drawn(fleet.numbers, fleet.capacities or [Fraction(copies, len(fleet))] * len(fleet), count)
    if fleet.capacities:
        return Scattered(len(fleet), _exchanged(holders, fleet, copies))
    loads = np.bincount([rank for own in holders for rank in own], minlength=len(fleet))
    for own in holders:
        if len(own) < copies:
            emptiest = np.argsort(loads, kind="stable")[:copies].tolist()
            added = [rank for rank in emptiest if rank not in own][: copies - len(own)]
            own += added
            loads[added] += 1
    return Scattered(len(fleet), [((n, n + 1), own) for n, own in enumerate(holders)])


def drawn(numbers: Sequence[int], fractions: Sequence[Fraction], segments: int) -> list[list[int]]:
    """Each segment's holders, before any are added."""
    holders: list[list[int]] = [[] for _ in range(segments)]
    for rank, (number, fraction) in enumerate(zip(numbers, fractions, strict=True)):
        for segment in np.random.default_rng(number).permutation(segments)[: ceil(fraction * segments)]:
            holders[segment].append(rank)
    return holders


def _exchanged(holders: list[list[int]], fleet: Fleet, copies: int) -> list[tuple[Span, list[int]]]:
    """A flow finds enough holders with few exchanges. Each then keeps what else it drew, if it fits."""
    edges = [segment * fleet.lines // len(holders) for segment in range(len(holders) + 1)]
    willing = [dict.fromkeys(own) for own in holders]
    for span, laid in end_to_end(fleet, copies):  # so that there is a solution
        for segment in segments_in(edges, span):
            willing[segment].update(dict.fromkeys(laid))
    lengths = [stop - start for start, stop in pairwise(edges)]
    wishes = [dict.fromkeys(own, length) for own, length in zip(holders, lengths, strict=True)]
    network = Network([list(own) for own in willing], lengths, copies, range(len(fleet)), wishes)
    room = np.array(fleet.limits(copies))
    flow = network.cheapest(
        room, [rank not in drew for own, drew in zip(willing, holders, strict=True) for rank in own]
    )
    flow = network.within(room) if flow is None else flow
    assert flow is not None
    parts = [
        (span, list(own), holders[segment])
        for segment, shares in enumerate(network.shares(flow))
        if shares
        for span, own in wrapped(shares, edges[segment], lengths[segment])
    ]
    for (start, stop), own, _ in parts:
        room[own] -= stop - start
    for (start, stop), own, drew in parts:
        keeping = [rank for rank in drew if rank not in own and room[rank] >= stop - start]
        own += keeping
        room[keeping] -= stop - start
    return [(span, own) for span, own, _ in parts]
