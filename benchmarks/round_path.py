"""How much code must one read to follow a round? Counts what a healthy one runs in the master's process.

    python benchmarks/round_path.py [COMMIT]

Heartbeats and ticks of the clock fall into some rounds, so a function counts only if every round runs it.
Run this on a quiet machine: a round that takes over 0.1 s always has a tick in it.
"""

import argparse
import contextlib
import sys
import threading
from collections import Counter
from pathlib import Path

import numpy as np
from commits import WORKING_TREE, checkout, import_lcsud, start

ROUNDS = 30


def functions_of_a_round(lcsud):
    package, called = str(Path(lcsud.__file__).parent), set()

    def note(frame, event, argument):
        if event == "call" and frame.f_code.co_filename.startswith(package):
            called.add(frame.f_code)

    rng, rounds = np.random.default_rng(0), []
    A, B = rng.random((4096, 2048)), rng.random((2048, 64))
    threading.setprofile(note)
    with lcsud.Cluster(6) as cluster:
        stored = cluster.place(A)
        cluster.wait_for_workers()
        sys.setprofile(note)
        for _ in range(ROUNDS):
            called.clear()
            stored @ B
            rounds.append(called.copy())
        sys.setprofile(None)
    return set.intersection(*rounds)


def report():
    lcsud = import_lcsud()
    functions = functions_of_a_round(lcsud)
    files = {Path(code.co_filename) for code in functions}
    statements = {(code.co_filename, line) for code in functions for *_, line in code.co_lines() if line}
    top = Path(lcsud.__file__).parent.parent
    for folder, count in sorted(Counter(path.parent.relative_to(top) for path in files).items()):
        print(f"{count:3} in {folder}/")
    length = sum(len(path.read_text().splitlines()) for path in files)
    print(f"{len(files):3} files, of {length:,} lines")
    print(f"    The functions that ran have {len(statements):,} lines of code.")


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("commit", nargs="?", help="the working tree is counted if this is left out")
    commit = parser.parse_args().commit
    source = checkout(commit) if commit else contextlib.nullcontext(WORKING_TREE)
    with source as folder, start(folder, __file__, "--report") as counting:
        print(counting.stdout.read(), end="")
    sys.exit(counting.returncode)


if __name__ == "__main__":
    report() if sys.argv[1:] == ["--report"] else main()
