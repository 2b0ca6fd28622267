"""What has happened to the workers since the last look, in words."""

import contextlib
from collections.abc import Iterator
from dataclasses import replace
from itertools import takewhile

import psutil

from lcsud.master.core import events
from lcsud.master.core.members.status import State, Status
from lcsud.master.core.reports import Fault
from lcsud.master.shell.loop import Shell


class Watch:
    def __init__(self, shell: Shell) -> None:
        """Faults from before now are no news."""
        self._shell = shell
        self._last_fault: Fault | None = next(reversed(list(shell.faults)), None)
        self.statuses = self._statuses()

    def news(self) -> list[str]:
        before, self.statuses = self.statuses, self._statuses()
        faults = list(
            takewhile(lambda fault: fault is not self._last_fault, reversed(list(self._shell.faults)))
        )
        if faults:
            self._last_fault = faults[0]
        news = [
            f"{fault}, and is set aside" if fault.kind == "frozen" else str(fault)
            for fault in reversed(faults)
            if fault.kind in ("lost", "frozen")  # the logger tells of the others
        ]
        for worker in sorted(before.keys() | self.statuses.keys()):
            news += [
                f"worker {worker} {what}" for what in changes(before.get(worker), self.statuses.get(worker))
            ]
        return news

    def _statuses(self) -> dict[int, Status]:
        known: dict[int, Status] = self._shell.ask(events.GetStatuses)
        return {
            worker: replace(status, state=State.FROZEN) if is_stopped(status.pid) else status
            for worker, status in known.items()
        }


def changes(old: Status | None, new: Status | None) -> Iterator[str]:
    """Losses are left out: their faults say more."""
    if not new:
        if old and old.state is not State.LEAVING:
            yield "is let go, as the cluster shrinks"
        return
    if not old:
        yield f"is added, as PID {new.pid}" if new.pid else "has joined"
        return
    if new.pid and new.pid != old.pid:
        yield f"is {'restored, as' if old.state is State.AWAY else 'replaced by'} PID {new.pid}"
    elif not new.pid and new.link not in (None, old.link):
        yield "has joined" if old.state is State.JOINING else "has joined again"
    if new.state is State.LEAVING and old.state is not State.LEAVING:
        yield "has notice, and works on until the others can do without it"
    is_same = new.pid == old.pid if new.pid else new.link == old.link
    was_frozen = is_same and old.state is State.FROZEN
    if new.state is State.FROZEN and new.pid and not was_frozen:
        yield "is frozen"
    if was_frozen and new.state not in (State.FROZEN, State.DEAD):
        yield "is running again"
    if new.state is State.READY and (old.state is State.FILLING or (new.pid and new.link != old.link)):
        yield "is refilled, and back at work" if new.pid else "has its pieces"


def is_stopped(pid: int | None) -> bool:
    """The system knows that of a local process at once, where the master must wait for its silence."""
    with contextlib.suppress(psutil.Error):
        return pid is not None and psutil.Process(pid).status() == psutil.STATUS_STOPPED
    return False
