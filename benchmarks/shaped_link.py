"""Is a pretended link as slow as a real one? Times rounds on both, beside what `lcsud plan` estimates.

    python benchmarks/shaped_link.py [--mbits 100]

The real link is a pair of virtual Ethernet devices between two network namespaces, each shaped by `tc`. The
master is in one namespace, and six workers join it from the other. That takes root and iproute2.
"""

import argparse
import json
import subprocess
import sys
from statistics import median

from two_hosts import LCSUD, WORKERS, cluster_across, shaped_link

import lcsud
from lcsud.experiments.workload import Workload

SHAPES = (48, 4800, 120), (4800, 48, 120)
PRIME = 2**31 - 1


def median_round(cluster, workload, scheme, rounds):
    """Of rounds that follow each other at once. The first, which meets an idle link, is left out."""
    stored, times = cluster.place(workload.A, scheme=scheme, field=PRIME), []
    cluster.wait_for_workers()
    for _ in range(1 + rounds):
        case = workload.next_case()
        if not workload.is_right(case, stored @ case.B):
            sys.exit("a product was wrong")
        times.append(stored.last_round.seconds)
    stored.release()
    return median(times[1:])


def plan(shape, mbits):
    """Each scheme's estimate."""
    options = ["--shape", ",".join(map(str, shape)), "--field", str(PRIME), "--bandwidth", f"{mbits}Mbit/s"]
    said = subprocess.run([*LCSUD, "plan", *options, "--json"], capture_output=True, check=True).stdout
    rows = [one for one in map(json.loads, said.splitlines()) if one["event"] == "option"]
    return {one["scheme"]: one["seconds"] for one in rows if one["placement"] == "cyclic"}


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--mbits", type=int, default=100, help="the link's speed, in Mbit/s")
    parser.add_argument("--rounds", type=int, default=11)
    options = parser.parse_args()
    pretending = lcsud.Cluster(WORKERS, bandwidth=f"{options.mbits}Mbit/s")
    with pretending, shaped_link(options.mbits), cluster_across() as (shaped, _):
        print(f"{'shape':>12}  scheme  tc, ms  pretended (over tc)  plan (over tc, over pretended)")
        for shape in SHAPES:
            workload, estimates = Workload(shape, PRIME, seed=0), plan(shape, options.mbits)
            workload.prepare()
            for scheme in "123":
                real, pretended = (
                    1000 * median_round(cluster, workload, scheme, options.rounds)
                    for cluster in (shaped, pretending)
                )
                planned = 1000 * estimates[scheme]
                print(
                    f"{'×'.join(map(str, shape)):>12}  {scheme:>6}  {real:6.0f}  "
                    f"{pretended:12.0f} ({pretended / real:.2f})  "
                    f"{planned:4.0f} ({planned / real:.2f}, {planned / pretended:.2f})",
                    flush=True,
                )


if __name__ == "__main__":
    main()
