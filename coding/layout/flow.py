"""Dividing segments among the workers that may have them: source → segments → workers → sink.

Each segment gives out some number of times its length, and at most all of it to one worker.
"""

from bisect import bisect_right
from collections.abc import Iterable, Iterator, Sequence
from itertools import accumulate, chain, pairwise
from typing import Any

import numpy as np

from lcsud.coding.numbers.arithmetic import Array
from lcsud.coding.spans import Span

Shares = dict[int, int]
"""Of one segment, by worker."""

LARGEST_TOTAL = 1 << 30
"""Of all shares, with room to spare: SciPy's flows are int32."""

_PATIENCE = 2.0  # seconds for a linear program, during which no round may advance


class Network:
    """Its arrays have an entry for each holder of each segment. A capacity has one for each worker."""

    def __init__(
        self,
        holders: Sequence[Sequence[int]],
        lengths: Sequence[int],
        copies: int,
        workers: Iterable[int],
        wishes: Sequence[Shares],
    ) -> None:
        """A segment with fewer holders than `copies` gives one to each. Flows start from the `wishes`."""
        index = {worker: position for position, worker in enumerate(workers)}
        counts = [len(own) for own in holders]
        self._holders = holders
        self._segment = np.repeat(np.arange(len(holders)), counts)
        self._worker = np.array([index[worker] for worker in chain.from_iterable(holders)])
        self._limit = np.array(lengths)[self._segment]
        self._demand = np.minimum(copies, counts) * np.array(lengths)
        wished = [wish.get(worker, 0) for own, wish in zip(holders, wishes, strict=True) for worker in own]
        self.wished = _trim(np.array(wished), self._segment, self._demand)

    def shares(self, flow: Array) -> list[Shares]:
        amounts = iter(flow.tolist())
        return [{worker: share for worker in own if (share := next(amounts))} for own in self._holders]

    def balanced(self, speeds: Iterable[float]) -> tuple[Array, Array]:
        """The least capacity in proportion to the speeds that is enough, and a flow within it."""
        pace = np.array(list(speeds))
        pace = pace / pace.max()

        def capacity(load: int) -> Array:
            rounded: Array = np.minimum(np.ceil(load * pace), 2**31 - 1).astype(np.int64)
            return rounded

        low = high = int(np.ceil(self._demand.sum() / pace.sum()))
        # If some workers hold too little to take their part, find the best that is possible.
        while (flow := self.within(capacity(high))) is None:
            low, high = high, 2 * high
        while high - low > 1 + high // 4096:
            middle = (low + high) // 2
            if (better := self.within(capacity(middle))) is None:
                low = middle
            else:
                high, flow = middle, better
        return capacity(high), flow

    def within(self, capacity: Array) -> Array | None:
        """A flow that meets every demand, if there is one: the wishes, repaired along shortest paths."""
        flow = _trim(self.wished, self._worker, capacity)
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

    def cheapest(self, capacity: Array, costs: Sequence[int]) -> Array | None:
        """The min-cost flow, as a linear program, whose vertices are whole. None if it takes too long."""
        from scipy.optimize import linprog
        from scipy.sparse import csr_array

        def sums(owner: Array, owners: int) -> Any:  # SciPy's stubs do not know that linprog takes these
            places = owner.astype(np.int32), np.arange(len(owner), dtype=np.int32)
            return csr_array((np.ones(len(owner)), places), shape=(owners, len(owner)))

        by_segment, by_worker = sums(self._segment, len(self._demand)), sums(self._worker, len(capacity))
        bounds = [(0, limit) for limit in self._limit.tolist()]
        constraints = by_worker, capacity, by_segment, self._demand, bounds
        best = linprog(costs, *constraints, method="highs-ds", options={"time_limit": _PATIENCE})
        if not best.success or best.x is None:
            return None
        flow: Array = np.clip(np.rint(best.x), 0, self._limit).astype(np.int64)
        return flow if (by_segment @ flow == self._demand).all() else None


def wrapped(shares: Shares, start: int, length: int) -> Iterator[tuple[Span, tuple[int, ...]]]:
    """A segment's shares as intervals, each with the workers that have it.

    The shares are laid end to end along rows as long as the segment, and read off in columns. No share is
    longer than a row, so no column has a worker twice.
    """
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
