"""A fingerprint says which numbers a matrix has, so that another can be told from it."""

from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from xxhash import xxh3_128, xxh3_128_digest

from lcsud.coding.numbers.arithmetic import Array
from lcsud.coding.numbers.passes import Surveying
from lcsud.coding.numbers.source import Source, SparseSource
from lcsud.coding.spans import slabs

_SLAB = 1 << 20  # elements


class Fingerprint(NamedTuple):
    edges: Sequence[int]
    """Of the slabs. A sparse matrix counts as one."""
    digests: Sequence[bytes]
    """Each slab's, which is the same whether A is in memory or in a file."""

    @classmethod
    def in_memory(cls, source: Source) -> "Fingerprint":
        rows, columns = source.shape
        tops = [0] if isinstance(source, SparseSource) else [run.start for run in slabs(rows, columns, _SLAB)]
        return cls((*tops, rows), tuple(_digests(source, (*tops, rows))))

    @classmethod
    def surveyed(cls, surveying: Surveying) -> "Fingerprint":
        """Of a streamed source, once all of it has been read."""
        tops = sorted(surveying.digests)
        return cls((*tops, surveying.source.shape[0]), tuple(map(surveying.digests.__getitem__, tops)))

    def difference(self, source: Source) -> str | None:
        """In words, if there is any. A source that is streamed must have these slabs."""
        for rows, own, other in zip(
            pairwise(self.edges), self.digests, _digests(source, self.edges), strict=True
        ):
            if own != other:
                return _changed(source, *rows)
        return None

    def difference_in_surveying(self, surveying: Surveying) -> str | None:
        """The same, but if there is none, the source has also been surveyed."""
        source = surveying.source
        try:
            for rows, own in zip(pairwise(self.edges), self.digests, strict=True):
                [slab] = source.slabs(slice(*rows))
                if slab.digest != own:
                    return _changed(source, *rows)
                surveying.meet(slab)
        finally:
            source.rest()
        return None


def _digests(source: Source, edges: Sequence[int]) -> Iterator[bytes]:
    if isinstance(source, SparseSource):
        entries = source.entries
        parts = entries.rows.astype(np.int64), entries.columns.astype(np.int64), entries.values
        yield xxh3_128_digest(b"".join(xxh3_128_digest(_bytes_of(part)) for part in parts))
        return
    for rows in pairwise(edges):
        hashing = xxh3_128()
        for slab in source.slabs(slice(*rows)):
            hashing.update(_bytes_of(slab.array))
        yield hashing.digest()


def _bytes_of(array: Array) -> bytes | memoryview:
    if array.dtype == object:  # Python's integers
        return "".join(f"{number:x}," for number in array.flat).encode()
    return np.ascontiguousarray(array).reshape(-1).view(np.uint8).data


def _changed(source: Source, top: int, bottom: int) -> str:
    where = "" if bottom - top == source.shape[0] else f" somewhere in rows {top} to {bottom - 1}"
    return f"{source.name} has other numbers{where}"
