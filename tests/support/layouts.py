"""Layouts, and what must be true of every assignment."""

from dataclasses import replace
from itertools import combinations

from lcsud.coding import spans
from lcsud.coding.layout.arrangement import Arrangement
from lcsud.coding.layout.assignments import Assignment
from lcsud.coding.layout.layout import Layout
from lcsud.coding.tolerance import Redundancy


def layout(workers, threshold, stragglers, preemptions, name="cyclic", whole=False, **asked):
    arrangement = replace(Arrangement.asked(name, **asked), stores_whole=whole)
    return Layout(range(1, workers + 1), Redundancy(threshold, stragglers, preemptions), arrangement)


def availability_sets(workers, losses):
    return (s for lost in range(losses + 1) for s in combinations(range(1, workers + 1), workers - lost))


def assert_valid(held, drawn, available, size):
    """The groups tile the axis, have `size` different live workers, and need nothing that is not stored."""
    intervals = [interval for interval, _ in drawn.groups]
    assert spans.union(intervals) == ((0, drawn.scale),)
    assert spans.size(intervals) == drawn.scale
    assert all(len(set(group) & set(available)) == len(group) == size for _, group in drawn.groups)
    stored = targets(held, drawn.scale * held.placement.scale)
    for worker, own in drawn.intervals(held.placement.scale).items():
        assert not spans.subtract(own, stored[worker])


def targets(held, extent):
    return {worker: held.target(worker, extent) for worker in held.roster}


def early_loads(drawn, threshold):
    return Assignment(drawn.scale, tuple((span, group[:threshold]) for span, group in drawn.groups)).loads()


def without(held, *lost):
    return [worker for worker in held.roster if worker not in lost]
