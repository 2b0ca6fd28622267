"""How other threads hand events to the loop.

There is no lock, because a signal handler or the garbage collector may close the cluster in the
middle of a `put`. Instead, whoever finds the inbox closed after adding to it refuses what is left.
"""

import os
from collections import deque
from collections.abc import Iterator
from io import FileIO

from lcsud.coding.errors import ClusterError
from lcsud.master.core.events import Event, Request

_BATCH = 64


class Inbox:
    def __init__(self) -> None:
        self.closed: str | None = None
        """The reason, once it is."""
        reading, writing = os.pipe()
        os.set_blocking(writing, False)
        self._receiver, self._sender = FileIO(reading), FileIO(writing, "w")
        self.descriptor = self._receiver.fileno()
        """Readable when there is something to take."""
        self._events: deque[Event] = deque()
        self._owner = os.getpid()

    def put(self, event: Event) -> None:
        if os.getpid() != self._owner:
            _refuse(event, "a cluster works only in the process that made it; make another")
            return
        self._events.append(event)
        self._wake()
        if self.closed:
            self._refuse_all()

    def take_some(self) -> Iterator[Event]:
        """None that come meanwhile, so that threads which ask again at once cannot keep the loop here."""
        os.read(self.descriptor, 4096)
        waiting = len(self._events)
        if waiting > _BATCH:
            self._wake()
        return self._take(min(waiting, _BATCH))

    def close(self, reason: str) -> None:
        self.closed = self.closed or reason
        self._wake()

    def dispose(self) -> None:
        self._refuse_all()
        self._sender.close()
        self._receiver.close()

    def _take(self, count: int) -> Iterator[Event]:
        for _ in range(count):
            try:
                event = self._events.popleft()
            except IndexError:  # another thread was quicker
                return
            yield event

    def _refuse_all(self) -> None:
        for event in self._take(len(self._events)):
            _refuse(event, str(self.closed))

    def _wake(self) -> None:
        try:  # noqa: SIM105
            self._sender.write(b"!")
        except (OSError, ValueError):  # the loop is gone
            pass


def _refuse(event: Event, reason: str) -> None:
    if isinstance(event, Request):
        event.ticket.finish(ClusterError(reason))
