"""Sparse matrices times a vector, beside SciPy in one process."""

from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from itertools import pairwise
from statistics import mean
from typing import Any, NamedTuple

import numpy as np
import psutil

from lcsud.cluster import Cluster
from lcsud.coding.numbers.arithmetic import Array
from lcsud.experiments.bench import timing
from lcsud.experiments.bench.contenders import STANDARD
from lcsud.experiments.bench.results import Figure, Progress, ratio
from lcsud.experiments.bench.sparse_matrices import PRIME, is_product, power_law, uniform, vector

SIDE = 1_000_000

_IN_A_ROW = 10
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
    A, residues, x = uniform(*size), uniform(*size, PRIME), vector(size.side)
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
            real, exact = cluster.place(A, scheme=scheme), cluster.place(residues, scheme=scheme, field=PRIME)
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
        use = timing.probe("sparse_probe", *size, scheme)
        for when in ("placed", "peak"):
            basis = f"{use[when] / 1e6:.0f} / {use['csr'] / 1e6:.0f} MB"
            figure = f"sparse, {name}: workers' memory, {when}, over their pieces in CSR"
            yield Figure(figure, use[when] / use["csr"], basis, at_most=1.5)
    step("sparse, growth")
    smaller = {name: timing.probe("sparse_probe", *tenth, "2") for name, tenth in tenths.items()}
    with STANDARD.cluster() as cluster:
        matrices = (uniform(*one) for one in (size, *tenths.values()))
        taken, *before = _in_turns(2 * seconds, [_round(cluster.place(A), A) for A in matrices])
    for (name, small), earlier in zip(smaller.items(), before, strict=True):
        yield ratio(f"sparse, {name}: growth of a round's time", taken, earlier, at_most=12)
        yield ratio(f"sparse, {name}: growth of placing's time", use["seconds"], small["seconds"], at_most=12)
        basis = f"{use['total'] / 1e6:.0f} / {small['total'] / 1e6:.0f} MB"
        yield Figure(f"sparse, {name}: growth of memory", use["total"] / small["total"], basis, at_most=12)


def _balance(seconds: float, step: Progress, size: _Size) -> Iterator[Figure]:
    """Spare work is not cancelled, so that who does what is up to the assignment and not to chance."""
    A = power_law(*size)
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
    x = vector(A.shape[1], PRIME if A.dtype.kind == "i" else None)
    timing.require_right(is_product(stored @ x, A, x), "lcsud")
    return partial(stored.dot, x)


def _in_turns(seconds: float, functions: list[Callable[[], object]]) -> list[float]:
    """Each is called untimed before each timed call, so that it finds the caches as it would in a loop."""
    return timing.alternate(2 * seconds, [one for function in functions for one in (function, function)])[
        1::2
    ]


def _busy(cluster: Cluster) -> Array:
    return np.array([sum(psutil.Process(pid).cpu_times()[:2]) for pid in cluster.pids.values()])
