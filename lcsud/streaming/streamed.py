"""A matrix that is read a slab at a time: now, and again whenever a worker has to be refilled.

A slab is some whole rows, and follows the matrix's own chunks where those are not too large. Coding goes
down L blocks at once, so only L+1 slabs are kept, or 2L while a slow source is read ahead. Each slab's hash
is kept for good, so that nothing is ever coded from other numbers than the first pieces were.
"""

import logging
import threading
import time
from bisect import bisect_left, bisect_right
from collections.abc import Iterator, Sequence

import numpy as np
from xxhash import xxh3_128_digest

from lcsud.coding.errors import InputError
from lcsud.coding.numbers.arithmetic import Array
from lcsud.coding.numbers.source import Source, Visitor
from lcsud.host.threads import SpareThreads
from lcsud.streaming.readers import Reader

SLAB_BYTES = 4 << 20
ALL_SLABS_BYTES = 200 << 20
"""Slabs grow to hold a row of chunks for as long as all that are kept fit in this."""
LEAST_PATIENCE = 5.0

_WASTEFUL = 4  # readings of one chunk
_FAR_APART = 3  # slabs from one block to the next, so that none is using a slab that another has left

log = logging.getLogger("lcsud")


class _Read:
    """On another thread. It cannot be stopped, so one that hangs is left behind."""

    def __init__(self, reader: Reader, rows: slice, patience: float) -> None:
        self.ended = threading.Event()
        self._outcome: Array | Exception | None = None
        self._reader, self._rows, self._patience, self._began = reader, rows, patience, time.monotonic()

    def run(self) -> None:
        try:
            self._outcome = self._reader[self._rows, :]
        except Exception as error:
            self._outcome = error
        self.ended.set()

    def wait(self) -> None:
        if not self.ended.wait(self._began + self._patience - time.monotonic()):
            raise InputError(
                f"{self._reader.name} hangs: a read has not returned in {self._patience:g} s; "
                "check its storage, or give the cluster a longer timeout"
            )

    def take(self) -> Array:
        self.wait()
        outcome, self._outcome = self._outcome, None
        if isinstance(outcome, Exception):
            raise outcome
        assert outcome is not None
        return outcome


class Streamed(Source):
    streamed = True

    def __init__(self, reader: Reader, blocks: int, patience: float) -> None:
        """`patience` is how many seconds a slab may take."""
        self.name, self.shape, self.dtype = reader.name, reader.shape, reader.dtype
        self._reader, self._patience, self._kept = reader, max(patience, LEAST_PATIENCE), blocks + 1
        row_bytes = max(1, self.shape[1] * self.dtype.itemsize)
        most = max(1, ALL_SLABS_BYTES // self._kept // row_bytes)
        usual = SLAB_BYTES if reader.is_quick else 4 * SLAB_BYTES
        self._edges = slab_edges(reader.chunk_edges, len(reader), min(most, usual // row_bytes), most)
        if len(self._edges) > _WASTEFUL * len(reader.chunk_edges) + 1:
            log.warning(
                "%s is slow to read, as its chunks are too tall for one slab; rechunk it to at most %d rows",
                self.name,
                most,
            )
        tallest = int(np.diff(self._edges).max(initial=0))
        self._reads_ahead = (
            not reader.is_quick
            and len(reader) >= _FAR_APART * blocks * tallest
            and 2 * blocks * tallest * row_bytes <= ALL_SLABS_BYTES
        )
        self._most_ahead = blocks
        self._stamp = reader.stamp()
        self._slabs: dict[int, Array] = {}  # the one used last is last
        self._hashes: dict[int, bytes] = {}
        self._visit: Visitor | None = None
        self._unvisited: set[int] = set()
        self._lock = threading.Lock()
        self._threads = SpareThreads("lcsud-reader")
        self._ahead: dict[int, _Read] = {}
        self._last_read: _Read | None = None  # no other is begun until it ends

    def read(self, rows: slice, columns: slice) -> Array:
        edges, parts = self._edges, []
        if rows.start >= rows.stop:
            return np.empty((0, self.shape[1]), self.dtype)[:, columns]
        for index in range(bisect_right(edges, rows.start) - 1, bisect_left(edges, rows.stop)):
            top = edges[index]
            parts.append(self._slab(index)[max(0, rows.start - top) : rows.stop - top, columns])
        if len(parts) > 1:
            return np.concatenate(parts)
        if self._reads_ahead:
            self._read_ahead_of(index)
        return parts[0]

    def scan(self) -> Iterator[tuple[int, Array]]:
        for index, top in enumerate(self._edges[:-1]):
            yield top, self._slab(index)
            self.rows_scanned = self._edges[index + 1]

    def watch(self, visit: Visitor) -> None:
        self.rest()
        self._visit, self._unvisited = visit, set(range(len(self._edges) - 1))

    def finish(self) -> None:
        for index in sorted(self._unvisited):
            self._slab(index)
        with self._lock:  # the last visit may be another thread's
            self._visit = None
        self.rest()
        if self._reader.stamp() != self._stamp:
            raise InputError(f"{self.name} was written to while it was being placed; place it again")

    def rest(self) -> None:
        self._slabs, self._ahead = {}, {}  # without the lock, which a hanging read may hold
        self._threads.dismiss_idle()

    def _slab(self, index: int) -> Array:
        with self._lock:
            slabs = self._slabs
            slab = slabs.pop(index, None)
            if slab is None:
                if len(slabs) >= self._kept:
                    del slabs[next(iter(slabs))]
                slab = self._load(index)
            slabs[index] = slab
            return slab

    def _load(self, index: int) -> Array:
        top, bottom = self._edges[index : index + 2]
        slab = (self._ahead.pop(index, None) or self._begin(index)).take()
        digest = xxh3_128_digest(slab.reshape(-1).view(np.uint8).data)
        if self._hashes.setdefault(index, digest) != digest:
            raise InputError(
                f"{self.name} has changed since it was placed, in rows {top} to {bottom - 1}; "
                "restore it, or place it again"
            )
        if self._visit and index in self._unvisited:
            self._visit(top, slab)
            self._unvisited.remove(index)
        return slab

    def _read_ahead_of(self, index: int) -> None:
        """While A is first placed, so that it is decompressed and coded at the same time."""
        with self._lock:
            is_wanted = index + 1 in self._unvisited and index + 1 not in self._ahead
            is_busy = self._last_read and not self._last_read.ended.is_set()
            if is_wanted and not is_busy and len(self._ahead) < self._most_ahead:
                self._slabs.pop(index - 1, None)
                self._ahead[index + 1] = self._begin(index + 1)

    def _begin(self, index: int) -> _Read:
        if self._last_read:
            self._last_read.wait()
        self._last_read = _Read(self._reader, slice(*self._edges[index : index + 2]), self._patience)
        self._threads.start(self._last_read.run)
        return self._last_read


def slab_edges(chunk_edges: Sequence[int], rows: int, usual: int, most: int) -> list[int]:
    """Whole chunks up to the usual height; or one chunk; or equal parts of one with over `most` rows."""
    edges = [0]
    while (top := edges[-1]) < rows:
        reach, following = top + max(1, usual), bisect_right(chunk_edges, top)
        chunk_end = chunk_edges[following] if following < len(chunk_edges) else rows
        if chunk_end <= reach:
            edges.append(rows if rows <= reach else chunk_edges[bisect_right(chunk_edges, reach) - 1])
        else:
            parts = -(-(chunk_end - top) // most)
            edges += [top + (chunk_end - top) * part // parts for part in range(1, parts + 1)]
    return edges
