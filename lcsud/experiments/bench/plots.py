"""The benchmark's pictures."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from lcsud.experiments.bench.results import Series, by_setting, label
from lcsud.experiments.drawing import (
    BLUE,
    GREEN,
    GREY,
    ORANGE,
    PURPLE,
    RED,
    Picture,
    panels,
    plain_log_ticks,
    two_digits,
)
from lcsud.master.core.reports import RoundReport

_COLOURS = {
    "dask": RED,
    "dask actors": RED,
    "bare zeromq": GREY,
    "numpy": GREEN,
    "mpi": "black",
    "uncoded": PURPLE,
    "uncoded, no rescue": PURPLE,
    "replicated": ORANGE,
}


def distributions(results: Sequence[Series]) -> Picture:
    """A panel for each setting: a dot for each round, and a bar at the median."""
    settings = by_setting(results)
    settings = {name: entries for name, entries in settings.items() if len(entries) > 1} or settings
    names = list(dict.fromkeys(series.contender for series in results))
    columns = min(len(settings), 4 if len(settings) % 4 == 0 else 3)
    figure, axes = panels(1.2 + 2.7 * columns, 1 + 0.24 * len(names), len(settings), columns, sharey=True)
    rng = np.random.default_rng(0)
    for panel, (setting, entries) in zip(axes, settings.items(), strict=True):
        for series in entries:
            _draw_rounds(panel, series, names.index(series.contender), rng)
        panel.set(xscale="log", xlabel="ms a round")
        panel.set(yticks=range(len(names)), yticklabels=names, ylim=(len(names) - 0.4, -0.6))
        panel.set_title(setting, size=10)
        low, high = panel.get_xlim()
        panel.set_xlim(low / 1.2, max(1.2 * high, 3 * low))
        plain_log_ticks(panel.xaxis)
        panel.grid(axis="x", alpha=0.3)
    return figure


def _draw_rounds(panel: Any, series: Series, row: int, rng: np.random.Generator) -> None:
    if series.status != "ok" or series.median is None:
        across = panel.get_yaxis_transform()
        panel.text(0.97, row, series.status, color=RED, size=9, ha="right", va="center", transform=across)
        return
    quantiles = np.linspace(0, 1, min(120, len(series.seconds)))
    shown = 1000 * np.quantile(series.seconds, quantiles, method="nearest")
    heights, colour = row + rng.uniform(-0.22, 0.22, len(shown)), _COLOURS.get(series.contender, BLUE)
    panel.scatter(shown, heights, s=9, color=colour, alpha=0.5, linewidths=0)
    panel.vlines(1000 * series.median, row - 0.38, row + 0.38, color="black", linewidth=1.4)


def side_by_side(compared: Mapping[str, Mapping[str, float]]) -> Picture:
    """A panel of bars for each column, with the paper's three schemes in a colour of their own."""
    names, titles = list(compared), list(next(iter(compared.values())))
    colours = [ORANGE if name.startswith("Scheme") else BLUE for name in names]
    figure, axes = panels(1.4 + 1.55 * len(titles), 1 + 0.24 * len(names), len(titles), sharey=True)
    for panel, title in zip(axes, titles, strict=True):
        values = [own[title] for own in compared.values()]
        panel.bar_label(
            panel.barh(names, values, color=colours), list(map(two_digits, values)), padding=2, size=8
        )
        panel.set(xlim=(0, 1.35 * max(values) or 1), xticks=[], ylim=(len(names) - 0.4, -0.6))
        panel.spines["bottom"].set_visible(False)
        panel.tick_params(left=False)
        panel.set_title(title, size=10, loc="left")
    _add_key(figure, {ORANGE: "the paper's", BLUE: "the others"})
    figure.suptitle("Shorter is better. Each column has its own scale.", size=10)
    return figure


def timelines(rounds: Sequence[tuple[Series, RoundReport]]) -> Picture:
    """Each worker's tasks in one round. A bar ends when the master had the result."""
    lanes = max(len(report.download) for _, report in rounds)
    figure, axes = panels(5.5 * len(rounds), 1.6 + 0.3 * lanes, len(rounds))
    for panel, (series, report) in zip(axes, rounds, strict=True):
        for arrival in report.arrivals:
            used = any(arrival.worker in report.groups[group].decoded_from for group in arrival.groups)
            start, width = 1000 * (arrival.at - arrival.seconds), 1000 * arrival.seconds
            panel.barh(arrival.worker, width, left=start, color=BLUE if used else ORANGE, edgecolor="white")
            if arrival.seconds > report.seconds / 40:
                groups = ",".join(str(group + 1) for group in arrival.groups)
                panel.text(
                    start + width / 2, arrival.worker, groups, color="white", size=8, ha="center", va="center"
                )
        panel.axvline(1000 * report.seconds, color="black", linewidth=1)
        workers = list(report.download)
        panel.set(xlabel="ms since the call", ylabel="worker", yticks=workers, ylim=(workers[-1] + 0.6, 0.4))
        panel.set_xlim(0, 1030 * report.seconds)
        panel.set_title(f"{series.contender}, {series.scenario}, {label(series.shape)}", size=10)
    _add_key(figure, {BLUE: "result used (numbered by group)", ORANGE: "came too late"})
    return figure


def _add_key(figure: Picture, labels: Mapping[str, str]) -> None:
    from matplotlib.patches import Patch

    keys = [Patch(color=colour, label=text) for colour, text in labels.items()]
    figure.legend(handles=keys, loc="outside lower center", ncols=2, frameon=False)
