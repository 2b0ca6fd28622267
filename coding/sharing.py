"""The shared assignment: each segment is divided among the live workers that hold it.

1. A maximum flow gives every segment K times its length in shares, no holder more than all of it,
   and no worker more than c × its speed, for the smallest c that fits. The flow starts from the
   previous shares and repairs them along shortest paths, so few shares change hands.
2. Wrap-around filling turns a segment's shares into groups of K: lay them end to end along K rows,
   each as long as the segment. No share is longer than a row, so no column has a worker twice.
3. The same two steps again pick each group's L early workers, so that the work that is usually
   the only work done is in proportion to speed too.
"""

from bisect import bisect_right
from collections.abc import Iterator, Mapping, Sequence
from itertools import accumulate, chain, pairwise

import numpy as np

from lcsud.coding.arithmetic import Array
from lcsud.coding.assignment import Assignment, Group

Shares = dict[int, int]
"""Of one segment, by worker."""

_FINE = 720720  # lcm(1..16): small clusters keep one unit through every change, and so exact shares
_LARGEST_CAPACITY = 2**31 - 1  # SciPy's flows are int32


def shared(
    holders: Sequence[Sequence[int]],
    speeds: Mapping[int, float],
    threshold: int,
    group_size: int,
    previous: Assignment | None = None,
) -> Assignment:
    """`holders` lists, for each of some equal segments, at least `group_size` keys of `speeds`."""
    count, workers = len(holders), len(speeds)
    unit = workers * max(1, min(_FINE, (1 << 30) // (group_size * count)) // workers)
    wishes = _shares_of(previous, count, unit) if previous else _first(holders, [unit] * count, group_size)
    shares = _share(holders, [unit] * count, group_size, speeds, wishes)
    groups = [group for j, own in enumerate(shares) for group in _fill(own, j * unit, unit)]
    if threshold < group_size:
        groups = _choose_early(groups, threshold, speeds)
    return Assignment(count * unit, tuple(groups))


def _choose_early(groups: list[Group], threshold: int, speeds: Mapping[int, float]) -> list[Group]:
    members = [workers for _, workers in groups]
    lengths = [stop - start for (start, stop), _ in groups]
    shares = _share(members, lengths, threshold, speeds, _first(members, lengths, threshold))
    return [
        (span, early + tuple([worker for worker in workers if worker not in early]))
        for ((start, stop), workers), own in zip(groups, shares, strict=True)
        for span, early in _fill(own, start, stop - start)
    ]


def _first(holders: Sequence[Sequence[int]], lengths: Sequence[int], copies: int) -> list[Shares]:
    return [dict.fromkeys(own[:copies], length) for own, length in zip(holders, lengths, strict=True)]


def _shares_of(assignment: Assignment, count: int, unit: int) -> list[Shares]:
    shares: list[Shares] = [{} for _ in range(count)]
    for span, workers in assignment.groups:
        start, stop = (edge * count * unit // assignment.scale for edge in span)
        for segment in range(start // unit, -(-stop // unit)):
            overlap = min(stop, (segment + 1) * unit) - max(start, segment * unit)
            own = shares[segment]
            for worker in workers:
                own[worker] = own.get(worker, 0) + overlap
    return shares


def _fill(shares: Shares, start: int, length: int) -> Iterator[Group]:
    # Whole shares get rows of their own, so that a change in the others does not shift them.
    full = tuple([worker for worker, share in shares.items() if share == length])
    partial = [worker for worker, share in shares.items() if share < length]
    if not partial:
        yield (start, start + length), full
        return
    ends = list(accumulate(shares[worker] for worker in partial))
    for left, right in pairwise(sorted({end % length for end in ends} | {length})):
        column = [partial[bisect_right(ends, spot)] for spot in range(left, ends[-1], length)]
        yield (start + left, start + right), full + tuple(column)


def _share(
    holders: Sequence[Sequence[int]],
    lengths: Sequence[int],
    copies: int,
    speeds: Mapping[int, float],
    wishes: Sequence[Shares],
) -> list[Shares]:
    network = _Network(holders, lengths, copies, speeds, wishes)
    pace = np.array(list(speeds.values())) / max(speeds.values())

    def attempt(load: int) -> Array | None:
        return network.solve(np.minimum(np.ceil(load * pace), _LARGEST_CAPACITY).astype(np.int64))

    low = int(np.ceil(copies * sum(lengths) / pace.sum()))
    flow = attempt(low)
    if flow is None:  # some workers hold too little to take their part; find the best that is possible
        high = 2 * low
        while (flow := attempt(high)) is None:
            low, high = high, 2 * high
        while high - low > 1 + high // 4096:
            middle = (low + high) // 2
            if (better := attempt(middle)) is None:
                low = middle
            else:
                high, flow = middle, better
    amounts = iter(flow.tolist())
    return [{worker: share for worker in own if (share := next(amounts))} for own in holders]


class _Network:
    """source → segments → workers → sink, with one entry in each array for each (segment, holder)."""

    def __init__(
        self,
        holders: Sequence[Sequence[int]],
        lengths: Sequence[int],
        copies: int,
        speeds: Mapping[int, float],
        wishes: Sequence[Shares],
    ) -> None:
        index = {worker: position for position, worker in enumerate(speeds)}
        self._segment = np.repeat(np.arange(len(holders)), [len(own) for own in holders])
        self._worker = np.array([index[worker] for worker in chain.from_iterable(holders)])
        self._limit = np.array(lengths)[self._segment]
        self._demand = copies * np.array(lengths)
        wished = [wish.get(worker, 0) for own, wish in zip(holders, wishes, strict=True) for worker in own]
        self._wished = _trim(np.array(wished), self._segment, self._demand)

    def solve(self, capacity: Array) -> Array | None:
        """Shares that meet every demand within the workers' capacities, if there are any."""
        flow = _trim(self._wished, self._worker, capacity)
        segments, workers = len(self._demand), len(capacity)
        lacking = self._demand - _totals(flow, self._segment, segments)
        if not lacking.any():
            return flow
        from scipy.sparse import csr_array
        from scipy.sparse.csgraph import maximum_flow

        source, sink = segments + workers, segments + workers + 1
        holder = segments + self._worker
        tails = np.concatenate([[source] * segments, self._segment, holder, segments + np.arange(workers)])
        heads = np.concatenate([np.arange(segments), holder, self._segment, [sink] * workers])
        room = np.concatenate(
            [lacking, self._limit - flow, flow, capacity - _totals(flow, self._worker, workers)]
        )
        edges = (room.astype(np.int32), (tails.astype(np.int32), heads.astype(np.int32)))
        repair = maximum_flow(csr_array(edges, shape=(sink + 1, sink + 1)), source, sink).flow
        flow = flow + csr_array(repair)[self._segment, holder]  # before SciPy 1.15, it is a matrix
        return flow if flow.sum() == self._demand.sum() else None


def _totals(amounts: Array, owner: Array, owners: int) -> Array:
    return np.bincount(owner, amounts, owners).astype(np.int64)


def _trim(amounts: Array, owner: Array, limit: Array) -> Array:
    """Cut each owner's amounts down to its limit, the smallest first."""
    order = np.lexsort((-amounts, owner))
    totals = _totals(amounts, owner, len(limit))
    earlier = np.cumsum(amounts[order]) - amounts[order] - (np.cumsum(totals) - totals)[owner[order]]
    trimmed = np.empty_like(amounts)
    trimmed[order] = np.clip(limit[owner[order]] - earlier, 0, amounts[order])
    return trimmed
