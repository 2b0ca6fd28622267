"""Reading Matrix Market, beside SciPy."""

import math
import os
import tempfile
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from lcsud.coding.numbers.entries import Entries
from lcsud.experiments.bench import timing
from lcsud.experiments.bench.processes import probe, watch_memory
from lcsud.experiments.bench.results import Figure, Progress, memory_ratio, ratio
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
            uses = {who: probe(measure_reading, who, str(path)) for who in readers}
            for who, use in uses.items():
                timing.require_right(math.isclose(use["sum"], matrix.sum(), rel_tol=1e-6), who)
            ours, theirs = (max(1, use["memory"]) for use in uses.values())
            yield memory_ratio(f"{name}: memory over mmread", ours, theirs, at_most=2)


def _readers() -> dict[str, Callable[[Path], Any]]:
    from scipy.io import mmread

    return {
        "lcsud": lambda path: open_matrix(str(path), TextOptions(), print, str).matrix,
        "mmread": mmread,
    }


def measure_reading(who: str, path: str) -> dict[str, float]:
    read = _readers()[who]
    added = watch_memory(os.getpid())
    matrix = read(Path(path))
    memory = added()
    return {"memory": memory, "sum": float((matrix.values if isinstance(matrix, Entries) else matrix).sum())}
