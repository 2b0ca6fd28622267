"""How other threads hand events to the loop, and wait for its answers.

There is no lock, because a signal handler or the garbage collector may close the cluster in the
middle of a `put`. Instead, whoever finds the inbox closed after adding an event takes it back.
"""

import os
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from io import FileIO
from typing import Any

from lcsud.coding.errors import ClusterError, Error
from lcsud.master.core.events import Event, Request

_BATCH = 64


class Ticket:
    """A Future cut down to one lock, because a round on small matrices lasts well under a millisecond."""

    __slots__ = ("_done", "_outcome", "_then", "finished_at")

    def __init__(self, then: Callable[["Ticket"], None] | None = None) -> None:
        """`then` is called on the loop's thread, and must be quick."""
        self._done = threading.Lock()
        self._done.acquire()
        self._then = then
        self._outcome: Any = None
        self.finished_at = 0.0

    def finish(self, outcome: Any) -> None:
        self._outcome, self.finished_at = outcome, time.perf_counter()
        self._done.release()
        then, self._then = self._then, None
        if then:
            then(self)

    def result(self) -> Any:
        """Wait, then return the outcome or raise it. Once only."""
        self._done.acquire()
        outcome, self._outcome = self._outcome, None
        if isinstance(outcome, BaseException):
            raise outcome
        return outcome


class Inbox:
    def __init__(self) -> None:
        self.closed: Error | None = None
        """The reason, once it is."""
        reading, writing = os.pipe()
        os.set_blocking(writing, False)
        self._receiver, self._sender = FileIO(reading), FileIO(writing, "w")
        self.descriptor = self._receiver.fileno()
        """Readable when there is something to take."""
        self._events: dict[object, Event] = {}
        self._owner = os.getpid()

    def put(self, event: Event) -> None:
        if os.getpid() != self._owner:
            _refuse(event, Error("a cluster works only in the process that made it", "make another"))
            return
        self._events[key := object()] = event
        self._wake()
        if self.closed and self._events.pop(key, None):
            _refuse(event, self.closed)

    def take_some(self) -> Iterator[Event]:
        """None that come meanwhile, so that threads which ask again at once cannot keep the loop here."""
        os.read(self.descriptor, 4096)
        if len(keys := list(self._events)) > _BATCH:
            self._wake()
        return self._take(keys[:_BATCH])

    def remind(self) -> None:
        """An interrupt may have kept a caller from waking the loop."""
        if self._events:
            self._wake()

    def close(self, reason: Error) -> None:
        self.closed = self.closed or reason
        self._wake()

    def dispose(self, unanswered: Iterable[Ticket]) -> None:
        """Refuse those, and every request that is still here."""
        assert self.closed
        for ticket in unanswered:
            ticket.finish(ClusterError(self.closed.problem, self.closed.remedy))
        for event in self._take(list(self._events)):
            _refuse(event, self.closed)
        self._sender.close()
        self._receiver.close()

    def _take(self, keys: list[object]) -> Iterator[Event]:
        return filter(None, (self._events.pop(key, None) for key in keys))

    def _wake(self) -> None:
        try:  # noqa: SIM105
            self._sender.write(b"!")
        except (OSError, ValueError):  # the loop is gone
            pass


def _refuse(event: Event, reason: Error) -> None:
    if isinstance(event, Request):
        event.ticket.finish(ClusterError(reason.problem, reason.remedy))
