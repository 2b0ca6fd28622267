"""What a cluster takes of memory and processor time, and how that grows with A and with N."""

import os
import time
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from statistics import median

import numpy as np

from lcsud.client.preparing import make_spec
from lcsud.cluster import Cluster
from lcsud.coding.layout.arrangement import Arrangement
from lcsud.coding.numbers.source import InMemory
from lcsud.coding.products import ProductKind
from lcsud.experiments.bench import timing
from lcsud.experiments.bench.contenders import STANDARD, Ours
from lcsud.experiments.bench.exact import MERSENNE
from lcsud.experiments.bench.latency import LARGEST
from lcsud.experiments.bench.processes import peak_memory, probe, processor_time, watch_memory
from lcsud.experiments.bench.results import Figure, Progress, memory_ratio, ratio
from lcsud.experiments.workload import Workload
from lcsud.inputs.arrays import REAL
from lcsud.master.core.pieces.matrix import PlacedMatrix
from lcsud.master.core.rounds.history import History
from lcsud.master.core.settings import Settings


def footprint(seconds: float, step: Progress) -> Iterator[Figure]:
    step("an idle cluster")
    with STANDARD.cluster() as cluster:
        stored = cluster.place(np.ones((96, 64)))
        pids = [os.getpid(), *cluster.pids.values()]
        before, began = sum(map(processor_time, pids)), time.monotonic()
        time.sleep(5 * seconds)
        share = (sum(map(processor_time, pids)) - before) / (time.monotonic() - began)
        stored.release()
    yield Figure("idle cluster: % of a core", 100 * share, "master and 6 workers", at_most=2)
    for numbers in (REAL, MERSENNE):
        step(f"memory, {numbers}")
        use = probe(measure_memory, *LARGEST, 6, numbers)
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
    base_memory = probe(measure_memory, *small, 6, REAL)["total"]
    for name, shape, workers, work in (
        ("10× A", large, 6, 10),
        ("20 workers", small, 20, 20 / 6),
        ("64 workers", small, 64, 64 / 6),
    ):
        step(f"scaling, {name}")
        with Ours(STANDARD, "2") as base, Ours(replace(STANDARD, workers=workers), "2") as grown:
            before, after = timing.medians(
                2 * seconds, [(base, Workload(small, REAL, 0)), (grown, Workload(shape, REAL, 0))]
            )
        yield ratio(f"{name}: growth of a round's time", after, before, at_most=round(work, 1))
        memory = probe(measure_memory, *shape, workers, REAL)["total"]
        yield memory_ratio(f"{name}: growth of memory", memory, base_memory, at_most=round(work, 1))
    for placement in ("cyclic", "ring"):
        name = f"planning for 1,000 workers, {placement}"
        step(name)
        changed, unchanged = _planning(placement)
        yield Figure(f"{name}, after a change (ms)", 1000 * changed, at_most=50)
        yield Figure(f"{name}, cached (ms)", 1000 * unchanged)


def measure_memory(q: int, v: int, r: int, workers: int, numbers: str | int) -> dict[str, float]:
    """At the peak of a placement and some rounds.

    A round's buffers are counted as: on a worker, B and its results; on the master, two copies of B,
    all results (K/L times the product), and two products.
    """
    workload = Workload((q, v, r), numbers, 0)
    case, rows = workload.next_case(), np.random.default_rng(0).integers(q, size=16)
    added = watch_memory(os.getpid())
    with Cluster(workers) as cluster:
        stored = cluster.place(workload.A, field=workload.field)
        for _ in range(10):  # comparing every entry would itself take a product's worth of memory
            right = np.allclose((stored @ case.B)[rows], case.expected[rows], rtol=0, atol=1e-6)
            timing.require_right(right, "lcsud")
        peaks = {worker: peak_memory(pid) for worker, pid in cluster.pids.items()}
        master, storage = added(), stored.storage
        results = q * r * (cluster.threshold + cluster.stragglers) / cluster.threshold
    allowed = {worker: 60e6 + 8 * (1.3 * storage[worker] + v * r + results / workers) for worker in peaks}
    worst = max(peaks, key=lambda worker: peaks[worker] / allowed[worker])
    return {
        "worker": peaks[worst],
        "worker_allowed": allowed[worst],
        "master": master,
        "master_allowed": 8 * (1.5 * q * v + 2 * v * r + results + 2 * q * r),
        "total": master + sum(peaks.values()),
    }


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
