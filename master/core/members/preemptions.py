"""Workers that the user takes away and brings back, and the callers who are waiting for either."""

from dataclasses import dataclass
from typing import Any

from lcsud.coding.errors import ClusterError, InputError
from lcsud.master.core.commands import Command, Finish
from lcsud.master.core.events import Preempt, Restore
from lcsud.master.core.members.processes import Processes
from lcsud.master.core.members.waits import Waits
from lcsud.master.core.roster import Incarnation, Members


@dataclass(eq=False, slots=True)
class _Return:
    """A worker that seems to be running may be leaving, or may have died a moment ago."""

    request: Restore
    deadline: float
    has_old_process: bool
    """If that ends, another is started."""
    pinged: dict[Incarnation, int]
    """How much it must have read to show that it is alive."""


class Preemptions:
    def __init__(self, members: Members, processes: Processes, waits: Waits, commands: list[Command]) -> None:
        self._members, self._processes, self._waits, self._commands = members, processes, waits, commands
        self._leaving: list[Preempt] = []
        self._returning: list[_Return] = []

    def preempt(self, request: Preempt) -> bool:
        """Says whether the worker was not away already."""
        if self._refused(request):
            return False
        is_news = request.worker not in self._processes.away()
        if self._processes.preempt(request.worker):
            self._leaving.append(request)
        else:
            self._commands.append(Finish(request.ticket))
        return is_news

    def restore(self, request: Restore, now: float) -> None:
        """If the worker is connected, it must just have been pinged."""
        if not self._refused(request):
            pinged = {member: member.sent for member in self._members if member.worker == request.worker}
            has_old_process = self._processes.restore(request.worker)
            self._returning.append(_Return(request, now + request.seconds, has_old_process, pinged))

    def note_ending(self, worker: int) -> None:
        self._commands += [Finish(request.ticket) for request in self._leaving if request.worker == worker]
        self._leaving = [request for request in self._leaving if request.worker != worker]

    def advance(self, now: float) -> None:
        for waiting in list(self._returning):
            worker, members = waiting.request.worker, self._members
            is_unwanted = worker in self._processes.away() or worker not in members.roster
            has_answered = worker in members and members[worker].seen >= waiting.pinged.get(
                members[worker], 0
            )
            if is_unwanted or (has_answered and worker in self._waits.available()):
                self._end(waiting, None)
            elif worker not in self._processes.workers() and waiting.has_old_process:
                waiting.has_old_process = self._processes.restore(worker)
            elif worker not in self._processes.workers():
                self._end(waiting, ClusterError(f"{members.absences((worker,))}", "restore it again"))
            elif now >= waiting.deadline:
                reason = members.absences((worker,)) or "it is still being sent its pieces"
                self._end(
                    waiting,
                    ClusterError(
                        f"worker {worker} is not back after {waiting.request.seconds:g} s: {reason}. "
                        "It is used as soon as it is",
                        "wait_for_workers can wait longer",
                    ),
                )

    def abandon(self, ticket: Any) -> None:
        """The worker comes back all the same."""
        for waiting in [waiting for waiting in self._returning if waiting.request.ticket is ticket]:
            self._end(waiting, ClusterError("the wait was abandoned"))

    def _refused(self, request: Preempt | Restore) -> bool:
        """A change of size may have come first."""
        if is_gone := request.worker not in self._members.roster:
            error = InputError(f"there is no worker {request.worker} any more, as the cluster has shrunk")
            self._commands.append(Finish(request.ticket, error))
        return is_gone

    def _end(self, waiting: _Return, error: Exception | None) -> None:
        self._returning.remove(waiting)
        self._commands.append(Finish(waiting.request.ticket, error))
