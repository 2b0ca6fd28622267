"""On a terminal: which workers' results each group used, as the rounds go by."""

import contextlib
import sys
from collections.abc import Callable, Iterator

from rich.columns import Columns
from rich.console import Group, RenderableType
from rich.live import Live
from rich.text import Text

from lcsud.cli.output import Output
from lcsud.experiments.latency import in_ms
from lcsud.experiments.trial import Outcome

_LEGEND = "● result used   ○ asked, not used   · not in the group"
_NARROWEST = 26  # columns for one scheme
_FRAME = 11  # lines that are not a group's


@contextlib.contextmanager
def live_groups(output: Output, pids: Callable[[], str]) -> Iterator[Callable[[Outcome], None]]:
    """Yields a function to hand each outcome to. As much is drawn as fits the terminal."""
    latest: dict[str, Outcome] = {}

    def draw() -> RenderableType:
        width, height = output.err.size
        shown = list(latest.values())[: max(1, width // _NARROWEST)]
        grids = [_grid(outcome, width // len(shown) - 2, max(1, height - _FRAME)) for outcome in shown]
        return Group(Text(), Columns(grids, padding=(0, 2)), Text(_LEGEND, "dim"), Text(pids(), "dim"))

    terminal = sys.stdout.isatty()
    display = Live(get_renderable=draw, console=output.err, transient=True, redirect_stdout=terminal)
    with display if output.animated else contextlib.nullcontext():
        yield lambda outcome: latest.update({outcome.scheme: outcome})


def _grid(outcome: Outcome, width: int, height: int) -> Text:
    text, report = Text(), outcome.report
    text.append(f"scheme {outcome.scheme}\n", "bold")
    if report is None:
        return text.append("round lost", "red")
    text.append(f"round {outcome.number}, {in_ms(report.seconds)} ms\n")
    roomy = 5 + 3 * len(report.download) <= width
    corner, cell = ("group", 3) if roomy else ("    ", 1)
    workers = list(report.download)[: width - len(corner)]
    text.append(corner + "".join(f"{worker:>3}"[-cell:] for worker in workers), "dim")
    for number, group in enumerate(report.groups[:height], 1):
        text.append(f"\n{number:>5}" if roomy else f"\n{number:>3} ", "dim")
        for worker in workers:
            used, asked = worker in group.decoded_from, worker in group.workers
            mark, style = ("●", "green") if used else ("○", "yellow") if asked else ("·", "dim")
            text.append(mark.rjust(cell), style)
    if len(report.groups) > height or len(report.download) > len(workers):
        text.append(f"\nof {len(report.groups)} groups", "dim")
    return text
