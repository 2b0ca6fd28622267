"""A worker's main loop.

One thread reads, computes and answers, so a round costs no hand-over. A second sends heartbeats
while the first is inside BLAS, so a long product does not look like a frozen process.
"""

import signal
import threading
import time
from collections.abc import Callable

import zmq

from lcsud.coding.errors import ClusterError
from lcsud.protocol import messages as m
from lcsud.protocol import sockets
from lcsud.protocol.keys import WorkerKey
from lcsud.worker import background
from lcsud.worker.engine import Engine
from lcsud.worker.link import Link

PATIENCE = 120.0
"""Seconds for which a worker on TCP goes on trying to reach its master."""

_SILENCE = 10.0  # after which a TCP link is taken for dead; the master pings every second
_STUCK = 120.0  # no step takes this long, so the heartbeats stop and the master sets the worker aside
_REFUSALS = 3  # a master that is just closing hangs up too, but not three times
_RETRY = 0.25
_QUIET = 1.0  # seconds of trying that are not worth a word
_GIVEN_NOTICE = m.Dismiss("given notice (SIGTERM)", 0)
_MOST_AT_ONCE = 64  # tiny rounds answered without looking whether newer ones have made them stale
_LONGEST_WAIT = int(1000 * m.HEARTBEAT) + 1  # milliseconds for which an idle worker waits at a time
_WAIT_FOR_ERRANDS = 10  # the same, while an answer may come from the background


class _Notice(BaseException):
    """Ends a wait at once. No handler of ordinary errors takes it for one."""


class Service:
    """Must be made and run on the main thread, where signals arrive."""

    def __init__(
        self,
        address: str,
        name: str,
        key: WorkerKey | None = None,
        patience: float = PATIENCE,
        report: Callable[[str], None] = lambda news: None,
    ) -> None:
        self._address, self._name, self._key = address, name, key
        self._patience, self._report = patience, report
        self._engine = Engine(time.monotonic, time.thread_time, background.begin)
        self._link: Link | None = None
        self._active_at = self._spoke_at = time.monotonic()
        self._notice = self._waiting = False
        self._silence = min(_SILENCE, max(2.0, patience / 2))
        signal.signal(signal.SIGTERM, self._take_notice)

    def run(self) -> m.Dismiss:
        """Work until dismissed or given notice. Raises ClusterError if the master cannot be reached."""
        threading.Thread(target=self._send_heartbeats, name="lcsud-heartbeats", daemon=True).start()
        context: zmq.Context[zmq.Socket[bytes]] = zmq.Context()
        lost_at, refusals, told = time.monotonic(), 0, None
        try:
            while not self._notice:
                trouble = f"no master has answered at {self._address}"
                try:
                    address = sockets.resolved(self._address)
                except OSError as error:  # on a cluster that is starting up, the name may yet appear
                    trouble = f"the host name in {self._address} cannot be resolved ({error.strerror})"
                else:
                    link = Link(context, address, self._key)
                    if ending := self._use(link):
                        return ending
                    refusals = refusals + 1 if link.refusal() else 0
                    if refusals == _REFUSALS:
                        raise ClusterError(
                            f"the master at {self._address} refused this worker: {link.refusal()}",
                            "copy the key file that the running master wrote",
                        )
                    if link.frames:
                        self._report("lost the link to the master; reconnecting")
                        time.sleep(_RETRY)
                        lost_at, told = time.monotonic(), None
                        continue
                waited = time.monotonic() - lost_at
                if waited > self._patience:
                    raise ClusterError(
                        f"{trouble} for {self._patience:g} s",
                        "check the address, and that the master is running",
                    )
                if trouble != told and waited > _QUIET and not refusals:
                    told = trouble
                    self._report(f"{trouble}; trying for {self._patience:g} s in all")
                time.sleep(_RETRY)
            return _GIVEN_NOTICE
        finally:
            context.term()

    def _use(self, link: Link) -> m.Dismiss | None:
        ending = None
        try:
            ending = self._serve(link)
        finally:
            self._link = None
            link.close(500 if ending and link.frames else 0)  # milliseconds, for its last message
        return ending

    def _serve(self, link: Link) -> m.Dismiss | None:
        """Returns None if the link dies."""
        engine = self._engine
        engine.reconnect()
        link.send(m.Hello(self._name))
        self._link = link
        heard_at, frames = time.monotonic(), 0
        while not self._notice:
            # Asked first, so that the master's last words are still read.
            broken = self._key and link.broken()
            message = self._wait(link, 0 if broken else self._idle_time())
            is_fresh = link.frames - frames < _MOST_AT_ONCE
            if type(message) is m.Work and is_fresh and engine.answer_at_once(message):
                self._flush(link)
                continue
            while message:
                if type(message) is m.Dismiss:
                    link.send(m.Leaving("was dismissed"))
                    return message
                engine.receive(message)
                if type(message) is m.Welcome:
                    self._report(f"joined {self._address} as worker {message.worker}")
                self._flush(link)
                message = link.receive()
            engine.step()
            now = self._active_at = time.monotonic()
            if engine.errands.unanswered:
                engine.outbox += engine.errands.news(now)
            if now - self._spoke_at >= m.HEARTBEAT and not engine.outbox:
                engine.outbox.append(m.Heartbeat(engine.seen))
            self._flush(link)
            if link.frames != frames:
                heard_at, frames = now, link.frames
            elif self._key and now - heard_at > self._silence and not link.readable():
                return None
            if broken:
                return None
        link.send(m.Leaving("was given notice (SIGTERM)"))
        return _GIVEN_NOTICE

    def _wait(self, link: Link, milliseconds: int) -> m.Message | None:
        try:
            self._waiting = True
            message = link.receive(milliseconds)
            self._waiting = False
        except _Notice:
            return None
        return message

    def _idle_time(self) -> int:
        """Milliseconds for which there is nothing to do but wait for the master."""
        wait = self._engine.due() - time.monotonic()
        if 0 < wait < 0.001:
            time.sleep(wait)  # ZeroMQ waits in whole milliseconds
        longest = _WAIT_FOR_ERRANDS if self._engine.errands.unanswered else _LONGEST_WAIT
        return longest if wait > longest / 1000 else max(0, int(1000 * wait))

    def _flush(self, link: Link) -> None:
        outbox = self._engine.outbox
        if outbox:
            for message in outbox:
                link.send(message)
            outbox.clear()
            self._active_at = self._spoke_at = time.monotonic()

    def _send_heartbeats(self) -> None:
        while True:
            time.sleep(m.HEARTBEAT)
            link, now = self._link, time.monotonic()
            if link and now - self._spoke_at > m.HEARTBEAT and now - self._active_at < _STUCK:
                link.send(m.Heartbeat(0), wait=False)

    def _take_notice(self, *_: object) -> None:
        self._notice = True
        if self._waiting:  # at any other moment, a message might be left half sent
            self._waiting = False
            raise _Notice
