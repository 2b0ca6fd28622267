"""How far is a healthy round from the least that ZeroMQ allows? Times it beside bare ZeroMQ and MPI.

    python benchmarks/floor.py

All the systems take short turns on the same data, with six workers each, and every product is compared with
NumPy's. One set of processes can differ from the next by luck, so there are several sets. Each ratio is
the median over the sets, with its range in brackets.
"""

import argparse
from contextlib import ExitStack
from statistics import median

from lcsud.experiments.bench import mpi_peer, timing
from lcsud.experiments.bench.bare import Bare
from lcsud.experiments.bench.contenders import STANDARD, Ours
from lcsud.experiments.workload import Workload
from lcsud.inputs.arrays import REAL

SIZES = (96, 64, 6), (4096, 4096, 1), (4096, 2048, 256), (600_000, 64, 16)


def time_one_set(workload, seconds, with_mpi):
    """Each system's median seconds, by its name. The floor comes first."""
    with ExitStack() as stack:
        systems = [stack.enter_context(Bare(STANDARD.workers))]
        systems += [stack.enter_context(Ours(STANDARD, scheme)) for scheme in ("2", "systematic")]
        if with_mpi:
            systems.append(stack.enter_context(mpi_peer.Mpi(STANDARD.workers)))
        times = timing.medians(seconds, [(system, workload) for system in systems], warm=5)
    return {system.name: taken for system, taken in zip(systems, times, strict=True)}


def report(size, sets):
    floors = [one[Bare.name] for one in sets]
    print("×".join(map(str, size)))
    for name in sets[0]:
        ratios = [one[name] / floor for one, floor in zip(sets, floors, strict=True)]
        print(
            f"  {name:<12} {1000 * median(one[name] for one in sets):#7.3g} ms  "
            f"{median(ratios):.2f} ({min(ratios):.2f} to {max(ratios):.2f})",
            flush=True,
        )


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--sets", type=int, default=5, help="sets of processes for each size")
    parser.add_argument("--seconds", type=float, default=2.0, help="for each system in a set")
    parser.add_argument("--size", type=int, nargs=3, action="append", metavar=("Q", "V", "R"))
    parser.add_argument("--no-mpi", action="store_true")
    options = parser.parse_args()
    if refusal := not options.no_mpi and mpi_peer.why_unusable():
        print(f"MPI is left out: {refusal}")
    for size in options.size or SIZES:
        workload, with_mpi = Workload(tuple(size), REAL, seed=0), not (options.no_mpi or refusal)
        report(size, [time_one_set(workload, options.seconds, with_mpi) for _ in range(options.sets)])


if __name__ == "__main__":
    main()
