"""What each worker is doing, for those who watch a cluster."""

from dataclasses import dataclass
from enum import StrEnum, auto

from lcsud.master.core.members.processes import Processes
from lcsud.master.core.pieces.refills import Refills
from lcsud.master.core.roster import Members


class State(StrEnum):
    READY = auto()
    FILLING = auto()
    """It has joined, and lacks some of its pieces."""
    JOINING = auto()
    FROZEN = auto()
    DEAD = auto()
    AWAY = auto()
    """Preempted, until it is restored."""


@dataclass(frozen=True, slots=True)
class Status:
    state: State
    pid: int | None
    link: int | None
    """Another one means another incarnation."""


def statuses(members: Members, processes: Processes, refills: Refills) -> dict[int, Status]:
    pids, away, starting = processes.pids(), processes.away(), processes.starting()

    def state(worker: int) -> State:
        if worker in members.up:
            matrices = [one for one in refills.in_doubt(members[worker]) if worker in one.layout]
            return State.READY if all(worker in one.ready for one in matrices) else State.FILLING
        if worker in members:
            return State.FROZEN
        return State.AWAY if worker in away else State.JOINING if worker in starting else State.DEAD

    return {
        worker: Status(state(worker), pids.get(worker), members[worker].link if worker in members else None)
        for worker in members.roster
    }
