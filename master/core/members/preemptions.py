"""Workers that the user takes away and brings back, and the callers who are waiting for either."""

from collections.abc import Iterable
from typing import Any

from lcsud.coding.errors import ClusterError, InputError
from lcsud.master.core.commands import Command, Finish
from lcsud.master.core.events import Preempt, Restore
from lcsud.master.core.members.processes import Processes
from lcsud.master.core.members.waits import Waits
from lcsud.master.core.roster import Members


class Preemptions:
    def __init__(self, members: Members, processes: Processes, waits: Waits, commands: list[Command]) -> None:
        self._members, self._processes, self._waits, self._commands = members, processes, waits, commands
        self._leaving: dict[Any, set[int]] = {}  # by ticket, the workers whose processes have yet to end

    def preempt(self, request: Preempt) -> list[int]:
        """Returns those of the workers that were not away already."""
        if self._refused(request.ticket, request.workers):
            return []
        away = self._processes.away()
        if running := {worker for worker in request.workers if self._processes.preempt(worker)}:
            self._leaving[request.ticket] = running
        else:
            self._commands.append(Finish(request.ticket))
        return [worker for worker in request.workers if worker not in away]

    def restore(self, request: Restore, now: float) -> None:
        """The worker comes back even if the wait is abandoned."""
        if self._refused(request.ticket, [request.worker]):
            return
        worker, members, processes = request.worker, self._members, self._processes
        deadline, has_old_process = now + request.seconds, processes.restore(worker)

        def is_back(now: float) -> bool | ClusterError:
            nonlocal has_old_process
            is_unwanted = worker in processes.away() or worker not in members.roster
            if is_unwanted or (worker in self._waits.filled() and not members[worker].is_in_doubt):
                return True
            if worker not in processes.workers():
                if not has_old_process:
                    return ClusterError(members.absences((worker,)), "restore it again")
                has_old_process = processes.restore(worker)  # that one was leaving, or had just died
            elif now >= deadline:
                reason = members.absences((worker,)) or "it is still being sent its pieces"
                problem = f"worker {worker} is not back after {request.seconds:g} s: {reason}"
                return ClusterError(
                    f"{problem}. It is used as soon as it is", "wait_for_workers can wait longer"
                )
            return False

        self._waits.conditions[request.ticket] = is_back

    def note_ending(self, worker: int) -> None:
        for ticket, running in list(self._leaving.items()):
            running.discard(worker)
            if not running:
                del self._leaving[ticket]
                self._commands.append(Finish(ticket))

    def _refused(self, ticket: Any, workers: Iterable[int]) -> bool:
        """A change of size may have come first."""
        if gone := [worker for worker in workers if worker not in self._members.roster]:
            error = InputError(f"there is no worker {gone[0]} any more, as the cluster has shrunk")
            self._commands.append(Finish(ticket, error))
        return bool(gone)
