"""The shifted cyclic assignment (Dau et al.), reconstructed.

It is the cyclic one, turned round the axis by whichever offset leaves the workers most of their old work. In
time a worker may come to any interval, so all must store whole shards.
"""

from collections.abc import Sequence
from fractions import Fraction

import numpy as np

from lcsud.coding.layout.assignments.base import Assignment, AssignmentRule, Situation, cyclic

_FINEST = 1 << 40
"""Or the offset's denominator would gather a factor from every size that the cluster has had."""


def shifted(situation: Situation) -> Assignment:
    """The previous assignment is a shifted one too. A group that lies across the axis's end is cut in two."""
    workers, group_size, previous = list(situation.speeds), situation.group_size, situation.previous
    offset = _best_offset(workers, group_size, previous) if previous else Fraction()
    unit, scale = offset.denominator, offset.denominator * len(workers)
    groups = []
    for (first, _), members in cyclic(workers, group_size).groups:
        start = (first * unit + offset.numerator * len(workers)) % scale
        groups.append(((start, min(start + unit, scale)), members))
        if start + unit > scale:
            groups.append(((0, start + unit - scale), members))
    return Assignment(scale, tuple(sorted(groups)))


def _best_offset(workers: Sequence[int], group_size: int, previous: Assignment) -> Fraction:
    """A worker's work is one arc, which ends with the group in which it stands first.

    What it keeps changes evenly with the offset, but for where its old and new arcs start or end together.
    So the best offset is one of those.
    """
    old_ends = {own[0]: Fraction(stop, previous.scale) for (_, stop), own in reversed(previous.groups)}
    _, members = previous.groups[0]
    old_length, length = Fraction(len(members), len(old_ends)), Fraction(group_size, len(workers))
    ending_together = [
        old_ends[worker] - Fraction(rank + 1, len(workers))
        for rank, worker in enumerate(workers)
        if worker in old_ends
    ]
    if not ending_together:
        return Fraction()
    starting_together = [offset + length - old_length for offset in ending_together]
    offsets = ending_together + starting_together
    # From the start of each worker's old arc to that of its new one, in a row for each offset.
    gaps = (np.array(offsets, float)[:, None] - np.array(starting_together, float)) % 1
    old, new = float(old_length), float(length)
    kept = np.clip(old - gaps, 0, new) + np.clip(gaps + new - 1, 0, old)
    return (offsets[int(kept.sum(axis=1).argmax())] % 1).limit_denominator(_FINEST)


SHIFTED = AssignmentRule("shifted", shifted, needs_whole_shards=True)
