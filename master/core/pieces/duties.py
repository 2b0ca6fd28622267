"""Which worker examines which slabs of A, when the workers read it themselves.

Each slab is examined by one worker, so that its findings cross the master's link only once. It is also read
by a second one, who only reports its mark. Both are chosen among those that read it anyway, if any do.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from lcsud.coding import spans
from lcsud.coding.spans import Spans


class Duty(NamedTuple):
    """Each is some rows of A, in whole slabs."""

    examined: Spans = ()
    witnessed: Spans = ()


def plan(edges: Sequence[int], reads: Mapping[int, Spans]) -> dict[int, Duty]:
    """`edges` are the slabs', and `reads` has the rows that each worker reads for its pieces."""
    workers, count = list(reads), len(edges) - 1
    read = {worker: _slabs_of(edges, rows) for worker, rows in reads.items()}
    examined: dict[int, Spans] = dict.fromkeys(workers, ())
    free = spans.union([(0, count)])
    for most in (-(-count // len(workers)), count):  # a fair share, and then whatever nobody else reads
        for worker in workers:
            taken = _first(spans.common(read[worker], free), most)
            examined[worker], free = spans.union(examined[worker] + taken), spans.subtract(free, taken)
    for worker, share in zip(workers, _evenly(free, len(workers)), strict=True):
        examined[worker] = spans.union(examined[worker] + share)
    once: Spans = ()
    twice: Spans = ()
    for worker in workers:
        own = spans.union(read[worker] + examined[worker])
        once, twice = spans.union(once + own), spans.union(twice + spans.common(once, own))
    half = len(workers) // 2  # workers with neighbouring numbers are often on one host
    return {
        worker: Duty(
            _rows_of(edges, examined[worker]), _rows_of(edges, spans.subtract(examined[other], twice))
        )
        for worker, other in zip(workers, workers[half:] + workers[:half], strict=True)
    }


def share_out(edges: Sequence[int], rows: Spans, workers: int) -> list[Duty]:
    """For slabs whose first examiner is lost or late."""
    return [Duty(_rows_of(edges, share)) for share in _evenly(_slabs_of(edges, rows), workers)]


def _slabs_of(edges: Sequence[int], rows: Spans) -> Spans:
    return spans.union((run.start, run.stop) for run in (spans.segments_in(edges, span) for span in rows))


def _rows_of(edges: Sequence[int], slabs: Spans) -> Spans:
    return tuple((edges[first], edges[last]) for first, last in slabs)


def _evenly(slabs: Spans, count: int) -> list[Spans]:
    shares = []
    for left in range(count, 0, -1):
        shares.append(share := _first(slabs, -(-spans.size(slabs) // left)))
        slabs = spans.subtract(slabs, share)
    return shares


def _first(slabs: Spans, count: int) -> Spans:
    taken = []
    for start, stop in slabs:
        taken.append((start, min(stop, start + count)))
        count = max(0, count - (stop - start))
    return spans.union(taken)
