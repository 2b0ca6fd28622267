"""The picture of a sweep: mean times against the size that varies most, beside theory."""

import math
from collections.abc import Sequence
from typing import Any

from lcsud.experiments.drawing import GREY, Picture, panels
from lcsud.experiments.points import SIZES, Point, in_words
from lcsud.experiments.trial import Summary

_MARKERS = "os^Dv"
_RESCUED: dict[str, Any] = {"color": "black", "marker": "o", "fillstyle": "none", "markersize": 13}


def mean_times(points: Sequence[Point], varied: Sequence[str], title: str) -> Picture:
    """A line for each combination of the other `varied` settings, in a panel for each scheme.

    If no other is varied, the schemes are the lines of one panel.
    """
    from matplotlib.lines import Line2D
    from matplotlib.ticker import MaxNLocator

    sizes = [name for name in varied if name in SIZES]
    counts = {name: len({getattr(point.measured, name) for point in points}) for name in sizes}
    along = max(reversed(sizes), key=counts.__getitem__, default="stragglers")
    others = [name for name in varied if name != along]
    lines: dict[str, dict[str, list[Summary]]] = {}  # by panel, then by label
    for point in sorted(points, key=lambda point: getattr(point.measured, along)):
        scheme = f"scheme {point.scheme}"
        heading, label = (scheme, _label(point, others)) if others else ("", scheme)
        lines.setdefault(heading, {}).setdefault(label, []).append(point.measured)
    styles: dict[str, dict[str, Any]] = {
        label: {"color": f"C{n % 10}", "marker": _MARKERS[(n + n // 10) % len(_MARKERS)]}
        for n, label in enumerate(dict.fromkeys(label for own in lines.values() for label in own))
    }
    columns = min(3, len(lines))
    figure, axes = panels(3 + 4.5 * columns, 4, len(lines), columns, sharex=True, sharey=True)
    for panel, (heading, own) in zip(axes, lines.items(), strict=True):
        for label, line in own.items():
            _draw(panel, line, along, styles[label])
        panel.set(title=heading, xlabel=f"{along}, {SIZES[along]}")
        panel.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
        panel.grid(alpha=0.3)
    for panel in axes[::columns]:
        panel.set(ylabel="mean ms a round, ± one standard error", ylim=(0, None))
    keys = [Line2D([], [], label=label, **style) for label, style in styles.items()]
    if any(_theory(point.measured) >= 0 for point in points):
        keys.append(Line2D([], [], color=GREY, linestyle="--", marker="x", label="theory: the wait alone"))
    if any(point.measured.rescued for point in points):
        keys.append(Line2D([], [], linestyle="", label="changed by rescues", **_RESCUED))
    figure.legend(handles=keys, loc="outside right center", frameon=False, ncols=1 + len(keys) // 16)
    figure.suptitle(title, size=11, wrap=True, parse_math=False)
    return figure


def _draw(panel: Any, line: list[Summary], along: str, style: dict[str, Any]) -> None:
    sizes, means = [getattr(row, along) for row in line], [1000 * (row.mean or 0) for row in line]
    panel.errorbar(sizes, means, [1000 * (row.standard_error or 0) for row in line], capsize=3, **style)
    panel.plot(sizes, list(map(_theory, line)), "--x", color=style["color"], alpha=0.7)
    for size, mean, row in zip(sizes, means, line, strict=True):
        if row.rescued:
            panel.plot(size, mean, linestyle="", **_RESCUED)


def _theory(row: Summary) -> float:
    """In milliseconds. NaN leaves a gap in the line."""
    return math.nan if row.theory in (None, math.inf) else 1000 * (row.theory or 0)


def _label(point: Point, names: Sequence[str]) -> str:
    """Its sizes are those that the scheme ran with. A $ in a file's name must not start a formula."""
    settings = point.settings | {name: getattr(point.measured, name) for name in SIZES}
    return " ".join(in_words(name, settings[name]) for name in names).replace("$", r"\$")
