"""Sparse rounds beside SciPy, and how a transposed one grows when its result is large.

    python benchmarks/sparse_rounds.py

The entries lie at random places. SciPy and the rounds take short turns. One cluster can differ from the next
by luck, so a ratio to SciPy is the median over several, with its range in brackets.
"""

import argparse
import time
from statistics import median

import numpy as np
from scipy.sparse import csr_array

import lcsud

SCHEMES = "replicated", "systematic", "2"
# Rows, columns and entries of A, and columns of B. In each pair, the second is ten times the work.
GROWTHS = {
    "a wide A": ((1000, 10**6, 10**6, 1), (1000, 10**7, 10**7, 1)),
    "a B of 64 columns": ((10**4, 10**4, 10**5, 64), (10**5, 10**5, 10**6, 64)),
    "a B of 16 columns": ((10**5, 10**5, 10**6, 16), (10**6, 10**6, 10**7, 16)),
}

rng = np.random.default_rng(0)


def scattered(rows, columns, entries):
    places = (rng.integers(length, size=entries, dtype=np.int32) for length in (rows, columns))
    return csr_array((rng.standard_normal(entries), tuple(places)), (rows, columns))


def in_turns(A, stored, B, turns, rounds):
    """SciPy's median seconds, and ours. The first product of a turn is compared, and is not timed."""
    times, expected = ([], []), A @ B
    for _ in range(turns):
        for matrix, own in zip((A, stored), times, strict=True):
            assert np.abs(matrix @ B - expected).max() < 1e-9
            for _ in range(rounds):
                began = time.perf_counter()
                matrix @ B
                own.append(time.perf_counter() - began)
    return tuple(map(median, times))


def forward(clusters):
    A, x = scattered(10**6, 10**6, 10**7), rng.standard_normal(10**6)
    for scheme in SCHEMES:
        pairs = []
        for _ in range(clusters):
            with lcsud.Cluster(6) as cluster:
                stored = cluster.place(A, scheme=scheme)
                cluster.wait_for_workers()
                pairs.append(in_turns(A, stored, x, turns=6, rounds=4))
        ratios, (scipy, ours) = [b / a for a, b in pairs], map(median, zip(*pairs, strict=True))
        print(
            f"{scheme:>10}: {1000 * ours:.3g} ms, and SciPy {1000 * scipy:.3g} ms: "
            f"{median(ratios):.2f} ({min(ratios):.2f} to {max(ratios):.2f})",
            flush=True,
        )


def growth():
    for name, sizes in GROWTHS.items():
        pairs = []
        for rows, columns, entries, width in sizes:
            A, B = scattered(rows, columns, entries), rng.standard_normal((rows, width))
            with lcsud.Cluster(6) as cluster:
                stored = cluster.place(A, sparse=True)
                cluster.wait_for_workers()
                pairs.append(in_turns(A.T, stored.T, B, turns=3, rounds=3))
        (scipy, ours), (scipy_after, ours_after) = pairs
        print(
            f"Aᵀ·B with {name}: from {1000 * ours:.3g} to {1000 * ours_after:.4g} ms, which is "
            f"{ours_after / ours:.1f} times. SciPy's grows {scipy_after / scipy:.1f} times.",
            flush=True,
        )


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument(
        "--clusters", type=int, default=3, help="for each scheme. With 0, only growth is timed"
    )
    if clusters := parser.parse_args().clusters:
        forward(clusters)
    growth()


if __name__ == "__main__":
    main()
