"""A matrix that simulated workers read for themselves, each through storage that may be out of order."""

from itertools import pairwise

from xxhash import xxh3_128_digest

from lcsud.coding.errors import InputError
from lcsud.coding.numbers.source import Slab, Source
from lcsud.master.core.settings import Brief

SOUND, BLIND, STALE, FLIPPING, HANGING = "sound", "blind", "stale", "flipping", "hanging"
"""Stale copies are all alike, and can be seen to be copies. Flipped bits differ, and leave no sign."""


class SharedFile(Source):
    """As the master sees it."""

    is_streamed = has_version = True

    def __init__(self, array, slab_rows, name="a.npy"):
        self.array, self.shape, self.dtype, self.name = array, array.shape, array.dtype, name
        self.edges = [*range(0, len(array), slab_rows), len(array)]
        self.brief = Brief(self.edges, name.encode())
        self.reads = []
        """The first row of each slab that the master has read."""
        self.workers_read = 0
        """Rows, which count once for each errand."""
        self.is_gone = False
        """For the master."""

    def version(self):
        return xxh3_128_digest(self.array.tobytes()) if self.has_version else b""

    def slabs(self, rows):
        for top, bottom in pairwise(self.edges):
            if top < rows.stop and bottom > rows.start and rows.start < rows.stop:
                array = self.rows(top, bottom)
                yield Slab(top, array, xxh3_128_digest(array.tobytes()))

    def rows(self, top, bottom):
        if self.is_gone:
            raise InputError(f"{self.name} has vanished")
        self.reads.append(top)
        return self.array[top:bottom]


class WorkersView(SharedFile):
    """What the storage of one worker is like when its errand begins."""

    def __init__(self, file, storage, number):
        vars(self).update(vars(file))
        self._file, self._storage, self._number, self._seen = file, storage, number, set()

    def sees_same_files(self):
        return self._storage != STALE

    def rows(self, top, bottom):
        if self._storage == BLIND:
            raise InputError(f"{self.name}: cannot read it: No such file or directory")
        if top not in self._seen:
            self._seen.add(top)
            self._file.workers_read += bottom - top
        array = self._file.array[top:bottom].copy()
        if self._storage in (STALE, FLIPPING) and self.edges.index(top) % 2 == 0:
            array[-1, -1:] += 1 if self._storage == STALE else 1 + self._number
        return array
