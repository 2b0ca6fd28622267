"""Tall matrices for the benchmarks, written to disk a slab at a time and never held whole."""

import contextlib
import os
import shutil
import tempfile
import time
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from uuid import uuid4

import numpy as np

from lcsud.coding.errors import InputError
from lcsud.coding.numbers.arithmetic import Array
from lcsud.coding.spans import slabs
from lcsud.host.memory import in_bytes, require_room

WIDTH = 1024
CHUNK_ROWS = 4096
"""32 MiB: Zarr's chunks, and Dask's."""

_SCALES = 1 + 2 * 0.95 ** np.arange(WIDTH)  # some singular values stand out, and lsqr converges in 30 steps
_MEMORY = 3  # times A, for the workers' pieces and the rest


@dataclass(frozen=True, slots=True)
class OnDisk:
    path: Path
    size: int
    total: float
    """Of all entries."""


@contextlib.contextmanager
def on_disk(rows: int, suffix: str) -> Iterator[OnDisk]:
    """Normal entries, in scaled columns. `suffix` is .npy or .zarr."""
    size, what = 8 * rows * WIDTH, f"the benchmark's {rows}×{WIDTH} matrix"
    require_room(_MEMORY * size, what, "leave this suite out")
    with tempfile.TemporaryDirectory(prefix="lcsud-bench-") as folder:
        if shutil.disk_usage(folder).free < 1.1 * size:
            raise InputError(f"{what} needs {in_bytes(size)} of disk", "set TMPDIR to a folder that has it")
        path, total = Path(folder, f"A{suffix}"), 0.0
        array, rng = _create(path, rows), np.random.default_rng(0)
        for run in slabs(rows, 1, CHUNK_ROWS):
            array[run] = slab = rng.standard_normal((run.stop - run.start, WIDTH)) * _SCALES
            total += float(slab.sum())
        del array
        os.sync()  # so that writing does not go on during the measurements
        yield OnDisk(path, size, total)


def rest(seconds: float) -> None:
    """Before a placement is timed, in proportion to the benchmark's duration.

    A virtual machine gives idle memory back to its host, and is then slow to fill it again. Without a rest,
    whoever came second would inherit the quick pages of the first.
    """
    time.sleep(20 * seconds)


def _create(path: Path, rows: int) -> Any:
    if path.suffix == ".npy":
        return np.lib.format.open_memmap(path, "w+", np.float64, (rows, WIDTH))
    import zarr

    return zarr.create_array(path, shape=(rows, WIDTH), chunks=(CHUNK_ROWS, WIDTH), dtype=np.float64)


def persisted(client: Any, path: Path, blocks: int | None = None) -> Any:
    """As a dask.array. Workers read the file themselves: by chunks, or in so many `blocks` of them."""
    import dask.array
    from distributed import wait

    is_npy = path.suffix == ".npy"
    shape = (np.load(path, mmap_mode="r") if is_npy else dask.array.from_zarr(path)).shape
    height = CHUNK_ROWS * (-(-shape[0] // (CHUNK_ROWS * blocks)) if blocks else 1)
    chunks = dask.array.core.normalize_chunks((height, -1), shape)
    name = f"A-{uuid4().hex}"  # under an earlier name, Dask would find the work done already
    if is_npy:
        array = dask.array.map_blocks(_read_rows, path, chunks=chunks, meta=np.empty((0, 0)), name=name)
    else:
        array = dask.array.from_zarr(path, chunks=chunks, name=name)
    array = client.persist(array)
    with client.as_current():
        wait(array)
    return array


def _read_rows(path: Path, block_info: Any) -> Array:
    (top, bottom), _ = block_info[None]["array-location"]
    return np.array(np.load(path, mmap_mode="r")[top:bottom])
