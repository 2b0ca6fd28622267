"""A matrix that is read a slab at a time: now, and again whenever a worker has to be refilled.

A slab is some whole rows, and follows the matrix's own chunks where those are not too large. Coding goes
down L blocks at once, so only L+1 slabs are kept, or 2L while a slow source is read ahead. Each slab comes
with its hash, by which a change in the matrix is noticed.
"""

import logging
import threading
import time
from collections.abc import Iterator, Sequence

import numpy as np
from xxhash import xxh3_128_digest

from lcsud.coding.errors import InputError
from lcsud.coding.numbers.source import Slab, Source
from lcsud.coding.spans import Spans, segments_in
from lcsud.coding.tuning import DEFAULT_TUNING, Tuning
from lcsud.host.threads import HangingError, SpareThreads, within
from lcsud.streaming.readers import Reader

ALL_SLABS_BYTES = 200 << 20
"""Slabs grow to hold a row of chunks for as long as all that are kept fit in this."""

_WASTEFUL = 4  # readings of one chunk
_SLABS_FOR_A_READER = 64  # it reads too much at both ends of each run of its rows
_FAR_APART = 3  # slabs from one block to the next, so that none is using a slab that another has left

log = logging.getLogger("lcsud")


class _Read:
    """On another thread. It cannot be stopped, so one that hangs is left behind."""

    def __init__(self, reader: Reader, rows: slice, patience: float) -> None:
        self.ended = threading.Event()
        self._outcome: Slab | Exception | None = None
        self._reader, self._rows, self._patience, self._began = reader, rows, patience, time.monotonic()

    def run(self) -> None:
        try:
            array = self._reader[self._rows, :]
            digest = xxh3_128_digest(array.reshape(-1).view(np.uint8).data)
            self._outcome = Slab(self._rows.start, array, digest)
        except Exception as error:
            self._outcome = error
        self.ended.set()

    def wait(self) -> None:
        if not self.ended.wait(self._began + self._patience - time.monotonic()):
            raise InputError(
                f"{self._reader.name} hangs: a read has not returned in {self._patience:g} s",
                "check its storage, or give the cluster a longer timeout",
            )

    def take(self) -> Slab:
        self.wait()
        outcome, self._outcome = self._outcome, None
        if isinstance(outcome, Exception):
            raise outcome
        assert outcome is not None
        return outcome


class StreamedSource(Source):
    is_streamed = True

    def __init__(
        self,
        reader: Reader,
        blocks: int,
        patience: float,
        tuning: Tuning = DEFAULT_TUNING,
        edges: Sequence[int] = (),
        readers: int = 1,
    ) -> None:
        """`patience` is how many seconds a slab may take.

        The slabs' `edges` are chosen, unless given. If there are many `readers`, each of which will want only
        some of the rows, the slabs are made smaller for them.
        """
        self.name, self.shape, self.dtype = reader.name, reader.shape, reader.dtype
        self.reader, self.blocks = reader, blocks
        self.patience = max(patience, tuning.least_read_seconds)
        row_bytes = max(1, self.shape[1] * self.dtype.itemsize)
        most = max(1, ALL_SLABS_BYTES // (blocks + 1) // row_bytes)
        size = tuning.slab_bytes * (1 if reader.is_quick else 4)
        if readers > 1:
            size = min(size, max(tuning.slab_bytes // 4, self.nbytes // (_SLABS_FOR_A_READER * readers)))
        self.edges = edges or reader.slab_edges(min(most, size // row_bytes), most)
        if not edges and len(self.edges) > _WASTEFUL * reader.rows_of_chunks + 1:
            log.warning(
                "%s is slow to read, as its chunks are too tall for one slab; rechunk it to at most %d rows",
                self.name,
                most,
            )
        tallest = int(np.diff(self.edges).max(initial=0))
        self._reads_ahead = (
            not reader.is_quick
            and len(reader) >= _FAR_APART * blocks * tallest
            and 2 * blocks * tallest * row_bytes <= ALL_SLABS_BYTES
        )
        self._stamp = reader.stamp()
        self._slabs: dict[int, Slab] = {}  # the one used last is last
        self._expected: set[int] = set()  # the slabs that are still to be read in a pass
        self._lock = threading.Lock()
        self._threads = SpareThreads("lcsud-reader", tuning.linger_seconds)
        self._ahead: dict[int, _Read] = {}
        self._last_read: _Read | None = None  # no other is begun until it ends

    def slabs(self, rows: slice) -> Iterator[Slab]:
        indices = segments_in(self.edges, (rows.start, rows.stop)) if rows.start < rows.stop else range(0)
        for index in indices:
            yield self._slab(index)
            self.rows_read = self.edges[index + 1]
        if self._reads_ahead and len(indices) == 1:
            self._read_ahead_of(indices[0])

    def expect_pass(self, rows: Spans) -> None:
        self.rest()
        self._expected = {index for span in rows for index in segments_in(self.edges, span)}

    def version(self) -> bytes:
        try:
            versions = within(self.patience, lambda: [file.version() for file in self.reader.files()])
        except HangingError:  # a store of millions of chunks may take that long
            return b""
        return xxh3_128_digest(b"".join(versions)) if versions and all(versions) else b""

    def require_unwritten(self) -> None:
        if self.reader.stamp() != self._stamp:
            raise InputError(f"{self.name} was written to while it was being placed", "place it again")

    def rest(self) -> None:
        self._slabs, self._ahead = {}, {}  # without the lock, which a hanging read may hold
        self._threads.dismiss_idle()

    def _slab(self, index: int) -> Slab:
        with self._lock:
            slabs = self._slabs
            slab = slabs.pop(index, None)
            if slab is None:
                if len(slabs) > self.blocks:
                    del slabs[next(iter(slabs))]
                slab = (self._ahead.pop(index, None) or self._begin(index)).take()
                self._expected.discard(index)
            slabs[index] = slab
            return slab

    def _read_ahead_of(self, index: int) -> None:
        """While A is first placed, so that it is decompressed and coded at the same time."""
        with self._lock:
            is_wanted = index + 1 in self._expected and index + 1 not in self._ahead
            is_busy = self._last_read and not self._last_read.ended.is_set()
            if is_wanted and not is_busy and len(self._ahead) < self.blocks:
                self._slabs.pop(index - 1, None)
                self._ahead[index + 1] = self._begin(index + 1)

    def _begin(self, index: int) -> _Read:
        if self._last_read:
            self._last_read.wait()
        self._last_read = _Read(self.reader, slice(*self.edges[index : index + 2]), self.patience)
        self._threads.start(self._last_read.run)
        return self._last_read
