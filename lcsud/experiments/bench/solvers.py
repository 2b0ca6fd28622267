"""Whole jobs on a tall Zarr matrix, beside dask.array: least squares, and a randomised SVD.

Both run the same solver. On Dask, each of its steps is one graph, so the SVD's tall intermediates stay on
the workers. For lcsud, the systematic scheme's Gram product does the same. Dask runs twice: with the store's
own chunks, and with one block for each worker. A short job is repeated until its mean time has enough rounds
behind it.
"""

import contextlib
import math
import signal
import threading
import time
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import partial
from importlib.util import find_spec
from itertools import cycle
from pathlib import Path
from typing import Any

import numpy as np
from scipy.sparse.linalg import LinearOperator, lsqr

from lcsud.coding.errors import InputError
from lcsud.coding.numbers.arithmetic import Array
from lcsud.experiments.bench.contenders import STANDARD, Contender, Ours
from lcsud.experiments.bench.on_disk import on_disk, persisted, rest
from lcsud.experiments.bench.processes import send_signal
from lcsud.experiments.bench.results import Figure, Progress, ratio
from lcsud.experiments.bench.timing import ENOUGH_ROUNDS
from lcsud.host.installing import to_install_extra

ROWS = 120_000

_ITERATIONS = 30
_RANK, _SAMPLES, _POWERS = 50, 64, 3
_BETWEEN_KILLS, _FIRST_KILL = 2.0, 0.5
_PATIENCE = 60.0  # seconds for one of Dask's jobs

Compute = Callable[[Any], Array]
"""Turns an expression in A into an array."""


@dataclass(frozen=True, slots=True)
class Job:
    solve: Callable[[Any, Compute], Array]
    rounds: int
    scheme: str


def least_squares(A: Any, compute: Compute) -> Array:
    b = np.random.default_rng(1).standard_normal(A.shape[0])
    operator = LinearOperator(A.shape, lambda x: compute(A @ x), lambda y: compute(A.T @ y), dtype=float)
    x: Array = lsqr(operator, b, atol=0, btol=0, conlim=0, iter_lim=_ITERATIONS)[0]
    return x


def randomised_svd(A: Any, compute: Compute) -> Array:
    """The largest singular values, by subspace iteration.

    They are taken as the roots of eigenvalues of AᵀA. That would spoil any that are far below the largest,
    but those that are wanted here are all within a factor of three.
    """

    def gram(X: Array) -> Array:
        return compute(A.gram @ X if hasattr(A, "gram") else A.T @ (A @ X))

    basis = np.random.default_rng(1).standard_normal((A.shape[1], _SAMPLES))
    for _ in range(_POWERS):
        basis = np.linalg.qr(gram(basis)).Q
    values: Array = np.sqrt(np.linalg.eigvalsh(basis.T @ gram(basis))[::-1][:_RANK])
    return values


_LSQR = Job(least_squares, rounds=2 * _ITERATIONS + 1, scheme="2")
_SVD = Job(randomised_svd, rounds=_POWERS + 1, scheme="systematic")


@dataclass(frozen=True, slots=True)
class _Run:
    placing: float
    seconds: float
    answer: Array | None
    """None if it was given up."""


def solvers(seconds: float, step: Progress, rows: int = ROWS) -> Iterator[Figure]:
    if not (find_spec("zarr") and find_spec("distributed")):
        raise InputError("the solvers suite needs Zarr and Dask", to_install_extra("bench"))
    contenders: dict[str, Callable[[Path, Job], dict[str, _Run]]] = {
        "lcsud": _on_lcsud,
        "Dask in Zarr's chunks": partial(_on_dask, blocks=None),
        "Dask in a block a worker": partial(_on_dask, blocks=STANDARD.workers),
    }
    step("writing a tall Zarr array")
    with on_disk(rows, ".zarr") as file:
        for name, job, target in (("lsqr", _LSQR, 4.0), ("randomised SVD", _SVD, 1.3)):
            runs = {}
            for who, run in contenders.items():
                step(f"{name}, {who}")
                rest(seconds)
                runs[who] = run(file.path, job)
            for scenario, ours in runs.pop("lcsud").items():
                peers = {who: theirs[scenario] for who, theirs in runs.items()}
                yield from _figures(f"{name}, {scenario}", ours, peers, target)


def _figures(job: str, ours: _Run, peers: dict[str, _Run], target: float) -> Iterator[Figure]:
    distances = []
    for peer, theirs in peers.items():
        name = f"{job}: speed over {peer}"
        if theirs.answer is None:
            name += f", which was given up after {_PATIENCE:g} s"
        else:
            distances.append(np.linalg.norm(theirs.answer - ours.answer) / np.linalg.norm(theirs.answer))
        yield ratio(name, theirs.seconds, ours.seconds, at_least=target)
        yield ratio(f"{name}, with placement", theirs.placing + theirs.seconds, ours.placing + ours.seconds)
    if distances:
        yield Figure(f"{job}: answer's distance from Dask's", float(max(distances)), at_most=1e-8)


def _on_lcsud(path: Path, job: Job) -> dict[str, _Run]:
    with Ours(STANDARD, job.scheme) as ours:
        return _runs(
            ours, partial(ours.cluster.place, path, scheme=job.scheme), job, lambda product, _: product
        )


def _on_dask(path: Path, job: Job, blocks: int | None) -> dict[str, _Run]:
    from lcsud.experiments.bench.dask_peer import Dask

    with Dask(STANDARD.workers) as dask:
        dask.import_everywhere("zarr", "dask.array", persisted.__module__)
        place = partial(persisted, dask.client, path, blocks)
        return _runs(dask, place, job, lambda graph, left: dask.client.compute(graph).result(timeout=left))


def _runs(
    contender: Contender, place: Callable[[], Any], job: Job, compute: Callable[[Any, float], Array]
) -> dict[str, _Run]:
    """By scenario. `compute` also takes the seconds that are left."""
    began, runs = time.perf_counter(), {}
    A = place()
    placing = time.perf_counter() - began
    for scenario, faults in (
        ("healthy", contextlib.nullcontext()),
        ("a kill every 2 s", kills(contender.pids)),
    ):
        repeats, began = math.ceil(ENOUGH_ROUNDS / job.rounds), time.perf_counter()
        try:
            with faults:
                for _ in range(repeats):
                    answer = job.solve(A, partial(_before, time.perf_counter() + _PATIENCE, compute))
                runs[scenario] = _Run(placing, (time.perf_counter() - began) / repeats, answer)
        except TimeoutError:
            runs[scenario] = _Run(placing, _PATIENCE, None)
    return runs


def _before(deadline: float, compute: Callable[[Any, float], Array], expression: Any) -> Array:
    return compute(expression, max(0.001, deadline - time.perf_counter()))


@contextlib.contextmanager
def kills(pids: Callable[[], Mapping[int, int]]) -> Iterator[None]:
    """Of each worker in turn, whether or not the last is back. `pids` gives those that are running."""
    over, victims = threading.Event(), cycle(pids())

    def kill() -> None:
        wait = _FIRST_KILL
        while not over.wait(wait):
            if pid := pids().get(next(victims)):
                send_signal(pid, signal.SIGKILL)
            wait = _BETWEEN_KILLS

    thread = threading.Thread(target=kill, name="lcsud-kills")
    thread.start()
    try:
        yield
    finally:
        over.set()
        thread.join()
