"""How a caller's thread waits for the loop."""

import threading
import time
from collections.abc import Callable
from typing import Any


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
