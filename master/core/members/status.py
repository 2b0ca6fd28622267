"""What each worker is doing, for those who watch a cluster."""

from dataclasses import dataclass
from enum import StrEnum, auto

from lcsud.coding import spans
from lcsud.master.core.members.processes import Processes
from lcsud.master.core.members.remote import RemoteWorkers
from lcsud.master.core.pieces.matrix import Registry
from lcsud.master.core.pieces.refills import Refills
from lcsud.master.core.reports import WorkerStatus
from lcsud.master.core.roster import Members
from lcsud.master.core.rounds.running import Rounds

_LATE = 0.1  # seconds after a round's end by which any healthy worker's results have come


class State(StrEnum):
    READY = auto()
    FILLING = auto()
    """It has joined, and lacks some of its pieces."""
    LEAVING = auto()
    """It has notice, and works on until the others can do without it."""
    JOINING = auto()
    """Its process is starting, or it is expected from another host."""
    FROZEN = auto()
    DEAD = auto()
    AWAY = auto()
    """Preempted, until it is restored."""


@dataclass(frozen=True, slots=True)
class Status:
    """The little that can be asked for many times a second."""

    state: State
    pid: int | None
    """Of a local worker."""
    link: int | None
    """Another one means another incarnation."""


@dataclass(frozen=True, slots=True)
class Statuses:
    members: Members
    processes: Processes
    remote: RemoteWorkers
    registry: Registry
    refills: Refills
    rounds: Rounds

    def brief(self) -> dict[int, Status]:
        """Of the roster, and of remote workers that are on their way into it or out of it."""
        members, pids = self.members, self.processes.pids()
        others = {member.worker for member in members} - members.local
        absent = dict.fromkeys(self.processes.starting(), State.JOINING)
        absent |= dict.fromkeys(self.processes.away(), State.AWAY)
        return {
            worker: Status(self._state(worker), pids.get(worker), members[worker].link)
            if worker in members
            else Status(absent.get(worker, self._absence(worker)), pids.get(worker), None)
            for worker in sorted(others.union(members.roster))
        }

    def full(self) -> dict[int, WorkerStatus]:
        return {worker: self._details(worker, status) for worker, status in self.brief().items()}

    def _state(self, worker: int) -> State:
        members = self.members
        if worker not in members.up:
            return State.FROZEN
        if members[worker].has_notice:
            return State.LEAVING
        matrices = [one for one in self.refills.in_doubt(members[worker]) if worker in one.layout]
        is_ready = worker in members.roster and all(worker in one.ready for one in matrices)
        return State.READY if is_ready else State.FILLING

    def _absence(self, worker: int) -> State:
        return State.JOINING if self.remote.is_expected(worker) else State.DEAD

    def _details(self, worker: int, status: Status) -> WorkerStatus:
        if worker not in self.members:
            return WorkerStatus(status.state.value, None, status.pid, bytes=0, filled=0.0, late=False)
        member, held, wanted, lacking = self.members[worker], 0, 0, 0
        for matrix in self.registry.matrices.values():
            code, holdings = matrix.code, matrix.holdings.get(worker)
            pieces = (
                matrix.layout.target(worker, code.ruler) if worker in matrix.layout else matrix.wanted(worker)
            )
            missing = spans.subtract(pieces, holdings.confirmed) if holdings else pieces
            held += sum(map(code.bytes_of, holdings.confirmed)) if holdings else 0
            wanted += sum(map(code.bytes_of, pieces))
            lacking += sum(map(code.bytes_of, missing))
        was_rescued = any(worker in history.punctuality.late for history in self.rounds.histories.values())
        return WorkerStatus(
            state=status.state.value,
            host=member.hello.host,
            pid=status.pid or member.hello.pid,
            bytes=held,
            filled=1 - lacking / wanted if wanted else float(status.state is not State.FILLING),
            late=was_rescued or self.members.now > member.missed_at + _LATE,
        )
