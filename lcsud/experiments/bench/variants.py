"""The transposed round, and the round in float32, each against the plain one."""

import math
import time
from collections.abc import Iterator
from statistics import median

import numpy as np

from lcsud.cluster import Cluster
from lcsud.coding.numbers.arithmetic import Array
from lcsud.experiments.bench import timing
from lcsud.experiments.bench.contenders import STANDARD, Ours
from lcsud.experiments.bench.processes import resident
from lcsud.experiments.bench.results import Figure, Progress, label, memory_ratio, ratio
from lcsud.experiments.bench.scenarios import delayed, stopped
from lcsud.experiments.workload import Shape
from lcsud.stored import StoredMatrix

SHAPES: tuple[Shape, ...] = ((8192, 4096, 1), (8192, 4096, 64), (65536, 1024, 1), (65536, 1024, 64))

_VICTIM = 3
_TURNS = 4
_IN_A_TURN = math.ceil(timing.ENOUGH_ROUNDS / _TURNS)


class _Rounds:
    """One product, again and again. Each is checked, outside the timed span."""

    def __init__(self, stored: StoredMatrix, A: Array, columns: int) -> None:
        B = np.random.default_rng(1).standard_normal((A.shape[1], columns)).astype(stored.dtype)
        self._stored, self._B, self._expected = stored, B, A @ B
        self._slack = 100 * np.finfo(stored.dtype).eps * A.shape[1]
        self.seconds: list[float] = []
        self.run_for(0)
        self.seconds.clear()

    def run_for(self, seconds: float, rounds: int = 1) -> None:
        for _ in timing.spell(seconds, rounds):
            began = time.perf_counter()
            product = self._stored @ self._B
            self.seconds.append(time.perf_counter() - began)
            timing.require_right(np.abs(product - self._expected).max() <= self._slack, "lcsud")

    @property
    def median(self) -> float:
        return median(self.seconds)


def transposed(seconds: float, step: Progress, shapes: tuple[Shape, ...] = SHAPES) -> Iterator[Figure]:
    """Healthy and faulty spells take turns. A faulty one is timed from the fault's first round on."""
    for shape in shapes:
        step(f"transposed, {label(shape)}")
        rows, width, columns = shape
        A = np.random.default_rng(0).standard_normal((rows, width))
        with Ours(STANDARD, "2") as ours:
            stored = ours.cluster.place(A)
            ours.mend(wait=True)
            forward = _Rounds(stored, A, columns)
            healthy, late, frozen = (_Rounds(stored.T, A.T, columns) for _ in range(3))
            for _ in range(_TURNS):
                for rounds in (forward, healthy):
                    rounds.run_for(2 * seconds / _TURNS)
            yield ratio(
                f"{label(shape)}: transposed over forward", healthy.median, forward.median, at_most=1.3
            )
            healthy.seconds.clear()
            for _ in range(_TURNS):
                for rounds, fault in ((late, delayed), (frozen, stopped)):
                    healthy.run_for(seconds / _TURNS, _IN_A_TURN // 2)
                    with fault(ours, _VICTIM):
                        rounds.run_for(2 * seconds / _TURNS, _IN_A_TURN)
                    ours.mend(wait=True)
                    _Rounds(stored.T, A.T, columns).run_for(seconds / _TURNS)
        for name, rounds in (("late", late), ("frozen", frozen)):
            name = f"{label(shape)}, transposed, one worker {name}"
            yield ratio(f"{name}: median over healthy", rounds.median, healthy.median, at_most=1.5)
            yield ratio(f"{name}: slowest over healthy", max(rounds.seconds), healthy.median)


def float32(seconds: float, step: Progress, shapes: tuple[Shape, ...] = SHAPES) -> Iterator[Figure]:
    for shape in shapes:
        step(f"float32, {label(shape)}")
        rows, width, columns = shape
        A = np.random.default_rng(0).standard_normal((rows, width))
        with STANDARD.cluster() as one, STANDARD.cluster() as other:
            (single, smaller), (double, larger) = _placed(one, A, "float32"), _placed(other, A, "float64")
            quick, slow = (_Rounds(stored, A, columns) for stored in (single, double))
            for rounds in (quick, slow) * _TURNS:
                rounds.run_for(2 * seconds / _TURNS)
        yield ratio(f"{label(shape)}: float32 over float64", quick.median, slow.median, at_most=0.6)
    yield memory_ratio("workers' added memory: float32 over float64", smaller, larger, at_most=0.55)


def _placed(cluster: Cluster, A: Array, dtype: str) -> tuple[StoredMatrix, int]:
    """And the resident memory that this added to the workers."""
    before = resident(cluster.pids.values())
    stored = cluster.place(A, dtype=dtype, copy=False)
    cluster.wait_for_workers()
    return stored, max(1, resident(cluster.pids.values()) - before)
