"""Every system side by side: what it stores and sends, what a loss wastes, and how it bears slow workers.

All are placed on the same workers, and take turns round by round. Every worker is throttled until the cores
are mostly idle, which stands for a core each. Nobody is rescued, so each system is left to its own design.
"""

import contextlib
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from statistics import fmean, median
from typing import Any

from lcsud.cluster import Cluster
from lcsud.coding.schemes import scheme_named
from lcsud.experiments.bench import timing
from lcsud.experiments.bench.contenders import STANDARD, Ours, element_bytes
from lcsud.experiments.bench.late import late_medians
from lcsud.experiments.bench.results import Figure, Progress, ratio
from lcsud.experiments.workload import Shape, Workload
from lcsud.inputs.arrays import REAL
from lcsud.master.core.reports import RoundReport
from lcsud.stored import StoredMatrix

_SHAPE = (8640, 600, 60)  # tall, so that even one of 72 groups has enough rows for BLAS
_PRIME = 65537  # floats could not carry BICEC's full code
_THROTTLE, _SLOWER = 20, 10
_ROUNDS = 9  # in each scenario, for each second of the duration
_ONE, _HALF = (6,), (4, 5, 6)

STORAGE, TRAFFIC, WASTE, UNTHROTTLED = "stored, × A", "traffic, MB", "waste", "unthrottled, ms"
SCENARIOS = {"healthy, ms": (), "one slow, ms": _ONE, "half slow, ms": _HALF}
"""Each with its slow workers."""

SYSTEMS: dict[str, dict[str, Any]] = {
    "Scheme 1": {"scheme": 1},
    "Scheme 2": {"scheme": 2},
    "Scheme 3": {"scheme": 3},
    **{name: {"scheme": name} for name in ("yang2018", "zhong2023", "zhong2024", "yang-matmul")},
    **{name: {"scheme": name} for name in ("replicated", "uncoded", "dual1", "dual2", "bicec")},
    **{name: {"assignment": name} for name in ("hierarchical", "shifted")},
    "steady, whole": {"assignment": "steady", "placement": "whole"},
    **{name: {"placement": name} for name in ("ring", "spread", "decentralised")},
    "speeds, one slow": {"speeds": dict.fromkeys(_ONE, 1 / _SLOWER)},
    "speeds, half slow": {"speeds": dict.fromkeys(_HALF, 1 / _SLOWER)},
}
"""Each with its arguments of `place`."""


def systems(seconds: float, step: Progress, shape: Shape = _SHAPE) -> Iterator[Figure]:
    yield from side_by_side(seconds, step, shape)
    yield from _one_late(seconds, step, shape)


def side_by_side(seconds: float, step: Progress, shape: Shape) -> Iterator[Figure]:
    workload, setup = Workload(shape, _PRIME, 0), replace(STANDARD, rescue=False)
    unspared = replace(setup, tolerance=replace(setup.tolerance, stragglers=0))
    with setup.cluster() as usual, unspared.cluster() as without_stragglers:
        placed = {}
        for name, options in SYSTEMS.items():
            step(f"systems, placing {name}")
            cluster = (
                without_stragglers if scheme_named(options.get("scheme", 2)).plan.fixed_groups else usual
            )
            placed[name] = cluster.place(workload.A, field=_PRIME, **options)
        field = _Field([usual, without_stragglers], placed, workload)
        columns = field.measure(max(1, round(_ROUNDS * seconds)), step)
    for name in SYSTEMS:
        yield from (
            Figure(f"{name}: {title}", own[name], row=name, column=title) for title, own in columns.items()
        )


class _Field:
    """All the systems, placed."""

    def __init__(
        self, clusters: Sequence[Cluster], placed: dict[str, StoredMatrix], workload: Workload
    ) -> None:
        self._clusters, self._placed, self._workload = clusters, placed, workload
        self._workers = range(1, STANDARD.workers + 1)

    def measure(self, rounds: int, step: Progress) -> dict[str, dict[str, float]]:
        """By column, and then by system."""
        self._await_pieces()
        stored = {
            name: sum(one.storage.values()) / self._workload.A.size for name, one in self._placed.items()
        }
        self._turns(1)
        step("systems, unthrottled")
        reports = {UNTHROTTLED: self._turns(rounds)}
        for title, slow in SCENARIOS.items():
            step(f"systems, {title.partition(',')[0]}")
            self._throttle(_THROTTLE, slow)
            reports[title] = self._turns(rounds)
        self._throttle(1, slow=())
        step("systems, losing each worker in turn")
        healthy = reports[next(iter(SCENARIOS))]
        return {
            STORAGE: stored,
            TRAFFIC: {name: median(map(self._megabytes, own)) for name, own in healthy.items()},
            WASTE: self._waste(self._workers[:rounds]),
            **{
                title: {
                    name: 1000 * median(report.seconds for report in own) for name, own in by_name.items()
                }
                for title, by_name in reports.items()
            },
        }

    def _waste(self, victims: Sequence[int]) -> dict[str, float]:
        wastes = defaultdict(list)
        for worker in victims:
            for cluster in self._clusters:
                cluster.preempt(worker)
            for name, [report] in self._turns(1).items():
                wastes[name].append(report.waste)
            for cluster in self._clusters:
                cluster.restore(worker)
            self._turns(1)
        return {name: fmean(own) for name, own in wastes.items()}

    def _turns(self, rounds: int) -> dict[str, list[RoundReport]]:
        reports = defaultdict(list)
        for _ in range(rounds):
            for name, stored in self._placed.items():
                case = self._workload.next_case()
                timing.require_right(self._workload.is_right(case, stored @ case.B), name)
                assert stored.last_round
                reports[name].append(stored.last_round)
        return reports

    def _await_pieces(self) -> None:
        for cluster in self._clusters:
            cluster.wait_for_workers()

    def _throttle(self, factor: float, slow: Sequence[int]) -> None:
        for cluster in self._clusters:
            for worker in self._workers:
                cluster.throttle(worker, factor * (_SLOWER if worker in slow else 1))

    def _megabytes(self, report: RoundReport) -> float:
        elements = sum(report.download.values()) + sum(report.upload.values())
        return elements * element_bytes(next(iter(self._placed.values()))) / 1e6


def _one_late(seconds: float, step: Progress, shape: Shape) -> Iterator[Figure]:
    """BICEC spreads a late worker's share over all the others; the cyclic assignment, over two."""
    for scheme, numbers in (("2", _PRIME), ("bicec", _PRIME), ("bicec", REAL)):
        workload = Workload(shape, numbers, 0)
        with contextlib.closing(Ours(replace(STANDARD, rescue=False), scheme)) as ours:
            name = f"{ours.name}, {'float64' if numbers == REAL else 'exact'}, a core each"
            step(f"one late, {name}")
            ours.place(workload.A, workload.field)
            for worker in ours.pids():
                ours.cluster.throttle(worker, _THROTTLE)
            healthy, _, in_turn = late_medians(ours, workload, seconds)
        yield ratio(f"{name}: each late in turn, over healthy", in_turn, healthy)
