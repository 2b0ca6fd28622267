"""How long a round must wait for its workers' delays, if nothing else takes any time.

A group waits for the L-th smallest delay among its workers, and the round for its slowest group. So the
round waits for one of the N delays: the j-th largest, say. Where delays are independent and alike, j
depends only on their order, every order is as likely, and the order says nothing about their sizes. Hence

    mean wait = Σ_j P(j) · mean of the j-th largest of N draws.

The rank is above j just if the j slowest workers leave every group enough others, which can be counted.
"""

from collections.abc import Mapping
from math import comb
from typing import NamedTuple

import numpy as np

from lcsud.coding.numbers.arithmetic import Array
from lcsud.experiments.delays import Distribution
from lcsud.master.core.reports import RoundReport

_COUNTED = 20  # workers; of more, there are too many sets to go through, and orders are sampled
_SAMPLES = 40_000


class Quorum(NamedTuple):
    """A group is done when `needed` of its `workers` have answered."""

    workers: tuple[int, ...]
    needed: int


Quorums = frozenset[Quorum]


def quorums_of(report: RoundReport, awaited: int | None) -> Quorums:
    """Each group waits for so many of its workers, or else for all."""
    return frozenset(Quorum(group.workers, awaited or len(group.workers)) for group in report.groups)


def wait_for(quorums: Quorums, delays: Mapping[int, float]) -> float:
    waits = (sorted(delays.get(n, 0.0) for n in workers)[needed - 1] for workers, needed in quorums)
    return max(waits, default=0.0)


def mean_wait(quorums: Quorums, distribution: Distribution) -> float:
    workers = sorted({worker for quorum in quorums for worker in quorum.workers})
    groups = [Quorum(tuple(map(workers.index, own)), needed) for own, needed in quorums]
    tolerated = (_counted if len(workers) <= _COUNTED else _sampled)(groups, len(workers))
    chances = -np.diff(tolerated)
    return sum(
        chance * distribution.mean_of_ranked(rank, len(workers))
        for rank, chance in enumerate(chances.tolist(), 1)
        if chance
    )


def _counted(groups: list[Quorum], workers: int) -> Array:
    """For j = 0..N, the share of all sets of j workers that every group can do without."""
    sets = np.arange(1 << workers)
    for own, needed in groups:
        sets = sets[np.bitwise_count(sets & sum(1 << n for n in own)) <= len(own) - needed]
    counts = np.bincount(np.bitwise_count(sets), minlength=workers + 1)
    return np.array([count / comb(workers, size) for size, count in enumerate(counts)])


def _sampled(groups: list[Quorum], workers: int) -> Array:
    """The same, from random orders. In those, a worker's entry is how many others are slower."""
    orders = np.random.default_rng(0).permuted(
        np.tile(np.arange(workers, dtype=np.int16), (_SAMPLES, 1)), axis=1
    )
    not_awaited = np.full(_SAMPLES, workers)
    for own, needed in groups:
        not_awaited = np.minimum(not_awaited, np.sort(orders[:, own])[:, -needed])
    return np.array([(not_awaited >= size).mean() for size in range(workers + 1)])
