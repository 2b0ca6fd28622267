"""What it costs to read an HDF5 file in a process of its own.

    python benchmarks/hdf5_placing.py

It places one file by its path, and as an open dataset, which h5py reads in the master's own process.
"""

import statistics
import tempfile
import time
from pathlib import Path

import h5py
import numpy as np

import lcsud

SHAPES = [(100, 100), (65536, 1024)]
TURNS = 11


def seconds_to_place(matrix):
    with lcsud.Cluster() as cluster:
        cluster.place([[1.0]])
        began = time.perf_counter()
        cluster.place(matrix, copy=False)
        return time.perf_counter() - began


def main():
    rng = np.random.default_rng(0)
    with tempfile.TemporaryDirectory() as folder:
        for shape in SHAPES:
            with h5py.File(path := Path(folder, "a.h5"), "w") as file:
                file["A"] = rng.normal(size=shape)
            with h5py.File(path) as file:
                ways = {"by its path": path, "as an open dataset": file["A"]}
                times = {way: [] for way in ways}
                for _ in range(TURNS):
                    for way in rng.permutation(list(ways)):  # whoever comes second may inherit quick pages
                        times[way].append(seconds_to_place(ways[way]))
            for way, seconds in times.items():
                spread = f"{min(seconds):.2f} to {max(seconds):.2f}"
                print(f"{shape[0]}×{shape[1]} {way}: {statistics.median(seconds):.2f} s ({spread})")


if __name__ == "__main__":
    main()
