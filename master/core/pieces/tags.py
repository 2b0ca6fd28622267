"""Keeping on the workers all that the next master will need to take a named matrix over.

Every worker has the matrix's tag, which is small, and says which layout is in use. The survey grows with A's
rows and columns, so only a few workers keep it. When one of those is lost, another is sent it.
"""

from collections import Counter

from lcsud.coding.layout.layout import Layout
from lcsud.master.core.pieces.matrix import PlacedMatrix, Registry
from lcsud.master.core.roster import Members
from lcsud.master.core.settings import Naming
from lcsud.protocol import messages as m

_SURVEYS_SHARE = 0.02  # of A's size. More than K+U workers keep the survey only if all copies fit in this


class _Named:
    def __init__(self, matrix_id: int, naming: Naming) -> None:
        self.matrix_id, self.naming = matrix_id, naming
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
                self._send_surveys(matrix, named.naming)
            else:
                del self._by_name[name]

    def _send_tags(self, matrix: PlacedMatrix, tag: m.Tag) -> None:
        for worker, holdings in matrix.holdings.items():
            if holdings.tag is not tag and worker in self._members.up:
                holdings.tag = tag
                self._members.send(self._members[worker], tag)

    def _send_surveys(self, matrix: PlacedMatrix, naming: Naming) -> None:
        """To workers on as many hosts as there are. Those who have been here longest come first."""
        if naming.survey is None:
            return
        members, holdings, redundancy = self._members, matrix.holdings, matrix.redundancy
        cheap = int(_SURVEYS_SHARE * matrix.code.source.nbytes / naming.survey.nbytes)
        wanted = max(redundancy.group_size + redundancy.preemptions, cheap)
        staying = [members[n] for n in holdings if n in members.up and not members[n].has_notice]
        others = [one for one in staying if holdings[one.worker].survey != naming.digest]
        hosts = Counter(one.hello.host for one in staying if holdings[one.worker].survey == naming.digest)
        while others and hosts.total() < wanted:
            others.remove(keeper := min(others, key=lambda one: (hosts[one.hello.host], one.link)))
            hosts[keeper.hello.host] += 1
            holdings[keeper.worker].survey = naming.digest
            members.send(keeper, m.Survey(matrix.id, naming.digest, (naming.survey,)))
