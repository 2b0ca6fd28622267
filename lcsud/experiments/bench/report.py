"""The benchmark as one HTML file that needs nothing else."""

import base64
import platform
from collections.abc import Iterator, Sequence
from html import escape
from importlib.metadata import PackageNotFoundError, version

import psutil

from lcsud.coding.numbers.arithmetic import kernel
from lcsud.experiments import drawing
from lcsud.experiments.bench import plots
from lcsud.experiments.bench.results import Figure, Series, comparison
from lcsud.experiments.bench.scenarios import FAULTS, HEALTHY
from lcsud.experiments.bench.tables import KEY, Table, tables
from lcsud.host.environment import cores
from lcsud.host.memory import in_bytes
from lcsud.master.core.reports import RoundReport

_STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; color: #222; background: #fff }
body { max-width: 68em; margin: 2em auto; padding: 0 1em }
img { max-width: 100% }
table { border-collapse: collapse; font-variant-numeric: tabular-nums; margin-bottom: 1.6em }
caption { text-align: left; font-weight: 600; white-space: nowrap }
th, td { padding: .15em .7em; text-align: right; border-bottom: 1px solid #ddd }
th:first-child, td:first-child { text-align: left; padding-left: 0 }
"""


def machine() -> str:
    def release(package: str) -> str:
        try:
            return f", {package} {version(package)}"
        except PackageNotFoundError:
            return ""

    memory = in_bytes(psutil.virtual_memory().total)
    hardware = f"{cores()} cores ({platform.machine()}), {memory}, {platform.system()}"
    releases = "".join(map(release, ("numpy", "pyzmq", "distributed")))
    return f"{hardware}; Python {platform.python_version()}{releases}; kernel: {kernel.description()}"


def page(setting: str, results: Sequence[Series], figures: Sequence[Figure]) -> str:
    parts = [
        '<!doctype html><html lang="en"><meta charset="utf-8">',
        '<meta name="viewport" content="width=device-width">',
        f"<title>lcsud benchmark</title><style>{_STYLE}</style><h1>lcsud benchmark</h1>",
        f"<p>{escape(setting)}. {escape(machine())}. Every product was checked, outside the timed span.</p>",
        *_pictures(results, figures),
        "<h2>Measurements</h2>",
        f"<p>{escape(KEY) if results else ''}</p>",
        *map(_table, tables(results, figures)),
    ]
    if used := [name for name in FAULTS if any(series.scenario == name for series in results)]:
        items = [f"<li><b>{name}</b>: {escape(FAULTS[name].__doc__ or '')}" for name in used]
        parts += ["<h2>Scenarios</h2><ul>", *items, "</ul>"]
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
        yield f"<p>The pictures need matplotlib. {escape(drawing.INSTALL)}</p>"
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


def _table(table: Table) -> str:
    def row(tag: str, cells: Sequence[str]) -> str:
        return "<tr>" + "".join(f"<{tag}>{escape(cell)}</{tag}>" for cell in cells) + "</tr>"

    body = "".join(row("td", cells) for cells in table.rows)
    return f"<table><caption>{escape(table.title)}</caption>{row('th', table.headings)}{body}</table>"
