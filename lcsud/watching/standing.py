"""How a cluster or a stored matrix stands just now: as data, in a few words, and as a table for notebooks."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from html import escape

from lcsud.coding.errors import ClusterError
from lcsud.host.memory import in_bytes
from lcsud.master.core import events
from lcsud.master.core.members.status import State
from lcsud.master.core.pieces.health import Health
from lcsud.master.core.reports import ClusterStatus, WorkerStatus
from lcsud.master.shell.loop import Shell
from lcsud.watching.news import is_stopped


def status_of(shell: Shell) -> ClusterStatus:
    """A closed cluster has no workers."""
    try:
        workers: dict[int, WorkerStatus] = shell.ask(events.GetWorkers)
        stopped = [worker for worker, pid in shell.ask(events.GetPids).items() if is_stopped(pid)]
    except ClusterError:
        if not shell.closed:
            raise
        workers, stopped = {}, []
    frozen = {n: replace(workers[n], state=State.FROZEN.value) for n in stopped if n in workers}
    return ClusterStatus(workers | frozen, *shell.bytes_moved)


def cluster_in_words(shell: Shell) -> list[str]:
    """Whatever is amiss. It never raises, as it is for a repr."""
    try:
        workers, healths = status_of(shell).workers, shell.ask(events.GetHealths)
    except ClusterError:
        return ["closed" if shell.closed else "in another process"]
    states = Counter(worker.state for worker in workers.values())
    words = [] if states.keys() == {State.READY} else [f"{states[one]} {one}" for one in State if states[one]]
    if healths and (words or any(health.spare < health.full_spare for health in healths)):
        words.append(_tolerance(min(health.spare for health in healths)))
    return words


def matrix_in_words(health: Health) -> list[str]:
    """Nothing while all its workers are ready, and are enough for its full tolerance."""
    if health.ready == health.workers and not health.leaving and health.spare >= health.full_spare:
        return []
    leaving = [f"{health.leaving} leaving"] if health.leaving else []
    return [
        f"{health.ready - health.leaving} of {health.workers} workers ready",
        *leaving,
        _tolerance(health.spare),
    ]


def workers_in_html(heading: str, workers: Mapping[int, WorkerStatus]) -> str:
    rows = [
        (
            n,
            one.state,
            one.host or "",
            one.pid or "",
            in_bytes(one.bytes),
            f"{one.filled:.0%}",
            "late" * one.late,
        )
        for n, one in workers.items()
    ]
    return table_in_html(heading, ("worker", "state", "host", "PID", "holds", "filled", ""), rows)


def table_in_html(heading: str, columns: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    """Every cell is taken as plain text."""
    body = "".join(_html_row("td", row) for row in rows)
    table = f"<table><thead>{_html_row('th', columns)}</thead><tbody>{body}</tbody></table>" if body else ""
    return f"<div><code>{escape(heading)}</code>{table}</div>"


def _html_row(tag: str, cells: Iterable[object]) -> str:
    return "<tr>" + "".join(f"<{tag}>{escape(str(cell))}</{tag}>" for cell in cells) + "</tr>"


def _tolerance(spare: int) -> str:
    if spare < 0:
        return "pieces are missing"
    return f"tolerates {spare or 'no'} more {'losses' if spare > 1 else 'loss'}"
