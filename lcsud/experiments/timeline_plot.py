"""The picture of a run: latency, available workers and faults over time, and the distribution of latency."""

from statistics import median_low
from typing import Any

import numpy as np

from lcsud.coding.schemes import scheme_label
from lcsud.experiments import drawing
from lcsud.experiments.drawing import BLUE, GREEN, GREY, ORANGE, PURPLE, RED, Picture
from lcsud.experiments.timeline import Curve, Timeline
from lcsud.watching.units import in_ms

_MARKS = {
    "lost": RED,
    "rejected": PURPLE,
    "frozen": BLUE,
    "set aside": GREY,
    "slowed": ORANGE,
    "added": GREEN,
}
_MOST_LINES = 40  # across the latencies; more would hide them


def over_time(timeline: Timeline, title: str) -> Picture:
    marks = {name: timeline.marks[name] for name in _MARKS if name in timeline.marks}
    figure = drawing.blank(11, 6)
    grid = figure.add_gridspec(3, 2, width_ratios=(3, 1), height_ratios=(3, 1.4, 0.2 + 0.2 * len(marks)))
    latency = figure.add_subplot(grid[0, 0])
    workers, faults = (figure.add_subplot(grid[row, 0], sharex=latency) for row in (1, 2))
    distribution, key = figure.add_subplot(grid[0, 1], sharey=latency), figure.add_subplot(grid[1:, 1])

    curves = {scheme_label(scheme): curve for scheme, curve in timeline.latencies.items()}
    for name, colour in drawing.colours_for(curves).items():
        _draw_rounds(latency, distribution, curves[name], name, colour)
    latency.set(ylabel="ms a round", yscale="log")
    low, high = latency.get_ylim()
    latency.set_ylim(min(low, high / 3), high * 1.1)  # so that the axis has a few numbers on it
    drawing.plain_log_ticks(latency.yaxis)
    distribution.set(xscale="log", xlabel="rounds at least this slow")
    distribution.xaxis.set_major_formatter(lambda share, _: f"{100 * share:g}%")
    distribution.xaxis.set_minor_formatter(lambda share, _: "")
    distribution.invert_xaxis()
    _draw_available(workers, timeline.available)
    _draw_faults(faults, latency, marks)
    for panel in (latency, workers, faults, distribution):
        panel.spines[["top", "right"]].set_visible(False)
        panel.grid(alpha=0.25, axis="x" if panel is faults else "both")
    for panel in (latency, workers):
        panel.tick_params(labelbottom=False)
    key.axis("off")
    key.legend(*distribution.get_legend_handles_labels(), loc="center", frameon=False, labelspacing=1)
    figure.suptitle(title, size=11, wrap=True, parse_math=False)
    return figure


def _draw_rounds(latency: Any, distribution: Any, curve: Curve, name: str, colour: str) -> None:
    taken, count = 1000 * np.array(curve.values), len(curve.values)
    size, alpha = (14, 0.8) if count < 300 else (5, 0.45)
    latency.scatter(curve.times, taken, s=size, color=colour, alpha=alpha, linewidths=0, rasterized=True)
    label = f"{name}: {count:,} rounds,\nmedian {in_ms(median_low(curve.values))} ms"
    shares = np.arange(count, 0, -1) / count
    distribution.step(
        shares, np.sort(taken), where="pre", color=colour, label=label, marker="." * (count < 30)
    )


def _draw_available(panel: Any, available: Curve) -> None:
    from matplotlib.ticker import MaxNLocator

    panel.step(available.times, available.values, where="post", color="black", linewidth=1.1)
    panel.fill_between(available.times, available.values, step="post", color=GREY, alpha=0.15)
    panel.set(ylabel="workers available", ylim=(0, 1.1 * max(available.values, default=0) or 1))
    panel.yaxis.set_major_locator(MaxNLocator(4, integer=True))


def _draw_faults(panel: Any, latency: Any, marks: dict[str, list[float]]) -> None:
    for row, (name, times) in enumerate(marks.items()):
        panel.vlines(times, row - 0.35, row + 0.35, color=_MARKS[name], linewidth=1.2)
    labels = [f"{name} ({len(times)})" for name, times in marks.items()] or ["no faults"]
    panel.set(xlabel="seconds", yticks=range(len(labels)), yticklabels=labels, ylim=(len(labels) - 0.4, -0.6))
    panel.tick_params(left=False)
    if len(losses := marks.get("lost", [])) <= _MOST_LINES:
        for at in losses:
            latency.axvline(at, color=RED, alpha=0.25, linewidth=0.8, zorder=0)
