"""When others stand in for a worker, in a round that has no spare tasks.

A term of Aᵀ·B takes L workers to redo, each with a copy of its operand, so nobody is asked in advance.
They are asked once only a few workers are left, and those have been quiet for longer than their work
should take. The next round leaves out any that still sent nothing, so one that stays late costs this once.
"""

from collections.abc import Set
from math import inf

from lcsud.master.core.roster import Members

_GRACE = 1.5
_LEAST_WAIT = 0.003  # seconds: a healthy worker can wait this long for a processor


class StandInTimer:
    def __init__(self, members: Members, stragglers: int, began_at: float) -> None:
        self._members, self._stragglers, self._began_at = members, stragglers, began_at
        self._cpu: dict[int, float] = {}
        self.due = inf

    def arrived(self, worker: int, cpu: float, awaited: Set[int], now: float) -> None:
        """`cpu` is the processor time behind the worker's results, and `awaited` still owe some."""
        self._cpu[worker] = self._cpu.get(worker, 0.0) + cpu
        if not awaited or len(awaited) > max(self._stragglers, len(self._cpu)):
            self.due = inf
            return
        wait, members = max(_LEAST_WAIT, (now - self._began_at) / 2), self._members
        if len(members.local) > members.cores:  # some may not have had their turn on one
            turns = max(1, len(awaited & members.local) / members.cores)
            wait = max(wait, _GRACE * turns * max(self._cpu.values()))
        self.due = now + wait

    def stop(self) -> None:
        """Until more results arrive."""
        self.due = inf
