"""In a Dask worker's process: the thread that keeps one of our workers running beside it."""

import contextlib
import logging
import socket
import threading
import time
from collections.abc import Callable

from lcsud.host.environment import worker_environment
from lcsud.master.core.commands import Command
from lcsud.master.core.events import ProcessStarted
from lcsud.master.core.members.processes import CRASH_LOOP, Processes
from lcsud.master.shell.supervisor import Supervisor
from lcsud.protocol import sockets
from lcsud.protocol.keys import ENVIRONMENT_VARIABLE
from lcsud.protocol.messages import NO_MASTER

_CONNECTING = 4.0  # seconds, in which TCP tries three times

log = logging.getLogger("lcsud")


class Companion:
    def __init__(
        self, address: str, key: str, respawn: bool, grace: float, threads: int, report: Callable[[str], None]
    ) -> None:
        """`report` tells the master, through Dask, what completes a sentence that begins "this worker".

        The threads are Dask's own count. The caps that it sets for BLAS are for each of those.
        """
        self._address, self._respawn, self._report = address, respawn, report
        environment = worker_environment(threads) | {ENVIRONMENT_VARIABLE: key}
        self._supervisor = Supervisor(lambda: address, environment, grace)
        self._stop, self._is_retiring = threading.Event(), False
        self._thread = threading.Thread(target=self._supervise, name="lcsud-supervisor", daemon=True)
        self._thread.start()
        threading.Thread(target=self._try_the_way, name="lcsud-probe", daemon=True).start()

    @property
    def is_running(self) -> bool:
        return self._thread.is_alive()

    def give_notice(self) -> None:
        """The worker leaves within its grace, and is not started again."""
        self._is_retiring = True

    def stop(self) -> None:
        self._stop.set()
        self._thread.join()

    def _try_the_way(self) -> None:
        """The worker itself would go on trying for minutes."""
        host, port = sockets.endpoint(self._address)
        try:
            socket.create_connection((host, int(port)), _CONNECTING).close()
        except OSError as error:
            self._report_lost(error.strerror or str(error))

    def _report_lost(self, reason: str) -> None:
        if sockets.is_loopback(self._address):
            reason += "; a loopback address, as behind a tunnel, means each host's own"
        if not self._stop.is_set():
            self._report(
                f"cannot reach the master at {self._address} ({reason}); "
                "pass listen= (--listen) with an address and port of the master's that it can connect to"
            )

    def _supervise(self) -> None:
        """By the rules for a local worker, but that only the master can tell whether it has joined."""
        starts: list[Command] = []
        processes, ticked_at = Processes(self._respawn, cores=1, commands=starts), time.monotonic()
        processes.want(1)
        has_notice = False
        with contextlib.closing(self._supervisor) as supervisor:
            while processes.workers() and not self._stop.is_set():
                if self._is_retiring and not has_notice:
                    has_notice = True
                    supervisor.give_notice()
                if starts and has_notice:
                    return
                if starts:
                    starts.clear()
                    supervisor.start(1)
                    processes.joined(1)
                ready = supervisor.poller.poll(0 if supervisor.has_starts() else 100)
                for event in supervisor.attend([descriptor for descriptor, _ in ready]):
                    if isinstance(event, ProcessStarted):
                        continue
                    ending = processes.ended(event)
                    log.log(
                        logging.WARNING if event.status else logging.INFO, "lcsud's worker %s", ending.story
                    )
                    if has_notice:
                        return
                    if event.status == NO_MASTER:
                        self._report_lost(event.stderr)
                        return
                    if ending.crashes == CRASH_LOOP and (event.status or 0) >= 0:
                        self._report(f"has an lcsud worker that keeps crashing: it {ending.story}")
                now = time.monotonic()
                processes.tick(now - ticked_at)
                ticked_at = now
