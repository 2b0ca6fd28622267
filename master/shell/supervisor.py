"""Local worker processes: starting them, killing them, and noticing their end. The core says when.

A supervisor must be driven by one long-lived thread, and never makes it wait. Another thread may fork
at any moment, and its child then holds a copy of every pipe for as long as it lives. The end of a
worker's standard error shows at once that it is gone, but may never come, so its status is polled as well.
"""

import contextlib
import os
import secrets
import select
import signal
import sys
import time
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass

from lcsud.coding.errors import ClusterError
from lcsud.host.descriptors import FOR_LOCAL_WORKER, require_descriptors
from lcsud.host.spawning import exit_status, kill, spawn
from lcsud.master.core.events import ProcessEnded, ProcessStarted

COMMAND = [sys.executable, "-P", "-m", "lcsud.worker"]
"""-P keeps the user's own files, in the current folder, from shadowing any module."""

_POLL = 0.5  # seconds


@dataclass(slots=True)
class _Child:
    worker: int
    name: str
    pid: int
    stdin: int
    """Never written to: its closing tells the worker that its parent is gone."""
    stderr: int
    output: bytes = b""
    has_joined: bool = False


class Supervisor:
    def __init__(
        self, address: Callable[[], str], environment: Mapping[str, str], grace: float = 0.0
    ) -> None:
        """`address` is asked at each start where the master listens. The `grace` is each worker's."""
        self.poller = select.poll()
        """Has the children's descriptors. The driver may add its own."""
        self._address, self._environment = address, environment
        self._grace = [str(grace)] if grace else []
        self._children: dict[int, _Child] = {}  # by the descriptor of their standard error
        self._to_start: list[int] = []
        self._unborn: list[ProcessEnded] = []
        self._polled_at = time.monotonic()

    def joined(self, name: str) -> int | None:
        """Notes that a process has connected, and gives its number if it is running."""
        for child in self._children.values():
            if child.name == name:
                child.has_joined = True
                return child.worker
        return None

    def start(self, worker: int) -> None:
        """Each `attend` starts one, since that takes milliseconds."""
        self._to_start.append(worker)

    def has_starts(self) -> bool:
        return bool(self._to_start or self._unborn)

    def kill(self, worker: int) -> None:
        """SIGKILL ends a stopped process too. `attend` reports the end."""
        if worker in self._to_start:
            self._to_start.remove(worker)
            self._unborn.append(ProcessEnded(worker, status=None, stderr=""))
        for child in self._children.values():
            if child.worker == worker:
                kill(child.pid)

    def give_notice(self) -> None:
        """To every worker that is running."""
        for child in self._children.values():
            kill(child.pid, signal.SIGTERM)

    def attend(self, ready: Iterable[int]) -> list[ProcessStarted | ProcessEnded]:
        """Call after each poll, with the descriptors that are ready."""
        events: list[ProcessStarted | ProcessEnded] = []
        for descriptor in ready:
            if (child := self._children.get(descriptor)) and not _read(child):
                kill(child.pid)
                events.append(self._bury(child, exit_status(child.pid, wait=True)))
        if time.monotonic() - self._polled_at >= _POLL:
            self._polled_at = time.monotonic()
            for child in list(self._children.values()):
                if (status := exit_status(child.pid, wait=False)) is not None:
                    _read(child)
                    events.append(self._bury(child, status))
        if self._unborn:
            events += self._unborn
            self._unborn = []
        if self._to_start:
            events.append(self._spawn(self._to_start.pop(0)))
        return events

    def close(self) -> None:
        for child in self._children.values():
            kill(child.pid)
        for child in list(self._children.values()):
            self._bury(child, exit_status(child.pid, wait=True))

    def _spawn(self, worker: int) -> ProcessStarted | ProcessEnded:
        name = secrets.token_hex(8)
        with contextlib.ExitStack() as theirs, contextlib.ExitStack() as ours:
            try:
                joining = sum(not child.has_joined for child in self._children.values())
                require_descriptors(FOR_LOCAL_WORKER + joining, "starting it")
                address = self._address()
                their_stdin, stdin = os.pipe()
                theirs.callback(os.close, their_stdin)
                ours.callback(os.close, stdin)
                stderr, their_stderr = os.pipe()
                theirs.callback(os.close, their_stderr)
                ours.callback(os.close, stderr)
                command = [*COMMAND, address, name, str(os.getpid()), *self._grace]
                pid = spawn(command, self._environment, their_stdin, their_stderr)
            except (OSError, ClusterError) as error:
                return ProcessEnded(worker, status=None, stderr=str(error))
            ours.pop_all()
        os.set_blocking(stderr, False)
        self._children[stderr] = _Child(worker=worker, name=name, pid=pid, stdin=stdin, stderr=stderr)
        self.poller.register(stderr, select.POLLIN)
        return ProcessStarted(worker, pid)

    def _bury(self, child: _Child, status: int | None) -> ProcessEnded:
        del self._children[child.stderr]
        self.poller.unregister(child.stderr)
        os.close(child.stderr)
        os.close(child.stdin)
        lines = child.output.decode(errors="replace").strip().splitlines()[-4:]
        return ProcessEnded(child.worker, status, " | ".join(line.strip() for line in lines))


def _read(child: _Child) -> bool:
    """Keep the last of its standard error, and say whether that is still open."""
    try:
        output = os.read(child.stderr, 1 << 16)
    except BlockingIOError:
        return True
    child.output = (child.output + output)[-2000:]
    return bool(output)
