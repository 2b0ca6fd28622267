"""The systematic scheme's placement, which says at which place each holder keeps a segment.

A segment has L plain places, S for the parity that does spare work, and U for parity in reserve. Every worker
has an equal share of each of those three kinds.

At first, workers j to j+L−1 hold the j-th of N runs of the axis plain. Each run is cut into several segments,
whose parity is on different workers. So the work of a late worker is spread over many, and not over its two
neighbours alone.

Later placements are made from the one before. The axis is cut into equal parts. A newcomer takes places in
some of them from workers that have more than their share, and a leaver's places go to those with the fewest.
"""

from collections import Counter
from collections.abc import Mapping, Sequence
from itertools import groupby, pairwise, product

from lcsud.coding.layout.placements.base import Fleet, Scattered
from lcsud.coding.tolerance import Redundancy

_MOST_SEGMENTS = 4  # of a run; each is a group
_ENOUGH_HELPERS = 8  # to share one late worker's work
_FIRST_PARTS, _LEAST_PARTS = 8, 6  # for each worker. With fewer, shares would be too coarse to be even
_VACANT = -1


class Places(Scattered):
    """A segment's holders are in the order of their places."""

    def __init__(self, workers: int, parts: Sequence[tuple[int, ...]]) -> None:
        """`parts` has the holders of each of the axis's equal parts."""
        segments, start = [], 0
        for holders, alike in groupby(parts):
            segments.append(((start, start := start + len(list(alike))), holders))
        super().__init__(workers, segments)
        self._parts = parts

    def handed_over(self, ranks: Mapping[int, int], workers: int, redundancy: Redundancy) -> "Places":
        """To another roster. `ranks` has the new rank for the old one of each worker that stays."""
        kinds = _kinds(workers, redundancy)
        count, copies = kinds[-1].stop, 1
        while len(self._parts) * copies < _LEAST_PARTS * workers:
            copies *= 2
        kept = ([ranks.get(rank, _VACANT) for rank in own] + [_VACANT] * count for own in self._parts)
        parts = [own[:count] for own in kept for _ in range(copies)]
        for kind in kinds:
            _Shares(parts, kind, workers).even_out()
        return Places(workers, list(map(tuple, parts)))


def first_places(fleet: Fleet, redundancy: Redundancy) -> Places:
    workers = len(fleet)
    plain, _, reserve = _kinds(workers, redundancy)
    size, parities = len(plain), reserve.stop - len(plain)
    most = min(_MOST_SEGMENTS, -(-_ENOUGH_HELPERS // size), (workers - 1) // size)
    segments, parts = max(1, most) if parities else 1, []
    for first, segment in product(range(workers), range(segments)):
        parity = [size + (segment * size + number) % (workers - size) for number in range(parities)]
        holders = tuple((first + distance) % workers for distance in (*plain, *parity))
        parts += [holders] * -(-_FIRST_PARTS // segments)
    return Places(workers, parts)


def _kinds(workers: int, redundancy: Redundancy) -> list[range]:
    """The plain places, those for spare work and those in reserve, as far as there are workers for them."""
    edges = 0, redundancy.needed, redundancy.group_size, redundancy.group_size + redundancy.preemptions
    return [range(min(start, workers), min(stop, workers)) for start, stop in pairwise(edges)]


class _Shares:
    """Of one kind of place. A worker goes on taking neighbouring parts, so that segments stay few."""

    def __init__(self, parts: list[list[int]], places: range, workers: int) -> None:
        self._workers, self._fair = range(workers), len(parts) * len(places) / workers
        self._slots = list(product(places, parts))
        self._loads = Counter(holders[place] for place, holders in self._slots)
        self._settled = places.stop
        """Places from here on have yet to be evened out, so their holders may be moved."""

    def even_out(self) -> None:
        self._fill_vacancies()
        for may_swap in (False, True):
            for worker in sorted(self._workers, key=self._loads.__getitem__):
                if self._loads[worker] <= self._fair - 1:
                    self._top_up(worker, may_swap)

    def _fill_vacancies(self) -> None:
        taker = _VACANT
        for place, holders in self._slots:
            if holders[place] != _VACANT:
                continue
            if taker in (_VACANT, *holders) or not self._lacks(taker):
                free = [worker for worker in self._workers if worker not in holders[: self._settled]]
                taker = min(free, key=lambda worker: (worker in holders, self._loads[worker]))
            self._give(holders, place, taker)

    def _top_up(self, taker: int, may_swap: bool) -> None:
        """In a swap, the giver gets the taker's parity. Only where few workers lack a part is that needed."""
        for place, holders in self._slots:
            if not self._lacks(taker):
                return
            load = self._loads[holders[place]]
            can_spare = load > self._fair + 0.5 and load > self._loads[taker] + 1
            if can_spare and taker not in holders[: self._settled if may_swap else None]:
                self._give(holders, place, taker)

    def _lacks(self, worker: int) -> bool:
        return self._loads[worker] < self._fair - 0.5

    def _give(self, holders: list[int], place: int, taker: int) -> None:
        giver = holders[place]
        if taker in holders:
            holders[holders.index(taker)] = giver
        holders[place] = taker
        self._loads[giver] -= 1
        self._loads[taker] += 1
