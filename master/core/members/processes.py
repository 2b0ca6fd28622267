"""Which local processes should run: starting them, replacing them, and backing off from one that crashes."""

import signal
from dataclasses import dataclass
from enum import Enum, auto

from lcsud.coding.tuning import DEFAULT_TUNING, Tuning
from lcsud.master.core.commands import Command, KillProcess, StartProcess
from lcsud.master.core.events import ProcessEnded
from lcsud.master.core.reports import Fault

CRASH_LOOP = 3
"""So many early deaths in a row are reported as such."""
FIRST_START = 60.0
"""Seconds that a process may take to join, until another has shown how long it takes."""

_LONGEST_GOODBYE = 2.0
_EARLY = 3.0  # seconds of life
_LONGEST_BACKOFF = 10.0
_LONGEST_AFTER_KILL = 1.0  # which comes from outside, and says little about the next start


class _State(Enum):
    DUE = auto()
    STARTING = auto()
    JOINED = auto()
    LEAVING = auto()  # it has said goodbye
    EXPELLED = auto()
    STUCK = auto()  # it never joined
    PREEMPTED = auto()
    RETIRED = auto()


_KILLED = (_State.EXPELLED, _State.STUCK, _State.PREEMPTED, _State.RETIRED)


@dataclass(slots=True)
class _Process:
    state: _State = _State.DUE
    wait: float = 0.0
    """Until it is due, or must have left."""
    crashes: int = 0
    """Early deaths in a row, before this one started."""
    replace: bool = False
    """When it ends, even without respawning."""
    away: bool = False
    """It is not started, even when it is due."""
    pid: int | None = None
    age: float = 0.0
    starting_for: float = 0.0
    """Less than its age, if more were starting at once than there are cores."""


@dataclass(frozen=True, slots=True)
class Ending:
    worker: int
    story: str
    """Completes a sentence that begins "worker 3"."""
    retired: bool
    crashes: int
    """Early deaths in a row, this one included."""


class Processes:
    def __init__(
        self, respawn: bool, cores: int, commands: list[Command], tuning: Tuning = DEFAULT_TUNING
    ) -> None:
        self._respawn, self._cores, self._commands = respawn, cores, commands
        self._least_start = tuning.least_start_seconds
        self._processes: dict[int, _Process] = {}
        self._usual_start: float | None = None

    def workers(self) -> set[int]:
        """Those that have a process, or will."""
        return set(self._processes)

    def pids(self) -> dict[int, int]:
        live = {n: one.pid for n, one in self._processes.items() if one.pid and one.state not in _KILLED}
        return dict(sorted(live.items()))

    def away(self) -> set[int]:
        return {worker for worker, process in self._processes.items() if process.away}

    def starting(self) -> set[int]:
        return {worker for worker, process in self._processes.items() if process.state is _State.STARTING}

    def any_retiring(self) -> bool:
        return any(process.state is _State.RETIRED for process in self._processes.values())

    def want(self, worker: int) -> bool:
        """Start the worker now unless it has a process, and say whether it had none."""
        process = self._processes.get(worker)
        if process and process.state is not _State.DUE:
            process.replace = process.state in _KILLED
            return False
        self._processes[worker] = _Process()
        self._start(worker)
        return True

    def preempt(self, worker: int) -> bool:
        """Keep it away, and say whether it has a process that has yet to end."""
        process = self._processes.setdefault(worker, _Process())
        if is_running := process.state is not _State.DUE:
            self._kill(worker, _State.PREEMPTED)
        process.away = True
        return is_running

    def restore(self, worker: int) -> bool:
        """Says whether it is left with the process that it had."""
        is_new = self.want(worker)
        process = self._processes[worker]
        process.away = False
        return not (is_new or process.replace)

    def expel(self, worker: int) -> None:
        """Its end is then noticed, and it is replaced, like any other."""
        if self._processes[worker].state is _State.JOINED:
            self._kill(worker, _State.EXPELLED)

    def leaving(self, worker: int) -> None:
        process = self._processes[worker]
        if process.state is _State.JOINED:
            process.state, process.wait = _State.LEAVING, _LONGEST_GOODBYE

    def retire(self, worker: int) -> None:
        """End it for good. It holds nothing worth saving."""
        if self._processes[worker].state is _State.DUE:
            del self._processes[worker]
        else:
            self._kill(worker, _State.RETIRED)

    def started(self, worker: int, pid: int) -> None:
        self._processes[worker].pid = pid

    def joined(self, worker: int) -> bool:
        """Says whether the process is still wanted, and was not there before."""
        process = self._processes.get(worker)
        if not process or process.state is not _State.STARTING:
            return False
        process.state, self._usual_start = _State.JOINED, process.starting_for
        return True

    def ended(self, event: ProcessEnded) -> Ending:
        process = self._processes.pop(event.worker)
        stuck, retired = process.state is _State.STUCK, process.state is _State.RETIRED
        on_purpose = retired or process.state is _State.PREEMPTED
        early = stuck or (event.status != 0 and process.age < _EARLY and not on_purpose)
        crashes = process.crashes + 1 if early else 0
        if process.away:
            self._processes[event.worker] = _Process(away=True)
        elif process.replace or (self._respawn and not retired):
            longest = _LONGEST_AFTER_KILL if event.status == -signal.SIGKILL else _LONGEST_BACKOFF
            backoff = min(longest, 0.05 * 2 ** min(crashes, 10)) if crashes > 1 else 0.0
            self._processes[event.worker] = _Process(wait=backoff, crashes=crashes)
        return Ending(event.worker, _story(event, stuck), retired, crashes)

    def tick(self, seconds: float) -> list[Fault]:
        """Returns a fault for each that has taken too long to join. It is killed, and started again."""
        starting = len(self.starting())
        allowed = FIRST_START if self._usual_start is None else max(self._least_start, 4 * self._usual_start)
        faults = []
        for worker, process in self._processes.items():
            process.wait -= seconds
            if process.state is _State.DUE:
                if process.wait <= 0 and not process.away:
                    self._start(worker)
                continue
            process.age += seconds
            if process.state is _State.LEAVING and process.wait <= 0:
                self._kill(worker, _State.EXPELLED)
            elif process.state is _State.STARTING:
                process.starting_for += seconds * min(1.0, self._cores / starting)
                # Each is given longer than the last, as the host may just be busier than it was.
                if process.starting_for > allowed * 2 ** min(process.crashes, 4):
                    self._kill(worker, _State.STUCK)
                    faults.append(Fault(worker, "frozen", f"had not joined after {process.age:.0f} s"))
        return faults

    def _start(self, worker: int) -> None:
        self._processes[worker].state = _State.STARTING
        self._commands.append(StartProcess(worker))

    def _kill(self, worker: int, state: _State) -> None:
        process = self._processes[worker]
        process.state, process.replace, process.away = state, state is _State.STUCK, False
        self._commands.append(KillProcess(worker))


def _story(event: ProcessEnded, stuck: bool) -> str:
    status = event.status
    if stuck:
        how = "was ended for taking too long to join"
    elif status is None:
        return f"could not be started: {event.stderr}" if event.stderr else "could not be started"
    elif status == 0:
        how = "was given notice (SIGTERM)"
    elif status > 0:
        how = f"exited with status {status}"
    else:
        how = f"was killed by {next((one.name for one in signal.Signals if one == -status), -status)}"
    return f"{how}; its last output was: {event.stderr}" if event.stderr else how
