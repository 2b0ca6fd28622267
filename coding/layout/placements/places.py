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
from functools import partial
from heapq import nsmallest
from itertools import groupby, pairwise, product
from typing import NamedTuple

from lcsud.coding.layout.placements.base import Scattered
from lcsud.coding.tolerance import Redundancy

_MOST_SEGMENTS = 4  # of a run; each is a group
_ENOUGH_HELPERS = 8  # to share one late worker's work
_FIRST_PARTS, _LEAST_PARTS = 8, 6  # for each worker. With fewer, shares would be too coarse to be even
_UNEVEN = 0.25  # of a fair share. Less is put up with, so that little but a newcomer's share moves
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

    @classmethod
    def first(cls, workers: int, redundancy: Redundancy) -> "Places":
        plain, _, reserve = _kinds(workers, redundancy)
        size, parities = len(plain), reserve.stop - len(plain)
        most = min(_MOST_SEGMENTS, -(-_ENOUGH_HELPERS // size), (workers - 1) // size)
        segments, parts = max(1, most) if parities else 1, []
        for first, segment in product(range(workers), range(segments)):
            parity = [size + (segment * size + number) % (workers - size) for number in range(parities)]
            holders = tuple((first + distance) % workers for distance in (*plain, *parity))
            parts += [holders] * -(-_FIRST_PARTS // segments)
        return cls(workers, parts)

    def flat(self) -> tuple[int, ...]:
        """The holders of all the parts, one after another."""
        return tuple(rank for holders in self._parts for rank in holders)

    @classmethod
    def from_flat(cls, ranks: Sequence[int], workers: int, redundancy: Redundancy) -> "Places | None":
        """None if they cannot be the places of so many workers."""
        count = _kinds(workers, redundancy)[-1].stop
        parts = [tuple(ranks[start : start + count]) for start in range(0, len(ranks), count)]
        is_sound = parts and all(len(set(holders)) == count and max(holders) < workers for holders in parts)
        return cls(workers, parts) if is_sound else None

    def handed_over(self, ranks: Mapping[int, int], workers: int, redundancy: Redundancy) -> "Places":
        """To another roster. `ranks` has the new rank for the old one of each worker that stays."""
        kinds = _kinds(workers, redundancy)
        count, copies = kinds[-1].stop, 1
        while len(self._parts) * copies < _LEAST_PARTS * workers:
            copies *= 2
        kept = ([ranks.get(rank, _VACANT) for rank in own] + [_VACANT] * count for own in self._parts)
        parts = [own[:count] for own in kept for _ in range(copies)]
        for kind in kinds:
            _Shares(parts, kind, redundancy.needed, workers).even_out()
        return Places(workers, list(map(tuple, parts)))


def _kinds(workers: int, redundancy: Redundancy) -> list[range]:
    """The plain places, those for spare work and those in reserve, as far as there are workers for them."""
    edges = 0, redundancy.needed, redundancy.group_size, redundancy.group_size + redundancy.preemptions
    return [range(min(start, workers), min(stop, workers)) for start, stop in pairwise(edges)]


class _Slot(NamedTuple):
    part: int
    place: int


class _Shares:
    """Of one kind of place. Those of earlier kinds have been settled, and those of later kinds have not."""

    def __init__(self, parts: list[list[int]], places: range, plain: int, workers: int) -> None:
        """The first `plain` places are plain."""
        self._parts, self._places, self._plain = parts, places, plain
        self._workers, self._fair = range(workers), len(parts) * len(places) / workers
        self._held: dict[int, list[_Slot]] = {worker: [] for worker in (_VACANT, *self._workers)}
        for place, part in product(places, range(len(parts))):
            self._held[parts[part][place]].append(_Slot(part, place))
        self._helping = Counter(pair for holders in parts for pair in self._helped(holders))

    def even_out(self) -> None:
        for slot in list(self._held[_VACANT]):
            holders = self._parts[slot.part]
            free = (worker for worker in self._workers if worker not in holders[: self._places.stop])
            emptiest = nsmallest(_ENOUGH_HELPERS + len(holders), free, key=self._load)
            self._give(slot, min(emptiest, key=partial(self._unfitness, slot)))
        for taker in sorted(self._workers, key=self._load):
            most = max(map(self._load, self._workers))
            if self._load(taker) < (1 - _UNEVEN) * self._fair or most > (1 + _UNEVEN) * self._fair:
                while self._load(taker) < self._fair - 0.5 and (found := self._best_for(taker)):
                    self._give(found, taker)

    def _best_for(self, taker: int) -> _Slot | None:
        """From the fullest worker that can give one. The taker gives up a later place only if it must."""
        givers = sorted(self._workers, key=self._load, reverse=True)
        givers = [giver for giver in givers if self._load(giver) > self._load(taker) + 1]
        for barred, giver in product((None, self._places.stop), givers):
            if slots := [slot for slot in self._held[giver] if taker not in self._parts[slot.part][:barred]]:
                return min(slots, key=lambda slot: self._crowding(slot, taker))
        return None

    def _unfitness(self, slot: _Slot, taker: int) -> tuple[object, ...]:
        load = self._load(taker)
        excess = max(0.0, load + 0.5 - self._fair)
        return taker in self._parts[slot.part], excess, self._crowding(slot, taker), load

    def _crowding(self, slot: _Slot, taker: int) -> tuple[int, bool]:
        """How much one helper would do for one late worker, and then whether there would be a new segment."""
        after = self._parts[slot.part].copy()
        after[slot.place] = taker
        helping = max((self._helping[pair] for pair in self._helped(after) if taker in pair), default=0)
        return helping // 2, after not in self._parts[max(0, slot.part - 1) : slot.part + 2]

    def _helped(self, holders: list[int]) -> list[tuple[int, int]]:
        """Each plain holder of a part, with the worker that does its work if it is late."""
        return list(product(holders[: self._plain], holders[self._plain : self._plain + 1]))

    def _load(self, worker: int) -> int:
        return len(self._held[worker])

    def _give(self, slot: _Slot, taker: int) -> None:
        holders = self._parts[slot.part]
        giver = holders[slot.place]
        self._helping.subtract(self._helped(holders))
        if taker in holders:
            holders[holders.index(taker)] = giver
        holders[slot.place] = taker
        self._helping.update(self._helped(holders))
        self._held[giver].remove(slot)
        self._held[taker].append(slot)
