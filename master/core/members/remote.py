"""Workers that join from elsewhere: their numbers, and the roster that follows them.

A number in the roster is a seat. A newcomer takes an empty seat if there is one, since it alone then has to
be filled. Any change in the seats moves pieces between all the workers.
"""

from itertools import count

from lcsud.master.core.events import RemoteJoined
from lcsud.master.core.pieces.matrix import Registry
from lcsud.master.core.roster import SILENCE, Incarnation, Members
from lcsud.master.core.settings import Settings
from lcsud.protocol.messages import Hello

_UNNOTICED = 2 * SILENCE  # seconds for which a loss may be unknown
_SAME_MOMENT = 0.5


class RemoteWorkers:
    def __init__(self, members: Members, registry: Registry, settings: Settings) -> None:
        """Numbers above the local ones are for remote workers."""
        self.lobby: list[RemoteJoined] = []
        """Newcomers that get no seat until the workers of an earlier master have had theirs back."""
        self._members, self._registry, self._settings = members, registry, settings
        self._local, self._tuning = settings.local, settings.tuning
        self._seats = set(members.roster)
        self._never_taken = {worker for worker in members.roster if worker > self._local}
        self._inherited: set[int] = set()  # the seats that an earlier master had
        self._vacant_for: dict[int, float] = {}
        self._added_for: list[float] = []  # the ages of the latest new seats
        self._expects_others = settings.follows_another
        self._gathered_for = 0.0

    @property
    def roster(self) -> tuple[int, ...]:
        """What the cluster's should become."""
        return tuple(sorted(self._seats))

    @property
    def is_gathering(self) -> bool:
        """Workers of an earlier master may still be on their way back."""
        are_expected = self._never_taken or (self._expects_others and not self._inherited)
        return bool(are_expected) and self._gathered_for < self._tuning.gathering_seconds

    @property
    def awaits_takeover(self) -> bool:
        """Workers hold an earlier master's pieces, of which this one knows nothing yet."""
        return bool(self._inherited) and not (self._registry.matrices or self._registry.named_before)

    def is_expected(self, worker: int) -> bool:
        """Whether nobody has had this seat yet, under this master or the last."""
        return worker in self._never_taken - self._inherited

    def all_there_are(self) -> int:
        """N, but without any lost workers by which an earlier master's cluster was larger than this one."""
        size = len(self._members.roster)
        lost = (self._never_taken & self._inherited).intersection(self._members.roster)
        return max(size - len(lost), min(size, self._settings.workers))

    def connected(self) -> list[Incarnation]:
        return [member for member in self._members if member.worker > self._local]

    def must_wait(self, hello: Hello) -> bool:
        self._expects_others |= bool(hello.roster)
        return self._expects_others and self.is_gathering and not hello.roster

    def take_lobby(self) -> list[RemoteJoined]:
        """Those who have waited long enough."""
        if self.is_gathering:
            return []
        waiting, self.lobby = self.lobby, []
        return waiting

    def earlier(self, hello: Hello) -> Incarnation | None:
        """The same process on a link that it has given up, if the master has not yet."""
        return next((member for member in self.connected() if member.hello.name == hello.name), None)

    def seat(self, hello: Hello) -> int:
        """The number for one that joins. A silent worker that has it is to be given up."""
        members, own = self._members, hello.worker
        can_keep_own = own > self._local and own not in members
        is_early = not self._registry.named_before and (self.is_gathering or not self._registry.matrices)
        if can_keep_own and hello.roster and is_early:
            self._seat_as_before({*hello.roster, own})
        if can_keep_own and own in self._seats:
            worker = own
        elif absent := self._absent():
            worker = absent[0]
        else:
            worker = own if can_keep_own else next(n for n in count(self._local + 1) if n not in members)
            self._seats.add(worker)
            self._added_for.append(0.0)
        self._never_taken.discard(worker)
        return worker

    def tick(self, seconds: float) -> list[Incarnation]:
        """Gives up seats, so that the rest regain their full tolerance. Returns the workers that are lost."""
        members, forget = self._members, self._tuning.forget_seconds
        self._gathered_for += seconds if self.lobby or members.up else 0.0
        self._added_for = [age + seconds for age in self._added_for if age < _UNNOTICED]
        self._vacant_for = {worker: self._vacant_for.get(worker, 0.0) + seconds for worker in self._vacant()}
        lost = [member for member in self.connected() if member.silence > forget]
        if self._can_do_with(self._seats & members.up):
            replaced = list(filter(self._take_replacement, self._absent()))
            self._seats -= {*replaced, *(n for n, waited in self._vacant_for.items() if waited >= forget)}
            lost += [members[n] for n in replaced if n in members and members[n] not in lost]
        return lost

    def unseat_those_with_notice(self) -> None:
        """If the others can do without them. Empty seats go too, or the others would lack their pieces."""
        leaving = {member.worker for member in self.connected() if member.has_notice}
        if self.awaits_takeover or not self._can_do_with((self._seats & self._members.up) - leaving):
            self._seats |= leaving.intersection(self._members.roster)  # more may have got notice since
        elif leaving & self._seats:
            self._seats -= leaving.union(self._vacant())

    def _seat_as_before(self, roster: set[int]) -> None:
        """An earlier master's seats take the place of those that were merely expected."""
        new = {worker for worker in roster if worker > self._local} - self._seats
        self._inherited |= roster
        self._seats = (self._seats - (self._never_taken - self._inherited)) | new
        self._never_taken = (self._never_taken & self._seats) | new

    def _take_replacement(self, worker: int) -> bool:
        """Whether a newcomer got a new seat only because this one's loss was not known yet."""
        absent_for = self._members[worker].silence if worker in self._members else self._vacant_for[worker]
        for age in self._added_for:
            if age <= absent_for + _SAME_MOMENT:
                self._added_for.remove(age)
                return True
        return False

    def _vacant(self) -> list[int]:
        return sorted(n for n in self._seats if n > self._local and n not in self._members)

    def _absent(self) -> list[int]:
        """Empty seats, and then those of silent workers. A host that is gone says nothing of it."""
        silent = [one for one in self.connected() if one.worker in self._seats - self._members.up]
        return self._vacant() + [one.worker for one in sorted(silent, key=lambda one: -one.silence)]

    def _can_do_with(self, workers: set[int]) -> bool:
        roster, matrices = tuple(sorted(workers)), self._registry.matrices.values()
        is_enough = len(roster) >= self._settings.tolerance.threshold
        return is_enough and all(matrix.spec.fits_on(roster) for matrix in matrices)
