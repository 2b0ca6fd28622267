"""Changes of the roster, each as a transaction.

1. PREPARING. Missing processes are started, and every worker is sent what the new layouts give it, on
   top of what it has. Rounds use the old layouts. Only this stage can fail, and then all that it added
   is taken away again. One change at a time is in it; others queue.
2. DRAINING. The roster and all layouts have switched at once. Rounds on the old layouts finish.
3. CLEARING. Pieces and processes that nothing needs any more go.

Remote workers come and go unasked. A change that follows them is normally finished before the next is begun,
since one that started afresh for each of them might never end.
"""

from collections import deque
from collections.abc import Mapping
from dataclasses import dataclass, field
from enum import Enum, auto
from typing import Any

from lcsud.master.core.attempts import Attempt, FillTimer
from lcsud.master.core.commands import Command, Finish
from lcsud.master.core.members.processes import CRASH_LOOP, FIRST_START, Ending, Processes
from lcsud.master.core.members.searches import Searches
from lcsud.master.core.pieces.backlog import RETRY
from lcsud.master.core.pieces.matrix import Registry
from lcsud.master.core.pieces.refills import Refills
from lcsud.master.core.roster import Incarnation, Members
from lcsud.master.core.rounds.round import Round
from lcsud.master.core.settings import MatrixSpec

_YOUNG = 0.25  # seconds in which a change has done too little to be worth finishing


class _Stage(Enum):
    PREPARING = auto()
    DRAINING = auto()
    CLEARING = auto()


@dataclass(eq=False, slots=True)
class _Resize:
    attempt: Attempt
    """Without a ticket, it only follows the remote workers, and never gives up."""
    roster: tuple[int, ...]
    awaited: set[int]
    """Local workers that have yet to show that they are running."""
    stage: _Stage = _Stage.PREPARING
    needed: int = 0
    """Workers, by the matrix that needs most."""
    started: set[int] = field(default_factory=set)
    settled: set[Incarnation] = field(default_factory=set)
    """At some moment of this stage, each had nothing left to be sent or to confirm."""
    timer: FillTimer = field(default_factory=FillTimer)
    age: float = 0.0
    starting_for: float = 0.0
    error: Exception | None = None


class Resizes:
    def __init__(
        self,
        members: Members,
        processes: Processes,
        registry: Registry,
        refills: Refills,
        rounds: Mapping[int, Round],
        searches: Searches,
        timeout: float,
        commands: list[Command],
    ) -> None:
        self._members, self._processes, self._refills, self._rounds = members, processes, refills, rounds
        self._matrices, self._timeout, self._commands = registry.matrices, timeout, commands
        self._searches = searches
        self._queue: deque[_Resize] = deque()
        self._preparing: _Resize | None = None
        self._finishing: list[_Resize] = []
        self._pause = 0.0  # seconds until the remote workers are followed again, after a job has failed

    @property
    def busy(self) -> bool:
        return bool(self._preparing or self._finishing or self._queue)

    @property
    def next_roster(self) -> tuple[int, ...] | None:
        return self._preparing.roster if self._preparing else None

    def request(self, ticket: Any, what: str, roster: tuple[int, ...], local: set[int]) -> None:
        attempt = Attempt(ticket, what, self._members, self._timeout)
        self._queue.append(_Resize(attempt, roster, awaited=local))

    def follow(self, roster: tuple[int, ...]) -> None:
        """Head for this roster: now, or once the change that is under way has ended."""
        resize = self._preparing
        if (
            resize
            and resize.attempt.ticket is None
            and resize.roster != roster
            and self._may_turn(resize, roster)
        ):
            if roster == self._members.roster:
                self.fail("the workers are as they were")
            elif self._searches.are_over(roster):
                resize.roster, resize.settled, resize.timer = roster, set(), FillTimer()
                self._prepare(resize)
        is_free = not (self._preparing or self._queue or self._pause > 0)
        if is_free and roster != self._members.roster and self._searches.are_over(roster):
            self.request(None, "change of size", roster, local=set())

    def uses(self, worker: int) -> bool:
        """Whether any matrix is laid out over it: now, next, or in a round that is still running."""
        layouts = (layout for one in self._matrices.values() for layout in (one.layout, one.next_layout))
        is_in_old = any(worker in roster for roster in self._old_layouts())
        return is_in_old or any(layout and worker in layout for layout in layouts)

    def note_placing(self, spec: MatrixSpec) -> None:
        if not (resize := self._preparing):
            return
        resize.needed = max(resize.needed, spec.redundancy.needed)
        if resize.attempt.ticket is not None and (reason := spec.why_cannot_move_to(resize.roster)):
            self.fail(reason)

    def note_loss(self, member: Incarnation) -> None:
        if self._preparing:
            self._preparing.attempt.note_loss(member)

    def note_ending(self, ending: Ending) -> None:
        resize, worker = self._preparing, ending.worker
        if not resize or worker not in resize.awaited:
            return
        replaced = worker in self._processes.workers()
        if ending.crashes >= CRASH_LOOP or (worker in resize.started and not replaced):
            self.fail(f"worker {worker} did not start: it {ending.story}")
        elif not replaced:
            self._start(resize, worker)

    def abandon(self, ticket: Any) -> None:
        """Once the roster has switched, the rest goes on."""
        if self._preparing and self._preparing.attempt.ticket is ticket:
            self.fail("it was abandoned")
        for resize in [resize for resize in self._queue if resize.attempt.ticket is ticket]:
            self._queue.remove(resize)
            self._commands.append(Finish(ticket, resize.attempt.failure("it was abandoned")))

    def fail(self, reason: str | Exception) -> None:
        """The change that is being prepared, if any."""
        if resize := self._preparing:
            self._preparing, resize.error = None, resize.attempt.failure(reason)
            self._pause = RETRY if isinstance(reason, Exception) else 0.0
            for matrix in self._matrices.values():
                matrix.prepare_for(None)
            self._finishing.append(resize)
            self._clear(resize)

    def advance(self) -> None:
        while self._preparing or self._queue:
            if not self._preparing:
                self._begin(self._queue.popleft())
            elif self._is_prepared(self._preparing):
                self._switch(self._preparing)
            else:
                break
        for resize in list(self._finishing):
            if resize.stage is _Stage.DRAINING and not self._old_layouts():
                self._refills.recall_loans()
                self._clear(resize)
            if resize.stage is _Stage.CLEARING and self._is_clear(resize):
                self._finishing.remove(resize)
                if resize.attempt.ticket is not None:
                    self._commands.append(Finish(resize.attempt.ticket, resize.error))

    def tick(self, seconds: float) -> None:
        self._pause -= seconds
        for switched in self._finishing:
            switched.timer.age(seconds, master_is_behind=False)
        resize = self._preparing
        if not resize:
            return
        resize.age += seconds
        if absent := sorted(worker for worker in resize.awaited if worker not in self._members):
            resize.starting_for += seconds
            if resize.starting_for > max(self._timeout, FIRST_START + len(resize.roster)):
                self.fail(f"workers {absent} did not start in time; is this host overloaded?")
            return
        _, behind = self._progress(resize)
        resize.timer.age(seconds, self._refills.is_behind(behind))
        present = len(self._members.up.intersection(resize.roster))
        reason = resize.attempt.reason_to_give_up(seconds, resize.needed, present, resize.roster)
        if reason and resize.attempt.ticket is not None:
            self.fail(reason)

    def _begin(self, resize: _Resize) -> None:
        members, matrices = self._members, self._matrices.values()
        refusals = (matrix.spec.why_cannot_move_to(resize.roster) for matrix in matrices)
        if resize.attempt.ticket is not None and (refusal := next(filter(None, refusals), None)):
            self._commands.append(Finish(resize.attempt.ticket, refusal))
            return
        self._preparing = resize
        resize.needed = max((matrix.spec.redundancy.needed for matrix in matrices), default=0)
        resize.awaited -= self._processes.away()
        for worker in sorted(resize.awaited):
            self._start(resize, worker)
            members.doubt(worker, self._rounds)
        self._prepare(resize)

    def _prepare(self, resize: _Resize) -> None:
        for matrix in self._matrices.values():
            matrix.prepare_for(resize.roster)
        self._refills.revisit(self._matrices)

    def _may_turn(self, resize: _Resize, roster: tuple[int, ...]) -> bool:
        """To another roster. Workers with notice cannot wait for a change that does nothing for them."""
        _, behind = self._progress(resize)
        is_stuck = not behind or resize.timer.has_stalled
        return (
            resize.age < _YOUNG or is_stuck or (self._relieves(roster) and not self._relieves(resize.roster))
        )

    def _relieves(self, roster: tuple[int, ...]) -> bool:
        """Whether it leaves out any worker that has notice, and is still at work."""
        left_out = self._members.up.intersection(self._members.roster).difference(roster)
        return any(self._members[worker].has_notice for worker in left_out)

    def _start(self, resize: _Resize, worker: int) -> None:
        if self._processes.want(worker):
            resize.started.add(worker)

    def _is_prepared(self, resize: _Resize) -> bool:
        members = self._members
        resize.awaited -= self._processes.away()
        resize.awaited -= {member.worker for member in members if not member.is_in_doubt}
        if any(worker not in members for worker in resize.awaited):
            return False
        done, behind = self._progress(resize)
        is_over = resize.timer.is_over(len(done), len(behind))
        return is_over and len(done) >= resize.needed and not (behind and self._relieves(resize.roster))

    def _switch(self, resize: _Resize) -> None:
        self._members.set_roster(resize.roster)
        for matrix in self._matrices.values():
            matrix.switch_layout()
        self._preparing, resize.stage = None, _Stage.DRAINING
        self._finishing.append(resize)

    def _clear(self, resize: _Resize) -> None:
        resize.stage, resize.roster = _Stage.CLEARING, self._members.roster
        resize.awaited, resize.settled, resize.timer = set(), set(), FillTimer()
        in_use = {*self._members.roster, *(self.next_roster or ())}.union(*self._old_layouts())
        for worker in sorted(self._processes.workers() - in_use):
            self._processes.retire(worker)
        self._refills.revisit(self._matrices)

    def _is_clear(self, resize: _Resize) -> bool:
        done, behind = self._progress(resize)
        return resize.timer.is_over(len(done), len(behind) or int(self._processes.any_retiring()))

    def _old_layouts(self) -> list[tuple[int, ...]]:
        """The rosters of those that rounds are still running on."""
        layouts = (one.layout for one in self._rounds.values() if one.layout is not one.matrix.layout)
        return [layout.roster for layout in layouts if layout]

    def _progress(self, resize: _Resize) -> tuple[set[int], set[int]]:
        """The workers that are up, as those that are done with this stage and those that are behind."""
        present = [self._members[worker] for worker in resize.roster if worker in self._members.up]
        resize.settled.update(filter(self._refills.is_settled, present))
        done = {member.worker for member in present if member in resize.settled} - resize.awaited
        return done, {member.worker for member in present} - done
