"""An assignment of one's own: no work changes hands needlessly when a worker leaves or returns.

    lcsud run -N 7 --assignment examples/fano.py:fano
    python examples/fano.py     # measures the waste on real workers

The construction is that of H. Dau, R. Gabrys, Y.-C. Huang, C. Feng, Q.-H. Luu, E. Alzahrani and Z. Tari,
"Transition Waste Optimization for Coded Elastic Computing" (arXiv:1910.00796). Seven workers are the points
of the Fano plane, and its seven lines are the groups of three. Any two workers share exactly one line. So if
each of a lost worker's three lines is shared among the four workers that are not on it, all six survivors
gain equally much, and none gives anything up.

How it goes on after a second loss is our own choice. Each line is cut into a part for every order of its four
outsiders, and in each part they stand in in that order. Nobody gives anything up then either, but the loads
are no longer quite equal.
"""

from itertools import groupby, permutations

import numpy as np

import lcsud

WORKERS = range(1, 8)
LINES = [(first, first % 7 + 1, (first + 2) % 7 + 1) for first in WORKERS]  # (1, 2, 4), (2, 3, 5) ...


def fano(available, group_size):
    if max(available) > 7 or group_size != min(3, len(available)):
        raise ValueError("the Fano plane is for 7 workers in groups of 3")
    groups = []
    for line in LINES:
        for order in permutations(worker for worker in WORKERS if worker not in line):
            stand_ins = (worker for worker in order if worker in available)
            members = [worker if worker in available else next(stand_ins, None) for worker in line]
            groups.append([worker for worker in members if worker])
    return [(len(list(parts)), group) for group, parts in groupby(groups)]


def main():
    rng = np.random.default_rng(0)
    A, B = rng.integers(100, size=(3360, 40)), rng.integers(100, size=(40, 8))
    with lcsud.Cluster(workers=7, preemptions=2) as cluster:
        # Every round waits for all its tasks, so that the report counts each worker's whole load.
        matrices = {
            "fano": cluster.place(A, assignment=fano, cancel_spare=False),
            "cyclic": cluster.place(A, cancel_spare=False),
        }
        events = "a worker leaves", "a second leaves", "the second returns", "the first returns"
        reports = {(name, event): [] for name in matrices for event in events}

        def multiply(event):
            for name, stored in matrices.items():
                assert np.array_equal(stored @ B, A @ B)
                reports.get((name, event), []).append(stored.last_round)

        multiply("the start")
        for first in WORKERS:
            cluster.preempt(first)
            multiply("a worker leaves")
            for second in range(first + 1, 8):
                cluster.preempt(second)
                multiply("a second leaves")
                cluster.restore(second)
                multiply("the second returns")
            cluster.restore(first)
            multiply("the first returns")

    print("assignment  event               most waste  busiest worker over the mean")
    for (name, event), own in reports.items():
        waste = max(report.waste for report in own)
        loads = [list(report.computing.values()) for report in own]
        busiest = max(max(load) / np.mean(load) for load in loads)
        print(f"{name:10}  {event:18}  {waste:10.3f}  {busiest:.2f}")


if __name__ == "__main__":
    main()
