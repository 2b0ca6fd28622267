"""The benchmark's results as tables, for the terminal and the report alike."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from lcsud.experiments.bench.results import Figure, Series, comparison, label
from lcsud.experiments.bench.scenarios import HEALTHY
from lcsud.experiments.percentiles import PERCENTILES, UNSUPPORTED, in_ms, percentile_cells, summarise
from lcsud.host.memory import in_bytes

KEY = (
    f"{UNSUPPORTED}\nTraffic is the bytes through the master in a round. The floor is bare ZeroMQ,\n"
    "with no fault tolerance. A round that timed out might have ended later."
)
"""To the tables of rounds."""


class Table(NamedTuple):
    title: str
    headings: list[str]
    rows: list[list[str]]


def by_setting(results: Sequence[Series]) -> dict[str, list[Series]]:
    """Contenders side by side, for each scenario and shape."""
    settings: dict[str, list[Series]] = {}
    for series in results:
        settings.setdefault(f"{series.scenario}, {label(series.shape)}", []).append(series)
    return settings


def tables(results: Sequence[Series], figures: Sequence[Figure]) -> Iterator[Table]:
    for setting, entries in by_setting(results).items():
        if len(entries) == 1 and entries[0].scenario != HEALTHY and len(by_setting(results)) < len(results):
            continue  # Scheme 2 on its own, which the figures sum up
        headings = ["contender", *PERCENTILES, "rounds", "traffic", "status"]
        yield Table(f"{setting}: ms a round", headings, list(map(_row, entries)))
    healthy = [series for series in results if series.scenario == HEALTHY]
    ours = [s for s in healthy if s.contender == "scheme 2" and s.details]
    if phased := ours or [s for s in healthy[:1] if s.details]:
        rows = [[label(series.shape), *map(in_ms, series.phases().values())] for series in phased]
        headings = ["shape", *phased[0].phases()]
        yield Table(f"Where a round's time goes, {phased[0].contender}: ms", headings, rows)
    if last := [series for series in healthy if series.shape == healthy[-1].shape]:
        rows = [[s.contender, in_ms(s.start_up), in_ms(s.placement), _size(s.peak_memory)] for s in last]
        headings = ["contender", "start-up ms", "placement ms", "workers' peak memory"]
        yield Table(f"Before the rounds, {label(last[0].shape)}", headings, rows)
    if compared := comparison(figures):
        rows = [
            [name, *(f"{value:.{2 if value < 10 else 0}f}" for value in own.values())]
            for name, own in compared.items()
        ]
        yield Table("The systems (scheme 2 unless named)", ["system", *next(iter(compared.values()))], rows)
    if figures := [figure for figure in figures if not figure.row]:
        rows = [[f.name, f"{f.value:.3g}" if f.value < 999 else f"{f.value:.0f}", f.basis] for f in figures]
        yield Table("Figures (scheme 2 unless named)", ["figure", "value", "from"], rows)


def _row(series: Series) -> list[str]:
    times = percentile_cells(summarise(series.seconds), len(series.seconds))
    return [series.contender, *times, str(len(series.seconds)), _size(series.traffic()), series.status]


def _size(size: int | None) -> str:
    return "-" if size is None else in_bytes(size)
