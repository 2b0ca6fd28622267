"""Callers who are waiting for the workers' first pass over a matrix of integers, before it is placed."""

from dataclasses import replace
from typing import Any

from lcsud.master.core.attempts import Attempt
from lcsud.master.core.commands import Command, Finish
from lcsud.master.core.events import Sum
from lcsud.master.core.pieces.worker_feed import WorkerFeed
from lcsud.master.core.roster import Incarnation, Members


class Summings:
    def __init__(self, members: Members, feed: WorkerFeed, timeout: float, commands: list[Command]) -> None:
        self.waiting: dict[int, Attempt] = {}
        """By the matrix's id."""
        self._members, self._feed, self._timeout, self._commands = members, feed, timeout, commands

    def begin(self, request: Sum) -> None:
        matrix_id = request.matrix_id
        self.waiting[matrix_id] = Attempt(request.ticket, "placement", self._members, self._timeout)
        brief = replace(request.brief, recipe=request.first_pass.name)
        self._feed.begin(matrix_id, brief, request.first_pass, dict.fromkeys(self._members.roster, ()))
        self._feed.advance(matrix_id)

    def advance(self) -> None:
        for matrix_id in list(filter(self._feed.is_examined, self.waiting)):
            self._feed.end(matrix_id)
            self._commands.append(Finish(self.waiting.pop(matrix_id).ticket))

    def tick(self, seconds: float) -> None:
        members = self._members
        for matrix_id, attempt in list(self.waiting.items()):
            if reason := attempt.reason_to_give_up(seconds, 1, len(members.up), members.roster):
                self.fail(matrix_id, reason)

    def note_loss(self, member: Incarnation) -> None:
        for attempt in self.waiting.values():
            attempt.note_loss(member)

    def abandon(self, ticket: Any) -> None:
        for matrix_id in [one for one, attempt in self.waiting.items() if attempt.ticket is ticket]:
            self.fail(matrix_id, "it was abandoned")

    def fail(self, matrix_id: int, reason: str | Exception) -> None:
        attempt = self.waiting.pop(matrix_id)
        self._feed.drop(matrix_id)
        self._commands.append(Finish(attempt.ticket, attempt.failure_to_place(reason)))
