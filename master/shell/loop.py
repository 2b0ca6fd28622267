"""The one thread that owns the sockets, the processes and the clock. It feeds the core, and obeys it.

It waits for nothing but its descriptors, and runs no user's code: large arithmetic and logging go to
other threads, and whatever can pile up is taken a batch at a time.
"""

import contextlib
import logging
import select
import threading
import time
from collections import deque
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import zmq

from lcsud.coding import buffers
from lcsud.coding.errors import Error
from lcsud.host.environment import threads_for_each, worker_environment
from lcsud.host.threads import CallQueue
from lcsud.master.core import commands as c
from lcsud.master.core import events as e
from lcsud.master.core.core import Core
from lcsud.master.core.reports import Fault
from lcsud.master.core.settings import Settings
from lcsud.master.shell.compute import JobThreads
from lcsud.master.shell.connections import Connections
from lcsud.master.shell.inbox import Inbox, Ticket
from lcsud.master.shell.ports import LocalPort, NetworkPort, Port
from lcsud.master.shell.slow_links import SlowConnections
from lcsud.master.shell.supervisor import Supervisor
from lcsud.protocol import sockets
from lcsud.protocol.keys import MasterKey

_TICK = 0.1
_BURST = 64  # frames read from a socket before anything else gets a turn
_GIVING_WAY = 0.001  # seconds for which the sockets may wait once the last caller has been answered
_KEPT = 1000  # faults, and records that a slow log handler has yet to see
_LAST_CALLS = 2.0  # seconds for which closing waits for a job, the log's handlers or fault callbacks

log = logging.getLogger("lcsud")


class Shell:
    """Its public members are for any thread."""

    def __init__(self, settings: Settings, listen: str | None, key_file: Path | None) -> None:
        """Nothing runs, and nothing needs closing, before `start`."""
        self.roster = tuple(range(1, settings.workers + 1))
        self.faults: deque[Fault] = deque(maxlen=_KEPT)
        self.fault_callbacks: list[Callable[[Fault], object]] = []
        self.network: NetworkPort | None = None
        self.futures = CallQueue("lcsud-futures")
        """Completes them, so that a slow callback holds up no round."""
        self._settings, self._listen, self._key_file = settings, listen, key_file
        self._old_key = MasterKey.left_in(key_file) if listen and key_file else None
        self._core, self._inbox = Core(replace(settings, follows_another=bool(self._old_key))), Inbox()
        self._jobs = JobThreads(self._inbox.put, settings)
        self._records, self._fault_calls = CallQueue("lcsud-log"), CallQueue("lcsud-faults")
        self._queues = *self._jobs.queues, self._fault_calls, self._records
        self._unanswered: set[Ticket] = set()
        self._is_open = Ticket()
        self._thread = threading.Thread(target=self._run, name="lcsud-master", daemon=True)

    def start(self) -> None:
        """The loop's thread opens everything and closes it again, since no interrupt can reach it halfway."""
        self._thread.start()
        self._is_open.result()

    def post(self, event: e.Event) -> None:
        """A request's ticket fails if the cluster closes."""
        self._inbox.put(event)

    def ask(self, request: Callable[..., e.Request], *arguments: Any) -> Any:
        """Make a request with a new ticket, and wait for its outcome. An interrupt abandons it."""
        ticket = Ticket()
        try:
            self.post(request(ticket, *arguments))
            return ticket.result()
        except BaseException:
            self.post(e.Abandon(ticket))
            raise

    @property
    def closed(self) -> bool:
        return self._inbox.closed is not None

    @property
    def bytes_moved(self) -> tuple[int, int]:
        """Sent and received so far."""
        return self._connections.sent, self._connections.received

    def close(self) -> None:
        self._inbox.close(Error("the cluster is closed", "make a new one"))
        if self._thread.is_alive() and threading.current_thread() is not self._thread:
            self._thread.join()
        for queue in self._queues:
            queue.join(_LAST_CALLS)
        self.futures.join(seconds=None)

    def _run(self) -> None:
        with contextlib.ExitStack() as closing, np.errstate(all="ignore"):
            try:
                self._open(closing)
            except Exception as error:
                self._inbox.close(Error("the cluster did not start"))
                closing.close()
                self._is_open.finish(error)
                return
            self._is_open.finish(None)
            try:
                self._loop()
            except Exception as error:
                self._records.put(partial(log.error, "the master stopped", exc_info=error))
                self._inbox.close(
                    Error(f"the master stopped on an unexpected {error!r}", "make a new cluster")
                )

    def _open(self, closing: contextlib.ExitStack) -> None:
        """Things are closed in the opposite order."""
        for queue in (*self._queues, self.futures):
            closing.callback(queue.stop)
            queue.start()
        closing.callback(buffers.forget_all)
        closing.callback(self._inbox.dispose, self._unanswered)
        closing.callback(delattr, self, "_core")  # and the matrices with it
        closing.callback(self._jobs.drop_all)
        context: zmq.Context[sockets.Socket] = zmq.Context()
        closing.callback(context.destroy, linger=0)
        local = LocalPort(context)
        closing.callback(local.remove)
        self._supervisor = Supervisor(
            local.live_address, worker_environment(threads_for_each(self._settings.local))
        )
        links, joined = self._settings.links, self._supervisor.joined
        warn = partial(self._log, logging.WARNING)
        self._connections = (
            SlowConnections(joined, warn, links) if links.are_slowed else Connections(joined, warn)
        )
        self._ports: list[Port] = [local]
        if self._listen is not None:
            self.network = NetworkPort(context, self._listen, self._old_key)
            self._ports.append(self.network)
            closing.callback(self._connections.dismiss_all, self.network)
            if self._key_file:
                closing.enter_context(self.network.own_key.published(self._key_file, self._is_key_needed))
        closing.callback(self._supervisor.close)

    def _is_key_needed(self) -> bool:
        """By workers that wait for the next master. Those of the last one may not have found this one yet."""
        stays = self._connections.remote_stays
        return True in stays or bool(self._old_key and not stays)

    def _loop(self) -> None:
        # A ZeroMQ descriptor only signals changes, and any use of its socket may swallow one. So the
        # thread sleeps only after `_read` has found every socket empty, with nothing done since.
        inbox, supervisor, poller = self._inbox, self._supervisor, self._supervisor.poller
        inbox_alone = select.poll()
        for one in (poller, inbox_alone):
            one.register(inbox.descriptor, select.POLLIN)
        for port in self._ports:
            poller.register(port.socket.fileno(), select.POLLIN)
        if self.network:
            poller.register(self.network.gate.fileno(), select.POLLIN)
        connections, ticked_at = self._connections, time.perf_counter()
        while not inbox.closed:
            watched, wait, was_awaited = poller, 0.0, bool(self._unanswered)
            is_drained = self._read(until_answered=was_awaited)
            if was_awaited and not self._unanswered:
                # The caller now needs the interpreter's lock. Results that came too late can wait for that.
                watched, wait = inbox_alone, _GIVING_WAY
            elif is_drained:
                now, alarm_at, delivery_at = time.perf_counter(), self._core.alarm_at, connections.due()
                if delivery_at <= now:
                    if delivered := connections.deliver(now):
                        self._feed(delivered)
                        del delivered  # it may hold a large array
                elif alarm_at <= now:
                    self._feed(e.Alarm(connections.traffic()))
                elif not supervisor.has_starts():
                    wait = max(0.0, min(ticked_at + _TICK, alarm_at, delivery_at) - now)
            ready = dict(watched.poll(1000 * wait))
            if inbox.descriptor in ready:
                for posted in inbox.take_some():
                    if isinstance(posted, e.Request):
                        self._unanswered.add(posted.ticket)
                    self._feed(posted)
                    del posted  # it may hold a large array
            for event in supervisor.attend(ready):
                self._feed(event)
            now = time.perf_counter()
            if now - ticked_at >= _TICK:
                self._feed(e.Tick(now - ticked_at, connections.traffic()))
                inbox.remind()
                buffers.age(now - ticked_at)
                ticked_at = now

    def _read(self, until_answered: bool) -> bool:
        """Says whether everything that has arrived is dealt with."""
        for _ in range(_BURST):
            if self.network:
                self.network.vet()
            drained = True
            for port in self._ports:
                if identity := sockets.first_part(port.socket):
                    drained = False
                    for event in self._connections.read(port, identity):
                        self._feed(event)
            if drained or (until_answered and not self._unanswered):
                return drained
        return False

    def _feed(self, event: e.Event) -> None:
        """The only way into the core. Carrying out a command may give another event at once."""
        events = [event]
        for event in events:
            for command in self._core.handle(event, time.perf_counter()):
                if sequel := self._obey(command):
                    events.append(sequel)

    def _obey(self, command: c.Command) -> e.Event | None:
        match command:
            case c.Send():
                return self._connections.send(command.link, command.message)
            case c.Finish():
                self._unanswered.remove(command.ticket)
                command.ticket.finish(command.outcome)
            case c.Disconnect():
                self._connections.disconnect(command.link)
            case c.StartProcess():
                self._supervisor.start(command.worker)
            case c.KillProcess():
                self._supervisor.kill(command.worker)
            case c.DropJobs():
                self._jobs.drop(command.round)
            case c.RestSource():
                command.source.rest()
            case c.ReportRoster():
                self.roster = command.roster
            case c.ReportFault():
                self._report(replace(command.fault, at=time.time()))
            case c.Warn():
                self._log(logging.WARNING, command.text)
            case _:
                return self._jobs.start(command)
        return None

    def _report(self, fault: Fault) -> None:
        self.faults.append(fault)
        self._log(logging.WARNING if fault.kind in ("rejected", "crashing") else logging.INFO, fault)
        for callback in tuple(self.fault_callbacks):
            self._fault_calls.put(partial(callback, fault))

    def _log(self, level: int, news: object) -> None:
        """Handlers run on a thread of their own, so they may be slow, and may use the cluster."""
        if len(self._records) < _KEPT:
            self._records.put(lambda: log.log(level, "%s", news))
