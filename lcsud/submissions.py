"""What the matrices of one cluster share for `submit`: its limits, and the thread that completes futures."""

from collections.abc import Callable
from queue import SimpleQueue

from lcsud.master.shell.threads import CallQueue

OVERLAP = 8
"""Submitted rounds that a cluster runs at once."""
UNDELIVERED = 2 * OVERLAP
"""Those, and the finished ones whose futures are waiting behind a slow callback."""


class _Slots:
    """A semaphore that is safe in a signal handler."""

    def __init__(self, count: int) -> None:
        self._free: SimpleQueue[None] = SimpleQueue()
        for _ in range(count):
            self.give_back()

    def take(self) -> None:
        self._free.get()

    def give_back(self) -> None:
        self._free.put(None)


class Submissions:
    def __init__(self) -> None:
        self._running, self._undelivered = _Slots(OVERLAP), _Slots(UNDELIVERED)
        self._callbacks = CallQueue("lcsud-futures")  # so that a slow one holds up no round

    def admit(self) -> Callable[[Callable[[], None] | None], None]:
        """Wait for a place. Returns what to call when the round is over, with how to complete its future.

        A callback that submits is not made to wait for deliveries, since they are waiting for it.
        """
        counted = not self._callbacks.is_current()

        def deliver(complete: Callable[[], None] | None) -> None:
            if counted:
                self._undelivered.give_back()
            if complete:
                complete()

        def leave(complete: Callable[[], None] | None) -> None:
            self._running.give_back()
            self._callbacks.put(lambda: deliver(complete))

        if counted:
            self._undelivered.take()
        try:
            self._running.take()
        except BaseException:
            deliver(None)
            raise
        return leave

    def close(self) -> None:
        self._callbacks.close(seconds=None)
