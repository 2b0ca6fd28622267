"""A matrix on disk as a persisted dask.array, for the benchmarks of large jobs."""

from pathlib import Path
from typing import Any
from uuid import uuid4

import dask.array
import numpy as np
from distributed import Client, wait

from lcsud.coding.numbers.arithmetic import Array
from lcsud.experiments.bench.on_disk import CHUNK_ROWS


def persisted(client: Client, path: Path, blocks: int | None = None) -> Any:
    """Workers read the file themselves: a chunk at a time, or in so many `blocks` of whole chunks."""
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
