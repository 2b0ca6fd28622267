"""The smaller suites. Each has a fixed setting, and yields its figures."""

import contextlib
import os
import time
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from statistics import median

import numpy as np
import psutil

from lcsud.client.preparing import make_spec
from lcsud.coding.layout.arrangement import Arrangement
from lcsud.coding.numbers.source import InMemory
from lcsud.coding.schemes.plans import ProductKind
from lcsud.experiments.bench import timing
from lcsud.experiments.bench.contenders import STANDARD, Ours
from lcsud.experiments.bench.exact import MERSENNE, field, kernel
from lcsud.experiments.bench.extensions import extensions
from lcsud.experiments.bench.large import large
from lcsud.experiments.bench.late import late
from lcsud.experiments.bench.latency import LARGEST
from lcsud.experiments.bench.market import market
from lcsud.experiments.bench.results import Figure, Progress, label, ratio
from lcsud.experiments.bench.solvers import solvers
from lcsud.experiments.bench.sparse import sparse
from lcsud.experiments.bench.systems import systems
from lcsud.experiments.bench.variants import float32, transposed
from lcsud.experiments.workload import Workload
from lcsud.inputs.arrays import REAL
from lcsud.master.core.pieces.matrix import PlacedMatrix
from lcsud.master.core.rounds.history import History
from lcsud.master.core.settings import Settings


def footprint(seconds: float, step: Progress) -> Iterator[Figure]:
    step("an idle cluster")
    with STANDARD.cluster() as cluster:
        stored = cluster.place(np.ones((96, 64)))
        processes = [psutil.Process(pid) for pid in (os.getpid(), *cluster.pids.values())]
        before, began = sum(map(_busy, processes)), time.monotonic()
        time.sleep(5 * seconds)
        share = (sum(map(_busy, processes)) - before) / (time.monotonic() - began)
        stored.release()
    yield Figure("idle cluster: % of a core", 100 * share, "master and 6 workers", at_most=2)
    for numbers in (REAL, str(MERSENNE)):
        step(f"memory, {numbers}")
        use = _memory(LARGEST, 6, numbers)
        for who in ("worker", "master"):
            used, allowed = use[who], use[f"{who}_allowed"]
            name = f"{who}'s peak memory, {'float64' if numbers == REAL else 'GF(2^31-1)'} (MB)"
            yield Figure(name, used / 1e6, at_most=allowed / 1e6)


def scaling(seconds: float, step: Progress) -> Iterator[Figure]:
    """Against 4096×2048×64 on 6 workers.

    Ten times the rows are ten times the work. More workers multiply no more, but each must be
    started and sent all of B, so their work is at most in proportion to their number.
    """
    small, large = (4096, 2048, 64), (40960, 2048, 64)
    base_memory = _memory(small, 6, REAL)["total"]
    for name, shape, workers, work in (
        ("10× A", large, 6, 10),
        ("20 workers", small, 20, 20 / 6),
        ("64 workers", small, 64, 64 / 6),
    ):
        step(f"scaling, {name}")
        with (
            contextlib.closing(Ours(STANDARD, "2")) as base,
            contextlib.closing(Ours(replace(STANDARD, workers=workers), "2")) as grown,
        ):
            before, after = timing.medians(
                2 * seconds, [(base, Workload(small, REAL, 0)), (grown, Workload(shape, REAL, 0))]
            )
        yield ratio(f"{name}: growth of a round's time", after, before, at_most=round(work, 1))
        memory = _memory(shape, workers, REAL)["total"]
        basis = f"{memory / 1e6:.0f} / {base_memory / 1e6:.0f} MB"
        yield Figure(f"{name}: growth of memory", memory / base_memory, basis, at_most=round(work, 1))
    for placement in ("cyclic", "ring"):
        step(f"planning for 1,000 workers, {placement}")
        changed, unchanged = _planning(placement)
        yield Figure(
            f"planning for 1,000 workers, {placement}, after a change (ms)", 1000 * changed, at_most=50
        )
        yield Figure(f"planning for 1,000 workers, {placement}, cached (ms)", 1000 * unchanged)


def balance(seconds: float, step: Progress) -> Iterator[Figure]:
    """Scheme 1, with every worker throttled so that the throttle is the bottleneck and the cores are not."""
    workload = Workload((1024, 512, 1536), REAL, 0)
    for name, slow, bound in (("3 of 6 workers 3× slower", 60, 0.7), ("equal workers", 20, 1.05)):
        step(f"balancing, {name}")
        with (
            contextlib.closing(Ours(replace(STANDARD, balance="speed"), "1")) as balanced,
            contextlib.closing(Ours(STANDARD, "1")) as cyclic,
        ):
            for contender in (balanced, cyclic):
                for worker in range(1, 7):
                    contender.cluster.throttle(worker, slow if worker > 3 else 20)
            by_speed, equal = timing.medians(4 * seconds, [(balanced, workload), (cyclic, workload)], warm=10)
        yield ratio(f"{name}: speed balancing over cyclic", by_speed, equal, at_most=bound)


def encryption(seconds: float, step: Progress) -> Iterator[Figure]:
    """Workers joined over encrypted TCP on loopback, against local ones."""
    from lcsud.experiments.bench.joined import joined

    with contextlib.closing(Ours(STANDARD, "2")) as local, joined(STANDARD, "2") as remote:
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


SUITES: dict[str, Callable[[float, Progress], Iterator[Figure]]] = {
    suite.__name__: suite
    for suite in (
        *(kernel, extensions, field, footprint, scaling, balance, encryption),
        *(late, large, transposed, float32, solvers, market, sparse, systems),
    )
}


def _busy(process: psutil.Process) -> float:
    return sum(process.cpu_times()[:2])


def _memory(shape: tuple[int, int, int], workers: int, numbers: str) -> dict[str, float]:
    return timing.probe("memory_probe", *shape, workers, numbers)


def _planning(placement: str) -> tuple[float, float]:
    """Seconds to draw a round's groups, tasks and transition waste, as one worker after another is lost."""
    roster = tuple(range(1, 1001))
    A, settings = InMemory(np.ones((4000, 4))), Settings(workers=len(roster), tolerance=STANDARD.tolerance)
    spec = make_spec(A, None, roster, settings, scheme=2, arrangement=Arrangement.asked(placement))
    draw = partial(History().schedule, PlacedMatrix(0, spec, roster), spec.products[ProductKind.FORWARD].plan)
    draw(list(roster), 1, set())
    changed, unchanged = [], []
    for lost in range(100, 1000, 100):
        for available in ([worker for worker in roster if worker != lost], list(roster)):
            changed.append(timing.stopwatch(partial(draw, available, 1, set())))
            unchanged.append(timing.stopwatch(partial(draw, list(available), 1, set())))
    return median(changed), median(unchanged)
