"""Memory of a sparse placement and some rounds. Run as a module, with SIDE ENTRIES SCHEME.

An idle worker's memory, with SciPy loaded, is left out. From its peak, so are the operand and the results.
"""

import json
import os
import sys
import time

import psutil

from lcsud.experiments.bench import timing
from lcsud.experiments.bench.contenders import STANDARD
from lcsud.experiments.bench.sparse_matrices import is_product, uniform, vector

_ENTRY, _ROW, _ELEMENT = 12, 4, 8  # bytes


def main(side: int, entries: int, scheme: str) -> dict[str, float]:
    A, x = uniform(side, entries), vector(side)
    with STANDARD.cluster() as cluster:
        cluster.place(uniform(100, 100), sparse=True) @ vector(100)
        workers = list(cluster.pids.values())
        for pid in (os.getpid(), *workers):
            timing.reset_peak_memory(pid)
        master, idle, began = _resident([os.getpid()]), _resident(workers), time.perf_counter()
        stored = cluster.place(A, scheme=scheme)
        seconds = time.perf_counter() - began
        cluster.wait_for_workers()
        placed = _resident(workers) - idle
        for _ in range(10):
            timing.require_right(is_product(stored @ x, A, x), "lcsud")
        peak, held = sum(map(timing.peak_memory, workers)) - idle, sum(stored.storage.values())
        master, report = timing.peak_memory(os.getpid()) - master, stored.last_round
    assert report
    copies = STANDARD.tolerance.stragglers + STANDARD.tolerance.preemptions
    rows = side * (1 + copies / (1 if scheme == "replicated" else STANDARD.tolerance.threshold))
    return {
        "seconds": seconds,
        "csr": _ENTRY * held + _ROW * rows,
        "placed": placed,
        "peak": peak - _ELEMENT * (sum(report.download.values()) + sum(report.upload.values())),
        "total": max(1, master + peak),
    }


def _resident(pids: list[int]) -> int:
    return sum(psutil.Process(pid).memory_info().rss for pid in pids)


if __name__ == "__main__":
    print(json.dumps(main(int(sys.argv[1]), int(sys.argv[2]), sys.argv[3])))
