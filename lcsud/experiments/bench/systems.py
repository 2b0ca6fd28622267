"""Every system side by side: what it stores and sends, what a loss wastes, and how it bears slow workers.

All are placed on the same workers, and take turns round by round. Every worker is throttled until the cores
are mostly idle, which stands for a core each. Nobody is rescued, so each system is left to its own design.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from statistics import fmean, median
from typing import Any

from lcsud.cluster import Cluster
from lcsud.coding.schemes import scheme_named
from lcsud.experiments.bench.contenders import STANDARD, Ours, element_bytes, throttle, transferred
from lcsud.experiments.bench.results import Figure, Progress, ratio
from lcsud.experiments.bench.variants import THROTTLE, late_medians
from lcsud.experiments.trial import checked_round
from lcsud.experiments.workload import Shape, Workload
from lcsud.inputs.arrays import REAL
from lcsud.master.core.reports import RoundReport
from lcsud.stored import StoredMatrix

_SHAPE = (8640, 600, 60)  # tall, so that even one of 72 groups has enough rows for BLAS
_PRIME = 65537  # floats could not carry BICEC's full code
_SLOWER = 10
_ROUNDS = 9  # in each scenario, for each second of the duration
_WORKERS = range(1, STANDARD.workers + 1)
_ONE, _HALF = (6,), (4, 5, 6)

SCENARIOS = {"healthy": (), "one slow": _ONE, "half slow": _HALF}
"""Each with its slow workers."""

SYSTEMS: dict[str, dict[str, Any]] = {
    "Scheme 1": {"scheme": 1},
    "Scheme 2": {"scheme": 2},
    "Scheme 3": {"scheme": 3},
    **{name: {"scheme": name} for name in ("yang2018", "zhong2023", "zhong2024", "yang-matmul")},
    **{name: {"scheme": name} for name in ("systematic", "replicated", "uncoded", "dual1", "dual2", "bicec")},
    **{name: {"assignment": name} for name in ("hierarchical", "shifted")},
    "steady, whole": {"assignment": "steady", "placement": "whole"},
    **{name: {"placement": name} for name in ("ring", "spread", "decentralised")},
    "speeds, one slow": {"speeds": dict.fromkeys(_ONE, 1 / _SLOWER)},
    "speeds, half slow": {"speeds": dict.fromkeys(_HALF, 1 / _SLOWER)},
}
"""Each with its arguments of `place`."""

Turn = dict[str, RoundReport]
"""One round of each system."""


def systems(seconds: float, step: Progress, shape: Shape = _SHAPE) -> Iterator[Figure]:
    yield from side_by_side(seconds, step, shape)
    yield from _one_late(seconds, step, shape)


def side_by_side(seconds: float, step: Progress, shape: Shape) -> Iterator[Figure]:
    workload, setup = Workload(shape, _PRIME, 0), replace(STANDARD, rescue=False)
    unspared = replace(setup, tolerance=replace(setup.tolerance, stragglers=0))
    rounds = max(1, round(_ROUNDS * seconds))
    with setup.cluster() as usual, unspared.cluster() as without_stragglers:
        clusters, placed = (usual, without_stragglers), {}
        for name, options in SYSTEMS.items():
            step(f"systems, placing {name}")
            has_fixed_groups = scheme_named(options.get("scheme", 2)).plan.fixed_groups
            cluster = without_stragglers if has_fixed_groups else usual
            placed[name] = cluster.place(workload.A, field=_PRIME, **options)
        for cluster in clusters:
            cluster.wait_for_workers()
        held = {name: sum(stored.storage.values()) for name, stored in placed.items()}
        take_turn = partial(_turn, placed, workload)
        take_turn()
        step("systems, unthrottled")
        timed = {"unthrottled": [take_turn() for _ in range(rounds)]}
        for scenario, slow in SCENARIOS.items():
            step(f"systems, {scenario}")
            throttle(clusters, THROTTLE, slow, _SLOWER)
            timed[scenario] = [take_turn() for _ in range(rounds)]
        throttle(clusters, 1)
        step("systems, losing each worker in turn")
        losses = [_after_losing(worker, clusters, take_turn) for worker in _WORKERS[:rounds]]
    size = element_bytes(placed["Scheme 1"])
    for name in SYSTEMS:
        row = {
            "stored, × A": held[name] / workload.A.size,
            "traffic, MB": median(transferred(turn[name]) * size / 1e6 for turn in timed["healthy"]),
            "waste": fmean(turn[name].waste for turn in losses),
        }
        for scenario, turns in timed.items():
            row[f"{scenario}, ms"] = 1000 * median(turn[name].seconds for turn in turns)
        yield from (Figure(f"{name}: {title}", value, row=name, column=title) for title, value in row.items())


def _turn(placed: dict[str, StoredMatrix], workload: Workload) -> Turn:
    return {name: checked_round(one, workload, f"in the benchmark, {name}") for name, one in placed.items()}


def _after_losing(worker: int, clusters: Sequence[Cluster], take_turn: Callable[[], Turn]) -> Turn:
    """The worker is then restored, and takes its work back in another turn."""
    for cluster in clusters:
        cluster.preempt(worker)
    without = take_turn()
    for cluster in clusters:
        cluster.restore(worker)
    take_turn()
    return without


def _one_late(seconds: float, step: Progress, shape: Shape) -> Iterator[Figure]:
    """BICEC spreads a late worker's share over all the others; the cyclic assignment, over two."""
    for scheme, numbers in (("2", _PRIME), ("bicec", _PRIME), ("bicec", REAL)):
        workload = Workload(shape, numbers, 0)
        with Ours(replace(STANDARD, rescue=False), scheme) as ours:
            name = f"{ours.name}, {'float64' if numbers == REAL else 'exact'}, a core each"
            step(f"one late, {name}")
            healthy, _, in_turn = late_medians(ours, workload, THROTTLE, seconds)
        yield ratio(f"{name}: each late in turn, over healthy", in_turn, healthy)
