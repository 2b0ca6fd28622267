"""Placing a matrix from a file that the master does not hold."""

import math
import os
import time
from collections.abc import Callable, Iterator
from functools import partial
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np

from lcsud.experiments.bench import timing
from lcsud.experiments.bench.contenders import STANDARD
from lcsud.experiments.bench.on_disk import OnDisk, on_disk, persisted, rest
from lcsud.experiments.bench.processes import probe, watch_memory
from lcsud.experiments.bench.results import Figure, Progress, ratio
from lcsud.host.memory import in_bytes

ROWS = 490_000  # 4 GB

_AGAIN = 5


def large(seconds: float, step: Progress, rows: int = ROWS) -> Iterator[Figure]:
    """Each file is placed by a new master, on new workers, while the system has it cached.

    A first placement includes getting memory from the system. So the smaller file is also placed again and
    again, into the memory that the last placement has just freed.
    """

    def place(who: str, file: OnDisk, times: int) -> dict[str, float]:
        step(f"placing {_label(file)}, {who}")
        rest(seconds)
        use = probe(measure_placement, who, str(file.path), times)
        timing.require_right(math.isclose(use["sum"], file.total, rel_tol=1e-8), who)
        return use

    for suffix in (".npy", ".zarr") if find_spec("zarr") else (".npy",):
        step(f"writing a large {suffix}")
        with on_disk(rows, suffix) as whole, on_disk(rows // 10, suffix) as tenth:
            small, ours = place("lcsud", tenth, _AGAIN), place("lcsud", whole, 1)
            name = f"placing {_label(whole)}"
            yield Figure(f"{name}: the master adds (MB)", ours["memory"] / 1e6, at_most=400)
            yield ratio(f"{name}: time over a tenth of it", ours["first"], small["first"], at_most=12)
            if find_spec("distributed"):
                again, first = place("dask", tenth, _AGAIN)["best"], place("dask", whole, 1)["first"]
                yield ratio(f"{name}: time over Dask's", ours["first"], first, at_most=2.5)
                name = f"placing {_label(tenth)}, best of {_AGAIN}"
                yield ratio(f"{name}: time over Dask's", small["best"], again, at_most=2.5)


def _label(file: OnDisk) -> str:
    return f"{in_bytes(file.size)} from {file.path.suffix}"


def measure_placement(who: str, file: str, times: int) -> dict[str, float]:
    """`who` is lcsud or dask. The sum of A's entries is for the caller to check."""
    path = Path(file)
    reader = "zarr" if path.suffix == ".zarr" else "numpy"
    import_module(reader)
    if who == "lcsud":
        with STANDARD.cluster() as cluster:
            stored, use = _measured(partial(cluster.place, path), times)
            return use | {"sum": float((stored @ np.ones(stored.shape[1])).sum())}
    from lcsud.experiments.bench.dask_peer import Dask

    with Dask(STANDARD.workers) as dask:
        dask.import_everywhere(reader, "dask.array", persisted.__module__)
        array, use = _measured(partial(persisted, dask.client, path), times)
        return use | {"sum": float(dask.client.compute(array.sum()).result())}


def _measured(place: Callable[[], Any], times: int) -> tuple[Any, dict[str, float]]:
    added, seconds = watch_memory(os.getpid()), []
    for _ in range(times):
        placed, began = None, time.perf_counter()
        placed = place()
        seconds.append(time.perf_counter() - began)
    return placed, {"first": seconds[0], "best": min(seconds), "memory": added()}
