"""The map of a sweep: which scheme wins under each condition, with the paper's costs above the times."""

import textwrap
from collections.abc import Sequence
from typing import Any

from lcsud.experiments import drawing
from lcsud.experiments.drawing import BLUE, Picture
from lcsud.experiments.points import CHOICES, SIZES, Point, contests, winner
from lcsud.watching.units import in_ms

_DOWNLOAD, _UPLOAD = "#444444", "#bbbbbb"
_COSTS = "the paper's costs"
_LETTER = 0.09  # inches
_ROOM = 1.45  # of an axis over its longest bar, for the bar's label
_PLAIN: dict[str, Any] = {"parse_math": False}  # a file's name may have a $


def where_each_wins(points: Sequence[Point], varied: Sequence[str], title: str) -> Picture:
    """A column for each shape, and a row for each combination of the other conditions.

    With one shape, the first of the other conditions takes the columns.
    """
    conditions = [name for name in varied if name not in CHOICES]
    across = ["shape"] if "shape" in conditions or not conditions else conditions[:1]
    down = [name for name in conditions if name not in across]
    sizes = [name for name in down if name in SIZES]
    cells = {(_heading(one[0], down), _heading(one[0], across)): one for one in contests(points)}
    costs = {(_heading(one[0], sizes), _heading(one[0], across)): one for one in cells.values()}
    columns = list(dict.fromkeys(column for _, column in cells))
    cost_rows, time_rows = (list(dict.fromkeys(row for row, _ in own)) for own in (costs, cells))
    names = list(dict.fromkeys(point.name(varied) for point in points))
    colours = drawing.colours_for(names)

    rows = len(cost_rows) + len(time_rows)
    headings = [line for heading in (_COSTS, *time_rows) for line in heading.splitlines()]
    margin = _LETTER * (max(map(len, headings)) + max(map(len, names)))
    width, height = max(7, margin + 2.3 * len(columns)), 0.55 + 0.26 * len(names) + 1.1 / rows
    figure, axes = drawing.panels(width, height, rows * len(columns), len(columns), sharey=True)
    for index, panel in enumerate(axes):
        row, column = index // len(columns), columns[index % len(columns)]
        if row < len(cost_rows):
            heading = f"{_COSTS}\n{cost_rows[row]}".strip()
            _draw_costs(panel, costs.get((cost_rows[row], column), []), names, varied)
        else:
            heading = time_rows[row - len(cost_rows)]
            _draw_times(panel, cells.get((heading, column), []), names, varied, colours)
        panel.set(xticks=[], ylim=(len(names) - 0.4, -0.6))
        panel.set_yticks(range(len(names)), names, size=9, **_PLAIN)
        panel.tick_params(left=False)
        panel.spines["bottom"].set_visible(False)
        if row == 0:
            panel.set_title(column, size=11, weight="bold", **_PLAIN)
        if column == columns[0]:
            panel.set_ylabel(heading, size=10, weight="bold", rotation=0, ha="right", va="center", **_PLAIN)
    _add_key(figure)
    figure.suptitle(f"{title}. Each cell has its own scale.", size=11, wrap=True, **_PLAIN)
    return figure


def _heading(point: Point, names: Sequence[str]) -> str:
    return "\n".join(point.label(names))


def _draw_costs(panel: Any, contest: Sequence[Point], names: list[str], varied: Sequence[str]) -> None:
    """All that a round sends through the master, and what the workers store."""
    longest = 0.0
    for point in contest:
        (q, v, r), cost, row = point.settings["shape"], point.predicted, names.index(point.name(varied))
        workers = point.measured.workers
        megabytes = workers * cost.element_bytes / 1e6
        download, upload = cost.download * v * r * megabytes, cost.upload * q * r * megabytes
        panel.barh(row, download, color=_DOWNLOAD, height=0.7)
        panel.barh(row, upload, left=download, color=_UPLOAD, height=0.7)
        text = f" {drawing.two_digits(download + upload)} MB, {cost.storage * workers:.1f} A"
        panel.text(download + upload, row, text, va="center", size=8)
        longest = max(longest, download + upload)
    panel.set_xlim(0, 1.9 * longest or 1)


def _draw_times(
    panel: Any, contest: Sequence[Point], names: list[str], varied: Sequence[str], colours: dict[str, str]
) -> None:
    longest = 0.0
    for point in contest:
        name = point.name(varied)
        row, end = names.index(name), max(point.median, point.predicted_seconds)
        panel.barh(row, point.median, color=colours[name], height=0.7)
        panel.vlines(point.predicted_seconds, row - 0.45, row + 0.45, color="black", linewidth=1.5)
        remark = " (failed)" if point.measured.failed else "*" if point.measured.rescued else ""
        panel.text(end, row, f"  {in_ms(point.median)} ms{remark}", va="center", size=8)
        longest = max(longest, end)
    panel.set_xlim(0, _ROOM * longest or 1)
    if best := winner(contest):
        name = best.point.name(varied)
        panel.set_facecolor((colours[name], 0.2))
        panel.set_xlabel(textwrap.fill(f"{name}: {best.reason}", 32), size=9, **_PLAIN)


def _add_key(figure: Picture) -> None:
    from matplotlib.lines import Line2D
    from matplotlib.patches import Patch

    keys = [
        Patch(color=_DOWNLOAD, label="a round's download"),
        Patch(color=_UPLOAD, label="its upload; then what is stored, in A"),
        Patch(color=BLUE, label="coloured bars: the median round"),
        Line2D(
            [], [], color="black", marker="|", markersize=12, linestyle="", label="predicted from the costs"
        ),
    ]
    columns = 4 if figure.get_figwidth() > 10 else 2
    figure.legend(handles=keys, loc="outside lower center", ncols=columns, frameon=False, fontsize=9)
