"""What does it cost when the workers read A themselves? Beside Dask, with the master behind a slow link.

    python benchmarks/workers_read.py [placing] [traffic] [memory] [pca] [--mbits 200]

The master is in one network namespace, and six workers are in another. So are Dask's client and scheduler,
and its six workers. Both sides see one Zarr store, in a temporary folder. That takes root and iproute2.
"""

import argparse
import contextlib
import logging
import os
import sys
import tempfile
import time
from functools import partial
from pathlib import Path
from statistics import median
from uuid import uuid4

import dask.array
import numpy as np
import psutil
import zarr
from distributed import Client, LocalCluster, wait
from scipy.sparse.linalg import LinearOperator, eigsh
from two_hosts import (
    MASTERS_ADDRESS,
    WORKERS,
    WORKERS_ADDRESS,
    Kept,
    bytes_on_link,
    cluster_across,
    shaped_link,
)

from lcsud.experiments.bench.solvers import kills

SHAPE = 100_000, 250
"""200 MB"""
COMPONENTS, SAMPLES, POWERS = 10, 32, 3
LEAST_SECONDS = 10.0  # for which a job is repeated, so that it meets some kills
ONE_THREAD = dict.fromkeys(["OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"], "1")


@contextlib.contextmanager
def store(shape, chunk_megabytes):
    """Normal entries in scaled columns. Gives its path, and its product with a vector of ones."""
    (height, width), rng = shape, np.random.default_rng(0)
    step, scales = chunk_megabytes * 10**6 // (8 * width), 1 + 2 * 0.95 ** np.arange(width)
    with tempfile.TemporaryDirectory() as folder:
        path, sums = Path(folder, "A.zarr"), []
        array = zarr.create_array(path, shape=shape, chunks=(step, width), dtype=float)
        for top in range(0, height, step):
            array[top : top + step] = rows = rng.standard_normal((min(step, height - top), width)) * scales
            sums.append(rows.sum(axis=1))
        os.sync()
        yield path, np.concatenate(sums)


class Ours:
    def __init__(self, stack, scheme="systematic", read_by="workers"):
        self.cluster, self.workers = stack.enter_context(cluster_across())
        self._options = {"scheme": scheme, "read_by": read_by}

    def place(self, path):
        return self.cluster.place(path, **self._options)

    def times(self, A, X):
        return A @ X

    def column_sums(self, A):
        return A.T @ np.ones(A.shape[0])

    def gram(self, A, X):
        return A.gram @ X

    def release(self, A):
        A.release()


class Dask:
    """With `blocks`, it joins the store's chunks into so many, which makes its products faster."""

    def __init__(self, stack, blocks=None):
        settings = {"distributed.scheduler.allowed-failures": 1000, "logging.distributed": "critical"}
        stack.enter_context(dask.config.set(settings))
        options = {"host": MASTERS_ADDRESS, "dashboard_address": None, "silence_logs": logging.CRITICAL}
        scheduler = stack.enter_context(LocalCluster(n_workers=0, **options))
        self._client, self._blocks = stack.enter_context(Client(scheduler)), blocks
        join = [sys.executable, "-m", "distributed.cli.dask_worker", scheduler.scheduler_address]
        join += [
            "--host",
            WORKERS_ADDRESS,
            "--nthreads=1",
            "--memory-limit=0",
            "--no-nanny",
            "--no-dashboard",
        ]
        join += ["--local-directory", stack.enter_context(tempfile.TemporaryDirectory())]
        environment = os.environ | ONE_THREAD | {"DASK_DISTRIBUTED__WORKER__PROFILE__ENABLED": "False"}
        self.workers = [
            stack.enter_context(contextlib.closing(Kept(join, environment))) for _ in range(WORKERS)
        ]
        self._client.wait_for_workers(WORKERS)

    def place(self, path):
        array = zarr.open_array(path, mode="r")
        (height, _), (step, _) = array.shape, array.chunks
        step *= -(-height // (step * self._blocks)) if self._blocks else 1
        A = self._client.persist(dask.array.from_zarr(path, chunks=(step, -1), name=f"A-{uuid4().hex}"))
        wait(A)
        return A

    def times(self, A, X):
        return (A @ X).compute()

    def column_sums(self, A):
        return A.sum(axis=0).compute()

    def gram(self, A, X):
        return (A.T @ (A @ X)).compute()

    def release(self, A):
        self._client.cancel(A)


def bytes_read(system):
    return sum(psutil.Process(worker.process.pid).io_counters().read_chars for worker in system.workers)


def require_right(system, A, sums):
    if not np.allclose(system.times(A, np.ones(A.shape[1])), sums):
        sys.exit("a product was wrong")


def placing():
    """The first placement on new workers includes their imports. The bytes are over those of the store."""
    systems = {
        "Dask's persist": Dask,
        "systematic": Ours,
        "Scheme 2": lambda stack: Ours(stack, scheme=2),
        "replicated": lambda stack: Ours(stack, scheme="replicated"),
    }
    for megabytes in (4, 32):
        print(f"\nchunks of {megabytes} MB   first, s (over Dask)   later, s (over Dask)   read")
        with store(SHAPE, megabytes) as (path, sums):
            size, base = sum(file.stat().st_size for file in path.rglob("*") if file.is_file()), None
            turns = [{name: placements(make, path, sums) for name, make in systems.items()} for _ in range(3)]
            for name in systems:
                first, later, read = map(median, zip(*(turn[name] for turn in turns), strict=True))
                base = base or (first, later)
                times = f"{first:5.2f} ({first / base[0]:.1f}) {later:16.2f} ({later / base[1]:.1f})"
                print(f"{name:>16} {times:>38} {read / size:12.1f}", flush=True)


def placements(make, path, sums):
    """The seconds of the first, those of later ones, and the bytes that the workers read for the last."""
    with contextlib.ExitStack() as stack:
        system, times = make(stack), []
        for _ in range(4):
            before, began = bytes_read(system), time.perf_counter()
            A = system.place(path)
            times.append(time.perf_counter() - began)
            read = bytes_read(system) - before
            require_right(system, A, sums)
            system.release(A)
        return times[0], median(times[1:]), read


def traffic():
    """Of placing A and refilling one worker."""
    print("\n       shape  read by      scheme  placing, s  refill, s   link, MB  over A  bytes over q+v")
    shapes = SHAPE, (100_000, 1000), (400_000, 250), (5000, 5000), (1000, 25_000)
    cases = [(SHAPE, "master", "systematic"), (SHAPE, "workers", 2)]
    for shape, read_by, scheme in cases + [(shape, "workers", "systematic") for shape in shapes]:
        with store(shape, 4) as (path, sums), contextlib.ExitStack() as stack:
            ours = Ours(stack, scheme, read_by)
            before, began = bytes_on_link(), time.perf_counter()
            A = ours.place(path)
            placed_at = time.perf_counter()
            ours.workers[0].process.kill()
            while not ours.cluster.faults:
                time.sleep(0.01)
            ours.cluster.wait_for_workers()
            refill, sent = time.perf_counter() - placed_at, bytes_on_link() - before
            require_right(ours, A, sums)
        print(
            f"{'×'.join(map(str, shape)):>12} {read_by:>8} {scheme:>11} "
            f"{placed_at - began:11.1f} {refill:10.1f} {sent / 1e6:10.1f} "
            f"{sent / (8 * shape[0] * shape[1]):7.2%} {sent / sum(shape):15.0f}",
            flush=True,
        )


def memory():
    """What placing 4 GB adds to each process, at its peak and afterwards."""
    with store((500_000, 1000), 32) as (path, sums), contextlib.ExitStack() as stack:
        ours = Ours(stack)
        pids = [os.getpid(), *(worker.process.pid for worker in ours.workers)]
        for pid in pids:
            Path(f"/proc/{pid}/clear_refs").write_text("5")  # the peak begins again
        before, began = [resident(pid, "VmRSS") for pid in pids], time.perf_counter()
        A = ours.place(path)
        seconds = time.perf_counter() - began
        peaks, kept = (
            [(resident(pid, kind) - old) / 1e6 for pid, old in zip(pids, before, strict=True)]
            for kind in ("VmHWM", "VmRSS")
        )
        require_right(ours, A, sums)
        print(f"\nplaced 4 GB in {seconds:.1f} s; the master added {peaks[0]:.0f} MB, and kept {kept[0]:.0f}")
        pieces = 8 * max(A.storage.values()) / 1e6
        print(
            f"a worker added {max(peaks[1:]):.0f} MB and kept {max(kept[1:]):.0f}; its pieces: {pieces:.0f}"
        )


def resident(pid, kind):
    lines = Path(f"/proc/{pid}/status").read_text().splitlines()
    return next(1024 * int(line.split()[1]) for line in lines if line.startswith(kind))


def by_lanczos(covariance, width):
    operator = LinearOperator((width, width), covariance, dtype=float)
    return eigsh(operator, COMPONENTS, v0=np.ones(width), tol=1e-8, return_eigenvectors=False)


def randomised(covariance, width):
    basis = np.random.default_rng(1).standard_normal((width, SAMPLES))
    for _ in range(POWERS):
        basis = np.linalg.qr(covariance(basis)).Q
    return np.linalg.eigvalsh(basis.T @ covariance(basis))[-COMPONENTS:]


def analyse(system, path, solver):
    """From the store to the variances of the principal components. Also gives the number of products."""
    A, products = system.place(path), []
    height, width = A.shape
    means = system.column_sums(A) / height

    def covariance(X):
        products.append(None)
        return system.gram(A, X) / height - np.multiply.outer(means, means @ X)

    variances = solver(covariance, width)
    system.release(A)
    return np.sort(variances), len(products)


def pca():
    """Placing is included. Each system has run the job once, so its first workers have their imports."""
    systems = {
        "systematic": Ours,
        "replicated": lambda stack: Ours(stack, scheme="replicated"),
        "Dask": Dask,
        "Dask, a block a worker": lambda stack: Dask(stack, WORKERS),
    }
    print("\n    solver                  system  products  healthy, s  a kill every 2 s")
    with store(SHAPE, 4) as (path, _):
        for solver in (by_lanczos, randomised):
            expected = None
            for name, make in systems.items():
                with contextlib.ExitStack() as stack:
                    system = make(stack)
                    variances, products = analyse(system, path, solver)
                    expected = variances if expected is None else expected
                    healthy = mean_seconds(system, path, solver, expected)
                    with kills(partial(pids_of, system)):
                        killed = mean_seconds(system, path, solver, expected)
                print(
                    f"{solver.__name__:>10} {name:>23} {products:9} {healthy:11.1f} {killed:17.1f}",
                    flush=True,
                )


def mean_seconds(system, path, solver, expected):
    began, runs = time.perf_counter(), 0
    while (seconds := time.perf_counter() - began) < LEAST_SECONDS:
        if not np.allclose(analyse(system, path, solver)[0], expected):
            sys.exit("the systems disagree")
        runs += 1
    return seconds / runs


def pids_of(system):
    processes = dict(enumerate(worker.process for worker in system.workers))
    return {number: process.pid for number, process in processes.items() if process.returncode is None}


def main():
    parts = {part.__name__: part for part in (placing, traffic, memory, pca)}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("parts", nargs="*", help=f"of {', '.join(parts)}; by default, all")
    parser.add_argument("--mbits", type=int, default=200, help="the link's speed, in Mbit/s")
    options = parser.parse_args()
    if unknown := set(options.parts) - parts.keys():
        parser.error(f"there is no part called {unknown.pop()}")
    with shaped_link(options.mbits):
        for name in options.parts or parts:
            parts[name]()


if __name__ == "__main__":
    main()
