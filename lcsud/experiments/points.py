"""The points of a sweep: each one's settings, what was measured and what was predicted, and which win."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass
from typing import Any, NamedTuple

from lcsud.coding.layout import estimates
from lcsud.coding.layout.fitting import Settled
from lcsud.coding.links import Links, in_bits
from lcsud.coding.schemes import SCHEMES, scheme_label
from lcsud.experiments.trial import Score, Summary
from lcsud.experiments.workload import Shape

SIZES = {"workers": "N", "threshold": "L", "stragglers": "S", "preemptions": "U"}
"""Each with its letter."""
LINKS = ("bandwidth", "worker_bandwidth")
CHOICES = ("placement", "assignment")
"""These compete with each other, as schemes do. All other settings are conditions that they meet."""


@dataclass(frozen=True, slots=True)
class Prediction:
    seconds: float
    """The planner's estimate of a round, without any delays."""
    storage: float
    download: float
    upload: float
    """These three are the paper's costs, in the units of a Summary."""
    element_bytes: int


@dataclass(frozen=True, slots=True)
class Point:
    settings: dict[str, Any]
    """As the user gave them, by name. None is a default."""
    scheme: str
    """As it was asked for, so it may be "auto"."""
    measured: Summary
    predicted: Prediction
    is_final: bool = True
    """It is not if the sweep ended before all that compete with it had been measured."""

    @property
    def median(self) -> float:
        return self.measured.latency["p50"] or 0.0

    @property
    def stored(self) -> float:
        """On all workers, in units of A."""
        return self.measured.storage * self.measured.workers

    @property
    def predicted_seconds(self) -> float:
        """With the wait that its delays forced."""
        return self.predicted.seconds + (self.measured.wait or 0.0)

    def label(self, names: Sequence[str]) -> list[str]:
        return [in_words(name, self.settings[name]) for name in names]

    def name(self, varied: Sequence[str]) -> str:
        """Among those that it competes with."""
        rules = (self.settings[name] for name in CHOICES if name in varied)
        return ", ".join([scheme_label(self.scheme), *(rule.name for rule in rules if rule)])

    def conditions(self) -> dict[str, Any]:
        """Those that its summary lacks, for JSON."""
        delays = self.settings["delays"]
        return {name: self.settings[name] for name in ("shape", *LINKS)} | {"delays": delays and str(delays)}

    def record(self) -> dict[str, Any]:
        return self.measured.record() | self.conditions() | {"predicted": asdict(self.predicted)}


class Winner(NamedTuple):
    point: Point
    reason: str


def predict(score: Score, shape: Shape, links: Links, cancel_spare: bool) -> Prediction:
    from lcsud.stored import client_of  # it imports SciPy, which a refused command need not wait for

    (q, v, r), client, workers = shape, client_of(score.stored), score.workers
    settled = Settled(SCHEMES[client.scheme], score.tolerance, client.arrangement)
    machines = estimates.Machines.of(client.numbers, memory=None, links=links)
    found = estimates.estimate(settled, shape, workers, machines, cancel_spare=cancel_spare)
    size = machines.element_bytes
    sizes = (found.stored, q * v), (found.download, v * r), (found.upload, q * r)
    storage, download, upload = (total / size / workers / max(1, unit) for total, unit in sizes)
    return Prediction(found.seconds, storage, download, upload, size)


def contest_of(settings: dict[str, Any]) -> tuple[Any, ...]:
    return tuple(value for name, value in settings.items() if name not in CHOICES)


def contests(points: Sequence[Point]) -> list[list[Point]]:
    """The points that met the same conditions, in the order in which they were run."""
    found: dict[tuple[Any, ...], list[Point]] = {}
    for point in points:
        found.setdefault(contest_of(point.settings), []).append(point)
    return list(found.values())


def winner(contest: Sequence[Point]) -> Winner | None:
    """The fastest. Of several that are about as fast, it is the one that stores least, as in the planner."""
    if len(right := [point for point in contest if point.is_final and not point.measured.failed]) < 2:
        return None
    fastest = min(point.median for point in right)
    close = [point for point in right if point.median <= estimates.TIE * fastest]
    best = min(close, key=lambda point: (round(point.stored, 2), point.median))
    stores_less = any(round(point.stored, 2) > round(best.stored, 2) for point in close)
    return Winner(best, "as fast, stores less" if stores_less else "fastest")


def value_in_words(name: str, value: Any) -> str:
    if name == "shape":
        return "×".join(map(str, value))
    if name in LINKS:
        return in_bits(value) if value else "unlimited"
    if name in CHOICES:
        return str(value.name) if value else "default"
    return "none" if value is None else str(value)


def in_words(name: str, value: Any) -> str:
    """With the setting's name, where the value does not speak for itself."""
    words = value_in_words(name, value)
    if name in SIZES:
        return f"{SIZES[name]}={words}"
    return words if name == "shape" else f"{name.replace('_', ' ')} {words}"
