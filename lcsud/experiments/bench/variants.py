"""Rounds with one thing changed, each against the plain one: a late worker, Aᵀ, float32, speeds, TCP."""

import contextlib
import math
import tempfile
import time
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import cycle, repeat
from pathlib import Path
from statistics import median

import numpy as np

from lcsud.cluster import Cluster
from lcsud.coding.numbers.arithmetic import Array
from lcsud.experiments.bench import timing
from lcsud.experiments.bench.contenders import STANDARD, Ours, throttle
from lcsud.experiments.bench.latency import LARGEST, TARGETS
from lcsud.experiments.bench.processes import resident
from lcsud.experiments.bench.results import Figure, Progress, label, memory_ratio, ratio
from lcsud.experiments.bench.scenarios import delayed, stopped
from lcsud.experiments.workload import Shape, Workload
from lcsud.host.environment import worker_environment
from lcsud.inputs.arrays import REAL
from lcsud.master.shell.supervisor import Supervisor
from lcsud.protocol.keys import ENVIRONMENT_VARIABLE
from lcsud.stored import StoredMatrix

SHAPES: tuple[Shape, ...] = ((8192, 4096, 1), (8192, 4096, 64), (65536, 1024, 1), (65536, 1024, 64))
THROTTLE = 20
"""Of every worker, to stand for a core each."""

_VICTIM = 3
_LATE_BY = 60.0  # longer than any round, throttled or not
_TURNS, _LATE_TURNS = 4, 5
_IN_A_TURN = math.ceil(timing.ENOUGH_ROUNDS / _TURNS)


def late(seconds: float, step: Progress, shapes: Sequence[Shape] = tuple(TARGETS)) -> Iterator[Figure]:
    """What one late worker costs, which depends on whether it is expected, and on who gets its processor.

    Where workers share cores, the time that a late one does not use goes to those who do its work. With a
    core each it is lost, and two neighbours do half as much again. To stand for that, every worker is
    throttled until the cores are mostly idle, and no spare work is held back.
    """
    for shape in shapes:
        workload = Workload(shape, REAL, 0)
        for cores, factor in (("shared cores", 1), ("a core each", THROTTLE)):
            step(f"late, {label(shape)}, {cores}")
            with Ours(replace(STANDARD, rescue=factor == 1), "2") as ours:
                healthy, same, in_turn = late_medians(ours, workload, factor, seconds)
            yield ratio(f"{label(shape)}, {cores}: the same worker late, over healthy", same, healthy)
            yield ratio(f"{label(shape)}, {cores}: each late in turn, over healthy", in_turn, healthy)


def late_medians(ours: Ours, workload: Workload, factor: float, seconds: float) -> list[float]:
    """With nobody late, the same worker, and each in turn. The three take turns on one throttled cluster."""
    ours.place(workload.A, workload.field)
    throttle([ours.cluster], factor)
    victims: list[Iterator[int | None]] = [repeat(None), repeat(_VICTIM), cycle(ours.pids())]
    timed = [timing.Entry(ours, workload) for _ in victims]
    timed[0].warm_up()
    for _ in range(_LATE_TURNS):
        for entry, who in zip(timed, victims, strict=True):
            spell = timing.spell(2 * seconds / _LATE_TURNS, math.ceil(timing.ENOUGH_ROUNDS / _LATE_TURNS))
            for _, victim in zip(spell, who, strict=False):
                for worker in range(1, STANDARD.workers + 1):
                    ours.delay(worker, _LATE_BY if worker == victim else 0)
                entry.round()
    return [entry.median() for entry in timed]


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
            healthy, if_late, if_frozen = (_Rounds(stored.T, A.T, columns) for _ in range(3))
            for _ in range(_TURNS):
                for rounds in (forward, healthy):
                    rounds.run_for(2 * seconds / _TURNS)
            yield ratio(
                f"{label(shape)}: transposed over forward", healthy.median, forward.median, at_most=1.3
            )
            healthy.seconds.clear()
            for _ in range(_TURNS):
                for rounds, fault in ((if_late, delayed), (if_frozen, stopped)):
                    healthy.run_for(seconds / _TURNS, _IN_A_TURN // 2)
                    with fault(ours, _VICTIM):
                        rounds.run_for(2 * seconds / _TURNS, _IN_A_TURN)
                    ours.mend(wait=True)
                    _Rounds(stored.T, A.T, columns).run_for(seconds / _TURNS)
        for name, rounds in (("late", if_late), ("frozen", if_frozen)):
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


def balance(seconds: float, step: Progress) -> Iterator[Figure]:
    """Scheme 1, with every worker throttled so that the throttle is the bottleneck and the cores are not."""
    workload = Workload((1024, 512, 1536), REAL, 0)
    for name, slow, bound in (("3 of 6 workers 3× slower", (4, 5, 6), 0.7), ("equal workers", (), 1.05)):
        step(f"balancing, {name}")
        with Ours(replace(STANDARD, balance="speed"), "1") as balanced, Ours(STANDARD, "1") as cyclic:
            throttle([balanced.cluster, cyclic.cluster], THROTTLE, slow, slower=3)
            by_speed, equal = timing.medians(4 * seconds, [(balanced, workload), (cyclic, workload)], warm=10)
        yield ratio(f"{name}: speed balancing over cyclic", by_speed, equal, at_most=bound)


def encryption(seconds: float, step: Progress) -> Iterator[Figure]:
    """Workers joined over encrypted TCP on loopback, against local ones."""
    with Ours(STANDARD, "2") as local, _joined() as remote:
        for shape in ((96, 64, 6), (4096, 4096, 1), LARGEST):
            step(f"encryption, {label(shape)}")
            workload = Workload(shape, REAL, 0)
            over_tcp, private = timing.medians(2 * seconds, [(remote, workload), (local, workload)])
            yield ratio(f"{label(shape)}: encrypted TCP over local", over_tcp, private)
        step("encryption, a round that is all transfer")
        workload = Workload((12, 4096, 256), REAL, 0)
        times = timing.medians(seconds, [(remote, workload), (local, workload)])
        for name, contender, taken in zip(("encrypted TCP", "local"), (remote, local), times, strict=True):
            yield Figure(f"throughput, {name} (MB/s)", (contender.details().traffic or 0) / taken / 1e6)


@contextlib.contextmanager
def _joined() -> Iterator[Ours]:
    with tempfile.TemporaryDirectory() as folder:
        key_file = Path(folder, "key")
        with Ours(STANDARD, "2", listen="tcp://127.0.0.1:*", key_file=key_file) as ours:
            environment = worker_environment(1) | {ENVIRONMENT_VARIABLE: key_file.read_text()}
            with contextlib.closing(Supervisor(lambda: str(ours.cluster.address), environment)) as supervisor:
                for worker in range(STANDARD.workers):
                    supervisor.start(worker)
                    supervisor.attend([])
                ours.cluster.wait_for_workers()
                yield ours
