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

from lcsud.experiments.bench import timing
from lcsud.experiments.bench.results import Figure, Step, ratio
from lcsud.files.reading import open_matrix
from lcsud.files.text import TextOptions


def market(seconds: float, step: Step, side: int = 3000) -> Iterator[Figure]:
    """A coordinate file is made dense here and not by `mmread`, so that is also measured with `toarray`."""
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
            peers = ["mmread"] if isinstance(matrix, np.ndarray) else ["mmread", "mmread and toarray"]
            readers = ["lcsud", *peers]
            times = timing.alternate(3 * seconds, [partial(_readers()[who], path) for who in readers])
            uses = [timing.probe("market", who, path) for who in readers]
            for who, use in zip(readers, uses, strict=True):
                timing.require_right(math.isclose(use["sum"], matrix.sum(), rel_tol=1e-6), who)
            for peer, taken, use in zip(peers, times[1:], uses[1:], strict=True):
                ours, theirs = uses[0]["memory"], max(1, use["memory"])
                yield ratio(f"{name}: time over {peer}", times[0], taken, at_most=2)
                basis = f"{ours / 1e6:.0f} / {theirs / 1e6:.0f} MB"
                yield Figure(f"{name}: memory over {peer}", ours / theirs, basis, at_most=2)


def _readers() -> dict[str, Callable[[Path], Any]]:
    from scipy.io import mmread

    return {
        "lcsud": lambda path: open_matrix(str(path), TextOptions(), print).matrix,
        "mmread": mmread,
        "mmread and toarray": lambda path: mmread(path).toarray(),  # type: ignore[union-attr]
    }


def _main(who: str, path: Path) -> dict[str, float]:
    read = _readers()[who]
    timing.reset_peak_memory(os.getpid())
    before = psutil.Process().memory_info().rss
    matrix = read(path)
    return {"memory": timing.peak_memory(os.getpid()) - before, "sum": float(matrix.sum())}


if __name__ == "__main__":
    print(json.dumps(_main(sys.argv[1], Path(sys.argv[2]))))
