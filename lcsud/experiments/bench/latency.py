"""The main suite: every contender, on the same data and as many workers, healthy and under faults."""

import contextlib
import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from lcsud.experiments.bench import timing
from lcsud.experiments.bench.bare import Bare
from lcsud.experiments.bench.contenders import STANDARD, Contender, InProcess, Ours, Setup
from lcsud.experiments.bench.mpi_peer import Mpi
from lcsud.experiments.bench.processes import peak_memory, reset_peak_memory
from lcsud.experiments.bench.results import Figure, Progress, Series, label, ratio
from lcsud.experiments.bench.scenarios import FAULTS, HEALTHY, KILLING, LATENESS, Bout
from lcsud.experiments.workload import Shape, Workload

TARGETS: dict[Shape, tuple[float, float]] = {
    (96, 64, 6): (3, 10),
    (4096, 4096, 1): (1.3, 4),
    (4096, 2048, 256): (1.35, 1.5),
}
"""Scheme 2's time over the floor's at most, and its speed over Dask's at least."""

LARGEST = (4096, 2048, 256)
FOR_SLOW_LINKS: tuple[Shape, ...] = ((48, 2400, 60), (2400, 48, 60), (336, 336, 60))
"""The others would take seconds a round there."""
PEERS = ("bare", "mpi", "dask", "actors", "numpy")
ON_DASK = {"dask", "actors"}

_UNRESCUED = {"scheme 2, no rescue": "2", "uncoded, no rescue": "uncoded"}
"""Rescue covers for uncoded's late workers, which hides what the code buys. So both also run without it."""


@dataclass(frozen=True, slots=True)
class Race:
    schemes: Sequence[str]
    peers: Sequence[str]
    shapes: Sequence[Shape]
    scenarios: Sequence[str]
    field: Any
    duration: float
    rounds: int
    """At least, under each fault."""
    seed: int
    setup: Setup = STANDARD

    @property
    def contenders(self) -> list[str]:
        is_compared = self.setup.rescue and "uncoded" in self.schemes
        unrescued = [name for name, scheme in _UNRESCUED.items() if is_compared and scheme in self.schemes]
        return list(dict.fromkeys([*self.schemes, *unrescued, *self.peers]))

    def run(self, step: Progress) -> Iterator[Series]:
        """Faults use the last shape. On the others, Scheme 2 alone meets a late and a frozen worker."""
        step("making the matrices")
        workloads = [Workload(shape, self.field, self.seed) for shape in self.shapes]
        if HEALTHY in self.scenarios:
            yield from self._healthy(workloads, step)
        faults = [name for name in FAULTS if name in self.scenarios]
        fewer = [name for name in faults if name in ("late", "frozen")]
        for workload in workloads[:-1] if "2" in self.schemes else ():
            yield from self._faulty("2", workload, fewer, step)
        names = [name for name in self.contenders if name != "numpy"]
        for number, name in enumerate(names, 1):
            yield from self._faulty(name, workloads[-1], faults, step, f" ({number} of {len(names)})")

    def _start(self, name: str, killing: bool = False) -> Contender:
        if name in ON_DASK:
            from lcsud.experiments.bench.dask_peer import Dask, DaskActors

            workers = self.setup.workers
            return DaskActors(workers) if name == "actors" else Dask(workers, copies=2 if killing else 1)
        if name == "bare":
            return Bare(self.setup.workers)
        if name == "mpi":
            return Mpi(self.setup.workers)
        if name in _UNRESCUED:
            ours = Ours(replace(self.setup, rescue=False), _UNRESCUED[name])
            ours.name = name
            return ours
        return InProcess() if name == "numpy" else Ours(self.setup, name)

    def _healthy(self, workloads: list[Workload], step: Progress) -> Iterator[Series]:
        if ON_DASK.intersection(self.contenders):
            import lcsud.experiments.bench.dask_peer  # noqa: F401 (so that importing it is not counted as start-up)
        with contextlib.ExitStack() as stack:
            started = {}  # each with its start-up time
            for name in self.contenders:
                step(f"starting {name}")
                began = time.perf_counter()
                contender = stack.enter_context(self._start(name))
                started[contender] = time.perf_counter() - began
            for contender in started:  # a first placement imports modules, here and on Dask's workers
                contender.place(np.ones((self.setup.workers, 1)))
            for workload in workloads:
                step(f"healthy, {label(workload.shape)}")
                entries = [timing.Entry(contender, workload, HEALTHY) for contender in started]
                for entry in entries:
                    place = partial(entry.contender.place, workload.A, workload.field)
                    entry.series.placement = timing.stopwatch(place)
                    entry.series.start_up = started[entry.contender]
                    for pid in entry.contender.pids().values():
                        reset_peak_memory(pid)
                    entry.warm_up()
                timing.take_turns(self.duration, entries)
                for entry in entries:
                    entry.series.peak_memory = sum(map(peak_memory, entry.contender.pids().values())) or None
                    yield entry.series

    def _faulty(
        self, name: str, workload: Workload, faults: list[str], step: Progress, turn: str = ""
    ) -> Iterator[Series]:
        """A contender that a fault has broken is started afresh. So is Dask, with copies, for kills."""
        faults = list(faults)
        while faults:
            with self._start(name, faults[0] in KILLING) as contender:
                contender.place(workload.A, workload.field)
                while faults:
                    step(f"{faults[0]}, {contender.name}{turn}, {label(workload.shape)}")
                    series = self._try(contender, workload, faults.pop(0), must_recover=bool(faults))
                    yield series
                    if series.failure or (name == "dask" and faults and faults[0] in KILLING):
                        break

    def _try(self, contender: Contender, workload: Workload, fault: str, must_recover: bool) -> Series:
        before = timing.Entry(contender, workload)
        before.warm_up()
        before.run_for(self.duration / 2, self.rounds)
        bout = Bout(before, fault, self.duration, self.rounds, self.seed)
        try:
            FAULTS[fault](bout)
            if must_recover and not bout.series.failure:
                contender.mend(wait=True)
        except TimeoutError:
            bout.series.failure = f"did not recover in {timing.PATIENCE:.0f} s"
        except Exception as error:
            bout.series.failure = f"did not recover ({type(error).__name__})"
        return bout.series


def figures(results: Sequence[Series], standard: bool) -> Iterator[Figure]:
    """Scheme 2 against the rest. The targets hold for the `standard` cluster and numbers only."""

    def bound(value: float | None) -> float | None:
        return value if standard else None

    healthy = {(s.contender, s.shape): s for s in results if s.scenario == HEALTHY}
    for ours in (series for series in results if series.contender == "scheme 2" and series.median):
        size, time_taken = label(ours.shape), ours.median or 0.0
        over_floor, over_dask = TARGETS.get(ours.shape, (None, None))
        if ours.scenario == HEALTHY:
            floor, mpi, dask, actors = (
                s.median if (s := healthy.get((n, ours.shape))) else None
                for n in ("bare zeromq", "mpi", "dask", "dask actors")
            )
            if floor:
                yield ratio(f"{size}: time over the floor", time_taken, floor, bound(over_floor))
            if mpi:
                yield ratio(f"{size}: time over MPI", time_taken, mpi)
            if dask:
                yield ratio(f"{size}: speed over Dask", dask, time_taken, at_least=bound(over_dask))
            if actors:
                yield ratio(f"{size}: speed over Dask actors", actors, time_taken)
        elif ours.healthy and ours.scenario in ("late", "late-in-turn", "frozen", "killed"):
            most = 1.5 if ours.scenario != "killed" else 2 if ours.shape == LARGEST else None
            yield ratio(f"{size}: {ours.scenario} over healthy", time_taken, ours.healthy, bound(most))
            if ours.scenario != "killed":
                yield Figure(
                    f"{size}: {ours.scenario}, slowest round (s)", max(ours.seconds), "", bound(LATENESS)
                )
    starts = {series.contender: series.start_up for series in healthy.values()}
    if (ours_ready := starts.get("scheme 2")) and (dask_ready := starts.get("dask")):
        yield ratio("start-up over Dask's", ours_ready, dask_ready, bound(0.5))
