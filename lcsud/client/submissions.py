"""The limits on how many submitted rounds one cluster has at once."""

import threading
import time
from collections.abc import Callable

from lcsud.coding.errors import ClusterError
from lcsud.coding.tuning import Tuning
from lcsud.host import memory
from lcsud.host.claims import Claim, Line
from lcsud.master.shell.loop import Shell

OVERLAP = 8
"""Submitted rounds that a cluster runs at once."""
UNDELIVERED = 2 * OVERLAP
"""Those, and the finished ones whose futures are waiting behind a slow callback."""

_LEAST_FREE = 256 << 20


class Submissions:
    def __init__(self, shell: Shell, tuning: Tuning) -> None:
        self._shell, self._stuck = shell, tuning.stuck_callback_seconds
        self._running: Line = {}
        self._undelivered: Line = {}
        self._delivering_since: float | None = None

    def admit(self, claim: Claim) -> None:
        """Wait for a place. It is given up by `finish`, or when the claim leaves."""
        # Nobody waits for deliveries that may be waiting for them, as a callback of any cluster would.
        if threading.current_thread().name != "lcsud-futures":
            claim.wait_in(self._undelivered, 1, lambda ahead: ahead < UNDELIVERED or self._is_hopeless())
        claim.wait_in(self._running, 1, lambda ahead: ahead < OVERLAP)

    def finish(self, claim: Claim, complete: Callable[[], None]) -> None:
        """The round is over, and `complete` will complete its future."""

        def deliver() -> None:
            claim.leave()
            self._delivering_since = time.monotonic()
            try:
                complete()
            finally:
                self._delivering_since = None

        claim.leave(but=self._undelivered)
        self._shell.futures.put(deliver)

    def _is_hopeless(self) -> bool:
        """To wait for deliveries."""
        since = self._delivering_since
        is_stuck = since is not None and time.monotonic() - since > self._stuck
        if is_stuck and memory.free_bytes() < _LEAST_FREE and not self._shell.closed:
            raise ClusterError(
                f"a future's callback has run for over {self._stuck:g} s, and the products waiting behind "
                "it have filled the memory",
                "let callbacks return, and do slow work on another thread",
            )
        return is_stuck or self._shell.closed
