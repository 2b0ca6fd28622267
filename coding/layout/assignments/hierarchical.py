"""Multilevel coded elastic computing, MLCEC (Kiani, Adikari, Draper), reconstructed.

Every worker does its groups from the first to the last. Fewer workers get as far as the later groups, so
those are given more: the m groups' sizes rise evenly from L, and are K on average. The price is that the
first groups have no straggler to spare. Any worker may get any interval, so all must store whole shards.
"""

from collections.abc import Sequence
from fractions import Fraction

from lcsud.coding.layout.assignments.base import Assignment, Group
from lcsud.coding.spans import apportion


def hierarchical(workers: Sequence[int], threshold: int, group_size: int) -> Assignment:
    """From the last group back, each gets the least loaded workers. That is dealing them out in turn."""
    count, dealt = len(workers), 0
    groups: list[Group] = []
    for number, size in reversed(list(enumerate(_sizes(count, threshold, group_size)))):
        soonest_first = sorted(range(dealt, dealt + size), key=lambda turn: -(turn // count))
        groups.append(((number, number + 1), tuple(workers[turn % count] for turn in soonest_first)))
        dealt += size
    return Assignment(count, tuple(reversed(groups)), in_order=True)


def _sizes(count: int, threshold: int, mean: int) -> list[int]:
    reach = min(mean - threshold, count - mean)
    ramp = [mean - reach + Fraction(2 * reach * number, max(1, count - 1)) for number in range(count)]
    return sorted(apportion(ramp))
