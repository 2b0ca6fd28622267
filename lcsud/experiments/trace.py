"""Reading a trace: a CSV file of what happens to which worker, and when."""

import contextlib
import csv
import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from lcsud.coding.errors import InputError, Option
from lcsud.experiments.steps import USUAL_VALUES, Seating, Step, most_alive, there_from_the_start
from lcsud.files.text import lines_of

_OF_NODES = {"add": "join", "remove": "leave"}
EVENTS = ("leave", "join", "freeze", "thaw", *USUAL_VALUES, *_OF_NODES)

_COLUMNS = ("time", "worker", "event", "value")
_EVENT_FIRST = ("time", "event", "worker", "value")
_LARGEST_FILE = 64 << 20
_REMARK = re.compile(r'[" ]*(sep=|#(?!N/A|[A-Z/0]+[!?]))')  # but not a spreadsheet's #DIV/0!
_NUMBER = re.compile(r"[-+.]?\d")
_DAY = 86400
_YEAR = 365 * _DAY


@dataclass(frozen=True, slots=True)
class Trace:
    path: Path
    steps: tuple[Step, ...]
    """In order of time, and then of the file. Times are in seconds."""
    most_nodes: int = 0
    """That are alive at once, if its steps are for named nodes and not yet for numbered workers."""

    def __str__(self) -> str:
        return str(self.path)

    def default_workers(self, usual: int) -> int:
        """A trace that removes nodes which it never added does not tell of all that there are."""
        is_complete = self.most_nodes and not there_from_the_start(self.steps)
        return self.most_nodes if is_complete else max(usual, self.most_nodes)

    def for_workers(self, workers: int) -> "Trace":
        """With a numbered worker for each node."""
        return Trace(self.path, tuple(Seating(self.steps, workers).steps)) if self.most_nodes else self

    def absent_at_first(self, workers: int) -> list[int]:
        """Those of workers 1..N that join before they ever leave."""
        first = {step.worker: step for step in reversed(self.steps) if step.kind in ("leave", "join")}
        return sorted(n for n, step in first.items() if n <= workers and step.kind == "join" and step.at)

    def require_fit(self, workers: int, local: int) -> None:
        """Workers 1 to `local` are this host's."""
        is_local = local == workers
        for step in self.steps:
            where = f"{self.path}, line {step.line}"
            if is_local and step.kind == "join" and step.worker == workers + 1:
                workers = local = step.worker
            if step.worker > workers:
                raise InputError(
                    f"{where}: there is no worker {step.worker} among {workers}",
                    f"pass -N {max(step.worker for step in self.steps)}",
                )
            if step.worker > local and step.kind not in USUAL_VALUES:
                raise InputError(
                    f"{where}: worker {step.worker} runs elsewhere, where this master cannot make it "
                    f"{step.kind}",
                    "use local workers, or only delay and throttle it",
                )


def read_trace(path: Path, time_scale: float = 1.0) -> Trace:
    try:
        with path.open("rb") as file:
            data = file.read(_LARGEST_FILE + 1)
    except OSError as error:
        raise InputError(f"{path}: cannot read it: {error.strerror}") from None
    if len(data) > _LARGEST_FILE:
        raise InputError(
            f"{path}: it is over 64 MB, which is too much for a trace", "check that it is the right file"
        )
    try:
        lines = lines_of(data, None, lambda note: None)
    except InputError:
        raise InputError(
            f"{path}: it is not a trace", "give a CSV file of time,worker,event[,value]"
        ) from None
    try:
        steps = _steps(lines)
        steps = _scaled(sorted(steps, key=lambda step: step.at), time_scale)
        most_nodes = most_alive(steps)
    except InputError as error:
        raise error.after(f"{path}, ") from None
    if not steps:
        raise InputError(f"{path}: it has no events", "give a line such as 2.5,3,leave for each")
    return Trace(path, tuple(steps), most_nodes)


def _steps(lines: Sequence[str]) -> list[Step]:
    """They are for nodes if any is added or removed, or if no worker has a number."""
    rows: dict[int, dict[str, str]] = {}
    table, columns = list(_rows(lines)), None
    usual = _usual_columns([cells for _, cells in table])
    for line, cells in table:
        words = [cell.lower() for cell in cells]
        if header := _as_header(words):
            columns = header
        elif columns or rows or not _is_title(words):
            with _naming(line):
                rows[line] = _fields(cells, columns or usual)
    are_nodes = any(row["event"] in _OF_NODES for row in rows.values())
    are_nodes = are_nodes or not any(_NUMBER.match(row["worker"]) for row in rows.values())
    steps = []
    for line, row in rows.items():
        with _naming(line):
            steps.append(_step(row, line, are_nodes))
    return steps


@contextlib.contextmanager
def _naming(line: int) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise error.after(f"line {line}: ") from None


def _scaled(steps: list[Step], time_scale: float) -> list[Step]:
    if steps and steps[0].at > _YEAR:
        raise InputError(
            f"line {steps[0].line}: the first time, {steps[0].at:.0f}, looks like a date",
            "count from the start of the run",
        )
    if steps and (seconds := steps[-1].at * time_scale) > _YEAR:
        raise InputError(
            f"line {steps[-1].line}: its event would come after {seconds / _DAY:,.0f} days",
            (
                "if the times are not in seconds, scale them; ",
                Option("time_scale", float(f"{60 / steps[-1].at:.2g}")),
                " replays this trace in a minute",
            ),
        )
    return [replace(step, at=step.at * time_scale) for step in steps]


def _rows(lines: Sequence[str]) -> Iterator[tuple[int, list[str]]]:
    """Each line that says anything, with its number. Outside a comma-separated file, 1,5 is 1.5."""
    for number, line in enumerate(lines, 1):
        if _REMARK.match(line):
            continue
        line = line[: csv.field_size_limit()]
        unquoted = re.sub('"[^"]*"', '""', line).strip()
        delimiter = max(";\t|,", key=unquoted.count) if re.search("[;\t|,]", unquoted) else " "
        [cells] = csv.reader([line.strip(" ")], delimiter=delimiter, skipinitialspace=True)
        cells = [cell.strip() for cell in cells]
        if any(cells):
            yield number, cells if delimiter == "," else [_with_point(cell) for cell in cells]


def _with_point(cell: str) -> str:
    """1,500 is left to be refused: it could as well be a thousand and a half."""
    return cell if re.fullmatch(r"[1-9]\d{0,2},\d{3}", cell) else cell.replace(",", ".")


def _as_header(words: list[str]) -> list[str] | None:
    """The column of workers may also be called node or name."""
    if called := next((word for word in ("worker", "node", "name") if word in words), None):
        words = ["worker" if word == called else word for word in words]
    return words if set(_COLUMNS[:3]) <= set(words) else None


def _is_title(words: list[str]) -> bool:
    """Or a header in other words."""
    return not (any(map(_NUMBER.match, words)) or set(words) & set(EVENTS) - set(USUAL_VALUES))


def _usual_columns(table: list[list[str]]) -> Sequence[str]:
    """Without a header, the events may come before the workers or after them."""
    second, third = (sum(cells[n].lower() in EVENTS for cells in table if len(cells) > n) for n in (1, 2))
    return _EVENT_FIRST if second > third else _COLUMNS


def _fields(cells: list[str], columns: Sequence[str]) -> dict[str, str]:
    if any(cells[len(columns) :]) and "value" not in columns:
        columns = [*columns, "value"]
    row = dict.fromkeys(_COLUMNS, "") | dict(zip(columns, cells, strict=False))
    if any(cells[len(columns) :]) or not all(row[name] for name in _COLUMNS[:3]):
        example = "2.5,remove,node3" if columns is _EVENT_FIRST else "2.5,3,leave"
        raise InputError(f"expected {','.join(columns)}, as in {example}, but found {','.join(cells)[:60]!r}")
    return row | {"event": row["event"].lower()}


def _step(row: dict[str, str], line: int, is_for_node: bool) -> Step:
    at, kind = _number("time", row["time"], 0), row["event"]
    if kind not in EVENTS:
        raise InputError(f"the event must be one of {', '.join(EVENTS)}, not {kind[:30]!r}")
    value = _number(f"value of {kind}", row["value"], USUAL_VALUES[kind]) if kind in USUAL_VALUES else None
    if row["value"] and value is None:
        raise InputError(f"{kind} takes no value", "to end it later, add a line with another event")
    if is_for_node:
        return Step(at, 0, _OF_NODES.get(kind, kind), value, line, node=row["worker"])
    if not (worker := _number("worker", row["worker"], 1)).is_integer():
        raise InputError(f"the worker must be a whole number, not {row['worker']}")
    return Step(at, int(worker), kind, value, line)


def _number(name: str, text: str, least: float) -> float:
    try:
        number = float(text)
    except ValueError:
        number = math.nan
    if not least <= number < math.inf:
        raise InputError(f"the {name} must be a plain number that is at least {least:g}, not {text[:30]!r}")
    return number
