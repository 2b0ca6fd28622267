"""Reading Matrix Market, beside SciPy. Run as a module, with a reader and a path, it measures one reading."""

import json
import math
import os
import sys
import tempfile
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import psutil

from lcsud.coding.numbers.entries import Entries
from lcsud.experiments.bench import timing
from lcsud.experiments.bench.results import Figure, Progress, ratio
from lcsud.files.reading import open_matrix
from lcsud.files.text import TextOptions


def market(seconds: float, step: Progress, side: int = 3000) -> Iterator[Figure]:
    from scipy.io import mmwrite
    from scipy.sparse import coo_array

    rng = np.random.default_rng(0)
    digits, floats = rng.integers(1, 10, (side, side)), rng.normal(size=(side, side))
    is_given = rng.random((side, side)) < 0.25
    matrices: dict[str, Any] = {
        "array of digits": digits,
        "array of floats": floats,
        "coordinates of digits": coo_array(digits * is_given),
        "coordinates of floats": coo_array(floats * is_given),
    }
    with tempfile.TemporaryDirectory(prefix="lcsud-bench-") as folder:
        path = Path(folder, "A.mtx")
        for name, matrix in matrices.items():
            step(f"reading Matrix Market, {name}")
            mmwrite(path, matrix, symmetry="general")
            readers = _readers()
            ours, theirs = timing.alternate(3 * seconds, [partial(read, path) for read in readers.values()])
            yield ratio(f"{name}: time over mmread", ours, theirs, at_most=2)
            uses = {who: timing.probe("market", who, path) for who in readers}
            for who, use in uses.items():
                timing.require_right(math.isclose(use["sum"], matrix.sum(), rel_tol=1e-6), who)
            ours, theirs = (max(1, use["memory"]) for use in uses.values())
            basis = f"{ours / 1e6:.0f} / {theirs / 1e6:.0f} MB"
            yield Figure(f"{name}: memory over mmread", ours / theirs, basis, at_most=2)


def _readers() -> dict[str, Callable[[Path], Any]]:
    from scipy.io import mmread

    return {
        "lcsud": lambda path: open_matrix(str(path), TextOptions(), print, str).matrix,
        "mmread": mmread,
    }


def _main(who: str, path: Path) -> dict[str, float]:
    read = _readers()[who]
    timing.reset_peak_memory(os.getpid())
    before = psutil.Process().memory_info().rss
    matrix = read(path)
    memory = timing.peak_memory(os.getpid()) - before
    return {"memory": memory, "sum": float((matrix.values if isinstance(matrix, Entries) else matrix).sum())}


if __name__ == "__main__":
    print(json.dumps(_main(sys.argv[1], Path(sys.argv[2]))))
