"""Are healthy rounds slower than they were? Times the working tree beside an earlier commit.

    python benchmarks/healthy_rounds.py COMMIT [--late same | turn]

Each side has a cluster of six workers, and the two take short turns. One pair of clusters can differ by
luck, so there are many pairs, and the ratio is their median, with its range over them. To see what
noise alone gives, compare an unchanged tree with HEAD. With --late, the rounds are not healthy: the same
worker is a second late in all of them, or each worker in turn.
"""

import argparse
import sys
import time
from itertools import cycle
from statistics import median

import numpy as np
from commits import WORKING_TREE, checkout, import_lcsud, start

SIZES = (96, 64, 6), (4096, 4096, 1), (4096, 2048, 256)
TURN = 0.04  # seconds, or one round if that takes longer
WARM_UP = 5  # turns


def serve(scheme, late, rows, inner, columns):
    """Take a turn for each line on stdin, and print the median seconds of its rounds."""
    rng = np.random.default_rng(0)
    A, B = rng.random((rows, inner)), rng.random((inner, columns))
    expected = A @ B
    with import_lcsud().Cluster(6) as cluster:
        stored = cluster.place(A, scheme=scheme)
        latecomers = cycle({"none": [None], "same": [6], "turn": range(1, 7)}[late])
        cluster.wait_for_workers()
        for _ in sys.stdin:
            times = []
            while sum(times) < TURN:
                if worker := next(latecomers):
                    cluster.delay(worker, 1.0)
                began = time.perf_counter()
                product = stored @ B
                times.append(time.perf_counter() - began)
                if worker:
                    cluster.delay(worker, 0.0)
            np.testing.assert_allclose(product, expected, rtol=1e-9)
            print(median(times), flush=True)


def take_turn(side):
    print(file=side.stdin, flush=True)
    return float(side.stdout.readline() or sys.exit("one side has failed"))


def time_pair(folders, size, options):
    """Each side's median seconds. Who goes first alternates."""
    first, second = (
        start(folder, __file__, "--serve", options.scheme, options.late, *size) for folder in folders
    )
    with first, second:
        times = {first: [], second: []}
        for turn in range(WARM_UP + options.turns):
            for side in (first, second) if turn % 2 else (second, first):
                times[side].append(take_turn(side))
    return median(times[first][WARM_UP:]), median(times[second][WARM_UP:])


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("commit")
    parser.add_argument("--pairs", type=int, default=15, help="pairs of clusters for each size")
    parser.add_argument("--turns", type=int, default=40, help="turns that each cluster takes")
    parser.add_argument("--scheme", default="2")
    parser.add_argument("--late", choices=("none", "same", "turn"), default="none")
    options = parser.parse_args()
    with checkout(options.commit) as earlier:
        print(f"{'size':>14}  {options.commit:>10}  {'now':>10}  now over then (range)")
        for size in SIZES:
            pairs = [time_pair((earlier, WORKING_TREE), size, options) for _ in range(options.pairs)]
            then, now = (1000 * median(side) for side in zip(*pairs, strict=True))
            ratios = [after / before for before, after in pairs]
            print(
                f"{'×'.join(map(str, size)):>14}  {then:#7.3g} ms  {now:#7.3g} ms  "
                f"{median(ratios):.2f} ({min(ratios):.2f} to {max(ratios):.2f})",
                flush=True,
            )


if __name__ == "__main__":
    if sys.argv[1:2] == ["--serve"]:
        serve(*sys.argv[2:4], *map(int, sys.argv[4:]))
    else:
        main()
