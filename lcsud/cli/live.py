"""The live view of an experiment, which also counts down and says what to try."""

import contextlib
import math

from rich.text import Text

from lcsud.cli.output import Output
from lcsud.cluster import Cluster, connection_of
from lcsud.coding.schemes import scheme_label
from lcsud.experiments.trial import Outcome
from lcsud.master.core.members.status import State, Status
from lcsud.watching.screens import Terminal
from lcsud.watching.view import LiveView

_STALLED = 0.5


class ExperimentView(LiveView):
    """Off a terminal it does nothing."""

    def __init__(self, output: Output, cluster: Cluster, needed: int) -> None:
        super().__init__(connection_of(cluster).shell, needed)
        self._output, self._quiet_since = output, 0.0
        self._duration: float | None = None
        self._has_hints = False

    def announce_setting(self, worker: int, kind: str, value: float) -> None:
        """Of a delay or a throttle, which no fault tells of."""
        if kind == "delay":
            news = f"{value:g} s late in each round" if value else "on time again"
        else:
            news = f"{value:g} times slower" if value > 1 else "at full speed again"
        self.announce(f"worker {worker} is {news}")

    def add_outcome(self, scheme: str, outcome: Outcome) -> None:
        self._quiet_since, report = self._elapsed, outcome.report
        self.add(
            scheme_label(scheme), report.seconds if report else 0.0, (lambda: report) if report else None
        )

    def showing(self, duration: float | None, hints: bool) -> contextlib.AbstractContextManager[None]:
        self._duration, self._has_hints = duration, hints
        return (
            self.shown_on(Terminal(self._output.err)) if self._output.animated else contextlib.nullcontext()
        )

    def _clock(self) -> str:
        if self._duration is None:
            return super()._clock()
        left = self._duration - self._elapsed
        return f"{math.ceil(left)} s left" if left > 0 else "finishing the last round"

    def _footer(self, statuses: dict[int, Status]) -> list[Text]:
        waiting, quiet = "", self._elapsed - self._quiet_since
        if shortage := self._shortage(statuses):
            waiting = f"{shortage}. It fails at --timeout"
        elif quiet > _STALLED:
            waiting = f"Waiting for workers to answer: this round has taken {quiet:.1f} s"
        return [Text(waiting, "bold yellow"), *(_hints(statuses, self._needed) if self._has_hints else ())]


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
