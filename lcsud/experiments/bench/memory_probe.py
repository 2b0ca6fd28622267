"""Peak memory of a placement and some rounds. Run as a module, with Q V R WORKERS NUMBERS.

A round's buffers are counted as: on a worker, B and its results; on the master, two copies of B,
all results (K/L times the product), and two products.
"""

import json
import os
import sys

import numpy as np
import psutil

from lcsud.cluster import Cluster
from lcsud.experiments.bench.timing import peak_memory, reset_peak_memory
from lcsud.experiments.workload import Workload
from lcsud.inputs.arrays import REAL


def main(q: int, v: int, r: int, workers: int, numbers: str) -> None:
    workload = Workload((q, v, r), numbers if numbers == REAL else int(numbers), 0)
    case, probe = workload.next_case(), np.random.default_rng(0).integers(q, size=16)
    reset_peak_memory(os.getpid())
    before = psutil.Process().memory_info().rss
    with Cluster(workers) as cluster:
        stored = cluster.place(workload.A, field=workload.field)
        for _ in range(10):  # comparing every entry would itself take a product's worth of memory
            if not np.allclose((stored @ case.B)[probe], case.expected[probe], rtol=0, atol=1e-6):
                sys.exit("wrong product")
        peaks = {worker: peak_memory(pid) for worker, pid in cluster.pids.items()}
        master, storage = peak_memory(os.getpid()) - before, stored.storage
        results = q * r * (cluster.threshold + cluster.stragglers) / cluster.threshold
    allowed = {worker: 60e6 + 8 * (1.3 * storage[worker] + v * r + results / workers) for worker in peaks}
    worst = max(peaks, key=lambda worker: peaks[worker] / allowed[worker])
    use = {
        "worker": peaks[worst],
        "worker_allowed": allowed[worst],
        "master": master,
        "master_allowed": 8 * (1.5 * q * v + 2 * v * r + results + 2 * q * r),
        "total": master + sum(peaks.values()),
    }
    print(json.dumps(use))


if __name__ == "__main__":
    q, v, r, workers = map(int, sys.argv[1:5])
    main(q, v, r, workers, sys.argv[5])
