"""A worker's main loop.

One thread reads, computes and answers, so a round costs no hand-over. A second sends heartbeats
while the first is inside BLAS, so a long product does not look like a frozen process.
"""

import os
import signal
import socket
import threading
import time
from pathlib import Path

import zmq

from lcsud.protocol import messages as m
from lcsud.worker import background
from lcsud.worker.engine import Engine
from lcsud.worker.link import Link
from lcsud.worker.seeking import Seeker
from lcsud.worker.terms import Terms

_SILENCE = 10.0  # after which a TCP link is taken for dead; the master pings every second
_STUCK = 120.0  # no step takes this long, so the heartbeats stop and the master sets the worker aside
_GIVEN_NOTICE = m.Dismiss("given notice (SIGTERM)", 0)
_MOST_AT_ONCE = 64  # tiny rounds answered without looking whether newer ones have made them stale
_LONGEST_WAIT = int(1000 * m.HEARTBEAT) + 1  # milliseconds for which an idle worker waits at a time
_WAIT_FOR_NOTICE = 100  # the same, if it has a grace. The signal that begins one cannot end a wait
_WAIT_FOR_ERRANDS = 10  # the same, while an answer may come from the background
_LONGEST_GRACE = 1e8  # seconds that the system's timer takes


class _MustLeave(BaseException):
    """Ends a wait at once. No handler of ordinary errors takes it for one."""


class Service:
    """Must be made and run on the main thread, where signals arrive."""

    def __init__(self, address: str, name: str, terms: Terms, key_file: Path | None = None) -> None:
        """Over TCP, the key is found as `WorkerKey.find` does it."""
        self._address, self._name, self._terms = address, name, terms
        self._is_remote, self._seeker = address.startswith("tcp://"), Seeker(address, key_file, terms)
        self._engine = Engine(time.monotonic, time.thread_time, background.begin, terms=terms)
        self._link: Link | None = None
        self._active_at = self._spoke_at = time.monotonic()
        self._has_notice = self._must_leave = self._waiting = False
        self._silence = min(_SILENCE, max(2.0, terms.patience / 2))
        self._longest_wait = _WAIT_FOR_NOTICE if terms.grace else _LONGEST_WAIT
        signal.signal(signal.SIGTERM, self._take_notice)
        signal.signal(signal.SIGALRM, self._end_grace)

    def run(self) -> m.Dismiss:
        """Work until dismissed or given notice. Raises an error if no master can be reached."""
        threading.Thread(target=self._send_heartbeats, name="lcsud-heartbeats", daemon=True).start()
        context: zmq.Context[zmq.Socket[bytes]] = zmq.Context()
        seeker, terms, ending = self._seeker, self._terms, None
        try:
            while not self._has_no_reason_to_stay():
                if link := seeker.connect(context):
                    if said := self._use(link):
                        if not (terms.stays and said.status == m.NO_MASTER):
                            return said
                        self._engine.keep_only(placed=())
                        terms.report(f"{said.reason}; waiting {terms.patience:g} s for the next one")
                    elif link.frames:
                        terms.report("lost the link to the master; reconnecting")
                    ending = said if link.frames else ending
                    seeker.note_end(link)
                if trouble := seeker.pause():
                    if self._has_notice:
                        break
                    if ending:
                        return m.Dismiss(f"{ending.reason}, and {trouble.cause}", ending.status)
                    raise trouble
            return _GIVEN_NOTICE
        finally:
            signal.setitimer(signal.ITIMER_REAL, 0)
            context.term()

    def _has_no_reason_to_stay(self) -> bool:
        """It has no master just now. One that comes within the grace may still need its pieces."""
        return self._must_leave or (self._has_notice and not self._engine.has_pieces)

    def _use(self, link: Link) -> m.Dismiss | None:
        ending = None
        try:
            ending = self._serve(link)
        finally:
            self._link = None
            link.close(500 if ending and link.frames else 0)  # milliseconds, for its last message
        self._engine.disconnect()
        return ending

    def _serve(self, link: Link) -> m.Dismiss | None:
        """Returns None if the link dies."""
        engine = self._engine
        link.send(engine.hello(self._name, socket.gethostname(), os.getpid()))
        self._link = link
        heard_at, frames, has_told = time.monotonic(), 0, False
        while not (self._must_leave if link.frames else self._has_no_reason_to_stay()):
            if self._has_notice and link.frames and not has_told:
                link.send(m.Notice(self._terms.grace))
                self._terms.report(f"{_GIVEN_NOTICE.reason}; working on for up to {self._terms.grace:g} s")
                has_told = True
            # Asked first, so that the master's last words are still read.
            broken = self._is_remote and link.broken()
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
                    self._terms.report(f"joined {self._address} as worker {message.worker}")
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
            elif self._is_remote and now - heard_at > self._silence and not link.readable():
                return None
            if broken:
                return None
        link.send(
            m.Leaving("was given notice (SIGTERM)" + ", and had to leave while still needed" * has_told)
        )
        return _GIVEN_NOTICE

    def _wait(self, link: Link, milliseconds: int) -> m.Message | None:
        try:
            self._waiting = True
            message = link.receive(milliseconds)
            self._waiting = False
        except _MustLeave:
            return None
        return message

    def _idle_time(self) -> int:
        """Milliseconds for which there is nothing to do but wait for the master."""
        wait = self._engine.due() - time.monotonic()
        if 0 < wait < 0.001:
            time.sleep(wait)  # ZeroMQ waits in whole milliseconds
        longest = _WAIT_FOR_ERRANDS if self._engine.errands.unanswered else self._longest_wait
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
        had_notice, self._has_notice = self._has_notice, True
        if had_notice or not self._terms.grace:
            self._end_grace()
        else:
            signal.setitimer(signal.ITIMER_REAL, min(self._terms.grace, _LONGEST_GRACE))

    def _end_grace(self, *_: object) -> None:
        self._has_notice = self._must_leave = True
        if self._waiting:  # at any other moment, a message might be left half sent
            self._waiting = False
            raise _MustLeave
