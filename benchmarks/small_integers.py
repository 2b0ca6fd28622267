"""What do small integers save? Places genotypes as int8 with `dtype=float`, beside their float64 copy.

    python benchmarks/small_integers.py

A is 65536×2048, with entries from 0 to 2, and there are six workers. Memory is what placing A, and then some
products with a vector, add to the workers' resident memory. The systems take short turns, and NumPy has both
cores. It takes about 8 GB.
"""

import argparse
import time
from statistics import median

import numpy as np

import lcsud
from lcsud.experiments.bench.processes import resident

SHAPE = 65536, 2048
BLAS_SPINS = 0.15  # seconds for which NumPy's threads go on using the cores

rng = np.random.default_rng(0)


def in_turns(operators, B, turns, rounds):
    """Each one's median seconds. The first round of a turn is not timed, and is compared with NumPy's."""
    times, expected = [[] for _ in operators], operators[-1] @ B
    for _ in range(turns):
        for operator, own in zip(operators, times, strict=True):
            time.sleep(BLAS_SPINS)
            tolerance = 1e-4 if operator.dtype == np.float32 else 1e-12
            np.testing.assert_allclose(operator @ B, expected, atol=tolerance * np.abs(expected).max())
            for _ in range(rounds):
                began = time.perf_counter()
                operator @ B
                own.append(time.perf_counter() - began)
    return [median(own) for own in times]


class Gram:
    def __init__(self, A):
        self.A, self.dtype = A, A.dtype

    def __matmul__(self, B):
        return self.A.T @ (self.A @ B)


def measure(scheme, A, floats, dtype, turns):
    with lcsud.Cluster(6) as cluster:
        cluster.wait_for_workers()
        workers = list(cluster.pids.values())
        idle, began = resident(workers), time.perf_counter()
        narrow = cluster.place(A, scheme=scheme, dtype=dtype)
        placing = time.perf_counter() - began
        cluster.wait_for_workers()
        placed = resident(workers) - idle
        for _ in range(10):
            narrow @ np.ones(SHAPE[1])
        added = max(placed, resident(workers) - idle)
        began = time.perf_counter()
        wide = cluster.place(floats, scheme=scheme, dtype=dtype)
        print(f"{scheme}, in {dtype}: {added / A.size:.2f} bytes an entry")
        print(f"  Placing takes {placing:.2g} s, and {time.perf_counter() - began:.2g} s for the copy.")
        kinds = {
            "A·B": (narrow, wide, floats),
            "Aᵀ·B": (narrow.T, wide.T, floats.T),
            "AᵀA·B": (narrow.gram, wide.gram, Gram(floats)),
        }
        for kind, operators in kinds.items():
            for columns, rounds in (1, 7), (64, 1):
                B = rng.standard_normal((operators[0].shape[1], columns)).astype(dtype)
                ours, copy, numpy = in_turns(operators, B[:, 0] if columns == 1 else B, turns, rounds)
                print(
                    f"  {kind:>6}, r={columns:<2}: {1000 * ours:#5.3g} ms, which is {ours / copy:.2f} of our "
                    f"round on the copy, and {ours / numpy:.2f} of NumPy's product",
                    flush=True,
                )


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--dtype", choices=("float64", "float32"), default="float64")
    parser.add_argument("--turns", type=int, default=7)
    options = parser.parse_args()
    A = rng.integers(0, 3, SHAPE, dtype=np.int8)
    floats = A.astype(options.dtype)
    for scheme in "replicated", "systematic":
        measure(scheme, A, floats, options.dtype, options.turns)


if __name__ == "__main__":
    main()
