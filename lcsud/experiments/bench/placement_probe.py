"""The time and memory of one placement from a file. Run as a module, with lcsud or dask, and the path."""

import contextlib
import json
import os
import sys
import time
from collections.abc import Callable
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np
import psutil

from lcsud.experiments.bench.contenders import STANDARD
from lcsud.experiments.bench.timing import peak_memory, reset_peak_memory


def main(who: str, path: Path) -> dict[str, float]:
    """The sum of A's entries is for the caller to check."""
    if path.suffix == ".zarr":
        import_module("zarr")
    if who == "lcsud":
        with STANDARD.cluster() as cluster:
            stored, use = _measured(lambda: cluster.place(path))
            return use | {"sum": float((stored @ np.ones(stored.shape[1])).sum())}
    from lcsud.experiments.bench.dask_arrays import persisted
    from lcsud.experiments.bench.dask_peer import Dask

    with contextlib.closing(Dask(STANDARD.workers)) as dask:
        dask.import_on_workers("zarr" if path.suffix == ".zarr" else "numpy", persisted.__module__)
        array, use = _measured(lambda: persisted(dask.client, path))
        return use | {"sum": float(dask.client.compute(array.sum()).result())}


def _measured(place: Callable[[], Any]) -> tuple[Any, dict[str, float]]:
    reset_peak_memory(os.getpid())
    before, began = psutil.Process().memory_info().rss, time.perf_counter()
    placed = place()
    return placed, {"seconds": time.perf_counter() - began, "memory": peak_memory(os.getpid()) - before}


if __name__ == "__main__":
    print(json.dumps(main(sys.argv[1], Path(sys.argv[2]))))
