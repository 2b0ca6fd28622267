"""The systematic scheme and the Gram product, beside Scheme 2 and replication.

    python benchmarks/systematic.py [storage] [healthy] [sparse] [late] [gram] [growth]

Every cluster has six workers and the default tolerance. Timed contenders take short turns, and each figure is
a ratio of medians. One pair of clusters can differ by luck, so a ratio is given with its range over several.
"""

import argparse
import os
import signal
import time
from statistics import mean, median
from unittest import mock

import numpy as np
import scipy.sparse as sp
from threadpoolctl import threadpool_limits

import lcsud
from lcsud.coding.tolerance import Tolerance
from lcsud.experiments.bench.contenders import Ours, Setup
from lcsud.experiments.bench.variants import THROTTLE, late_medians
from lcsud.experiments.workload import Workload
from lcsud.inputs.arrays import REAL
from lcsud.master.core.roster import Members
from lcsud.protocol.messages import Piece

SIZES = (96, 64, 6), (4096, 4096, 1), (4096, 2048, 256)
TALL = 600_000, 64, 16
SIDE = 1_000_000
TURN = 0.1  # seconds, or three rounds if those take longer

rng = np.random.default_rng(0)


def label(size):
    return "×".join(map(str, size))


def in_turns(operators, B, turns):
    """Each one's median seconds. The first round of a turn is not timed, and who goes first alternates."""
    times = [[] for _ in operators]
    for turn in range(turns):
        for operator, own in list(zip(operators, times, strict=True))[:: 1 if turn % 2 else -1]:
            operator @ B
            now = []
            while sum(now) < TURN or len(now) < 3:
                began = time.perf_counter()
                operator @ B
                now.append(time.perf_counter() - began)
            own += now
    return [median(own) for own in times]


def compare(name, A, B, other, options):
    """A healthy systematic round over that of another scheme."""
    pairs, decoded, expected = [], [], A @ B
    for _ in range(options.clusters):
        with lcsud.Cluster(6) as cluster:
            ours, theirs = (cluster.place(A, scheme=scheme) for scheme in ("systematic", other))
            cluster.wait_for_workers()
            pairs.append(in_turns([ours, theirs], B, options.turns))
            for _ in range(40):
                product = ours @ B
                decoded.append(ours.last_round.decoding > 0)
            np.testing.assert_allclose(product, expected, atol=1e-9)
    ratios, (own, others) = [a / b for a, b in pairs], map(median, zip(*pairs, strict=True))
    print(
        f"{name:>22}: {1000 * own:.3g} ms, and {1000 * others:.3g} ms in scheme {other}: "
        f"{median(ratios):.2f} ({min(ratios):.2f} to {max(ratios):.2f}). "
        f"{mean(decoded):.1%} of {len(decoded)} rounds decoded"
    )


def sparse_matrices():
    places = rng.integers(SIDE, size=(2, 10 * SIDE), dtype=np.int32)
    yield "random", sp.csr_array((rng.standard_normal(10 * SIDE), places), (SIDE, SIDE))
    for name, reach in (("tridiagonal", 1), ("11 diagonals", 5)):
        offsets = range(-reach, reach + 1)
        yield name, sp.diags_array([rng.standard_normal(SIDE - abs(k)) for k in offsets], offsets=offsets)


def storage(options):
    """Entries on all workers, over A's own."""
    with lcsud.Cluster(6) as cluster:
        for name, A in [("dense", rng.random((6000, 100))), *sparse_matrices()]:
            entries = A.nnz if sp.issparse(A) else A.size
            held = {
                scheme: sum(cluster.place(A, scheme=scheme).storage.values()) / entries
                for scheme in ("systematic", "replicated", 2)
            }
            print(f"{name:>22}:", ", ".join(f"{times:.2f} in scheme {one}" for one, times in held.items()))


def healthy(options):
    """A healthy round, over Scheme 2's."""
    for q, v, r in (*SIZES, TALL):
        compare(label((q, v, r)), rng.random((q, v)), rng.random((v, r)), 2, options)


def sparse(options):
    """A healthy sparse round, over replication's."""
    for name, A in sparse_matrices():
        compare(name, A, rng.random(SIDE), "replicated", options)


def late(options):
    """One late worker, over a healthy round. The method is that of `lcsud bench --suite late`."""
    for size in SIZES:
        for cores, factor in (("shared cores", 1), ("a core each", THROTTLE)):
            for scheme in ("systematic", "2"):
                with Ours(Setup(6, Tolerance(2, 1, 1), rescue=factor == 1), scheme) as ours:
                    usual, same, in_turn = late_medians(ours, Workload(size, REAL, 0), factor, seconds=1.0)
                print(
                    f"{label(size):>22}, {cores}, scheme {scheme}: {same / usual:.2f} for the same worker, "
                    f"{in_turn / usual:.2f} for each in turn, of {1000 * usual:.3g} ms"
                )


def gram(options):
    """Elements through the master in a Gram product by 16 columns, over A's, and its time."""
    for rows in (10_000, 100_000):
        A, X = rng.standard_normal((rows, 250)), rng.standard_normal((250, 16))
        with lcsud.Cluster(6, respawn=False) as cluster:
            one, two = (cluster.place(A, scheme=scheme).gram for scheme in ("systematic", 2))
            for faults in ("healthy", "one late, one killed"):
                seconds = in_turns([one, two], X, options.turns)
                for name, operator, taken in zip(("systematic", 2), (one, two), seconds, strict=True):
                    np.testing.assert_allclose(operator @ X, A.T @ (A @ X), atol=1e-7)
                    report = operator.last_round
                    traffic = sum(report.download.values()) + sum(report.upload.values())
                    print(
                        f"{label(A.shape):>22}, {faults}, scheme {name}: {traffic:,} elements, "
                        f"{traffic / A.size:.2g} times A, in {1000 * taken:.3g} ms"
                    )
                if faults == "healthy":
                    cluster.delay(2, 60)
                    os.kill(cluster.pids[5], signal.SIGKILL)


def growth(options):
    """The pieces that the master sends for one more worker, over that newcomer's share."""
    A, moved, real_send = rng.random((20_000, 100)), [], Members.send

    def send(members, member, message):
        if isinstance(message, Piece):
            moved.extend(array.size for array in message.arrays)
        real_send(members, member, message)

    for scheme in ("systematic", 2):
        ratios = []
        with mock.patch.object(Members, "send", send), lcsud.Cluster(6) as cluster:
            stored = cluster.place(A, scheme=scheme)
            cluster.wait_for_workers()
            for workers in range(7, 13):
                moved.clear()
                cluster.scale(workers)
                ratios.append(sum(moved) / stored.storage[workers])
        print(f"{f'scheme {scheme}':>22}, to 7 … 12 workers:", " ".join(f"{one:.2f}" for one in ratios))


def main():
    measurements = {one.__name__: one for one in (storage, healthy, sparse, late, gram, growth)}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("names", nargs="*", help="what to measure; by default, everything")
    parser.add_argument("--clusters", type=int, default=5, help="clusters for each ratio of times")
    parser.add_argument("--turns", type=int, default=12, help="turns that each contender takes")
    options = parser.parse_args()
    if unknown := set(options.names) - measurements.keys():
        parser.error(f"{unknown.pop()} is none of {', '.join(measurements)}")
    for name in options.names or measurements:
        print(measurements[name].__doc__)
        with threadpool_limits(1):  # or the reference products' threads would spin while rounds are timed
            measurements[name](options)


if __name__ == "__main__":
    main()
