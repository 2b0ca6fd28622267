"""The shared assignment: each segment is divided among the live workers that hold it.

1. A maximum flow gives every segment K times its length in shares, no holder more than all of it,
   and no worker more than c × its speed, for the smallest c that fits. The flow starts from the
   previous shares and repairs them along shortest paths, so few shares change hands.
2. Wrap-around filling turns a segment's shares into groups of K.
3. The same two steps again pick each group's L early workers, so that the work that is usually
   the only work done is in proportion to speed too.
"""

from collections.abc import Mapping, Sequence
from itertools import pairwise

from lcsud.coding.layout.assignments.base import Assignment, Segments, Situation
from lcsud.coding.layout.flow import LARGEST_TOTAL, Network, Shares, wrapped
from lcsud.coding.schemes.plans import Group
from lcsud.coding.spans import segments_in

_FINE = 720720  # lcm(1..16): small clusters keep one unit through every change, and so exact shares


def shared(situation: Situation) -> Assignment:
    """Every segment has at least as many holders as a group needs."""
    segments, speeds, previous = situation.segments(), situation.speeds, situation.previous
    unit = finest_unit(segments, situation.group_size)
    unit = unit // len(speeds) * len(speeds) or unit
    edges = [edge * unit for edge in segments.edges]
    whole = [(span, tuple(own)) for span, own in zip(pairwise(edges), segments.holders, strict=True)]
    wishes = _shares_of(previous, edges) if previous else None
    groups = [group for own in _divided(whole, situation.group_size, speeds, wishes) for group in own]
    return Assignment(edges[-1], with_early_first(groups, situation.needed, speeds))


def finest_unit(segments: Segments, group_size: int) -> int:
    """Into how many parts a flow can cut each unit of the segments' edges."""
    return max(1, min(_FINE, LARGEST_TOTAL // (group_size * segments.edges[-1])))


def with_early_first(groups: list[Group], needed: int, speeds: Mapping[int, float]) -> tuple[Group, ...]:
    if all(len(workers) <= needed for _, workers in groups):
        return tuple(groups)
    return tuple(
        (span, early + tuple([worker for worker in workers if worker not in early]))
        for (_, workers), own in zip(groups, _divided(groups, needed, speeds), strict=True)
        for span, early in own
    )


def _divided(
    parts: Sequence[Group], copies: int, speeds: Mapping[int, float], wishes: Sequence[Shares] | None = None
) -> list[list[Group]]:
    """Each part as groups of `copies` of its workers. Without `wishes`, its first workers are preferred."""
    wishes = wishes or [dict.fromkeys(own[:copies], stop - start) for (start, stop), own in parts]
    lengths = [stop - start for (start, stop), _ in parts]
    network = Network([own for _, own in parts], lengths, copies, speeds, wishes)
    _, flow = network.balanced(speeds.values())
    return [
        list(wrapped(shares, start, stop - start))
        for ((start, stop), _), shares in zip(parts, network.shares(flow), strict=True)
    ]


def _shares_of(assignment: Assignment, edges: list[int]) -> list[Shares]:
    shares: list[Shares] = [{} for _ in edges[1:]]
    for span, workers in assignment.groups:
        start, stop = (edge * edges[-1] // assignment.scale for edge in span)
        for segment in segments_in(edges, (start, stop)):
            overlap = min(stop, edges[segment + 1]) - max(start, edges[segment])
            own = shares[segment]
            for worker in workers:
                own[worker] = own.get(worker, 0) + overlap
    return shares
