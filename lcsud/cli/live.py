"""On a terminal: the workers, their groups and the latency as the rounds go by, and news above them."""

import contextlib
import math
import sys
import threading
import time
from collections import deque
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import count
from statistics import median

from rich.console import Group, RenderableType
from rich.live import Live
from rich.rule import Rule
from rich.text import Text

from lcsud.cli.output import Output
from lcsud.cluster import Cluster
from lcsud.coding.errors import ClusterError
from lcsud.experiments.drawing import scheme_label
from lcsud.experiments.percentiles import in_ms
from lcsud.experiments.trial import Outcome
from lcsud.experiments.watch import Watch
from lcsud.master.core.members.status import State, Status

_LOOK = 0.05  # seconds; chaos freezes a worker for at least twice this
_LOOKS_A_FRAME = 4
_SPELL = 0.5  # seconds behind one bar of the latency
_RECENT = 4  # spells behind its figures
_TURN = 3.0  # seconds for which one scheme's groups are shown
_STALLED = 0.5

_LABEL = 9  # columns
_ROOMY = 8  # columns that hold a PID or a state
_NEWS = 4  # lines that are left for it
_LATENCY = f"Latency over the last {_RECENT * _SPELL:g} s, and the slowest of each {_SPELL:g} s"
_BARS = "▁▂▃▄▅▆▇█"
_STYLES = {
    State.READY: "green",
    State.FILLING: "yellow",
    State.JOINING: "yellow",
    State.FROZEN: "bold cyan",
    State.DEAD: "bold red",
    State.AWAY: "magenta",
}


@dataclass(frozen=True, slots=True)
class _Spell:
    number: int
    seconds: list[float]


class LiveView:
    """Off a terminal it does nothing."""

    def __init__(self, output: Output, cluster: Cluster, needed: int) -> None:
        """A round takes at least `needed` workers."""
        self._output, self._cluster, self._needed = output, cluster, needed
        self._latest: dict[str, Outcome] = {}
        self._spells: dict[str, deque[_Spell]] = {}
        self._news: deque[Text] = deque()
        self._began = time.monotonic()
        self._quiet_since = 0.0

    def announce(self, news: str) -> None:
        if self._output.animated:
            self._news.append(Text.assemble((f"{self._elapsed:5.1f} s  ", "dim"), news))

    def announce_setting(self, worker: int, kind: str, value: float) -> None:
        """Of a delay or a throttle, which no fault tells of."""
        if kind == "delay":
            news = f"{value:g} s late in each round" if value else "on time again"
        else:
            news = f"{value:g} times slower" if value > 1 else "at full speed again"
        self.announce(f"worker {worker} is {news}")

    def add(self, scheme: str, outcome: Outcome) -> None:
        self._latest[scheme], self._quiet_since = outcome, self._elapsed
        spells, number = self._spells.setdefault(scheme, deque(maxlen=60)), int(self._elapsed / _SPELL)
        if outcome.report:
            if not spells or spells[-1].number != number:
                spells.append(_Spell(number, [outcome.report.seconds]))
            else:
                spells[-1].seconds.append(outcome.report.seconds)

    @contextlib.contextmanager
    def showing(self, duration: float | None, hints: bool) -> Iterator[None]:
        if not self._output.animated:
            yield
            return
        self._began, watch, stop = time.monotonic(), Watch(self._cluster), threading.Event()

        live = Live(
            get_renderable=lambda: self._draw(watch.statuses, duration, hints),
            console=self._output.err,
            auto_refresh=False,
            transient=True,
            redirect_stdout=sys.stdout.isatty(),
        )
        watcher = threading.Thread(
            target=self._keep_watch, args=(watch, live, stop), name="lcsud-watch", daemon=True
        )
        with live:
            watcher.start()
            try:
                yield
            finally:
                stop.set()
                watcher.join()

    def _keep_watch(self, watch: Watch, live: Live, stop: threading.Event) -> None:
        """One thread both prints and draws. With two, a frame whose height changes can leave lines behind."""
        with contextlib.suppress(ClusterError, OSError):  # the master has stopped, or the terminal is gone
            for look in count():
                is_last = stop.wait(_LOOK)
                for news in watch.news():
                    self.announce(news)
                if self._news or not look % _LOOKS_A_FRAME:
                    live.refresh()
                if lines := [self._news.popleft() for _ in range(len(self._news))]:
                    live.console.print(Group(*lines))
                if is_last:
                    return

    @property
    def _elapsed(self) -> float:
        return time.monotonic() - self._began

    def _draw(self, statuses: dict[int, Status], duration: float | None, hints: bool) -> RenderableType:
        """As much as fits. The groups give way first."""
        width, height = self._output.err.size
        latest, spells = list(self._latest.items()), list(self._spells.items())
        cell = max(3, min(11, (width - _LABEL) // len(statuses)))
        shown = dict(list(statuses.items())[: max(1, (width - _LABEL) // cell)])
        above = list(_workers(shown, cell))
        below = [] if cell >= _ROOMY else list(_listing(statuses).wrap(self._output.err, width))[:2]
        below.append(Text(_LATENCY, "bold"))
        label = max((len(scheme_label(scheme)) for scheme, _ in spells), default=0)
        now = int(self._elapsed / _SPELL)
        below += [
            _latency(scheme_label(name).ljust(label), list(own), now, width)
            for name, own in spells[: height // 6]
        ]
        below.append(self._waiting(statuses))
        below += _hints(statuses, self._needed) if hints else []
        groups: list[Text] = []
        if latest:
            scheme, outcome = latest[int(self._elapsed / _TURN) % len(latest)]
            rows = height - _NEWS - len(above) - len(below) - 3
            groups = list(_groups(scheme, outcome, list(shown), cell, max(0, rows)))
        lines = [*above, *groups, *below]
        for line in lines:
            line.truncate(width, overflow="ellipsis")
        cut = f"{len(shown)} of {len(statuses)} workers shown, " if len(shown) < len(statuses) else ""
        return Group(Rule(cut + self._clock(duration), align="right", style="dim"), *lines)

    def _clock(self, duration: float | None) -> str:
        if duration is None:
            return f"{self._elapsed:.0f} s"
        left = duration - self._elapsed
        return f"{math.ceil(left)} s left" if left > 0 else "finishing the last round"

    def _waiting(self, statuses: dict[int, Status]) -> Text:
        up = sum(status.state in (State.READY, State.FILLING) for status in statuses.values())
        quiet = self._elapsed - self._quiet_since
        if up < self._needed:
            return Text(
                f"Waiting for workers: {up} up, and a round needs {self._needed}. It fails at --timeout",
                "bold yellow",
            )
        if quiet > _STALLED:
            return Text(f"Waiting for workers to answer: this round has taken {quiet:.1f} s", "bold yellow")
        return Text()


def _row(label: str, cells: Sequence[tuple[str, str]], cell: int) -> Text:
    return Text.assemble((label.ljust(_LABEL), "dim"), *((text.rjust(cell), style) for text, style in cells))


def _workers(statuses: dict[int, Status], cell: int) -> Iterator[Text]:
    yield _row("worker", [(str(worker), "bold") for worker in statuses], cell)
    if cell >= _ROOMY:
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


def _groups(scheme: str, outcome: Outcome, workers: list[int], cell: int, rows: int) -> Iterator[Text]:
    groups = outcome.report.groups if outcome.report else ()
    for number, group in enumerate(groups[:rows], 1):
        marks = dict.fromkeys(group.workers, ("○", "yellow"))
        marks |= dict.fromkeys(group.decoded_from, ("●", "green"))
        yield _row(f"group {number}", [marks.get(worker, ("·", "dim")) for worker in workers], cell)
    more = f", {rows} of {len(groups)} groups" if len(groups) > rows else ""
    yield Text(
        f"● result used  ○ not needed  · not asked   ({scheme_label(scheme)}, round {outcome.number}{more})",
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


def _hints(statuses: dict[int, Status], needed: int) -> list[Text]:
    pids = {
        state: [one.pid for one in statuses.values() if one.pid and one.state is state] for state in State
    }
    ready, frozen = pids[State.READY] if len(pids[State.READY]) >= needed else [], pids[State.FROZEN]
    commands = [f"kill -9 {pid}" for pid in ready[:1]]
    commands += [f"kill -CONT {pid}" for pid in frozen[:1]] or [f"kill -STOP {pid}" for pid in ready[-1:]]
    last = Text("Every product is checked. Ctrl-C stops early, and prints the summary.", "dim")
    choices = Text("   or   ").join(Text(one, "bold") for one in commands)
    return [Text("In another terminal, try:  ") + choices if commands else Text(), last]
