"""How other threads hand events to the loop.

There is no lock, because a signal handler or the garbage collector may close the cluster in the
middle of a `put`. Instead, whoever finds the inbox closed after adding an event takes it back.
"""

import os
from collections.abc import Iterable, Iterator
from io import FileIO

from lcsud.coding.errors import ClusterError, Error
from lcsud.master.core.events import Event, Request
from lcsud.master.shell.tickets import Ticket

_BATCH = 64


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
