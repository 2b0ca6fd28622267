"""Callers who want to know what the workers hold under a name, before they place a matrix of that name."""

from dataclasses import dataclass, field
from itertools import count
from typing import Any

from lcsud.master.core.attempts import Attempt, FillTimer
from lcsud.master.core.commands import Command, Finish
from lcsud.master.core.events import Inquire
from lcsud.master.core.members.remote import RemoteWorkers
from lcsud.master.core.pieces.matrix import Registry
from lcsud.master.core.roster import Incarnation, Members
from lcsud.master.core.settings import Settings
from lcsud.protocol import messages as m


@dataclass(slots=True)
class _Inquiry:
    request: Inquire
    attempt: Attempt
    answers: dict[Incarnation, m.Found | None] = field(default_factory=dict)
    """Of those who have been asked."""
    timer: FillTimer = field(default_factory=FillTimer)
    asked_for: float = 0.0


class Inquiries:
    def __init__(
        self,
        members: Members,
        remote: RemoteWorkers,
        registry: Registry,
        settings: Settings,
        commands: list[Command],
    ) -> None:
        self.waiting: dict[int, _Inquiry] = {}
        """By the number that their messages have."""
        self._members, self._remote, self._registry = members, remote, registry
        self._settings, self._commands, self._numbers = settings, commands, count()

    def begin(self, request: Inquire) -> None:
        attempt = Attempt(request.ticket, "placement", self._members, self._settings.timeout)
        self.waiting[next(self._numbers)] = _Inquiry(request, attempt)

    def note(self, member: Incarnation, found: m.Found) -> None:
        if (inquiry := self.waiting.get(found.number)) and member in inquiry.answers:
            inquiry.answers[member] = found

    def advance(self) -> None:
        """No worker is asked until those of an earlier master have had their time to come back.

        With nothing placed, the roster follows them within a tick. Their pieces would not fit any other.
        """
        members = self._members
        is_behind = members.listens and members.roster != self._remote.roster and not self._registry.matrices
        if self._remote.is_gathering or is_behind or not members.up:
            return
        for number, inquiry in list(self.waiting.items()):
            request, answers = inquiry.request, inquiry.answers
            asked = [members[worker] for worker in sorted(members.up)]
            for member in asked:
                if member not in answers:
                    answers[member] = None
                    members.send(member, m.Inquire(number, request.name, request.shares))
            behind = sum(answers[member] is None for member in asked)
            is_overdue = inquiry.asked_for > self._settings.function_seconds
            if inquiry.timer.is_over(len(asked) - behind, behind) or is_overdue:
                del self.waiting[number]
                found = {
                    member.worker: own for member in asked if (own := answers[member]) and self._is_new(own)
                }
                self._commands.append(Finish(request.ticket, found))

    def tick(self, seconds: float) -> None:
        members = self._members
        for number, inquiry in list(self.waiting.items()):
            if inquiry.answers:  # shares take as long as the master's link does, and are worth the wait
                inquiry.timer.age(seconds, master_is_behind=bool(inquiry.request.shares))
                inquiry.asked_for += seconds
            present = len(members.up) + len(self._remote.lobby)
            if reason := inquiry.attempt.reason_to_give_up(seconds, 1, present, members.roster):
                self._fail(number, reason)

    def abandon(self, ticket: Any) -> None:
        for number in [n for n, inquiry in self.waiting.items() if inquiry.request.ticket is ticket]:
            self._fail(number, "it was abandoned")

    def _is_new(self, found: m.Found) -> bool:
        """A worker that was cut off may still have a matrix that this master has released."""
        return bool(found.arrays) and found.matrix_id not in self._registry.named_before

    def _fail(self, number: int, reason: str | Exception) -> None:
        attempt = self.waiting.pop(number).attempt
        self._commands.append(Finish(attempt.ticket, attempt.failure(reason)))
