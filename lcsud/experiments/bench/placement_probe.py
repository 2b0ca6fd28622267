"""The time and memory of placing a file. Run as a module, with lcsud or dask, the path, and how often."""

import contextlib
import json
import os
import sys
import time
from collections.abc import Callable
from functools import partial
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np
import psutil

from lcsud.experiments.bench.contenders import STANDARD
from lcsud.experiments.bench.timing import peak_memory, reset_peak_memory


def main(who: str, path: Path, times: int) -> dict[str, float]:
    """The sum of A's entries is for the caller to check."""
    reader = "zarr" if path.suffix == ".zarr" else "numpy"
    import_module(reader)
    if who == "lcsud":
        with STANDARD.cluster() as cluster:
            stored, use = _measured(partial(cluster.place, path), times)
            return use | {"sum": float((stored @ np.ones(stored.shape[1])).sum())}
    from lcsud.experiments.bench.dask_arrays import persisted
    from lcsud.experiments.bench.dask_peer import Dask

    with contextlib.closing(Dask(STANDARD.workers)) as dask:
        dask.import_on_workers(reader, persisted.__module__)
        array, use = _measured(partial(persisted, dask.client, path), times)
        return use | {"sum": float(dask.client.compute(array.sum()).result())}


def _measured(place: Callable[[], Any], times: int) -> tuple[Any, dict[str, float]]:
    reset_peak_memory(os.getpid())
    before, seconds = psutil.Process().memory_info().rss, []
    for _ in range(times):
        placed, began = None, time.perf_counter()
        placed = place()
        seconds.append(time.perf_counter() - began)
    return placed, {"first": seconds[0], "best": min(seconds), "memory": peak_memory(os.getpid()) - before}


if __name__ == "__main__":
    print(json.dumps(main(sys.argv[1], Path(sys.argv[2]), int(sys.argv[3]))))
