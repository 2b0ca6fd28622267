"""Pictures. matplotlib is optional, and is imported only to draw."""

import io
import math
from collections.abc import Iterable, Mapping, Sequence
from fractions import Fraction
from importlib.util import find_spec
from itertools import cycle
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias

from lcsud.coding.errors import InputError
from lcsud.files.writing import atomically

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Picture: TypeAlias = "Figure"

BLUE, GREEN, ORANGE, RED, PURPLE, GREY = "#0072b2", "#009e73", "#e69f00", "#d55e00", "#cc79a7", "#777777"

_OF_SCHEMES = {"scheme 1": BLUE, "scheme 2": ORANGE, "scheme 3": GREEN}
_MORE_COLOURS = PURPLE, "#56b4e9", "#8c564b", "#bcbd22", RED
_FORMATS = (".png", ".svg", ".pdf")


def can_draw() -> bool:
    return find_spec("matplotlib") is not None


def require_format(path: Path) -> None:
    if path.suffix.lower() not in _FORMATS:
        raise InputError(
            f"cannot tell a picture format from the name {path}", f"end it in {', '.join(_FORMATS)}"
        )


def blank(width: float, height: float) -> Picture:
    from matplotlib.figure import Figure

    return Figure((width, height), dpi=120, layout="constrained")


def panels(
    width: float, height: float, count: int, columns: int | None = None, **shared: Any
) -> tuple[Picture, list[Any]]:
    """In rows of so many `columns`, or else in one. `height` is that of a row."""
    columns = columns or count
    rows = math.ceil(count / columns)
    figure = blank(width, rows * height)
    axes = list(figure.subplots(rows, columns, squeeze=False, **shared).flat)
    for index, panel in enumerate(axes):
        panel.spines[["top", "right"]].set_visible(False)
        panel.set(axisbelow=True, visible=index < count)
    return figure, axes[:count]


def colours_for(names: Iterable[str]) -> dict[str, str]:
    """The paper's schemes have the same in every picture. Red comes late, as it marks faults."""
    names = list(names)
    fixed = {name: _OF_SCHEMES[name] for name in names if name in _OF_SCHEMES}
    free = [colour for colour in (*_OF_SCHEMES.values(), *_MORE_COLOURS) if colour not in fixed.values()]
    return fixed | dict(zip((name for name in names if name not in fixed), cycle(free)))


def plain_log_ticks(axis: Any) -> None:
    """Such as 20 and 50, rather than powers of ten. Call it once the axis has its limits."""
    from matplotlib.ticker import LogLocator, NullFormatter

    low, high = sorted(axis.get_view_interval())
    is_crowded = high / low > (60 if axis.axis_name == "x" else 3000)
    axis.set_major_locator(LogLocator(subs=(1,) if is_crowded else (1, 2, 5)))
    axis.set_major_formatter(lambda value, _: f"{value:g}")
    axis.set_minor_formatter(NullFormatter())


def two_digits(value: float) -> str:
    return f"{value:.{1 if value >= 1 else 2}f}" if value < 10 else f"{float(f'{value:.2g}'):,.0f}"


def save(figure: Picture, path: Path) -> None:
    with atomically(path) as file:
        figure.savefig(file, format=path.suffix[1:].lower())


def as_svg(figure: Picture) -> bytes:
    buffer = io.BytesIO()
    figure.savefig(buffer, format="svg", metadata={"Date": None})
    return buffer.getvalue()


_STORAGE_LINES = {
    "all of A everywhere": ("all of A everywhere (zhong2023)", "green", "-x"),
    "replication": ("1+U plain copies (replicated)", "black", "-^"),
    "whole shards": ("whole shards (Scheme 1, yang2018)", "blue", "-s"),
    "schemes 2 and 3": ("Schemes 2 and 3", "red", "-o"),
    "ring": ("the ring (ours, not in the paper)", ORANGE, "--d"),
}
"""Each one's label, its colour in the paper, and its style."""


def storage(lines: Mapping[str, Sequence[Fraction]], workers: int, threshold: int) -> Picture:
    """The paper's Fig. 2, beside a close-up of the coded lines."""
    from matplotlib.ticker import MaxNLocator

    figure, (whole, close) = panels(9, 4.1, count=2)
    for name, totals in lines.items():
        label, colour, style = _STORAGE_LINES[name]
        heights, every = list(map(float, totals)), 1 + len(totals) // 25
        for panel in (whole, close):
            panel.plot(heights, style, color=colour, markersize=4, markevery=every, label=label)
    setting = f"N={workers}, L={threshold}, S=0"
    for panel, top, title in ((whole, workers, setting), (close, workers / threshold, "close-up")):
        panel.set(xlabel="preemptions tolerated, U", ylim=(0, 1.06 * top), title=title)
        panel.xaxis.set_major_locator(MaxNLocator(6, integer=True, min_n_ticks=1))
        panel.grid(alpha=0.3)
    whole.set(ylabel="total storage, in units of A")
    whole.yaxis.set_major_locator(MaxNLocator(6, integer=True))
    figure.legend(*whole.get_legend_handles_labels(), loc="outside lower center", ncols=3, frameon=False)
    return figure
