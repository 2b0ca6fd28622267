"""What happened in a run and when: its rounds, its faults, and how many workers were available."""

import contextlib
import threading
import time
from array import array
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field

from lcsud.cluster import Cluster
from lcsud.coding.errors import ClusterError
from lcsud.master.core.reports import Fault

_LOOK = 0.02  # seconds between counts of the available workers

_NOTICED = {"lost": "lost", "frozen": "set aside", "rejected": "rejected"}
_CAUSED = {"freeze": "frozen", "delay": "slowed", "throttle": "slowed", "join": "added"}
"""The master reports every loss itself, whoever caused it."""


@dataclass(slots=True)
class Curve:
    """Values over time."""

    times: "array[float]" = field(default_factory=lambda: array("d"))
    values: "array[float]" = field(default_factory=lambda: array("d"))

    def add(self, at: float, value: float) -> None:
        self.times.append(at)
        self.values.append(value)


class Timeline:
    """Its times are seconds from the start of `watching`."""

    def __init__(self) -> None:
        self.latencies: dict[str, Curve] = defaultdict(Curve)
        """By scheme. Each round counts at its start."""
        self.available = Curve()
        """It has a value for each change, and one at the end."""
        self.marks: dict[str, list[float]] = defaultdict(list)
        """The times of each kind of fault."""
        self._began: float | None = None

    @contextlib.contextmanager
    def watching(self, cluster: Cluster) -> Iterator[None]:
        self._began, stop = time.monotonic(), threading.Event()
        counter = threading.Thread(
            target=self._count, args=(cluster, stop), name="lcsud-timeline", daemon=True
        )
        cluster.on_fault(self._mark_noticed)
        counter.start()
        try:
            yield
        finally:
            stop.set()
            counter.join()

    def mark_caused(self, kind: str) -> None:
        """A fault that a trace or `chaos` has caused. Any thread may call this."""
        self._mark(_CAUSED.get(kind))

    def _mark_noticed(self, fault: Fault) -> None:
        self._mark(_NOTICED.get(fault.kind))

    def _mark(self, name: str | None) -> None:
        if name and self._began is not None:
            self.marks[name].append(time.monotonic() - self._began)

    def _count(self, cluster: Cluster, stop: threading.Event) -> None:
        assert self._began is not None
        with contextlib.suppress(ClusterError):  # the master has stopped
            is_last = False
            while True:
                count, counts = len(cluster.available), self.available.values
                if is_last or not counts or counts[-1] != count:
                    self.available.add(time.monotonic() - self._began, count)
                if is_last:
                    return
                is_last = stop.wait(_LOOK)
