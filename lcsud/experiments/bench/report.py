"""The benchmark's report: its tables, for the terminal too, and one HTML file that needs no other."""

import base64
import platform
from collections.abc import Iterator, Sequence
from html import escape
from importlib.metadata import PackageNotFoundError, version
from typing import NamedTuple

import psutil

from lcsud.coding.numbers.arithmetic import kernel
from lcsud.experiments import drawing
from lcsud.experiments.bench import plots
from lcsud.experiments.bench.results import Figure, Series, by_setting, comparison, label
from lcsud.experiments.bench.scenarios import FAULTS, HEALTHY
from lcsud.experiments.percentiles import PERCENTILES, UNSUPPORTED, percentile_cells, summarise
from lcsud.host.environment import cores
from lcsud.host.installing import to_install_extra
from lcsud.host.memory import in_bytes
from lcsud.master.core.reports import RoundReport
from lcsud.watching.units import in_ms

_CONTENDERS = {
    "uncoded": "The workers hold one plain copy of A. If one is late, lcsud waits half a second, and then "
    "rescues the round by giving its rows to others. The column max shows that wait.",
    "uncoded, no rescue": "Nobody takes over from a late worker. Compare this with scheme 2 without rescue, "
    "to see what the coding itself buys.",
    "systematic": "The workers hold plain rows of A beside parity, so a healthy round decodes nothing.",
    "replicated": "The workers hold several plain copies of A.",
    "bare zeromq": "This program has no coding and no fault tolerance. Its time is the floor.",
}
_ON_DASK = "Dask waits for a frozen worker until its worker-ttl setting has run out."

_STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; color: #222; background: #fff }
body { max-width: 68em; margin: 2em auto; padding: 0 1em }
img { max-width: 100% }
table { border-collapse: collapse; font-variant-numeric: tabular-nums; margin-bottom: 1.6em }
caption { text-align: left; font-weight: 600; white-space: nowrap }
th, td { padding: .15em .7em; text-align: right; border-bottom: 1px solid #ddd }
th:first-child, td:first-child { text-align: left; padding-left: 0 }
"""


class Table(NamedTuple):
    title: str
    headings: list[str]
    rows: list[list[str]]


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


def key(results: Sequence[Series]) -> list[str]:
    """What the words in the tables of rounds mean, as far as they occur."""
    names = {name for series in results for name in (series.contender, series.scenario)}
    meanings = _CONTENDERS | {name: fault.__doc__ for name, fault in FAULTS.items()}
    return [
        UNSUPPORTED,
        "Traffic is the bytes that pass through the master in a round.",
        *(f"{name}: {meaning}" for name, meaning in meanings.items() if name in names),
        *(["A round that timed out might have ended later."] if any(s.failure for s in results) else []),
        *([_ON_DASK] if "frozen" in names and names & {"dask", "dask actors"} else []),
    ]


def _row(series: Series) -> list[str]:
    times = percentile_cells(summarise(series.seconds), len(series.seconds))
    return [series.contender, *times, str(len(series.seconds)), _size(series.traffic()), series.status]


def _size(size: int | None) -> str:
    return "-" if size is None else in_bytes(size)


def machine() -> str:
    def release(package: str) -> str:
        try:
            return f", {package} {version(package)}"
        except PackageNotFoundError:
            return ""

    memory = in_bytes(psutil.virtual_memory().total)
    hardware = f"{cores()} cores ({platform.machine()}), {memory}, {platform.system()}"
    releases = "".join(map(release, ("numpy", "pyzmq", "distributed", "mpi4py")))
    return f"{hardware}; Python {platform.python_version()}{releases}; kernel: {kernel.description()}"


def page(setting: str, results: Sequence[Series], figures: Sequence[Figure]) -> str:
    parts = [
        '<!doctype html><html lang="en"><meta charset="utf-8">',
        '<meta name="viewport" content="width=device-width">',
        f"<title>lcsud benchmark</title><style>{_STYLE}</style><h1>lcsud benchmark</h1>",
        f"<p>{escape(setting)}. {escape(machine())}. Every product was checked, outside the timed span.</p>",
        *_pictures(results, figures),
        "<h2>Measurements</h2>",
        f"<p>{'<br>'.join(map(escape, key(results))) if results else ''}</p>",
        *map(_as_html, tables(results, figures)),
    ]
    return "\n".join([*parts, "</html>\n"])


def pictures(results: Sequence[Series], figures: Sequence[Figure]) -> Iterator[tuple[str, drawing.Picture]]:
    """Each with its title."""
    if results:
        yield "Latency: a dot is a round, a bar the median", plots.distributions(results)
        if rounds := _typical_rounds(results):
            yield "One round, worker by worker", plots.timelines(rounds)
    if compared := comparison(figures):
        yield "The systems", plots.side_by_side(compared)


def _pictures(results: Sequence[Series], figures: Sequence[Figure]) -> Iterator[str]:
    if not (results or comparison(figures)):
        return
    if not drawing.can_draw():
        yield f"<p>The pictures need matplotlib; {escape(to_install_extra('bench'))}</p>"
        return
    for title, picture in pictures(results, figures):
        data = base64.b64encode(drawing.as_svg(picture)).decode()
        yield f'<h2>{title}</h2><img alt="{title}" src="data:image/svg+xml;base64,{data}">'


def _typical_rounds(results: Sequence[Series]) -> list[tuple[Series, RoundReport]]:
    """The median round of our best-known contender at the last shape: healthy, and with a late worker."""
    ours = [s for s in results if s.shape == results[-1].shape and s.details and s.details[0].report]
    names = [s.contender for s in ours]
    ours = [s for s in ours if s.contender == ("scheme 2" if "scheme 2" in names else names[0])]
    rounds = []
    for series in [s for s in ours if s.scenario in (HEALTHY, "late")] or ours[:1]:
        reports = sorted((d.report for d in series.details if d.report), key=lambda report: report.seconds)
        rounds.append((series, reports[len(reports) // 2]))
    return rounds


def _as_html(table: Table) -> str:
    def row(tag: str, cells: Sequence[str]) -> str:
        return "<tr>" + "".join(f"<{tag}>{escape(cell)}</{tag}>" for cell in cells) + "</tr>"

    body = "".join(row("td", cells) for cells in table.rows)
    return f"<table><caption>{escape(table.title)}</caption>{row('th', table.headings)}{body}</table>"
