"""What the benchmarks measure."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from statistics import median, median_low
from typing import Any

from lcsud.experiments.bench.contenders import Details
from lcsud.experiments.percentiles import summarise
from lcsud.experiments.workload import Shape
from lcsud.watching.units import in_ms

Progress = Callable[[str], None]
"""Names what is being measured now."""


def label(shape: Shape) -> str:
    return "×".join(map(str, shape))


@dataclass(slots=True)
class Series:
    """One contender's rounds in one scenario."""

    contender: str
    scenario: str
    shape: Shape
    seconds: list[float] = field(default_factory=list)
    details: list[Details] = field(default_factory=list)
    """Of the first rounds only."""
    wrong_rounds: set[int] = field(default_factory=set)
    """Indices into `seconds`."""
    wrong: int = 0
    """Those of the warm-up too."""
    failure: str | None = None
    timeout: float | None = None
    """In a fault scenario: the seconds that a peer's round was given."""
    healthy: float | None = None
    """In a fault scenario: the same cluster's median just before."""
    start_up: float | None = None
    placement: float | None = None
    peak_memory: int | None = None
    """Of all its workers together."""

    @property
    def median(self) -> float | None:
        return median_low(self.seconds) if self.seconds and not self.failure else None

    @property
    def status(self) -> str:
        return f"{self.wrong} WRONG" if self.wrong else self.failure or "ok"

    def phases(self) -> dict[str, float]:
        """The median of each, in seconds."""
        names = self.details[0].phases if self.details else ()
        return {name: median(details.phases[name] for details in self.details) for name in names}

    def traffic(self) -> int | None:
        known = [details.traffic for details in self.details if details.traffic is not None]
        return int(median(known)) if known else None

    def record(self) -> dict[str, Any]:
        setting, checks = ("contender", "scenario", "shape"), ("status", "wrong", "timeout")
        costs = "healthy", "start_up", "placement", "peak_memory"
        facts = {name: getattr(self, name) for name in (*setting, *checks, *costs)}
        facts |= {"samples": len(self.seconds), "latency": summarise(self.seconds)}
        return facts | {"phases": self.phases(), "bytes": self.traffic()}


def by_setting(results: Sequence[Series]) -> dict[str, list[Series]]:
    """Contenders side by side, for each scenario and shape."""
    settings: dict[str, list[Series]] = {}
    for series in results:
        settings.setdefault(f"{series.scenario}, {label(series.shape)}", []).append(series)
    return settings


@dataclass(frozen=True, slots=True)
class Figure:
    """A headline number, and any bound that the project holds it to. Bounds are in the JSON alone."""

    name: str
    value: float
    basis: str = ""
    """The measurements behind it."""
    at_most: float | None = None
    at_least: float | None = None
    row: str | None = None
    column: str | None = None
    """Its place in the comparison of the systems, if it has one."""

    @property
    def met(self) -> bool | None:
        if self.at_most is not None:
            return self.value <= self.at_most
        return None if self.at_least is None else self.value >= self.at_least


def comparison(figures: Sequence[Figure]) -> dict[str, dict[str, float]]:
    """By row, and then by column."""
    rows: dict[str, dict[str, float]] = {}
    for figure in figures:
        if figure.row and figure.column:
            rows.setdefault(figure.row, {})[figure.column] = figure.value
    return rows


def ratio(
    name: str, above: float, below: float, at_most: float | None = None, at_least: float | None = None
) -> Figure:
    """Of two times."""
    basis = (
        f"{above:.1f} / {below:.1f} s" if min(above, below) >= 1 else f"{in_ms(above)} / {in_ms(below)} ms"
    )
    return Figure(name, above / below, basis, at_most, at_least)


def memory_ratio(name: str, above: float, below: float, at_most: float) -> Figure:
    return Figure(name, above / below, f"{above / 1e6:.0f} / {below / 1e6:.0f} MB", at_most)
