"""The live view: the workers, their groups and the latency as the rounds go by, with news above them."""

import contextlib
import math
import threading
import time
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import count
from statistics import median
from typing import NamedTuple

from rich.console import Console, Group, RenderableType
from rich.rule import Rule
from rich.text import Text

from lcsud.coding.errors import ClusterError
from lcsud.master.core.members.status import State, Status
from lcsud.master.core.reports import RoundReport
from lcsud.master.shell.loop import Shell
from lcsud.watching.news import Watch
from lcsud.watching.screens import Screen
from lcsud.watching.units import in_ms

_LOOK = 0.05  # seconds; chaos freezes a worker for at least twice this
_LOOKS_A_FRAME = 4
_SPELL = 0.5  # seconds behind one bar of the latency
_RECENT = 4  # spells behind its figures
_TURN = 3.0  # seconds for which one matrix's groups are shown

_LABEL = 9  # columns
_ROOMY = 8  # columns that hold a PID or a state
_NEWS = 4  # lines that are left for it
_LATENCY = f"Latency over the last {_RECENT * _SPELL:g} s, and the slowest of each {_SPELL:g} s"
_BARS = "▁▂▃▄▅▆▇█"
_STYLES = {
    State.READY: "green",
    State.FILLING: "yellow",
    State.LEAVING: "magenta",
    State.JOINING: "yellow",
    State.FROZEN: "bold cyan",
    State.DEAD: "bold red",
    State.AWAY: "magenta",
}


@dataclass(frozen=True, slots=True)
class _Spell:
    number: int
    seconds: list[float]


class _Round(NamedTuple):
    number: int
    report: Callable[[], RoundReport] | None


class LiveView:
    def __init__(self, shell: Shell, needed: int) -> None:
        """A round takes at least `needed` workers."""
        self._shell, self._needed = shell, needed
        self._latest: dict[str, _Round] = {}
        self._spells: dict[str, deque[_Spell]] = {}
        self._news: deque[Text] = deque(maxlen=1000)
        self._began = time.monotonic()

    def announce(self, news: str) -> None:
        self._news.append(Text.assemble((f"{self._elapsed:5.1f} s  ", "dim"), news))

    def add(self, matrix: str, seconds: float, report: Callable[[], RoundReport] | None) -> None:
        """A round on the matrix that is called so. One without a report was lost."""
        last = self._latest.get(matrix)
        self._latest[matrix] = _Round(last.number + 1 if last else 1, report)
        spells, number = self._spells.setdefault(matrix, deque(maxlen=60)), int(self._elapsed / _SPELL)
        if report:
            if not spells or spells[-1].number != number:
                spells.append(_Spell(number, [seconds]))
            else:
                spells[-1].seconds.append(seconds)

    @contextlib.contextmanager
    def shown_on(self, screen: Screen) -> Iterator[None]:
        self._began, watch, stop = time.monotonic(), Watch(self._shell), threading.Event()
        watcher = threading.Thread(
            target=self._keep_watch, args=(watch, screen, stop), name="lcsud-watch", daemon=True
        )
        with screen.opened(lambda: self._draw(watch.statuses, screen.console)):
            try:
                watcher.start()
                yield
            finally:
                stop.set()
                if watcher.is_alive():
                    watcher.join()

    def _keep_watch(self, watch: Watch, screen: Screen, stop: threading.Event) -> None:
        """One thread both prints and draws. With two, a frame whose height changes can leave lines behind."""
        with contextlib.suppress(ClusterError, OSError):  # the master has stopped, or the terminal is gone
            for look in count():
                is_last = stop.wait(_LOOK)
                for news in watch.news():
                    self.announce(news)
                if self._news or is_last or not look % _LOOKS_A_FRAME:
                    screen.refresh([self._news.popleft() for _ in range(len(self._news))])
                if is_last:
                    return

    @property
    def _elapsed(self) -> float:
        return time.monotonic() - self._began

    def _draw(self, statuses: dict[int, Status], console: Console) -> RenderableType:
        """As much as fits. The groups give way first."""
        width, height = console.size
        latest, spells = list(self._latest.items()), list(self._spells.items())
        cell = max(3, min(11, (width - _LABEL) // len(statuses)))
        shown = dict(list(statuses.items())[: max(1, (width - _LABEL) // cell)])
        above, has_pids = list(_workers(shown, cell)), any(status.pid for status in statuses.values())
        below = list(_listing(statuses).wrap(console, width))[:2] if has_pids and cell < _ROOMY else []
        below.append(Text(_LATENCY, "bold"))
        label, now = max((len(matrix) for matrix, _ in spells), default=0), int(self._elapsed / _SPELL)
        below += [
            _latency(matrix.ljust(label), list(own), now, width) for matrix, own in spells[: height // 6]
        ]
        below += self._footer(statuses)
        groups: list[Text] = []
        if latest:
            matrix, round = latest[int(self._elapsed / _TURN) % len(latest)]
            rows = height - _NEWS - len(above) - len(below) - 3
            groups = list(_groups(matrix, round, list(shown), cell, max(0, rows)))
        lines = [*above, *groups, *below]
        for line in lines:
            line.truncate(width, overflow="ellipsis")
        cut = f"{len(shown)} of {len(statuses)} workers shown, " if len(shown) < len(statuses) else ""
        return Group(Rule(cut + self._clock(), align="right", style="dim"), *lines)

    def _clock(self) -> str:
        return f"{self._elapsed:.0f} s"

    def _footer(self, statuses: dict[int, Status]) -> list[Text]:
        return [Text(self._shortage(statuses) or "", "bold yellow")]

    def _shortage(self, statuses: dict[int, Status]) -> str | None:
        up = sum(status.state in (State.READY, State.FILLING, State.LEAVING) for status in statuses.values())
        return (
            f"Waiting for workers: {up} up, and a round needs {self._needed}" if up < self._needed else None
        )


def _row(label: str, cells: Sequence[tuple[str, str]], cell: int) -> Text:
    return Text.assemble((label.ljust(_LABEL), "dim"), *((text.rjust(cell), style) for text, style in cells))


def _workers(statuses: dict[int, Status], cell: int) -> Iterator[Text]:
    yield _row("worker", [(str(worker), "bold") for worker in statuses], cell)
    if cell >= _ROOMY and any(status.pid for status in statuses.values()):
        yield _row("PID", [(str(status.pid or "-"), "") for status in statuses.values()], cell)
    names = {state: state[: cell - 1] for state in State} | ({} if cell >= _ROOMY else {State.READY: "ok"})
    yield _row("state", [(names[one.state], _STYLES[one.state]) for one in statuses.values()], cell)


def _listing(statuses: dict[int, Status]) -> Text:
    """For when the columns are too narrow. Those in trouble come first."""
    text = Text("PIDs:", "dim")
    for worker, status in sorted(statuses.items(), key=lambda item: item[1].state is State.READY):
        text.append(f" {worker}={status.pid or '-'}", "not dim")
        if status.state is not State.READY:
            text.append(f" ({status.state})", _STYLES[status.state])
    return text


def _groups(matrix: str, round: _Round, workers: list[int], cell: int, rows: int) -> Iterator[Text]:
    groups = round.report().groups if round.report else ()
    for number, group in enumerate(groups[:rows], 1):
        marks = dict.fromkeys(group.workers, ("○", "yellow"))
        marks |= dict.fromkeys(group.decoded_from, ("●", "green"))
        yield _row(f"group {number}", [marks.get(worker, ("·", "dim")) for worker in workers], cell)
    more = f", {rows} of {len(groups)} groups" if len(groups) > rows else ""
    yield Text(
        f"● result used  ○ not needed  · not asked   ({matrix}, round {round.number}{more})",
        "dim",
    )
    yield Text()


def _latency(label: str, spells: list[_Spell], now: int, width: int) -> Text:
    """Each step up in a bar is twice the time. A gap is a spell in which no round ended."""
    recent = [seconds for spell in spells if spell.number >= now - _RECENT for seconds in spell.seconds]
    figures = (in_ms(median(recent)), in_ms(max(recent))) if recent else ("-", "-")
    text = Text("{}  median {:>4} ms, max {:>4} ms  ".format(label, *figures))
    slowest = {spell.number: max(spell.seconds) for spell in spells}
    least = min(slowest.values(), default=0.0)
    for number in range(max(0, now + 1 - (width - len(text))), now + 1):
        level = min(len(_BARS) - 1, int(math.log2(slowest[number] / least))) if number in slowest else None
        text.append(" " if level is None else _BARS[level], "blue")
    return text
