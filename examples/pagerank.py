"""PageRank by power iteration, while a worker is killed every 25 steps. Usage: pagerank.py [PAGES]"""

import os
import signal
import sys

import numpy as np
from scipy.sparse import csr_array

import lcsud

PAGES = int(sys.argv[1]) if len(sys.argv) > 1 else 1_000_000
DAMPING = 0.85

# Half of the links stay within a site of 100 pages. The rest go to page k in proportion to 1/k.
rng = np.random.default_rng(1)
sources = np.repeat(np.arange(PAGES), rng.geometric(1 / 11, PAGES) - 1)
nearby = (sources // 100 * 100 + rng.integers(100, size=len(sources))) % PAGES
popular = (PAGES ** rng.random(len(sources))).astype(int) - 1
targets = np.where(rng.random(len(sources)) < 0.5, nearby, popular)
walk = csr_array((1 / np.bincount(sources)[sources], (targets, sources)), shape=(PAGES, PAGES))
print(f"{PAGES:,} pages and {walk.nnz:,} links, {np.diff(walk.indptr).max():,} of them to one page")


def step(matrix, rank):
    """Whoever is bored, or at a page without links, goes on at any page."""
    followed = DAMPING * (matrix @ rank)
    return followed + (1 - followed.sum()) / PAGES


with lcsud.Cluster(workers=6, threshold=2, stragglers=1, preemptions=1) as cluster:
    stored = cluster.place(walk, scheme="auto")
    held = stored.storage.values()
    print(f"scheme {stored.scheme}: each worker holds {min(held):,} to {max(held):,} entries")
    rank, change, steps = np.full(PAGES, 1 / PAGES), 1.0, 0
    while change > 1e-11:
        steps += 1
        if steps % 25 == 0 and (pids := cluster.pids):
            os.kill(rng.choice(list(pids.values())), signal.SIGKILL)
        previous, rank = rank, step(stored, rank)
        change = np.abs(rank - previous).sum()
    print(f"converged in {steps} steps, losing {len(cluster.faults)} workers on the way")

# A step shrinks the distance from the true ranks by DAMPING, so one step by SciPy alone bounds that distance.
distance = np.abs(step(walk, rank) - rank).sum() / (1 - DAMPING)
print(f"distance from the true ranks, at most: {distance:.1e}")
