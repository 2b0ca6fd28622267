"""Workers that join from elsewhere: their numbers, and the roster that follows them."""

from collections import OrderedDict
from itertools import count

from lcsud.master.core.roster import Incarnation, Members
from lcsud.master.core.settings import Settings


class RemoteWorkers:
    def __init__(self, members: Members, settings: Settings) -> None:
        """Numbers above the local ones are for remote workers. With fewer than L up, no place is given up."""
        self.roster = members.roster
        """What the cluster's should become."""
        self._members, self._local, self._least = members, settings.local, settings.tolerance.threshold
        self._tuning = settings.tuning
        self._last: OrderedDict[str, Incarnation] = OrderedDict()  # by name
        self._vacant_for: dict[int, float] = {}

    def connected(self) -> list[Incarnation]:
        return [member for member in self._members if member.worker > self._local]

    def earlier(self, name: str) -> Incarnation | None:
        """The same process on a link that it has given up, if the master has not yet."""
        last = self._last.get(name)
        return self._members.on_link(last.link) if last else None

    def add(self, name: str, link: int) -> Incarnation:
        """Under its old number, for which its pieces are still good, or else the lowest that is free."""
        last, members = self._last.pop(name, None), self._members
        if last and last.worker not in members:
            worker = last.worker
        else:
            worker = next(n for n in count(self._local + 1) if n not in members)
        member = self._last[name] = members.add(worker, link, local=False)
        if len(self._last) > self._tuning.remembered_workers:
            self._last.popitem(last=False)
        self.roster = tuple(sorted({*self.roster, worker}))
        return member

    def long_silent(self) -> list[Incarnation]:
        return [member for member in self.connected() if member.silence > self._tuning.forget_seconds]

    def tick(self, seconds: float) -> None:
        """Give up places that stay empty, so that the rest regain their full tolerance."""
        vacant = [n for n in self.roster if n > self._local and n not in self._members]
        self._vacant_for = {worker: self._vacant_for.get(worker, 0.0) + seconds for worker in vacant}
        if len(self._members.up) >= self._least:
            self.roster = tuple(
                n for n in self.roster if self._vacant_for.get(n, 0.0) < self._tuning.forget_seconds
            )
