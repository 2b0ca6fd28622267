"""Sparse matrices times a vector, beside SciPy in one process."""

import os
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from itertools import pairwise
from statistics import mean
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import csr_array

from lcsud.cluster import Cluster
from lcsud.coding.numbers.arithmetic import Array
from lcsud.experiments.bench import timing
from lcsud.experiments.bench.contenders import STANDARD, transferred
from lcsud.experiments.bench.processes import probe, processor_time, resident, watch_memory
from lcsud.experiments.bench.results import Figure, Progress, memory_ratio, ratio

SIDE = 1_000_000

_PRIME = 2**31 - 1
_IN_A_ROW = 10
_ENTRY, _ROW, _ELEMENT = 12, 4, 8  # bytes
_SCHEMES = {"replicated": "replicated", "2": "scheme 2"}
_OVER_SCIPY = {"replicated": 2, "2": 3}


class _Size(NamedTuple):
    side: int
    entries: int


def sparse(seconds: float, step: Progress, side: int = SIDE) -> Iterator[Figure]:
    """There are ten entries for each row."""
    size = _Size(side, _IN_A_ROW * side)
    yield from _speed(seconds, step, size)
    yield from _growth(seconds, step, size)
    yield from _balance(seconds, step, size)


def _speed(seconds: float, step: Progress, size: _Size) -> Iterator[Figure]:
    A, residues, x = _uniform(*size), _uniform(*size, _PRIME), _vector(size.side)
    step("sparse, SciPy alone")
    with ThreadPoolExecutor(STANDARD.workers) as threads:
        edges = np.linspace(0, size.side, STANDARD.workers + 1).astype(int)
        shares = [partial(A[top:bottom].dot, x.copy()) for top, bottom in pairwise(edges)]
        whole, shared = _in_turns(
            seconds, [partial(A.dot, x), lambda: list(threads.map(lambda share: share(), shares))]
        )
    yield ratio("SciPy in six threads, each with a copy of the vector, over one", shared, whole)
    for scheme, name in _SCHEMES.items():
        step(f"sparse, {name}")
        with STANDARD.cluster() as cluster:
            real = cluster.place(A, scheme=scheme)
            exact = cluster.place(residues, scheme=scheme, field=_PRIME)
            rounds = [_round(real, A), _round(real.T, A.T), _round(exact, residues)]
            scipy, floats, transposed, modular = _in_turns(3 * seconds, [partial(A.dot, x), *rounds])
        yield ratio(f"sparse, {name}: time over SciPy's", floats, scipy, at_most=_OVER_SCIPY[scheme])
        yield ratio(f"sparse, {name}: transposed over forward", transposed, floats)
        yield ratio(f"sparse, {name}: GF(2^31-1) over float64", modular, floats, at_most=2)


def _growth(seconds: float, step: Progress, size: _Size) -> Iterator[Figure]:
    tenths = {
        "10× the entries": _Size(size.side, size.entries // 10),
        "10× the entries and rows": _Size(size.side // 10, size.entries // 10),
    }
    for scheme, name in _SCHEMES.items():
        step(f"sparse, {name}, memory")
        use = probe(measure_memory, *size, scheme)
        for when in ("placed", "peak"):
            figure = f"sparse, {name}: workers' memory, {when}, over their pieces in CSR"
            yield memory_ratio(figure, use[when], use["csr"], at_most=1.5)
    step("sparse, growth")
    smaller = {name: probe(measure_memory, *tenth, "2") for name, tenth in tenths.items()}
    with STANDARD.cluster() as cluster:
        matrices = (_uniform(*one) for one in (size, *tenths.values()))
        taken, *before = _in_turns(2 * seconds, [_round(cluster.place(A), A) for A in matrices])
    for (name, small), earlier in zip(smaller.items(), before, strict=True):
        yield ratio(f"sparse, {name}: growth of a round's time", taken, earlier, at_most=12)
        yield ratio(f"sparse, {name}: growth of placing's time", use["seconds"], small["seconds"], at_most=12)
        yield memory_ratio(f"sparse, {name}: growth of memory", use["total"], small["total"], at_most=12)


def measure_memory(side: int, entries: int, scheme: str) -> dict[str, float]:
    """Of a placement and some rounds.

    An idle worker's memory, with SciPy loaded, is left out. From its peak, so are the operand and results.
    """
    A, x = _uniform(side, entries), _vector(side)
    with STANDARD.cluster() as cluster:
        cluster.place(_uniform(100, 100), sparse=True) @ _vector(100)
        workers = list(cluster.pids.values())
        master_added, workers_added = watch_memory(os.getpid()), watch_memory(*workers)
        idle, began = resident(workers), time.perf_counter()
        stored = cluster.place(A, scheme=scheme)
        seconds = time.perf_counter() - began
        cluster.wait_for_workers()
        placed = resident(workers) - idle
        for _ in range(10):
            timing.require_right(_is_product(stored @ x, A, x), "lcsud")
        peak, held = workers_added(), sum(stored.storage.values())
        master, report = master_added(), stored.last_round
    assert report
    copies = STANDARD.tolerance.stragglers + STANDARD.tolerance.preemptions
    rows = side * (1 + copies / (1 if scheme == "replicated" else STANDARD.tolerance.threshold))
    return {
        "seconds": seconds,
        "csr": _ENTRY * held + _ROW * rows,
        "placed": placed,
        "peak": peak - _ELEMENT * transferred(report),
        "total": max(1, master + peak),
    }


def _balance(seconds: float, step: Progress, size: _Size) -> Iterator[Figure]:
    """Spare work is not cancelled, so that who does what is up to the assignment and not to chance."""
    A = _power_law(*size)
    by_rows = np.array([part.sum() for part in np.array_split(np.diff(A.indptr), STANDARD.workers)])
    yield Figure("power law: busiest over mean, if rows were shared equally", by_rows.max() / by_rows.mean())
    for scheme, name in _SCHEMES.items():
        step(f"sparse, {name}, power law")
        with STANDARD.cluster() as cluster:
            stored = cluster.place(A, scheme=scheme, cancel_spare=False)
            multiply, before = _round(stored, A), _busy(cluster)
            for _ in timing.spell(2 * seconds, 3):
                multiply()
            assert stored.last_round
            work, spent = list(stored.last_round.computing.values()), _busy(cluster) - before
        figure = f"power law, {name}: busiest over mean"
        yield Figure(f"{figure}, in entries multiplied", max(work) / mean(work), at_most=1.2)
        if spent.any():  # the system counts it in hundredths of a second
            yield Figure(f"{figure}, in processor time", spent.max() / spent.mean())


def _round(stored: Any, A: Any) -> Callable[[], object]:
    """The first product is compared with SciPy's here. Later ones have only the master's own check."""
    x = _vector(A.shape[1], _PRIME if A.dtype.kind == "i" else None)
    timing.require_right(_is_product(stored @ x, A, x), "lcsud")
    return partial(stored.dot, x)


def _in_turns(seconds: float, functions: list[Callable[[], object]]) -> list[float]:
    """Each is called untimed before each timed call, so that it finds the caches as it would in a loop."""
    twice = [one for function in functions for one in (function, function)]
    return timing.alternate(2 * seconds, twice)[1::2]


def _busy(cluster: Cluster) -> Array:
    return np.array([processor_time(pid) for pid in cluster.pids.values()])


def _uniform(side: int, entries: int, prime: int | None = None) -> Any:
    rows, columns = np.random.default_rng(0).integers(side, size=(2, entries), dtype=np.int32)
    return _matrix(side, rows, columns, prime)


def _power_law(side: int, entries: int) -> Any:
    """Row k has entries in proportion to 1/k, as far as it has room: sorted degrees, and a few huge rows."""
    rng = np.random.default_rng(0)
    rows = (side ** rng.random(entries)).astype(np.int32) - 1
    return _matrix(side, np.append(rows, np.arange(side)), rng.integers(side, size=entries + side), None)


def _vector(length: int, prime: int | None = None) -> Array:
    rng = np.random.default_rng(1)
    return rng.integers(1, prime, length) if prime else rng.standard_normal(length)


def _is_product(found: Array, A: Any, x: Array) -> bool:
    """Integers are modulo the prime, with rows short enough for halves of x to give exact sums."""
    if A.dtype.kind == "f":
        return bool(np.abs(found - A @ x).max() < 1e-9)
    return bool(np.array_equal(found, ((A @ (x >> 16) % _PRIME << 16) + A @ (x & 0xFFFF)) % _PRIME))


def _matrix(side: int, rows: Array, columns: Array, prime: int | None) -> Any:
    A = csr_array((_vector(len(rows), prime), (rows, columns)), (side, side))
    if prime:
        A.data %= prime
    return A
