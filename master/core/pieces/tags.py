"""Keeping on the workers all that the next master will need to take a named matrix over.

Every worker has the matrix's tag, which is small, and says which layout is in use. The survey grows with A's
rows and columns, so it is coded into shares. Those are dealt out so that they outlast the loss of any K+U−1
workers, which is one fewer than could take all of a segment's holders.
"""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from heapq import nlargest

from lcsud.coding.codes.shares import MADE, NEEDED
from lcsud.coding.layout.layout import Layout
from lcsud.master.core.pieces.matrix import PlacedMatrix, Registry
from lcsud.master.core.roster import Incarnation, Members
from lcsud.master.core.settings import Naming
from lcsud.protocol import messages as m

_CHEAP = 0.02  # of A's size. Shares are dealt out until they take this much, even if fewer would do


class _Named:
    def __init__(self, matrix_id: int, naming: Naming) -> None:
        self.matrix_id, self.naming = matrix_id, naming
        self.dealt_to: list[Incarnation] = []
        self._latest: tuple[Layout, m.Tag] | None = None

    def tag_for(self, layout: Layout) -> m.Tag:
        if not self._latest or self._latest[0] is not layout:
            name, arrays = self.naming.name, (self.naming.tag,)
            self._latest = layout, m.Tag(self.matrix_id, name, layout.roster, layout.history(), arrays)
        return self._latest[1]


class Tags:
    def __init__(self, members: Members, registry: Registry) -> None:
        self._members, self._registry = members, registry
        self._by_name: dict[str, _Named] = {}

    def name(self, matrix_id: int, naming: Naming) -> None:
        self._registry.named_before.add(matrix_id)
        self._by_name[naming.name] = _Named(matrix_id, naming)
        self.spread()

    def discard(self, matrix_id: int) -> None:
        if matrix_id not in self._registry.matrices:
            for member in self._members:
                self._members.send(member, m.Release(matrix_id))

    def spread(self) -> None:
        """To those who lack anything."""
        for name, named in list(self._by_name.items()):
            if matrix := self._registry.usable(named.matrix_id):
                self._send_tags(matrix, named.tag_for(matrix.layout))
                self._send_shares(matrix, named)
            else:
                del self._by_name[name]

    def _send_tags(self, matrix: PlacedMatrix, tag: m.Tag) -> None:
        for worker, holdings in matrix.holdings.items():
            if holdings.tag is not tag and worker in self._members.up:
                holdings.tag = tag
                self._members.send(self._members[worker], tag)

    def _send_shares(self, matrix: PlacedMatrix, named: _Named) -> None:
        members, naming, redundancy = self._members, named.naming, matrix.redundancy
        staying = [members[n] for n in matrix.holdings if n in members.up and not members[n].has_notice]
        if not naming.shares or staying == named.dealt_to:
            return
        named.dealt_to, held = staying, {member.worker: matrix.holdings[member.worker] for member in staying}
        for holdings in held.values():
            if holdings.survey != naming.survey:
                holdings.survey, holdings.shares = naming.survey, ()
        losses = redundancy.group_size + redundancy.preemptions - 1
        cheap = _CHEAP * matrix.code.source.nbytes / naming.shares[0].nbytes
        for worker, number in dealt({worker: own.shares for worker, own in held.items()}, losses, cheap):
            held[worker].shares += (number,)
            members.send(
                members[worker], m.Share(matrix.id, naming.survey, number, (naming.shares[number - 1],))
            )


def dealt(held: Mapping[int, Sequence[int]], losses: int, least: float) -> Iterator[tuple[int, int]]:
    """Further shares for workers, until they outlast any so many losses and come to at `least` so many.

    It stops sooner if each worker has enough by itself.
    """
    held = dict(held)
    holders = Counter(number for own in held.values() for number in own)
    while takers := [worker for worker, own in held.items() if len(own) < NEEDED]:
        # A share is lost only with all its holders, so each of those is charged with an equal part of it.
        charges = (sum(1 / holders[n] for n in own if holders[n] <= losses) for own in held.values())
        if holders.total() >= least and len(holders) - sum(nlargest(losses, charges)) >= NEEDED:
            return
        worker = min(takers, key=lambda worker: len(held[worker]))
        number = min((n for n in range(1, MADE + 1) if n not in held[worker]), key=holders.__getitem__)
        held[worker] = [*held[worker], number]
        holders[number] += 1
        yield worker, number
