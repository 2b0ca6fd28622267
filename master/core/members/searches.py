"""Before the roster follows remote workers: finding what they must store for a user's own assignment.

That search calls the user's function, so it is a job. If it fails or hangs, the workers store whole shards,
which suit any assignment. For `place` and `scale`, the caller's own thread has done the search.
"""

from lcsud.coding.errors import Error
from lcsud.master.core.commands import Command, Warn
from lcsud.master.core.jobs import SearchStorage
from lcsud.master.core.pieces.matrix import Registry


class Searches:
    def __init__(self, registry: Registry, patience: float, commands: list[Command]) -> None:
        self._matrices, self._patience, self._commands = registry.matrices, patience, commands
        self._roster: tuple[int, ...] = ()
        self._running: dict[int, float] = {}  # seconds for which each matrix's job has run
        self._given_up: set[int] = set()

    def are_over(self, roster: tuple[int, ...]) -> bool:
        """Starts those that have not begun."""
        if roster != self._roster:
            self._roster, self._running, self._given_up = roster, {}, set()
        for matrix in self._matrices.values():
            is_begun = matrix.id in self._running or matrix.id in self._given_up
            if not is_begun and matrix.spec.needs_search(roster):
                self._running[matrix.id] = 0.0
                self._commands.append(SearchStorage(matrix.id, matrix.spec, roster))
        return not self._running

    def tick(self, seconds: float) -> None:
        for matrix_id in list(self._running):
            self._running[matrix_id] += seconds
            if self._running[matrix_id] > self._patience:
                self._give_up(matrix_id, f"its assignment has not answered in {self._patience:g} s")

    def end(self, job: SearchStorage, error: Exception | None) -> None:
        if job.roster != self._roster or job.matrix_id not in self._running:
            return
        if error:
            self._give_up(job.matrix_id, error.cause if isinstance(error, Error) else repr(error))
        else:
            del self._running[job.matrix_id]

    def _give_up(self, matrix_id: int, reason: str) -> None:
        del self._running[matrix_id]
        self._given_up.add(matrix_id)
        workers = len(self._roster)
        self._commands.append(
            Warn(f"on {workers} workers, a matrix will be stored in whole shards: {reason}")
        )
