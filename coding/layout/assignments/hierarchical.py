"""Multilevel coded elastic computing, MLCEC (Kiani, Adikari, Draper), reconstructed.

Every worker does its groups from the first to the last. Fewer workers get as far as the later groups, so
those are given more: the m groups' sizes rise evenly from L, and are K on average. The price is that the
first groups have no straggler to spare. Any worker may get any interval, so all must store whole shards.
"""

from fractions import Fraction

from lcsud.coding.layout.assignments.base import Assignment, AssignmentRule, Situation
from lcsud.coding.schemes.plans import Group
from lcsud.coding.spans import apportion


def hierarchical(situation: Situation) -> Assignment:
    """From the last group back, each gets the least loaded workers. That is dealing them out in turn."""
    workers = list(situation.speeds)
    count, dealt = len(workers), 0
    groups: list[Group] = []
    for number, size in reversed(list(enumerate(_sizes(count, situation.needed, situation.group_size)))):
        soonest_first = sorted(range(dealt, dealt + size), key=lambda turn: -(turn // count))
        groups.append(((number, number + 1), tuple(workers[turn % count] for turn in soonest_first)))
        dealt += size
    return Assignment(count, tuple(reversed(groups)), in_order=True)


def _sizes(count: int, needed: int, mean: int) -> list[int]:
    reach = min(mean - needed, count - mean)
    ramp = [mean - reach + Fraction(2 * reach * number, max(1, count - 1)) for number in range(count)]
    return sorted(apportion(ramp))


HIERARCHICAL = AssignmentRule(
    "hierarchical",
    hierarchical,
    needs_whole_shards=True,
    remark="Its groups are of that size on average, and the first have no straggler to spare",
)
