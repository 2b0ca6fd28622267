"""Placing a matrix from a file that the master does not hold."""

import math
import time
from collections.abc import Iterator
from importlib.util import find_spec
from statistics import median

from lcsud.experiments.bench import timing
from lcsud.experiments.bench.on_disk import OnDisk, on_disk
from lcsud.experiments.bench.results import Figure, Step, ratio
from lcsud.memory import in_bytes

ROWS = 490_000  # 4 GB

_REST = 5.0
"""Times the duration. A virtual machine gives freed memory back to its host, and is then slow to fill it
again. Without a rest, whoever came second would inherit the quick pages of the first."""


def large(seconds: float, step: Step, rows: int = ROWS) -> Iterator[Figure]:
    """Each placement is by a new master, on new workers, from a file that the system has cached."""
    for suffix in (".npy", ".zarr") if find_spec("zarr") else (".npy",):
        step(f"writing a large {suffix}")
        with on_disk(rows, suffix) as whole, on_disk(rows // 10, suffix) as tenth:
            entries = [
                ("lcsud", whole),
                ("lcsud", tenth),
                *[("dask", whole)] * bool(find_spec("distributed")),
            ]
            turns = [
                [_place(*entry, _REST * seconds, step) for entry in entries]
                for _ in range(math.ceil(3 * seconds))
            ]
        ours, small, *dasks = (median(use["seconds"] for use in uses) for uses in zip(*turns, strict=True))
        name, memory = (
            f"placing {in_bytes(whole.size)} from {suffix}",
            max(use["memory"] for use, *_ in turns),
        )
        yield Figure(f"{name}: most that the master adds (MB)", memory / 1e6, at_most=400)
        yield ratio(f"{name}: time over a tenth of it", ours, small, at_most=12)
        for theirs in dasks:
            yield ratio(f"{name}: time over Dask's persist", ours, theirs, at_most=2.5)


def _place(who: str, file: OnDisk, rest: float, step: Step) -> dict[str, float]:
    step(f"placing {in_bytes(file.size)} from {file.path.suffix}, {who}")
    time.sleep(rest)
    use = timing.probe("placement_probe", who, file.path)
    timing.require_right(math.isclose(use["sum"], file.total, rel_tol=1e-8), who)
    return use
