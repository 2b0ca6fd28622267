"""What one late worker costs, which depends on whether it is expected, and on who gets its processor.

Where workers share cores, the time that a late one does not use goes to those who do its work. With a core
each it is lost, and two neighbours do half as much again. To stand for that, every worker is throttled
until the cores are mostly idle, and no spare work is held back.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import cycle, repeat

from lcsud.experiments.bench import timing
from lcsud.experiments.bench.contenders import STANDARD, Ours
from lcsud.experiments.bench.latency import TARGETS
from lcsud.experiments.bench.results import Figure, Progress, Series, label, ratio
from lcsud.experiments.workload import Shape, Workload
from lcsud.inputs.arrays import REAL

_LATENESS = 60.0  # longer than any round, throttled or not
_THROTTLE = 20
_TURNS = 5


def late(seconds: float, step: Progress, shapes: Sequence[Shape] = tuple(TARGETS)) -> Iterator[Figure]:
    for shape in shapes:
        workload = Workload(shape, REAL, 0)
        for cores, throttle in (("shared cores", 1), ("a core each", _THROTTLE)):
            step(f"late, {label(shape)}, {cores}")
            with Ours(replace(STANDARD, rescue=throttle == 1), "2") as ours:
                healthy, same, in_turn = late_medians(ours, workload, throttle, seconds)
            yield ratio(f"{label(shape)}, {cores}: the same worker late, over healthy", same, healthy)
            yield ratio(f"{label(shape)}, {cores}: each late in turn, over healthy", in_turn, healthy)


def late_medians(ours: Ours, workload: Workload, throttle: float, seconds: float) -> list[float]:
    """With nobody late, the same worker, and each in turn. The three take turns on one cluster."""
    ours.place(workload.A, workload.field)
    for worker in ours.pids():
        ours.cluster.throttle(worker, throttle)
    victims: list[Iterator[int | None]] = [repeat(None), repeat(3), cycle(ours.pids())]
    timed = [Series(ours.name, "", workload.shape) for _ in victims]
    timing.warm_up(ours, workload, timed[0])
    for _ in range(_TURNS):
        for series, who in zip(timed, victims, strict=True):
            spell = timing.spell(2 * seconds / _TURNS, math.ceil(timing.ENOUGH_ROUNDS / _TURNS))
            for _, victim in zip(spell, who, strict=False):
                for worker in range(1, STANDARD.workers + 1):
                    ours.delay(worker, _LATENESS if worker == victim else 0)
                timing.one_round(ours, workload, series)
    return timing.medians_of(timed)
