"""What the matrices of one cluster share for `submit`: its limits, and the thread that completes futures."""

import threading
import time
from collections.abc import Callable
from dataclasses import dataclass
from queue import Empty, SimpleQueue

from lcsud.coding.errors import ClusterError
from lcsud.host import memory
from lcsud.host.threads import CallQueue

OVERLAP = 8
"""Submitted rounds that a cluster runs at once."""
UNDELIVERED = 2 * OVERLAP
"""Those, and the finished ones whose futures are waiting behind a slow callback."""

_STUCK = 30.0  # seconds in one callback, after which it may well be waiting for whoever submits
_LEAST_FREE = 256 << 20
_THREAD = "lcsud-futures"


class _Slots:
    """A semaphore that is safe in a signal handler."""

    def __init__(self, count: int) -> None:
        self._free: SimpleQueue[None] = SimpleQueue()
        for _ in range(count):
            self.give_back()

    def take(self, seconds: float | None = None) -> bool:
        try:
            self._free.get(timeout=seconds)
        except Empty:
            return False
        return True

    def give_back(self) -> None:
        self._free.put(None)


@dataclass(frozen=True, slots=True)
class Admission:
    counted: bool
    """Among the undelivered."""


class Submissions:
    def __init__(self) -> None:
        self._running, self._undelivered = _Slots(OVERLAP), _Slots(UNDELIVERED)
        self._callbacks = CallQueue(_THREAD)  # so that a slow one holds up no round
        self._delivering_since: float | None = None
        self._closed = False

    def admit(self) -> Admission:
        """Wait for a place. It must be given up by `withdraw` or `finish`."""
        admission = Admission(counted=self._await_deliveries())
        try:
            self._running.take()
        except BaseException:
            self._uncount(admission)
            raise
        return admission

    def withdraw(self, admission: Admission) -> None:
        self._running.give_back()
        self._uncount(admission)

    def finish(self, admission: Admission, complete: Callable[[], None]) -> None:
        """The round is over, and `complete` will complete its future."""

        def deliver() -> None:
            self._uncount(admission)
            self._delivering_since = time.monotonic()
            try:
                complete()
            finally:
                self._delivering_since = None

        self._running.give_back()
        self._callbacks.put(deliver)

    def close(self) -> None:
        self._closed = True
        self._callbacks.close(seconds=None)

    def _await_deliveries(self) -> bool:
        """Says whether a slot was taken. Nobody waits for deliveries that may be waiting for them."""
        if threading.current_thread().name == _THREAD:  # a callback, of this cluster or another
            return False
        while not self._closed:
            since = self._delivering_since
            if since is not None and time.monotonic() - since > _STUCK:
                if memory.free_bytes() < _LEAST_FREE:
                    raise ClusterError(
                        f"a future's callback has run for over {_STUCK:g} s, and the products waiting behind "
                        "it have filled the memory; let callbacks return, and do slow work on another thread"
                    )
                return False
            if self._undelivered.take(seconds=0.1):
                return True
        return False

    def _uncount(self, admission: Admission) -> None:
        if admission.counted:
            self._undelivered.give_back()
