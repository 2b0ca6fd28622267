"""Taking turns at something scarce, in a way that Ctrl-C cannot break.

An interrupt can fall between any two steps of Python. So a place that is taken in one step, and recorded in
the next, would sooner or later be lost for good. Here a claim is made before anything is taken, joining a
line is one step, and what is in use is worked out afresh from the claims in the line. So `leave` is right
whenever it is called, and however often. A claim that nobody refers to leaves by itself.

There is no lock either, because a signal handler may end a round.
"""

import contextlib
import weakref
from collections.abc import Callable
from itertools import takewhile
from queue import Empty, SimpleQueue

_LOOK = 0.02  # seconds between looks at what else a claim is waiting for

Line = dict["weakref.ref[Claim]", float]
"""Claims in the order in which they came, each with its size."""


class Claim:
    def __init__(self) -> None:
        self._lines: list[Line] = []
        self._nudges: SimpleQueue[None] = SimpleQueue()

    def wait_in(self, line: Line, size: float, may_go: Callable[[float], bool]) -> None:
        """Join a line, and wait until `may_go` is content with the total size of the claims ahead."""
        self._lines.append(line)
        line[own := weakref.ref(self, lambda gone: line.pop(gone, None))] = size
        while not may_go(
            sum(size for _, size in takewhile(lambda item: item[0] != own, line.copy().items()))
        ):
            with contextlib.suppress(Empty):
                self._nudges.get(timeout=_LOOK)

    def leave(self, but: Line | None = None) -> None:
        """Every line that it has joined, but perhaps one."""
        for line in self._lines:
            if line is not but and line.pop(weakref.ref(self), None) is not None:
                for other in filter(None, (reference() for reference in line.copy())):
                    other._nudges.put(None)  # noqa: SLF001
