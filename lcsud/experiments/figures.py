"""Pictures. matplotlib is optional, and is imported only to draw."""

import io
from collections.abc import Mapping, Sequence
from fractions import Fraction
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING, Any

from lcsud.coding.errors import InputError
from lcsud.files.writing import atomically

if TYPE_CHECKING:
    from matplotlib.figure import Figure

INSTALL = "In lcsud's folder, run: pip install '.[bench]'"

BLUE, GREEN, ORANGE, RED, PURPLE, GREY = "#0072b2", "#009e73", "#e69f00", "#d55e00", "#cc79a7", "#777777"

_FORMATS = (".png", ".svg", ".pdf")


def can_draw() -> bool:
    return find_spec("matplotlib") is not None


def require_format(path: Path) -> None:
    if path.suffix.lower() not in _FORMATS:
        raise InputError(
            f"cannot tell a picture format from the name {path}; end it in {', '.join(_FORMATS)}"
        )


def panels(
    width: float, height: float, rows: int = 1, columns: int = 1, **shared: Any
) -> tuple["Figure", list[Any]]:
    from matplotlib.figure import Figure

    figure = Figure((width, height), dpi=120, layout="constrained")
    axes = list(figure.subplots(rows, columns, squeeze=False, **shared).flat)
    for panel in axes:
        panel.spines[["top", "right"]].set_visible(False)
        panel.set_axisbelow(True)
    return figure, axes


def save(figure: "Figure", path: Path) -> None:
    with atomically(path) as file:
        figure.savefig(file, format=path.suffix[1:].lower())


def as_svg(figure: "Figure") -> bytes:
    buffer = io.BytesIO()
    figure.savefig(buffer, format="svg", metadata={"Date": None})
    return buffer.getvalue()


def storage(lines: Mapping[str, Sequence[Fraction]]) -> "Figure":
    """The paper's Fig. 2, beside a close-up of the coded lines."""
    figure, (whole, close) = panels(9, 3.8, columns=2)
    for (name, totals), colour, marker in zip(
        lines.items(), (GREY, RED, ORANGE, BLUE, GREEN), "x^sod", strict=True
    ):
        for panel in (whole, close):
            panel.plot(
                [float(total) for total in totals], color=colour, marker=marker, markersize=4, label=name
            )
    for panel, top, title in ((whole, 21, "N=20, L=5, S=0"), (close, 4.3, "close-up")):
        panel.set(xlabel="preemptions tolerated, U", ylim=(0, top), xticks=range(0, 16, 3), title=title)
        panel.grid(alpha=0.3)
    whole.set(ylabel="total storage, in units of A", yticks=range(0, 21, 4))
    figure.legend(*whole.get_legend_handles_labels(), loc="outside lower center", ncols=5, frameon=False)
    return figure
