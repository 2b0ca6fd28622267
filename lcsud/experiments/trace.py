"""Reading a trace: a CSV file of what happens to which worker, and when."""

import csv
import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

from lcsud.coding.errors import InputError
from lcsud.files.text import lines_of

EVENTS = ("leave", "join", "freeze", "thaw", "delay", "throttle")

_COLUMNS = ("time", "worker", "event", "value")
_LEAST_VALUE = {"delay": 0, "throttle": 1}
_LARGEST_FILE = 64 << 20
_REMARK = re.compile(r'[" ]*(sep=|#(?!N/A|[A-Z/0]+[!?]))')  # but not a spreadsheet's #DIV/0!
_YEAR = 365 * 86400


@dataclass(frozen=True, slots=True)
class Step:
    at: float
    worker: int
    kind: str
    value: float | None
    line: int


@dataclass(frozen=True, slots=True)
class Trace:
    path: Path
    steps: tuple[Step, ...]
    """In order of time, and then of the file."""

    def __str__(self) -> str:
        return str(self.path)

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
            if step.worker > local and step.kind not in _LEAST_VALUE:
                raise InputError(
                    f"{where}: worker {step.worker} runs elsewhere, where this master cannot make it "
                    f"{step.kind}",
                    "use local workers, or only delay and throttle it",
                )


def read_trace(path: Path) -> Trace:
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
    steps: list[Step] = []
    columns = None
    for line, cells in _rows(lines):
        try:
            if set(_COLUMNS[:3]) <= set(cells):
                columns = cells
            elif columns or steps or not _is_title(cells):
                steps.append(_step(cells, columns or _COLUMNS, line))
        except InputError as error:
            raise error.after(f"{path}, line {line}: ") from None
    if not steps:
        raise InputError(f"{path}: it has no events", "give a line such as 2.5,3,leave for each")
    return Trace(path, tuple(sorted(steps, key=lambda step: step.at)))


def _rows(lines: Sequence[str]) -> Iterator[tuple[int, list[str]]]:
    """Each line that says anything, with its number. Outside a comma-separated file, 1,5 is 1.5."""
    for number, line in enumerate(lines, 1):
        if _REMARK.match(line):
            continue
        line = line[: csv.field_size_limit()]
        unquoted = re.sub('"[^"]*"', '""', line).strip()
        delimiter = max(";\t|,", key=unquoted.count) if re.search("[;\t|,]", unquoted) else " "
        [cells] = csv.reader([line.strip(" ")], delimiter=delimiter, skipinitialspace=True)
        cells = [cell.strip().lower() for cell in cells]
        if any(cells):
            yield number, cells if delimiter == "," else [_with_point(cell) for cell in cells]


def _with_point(cell: str) -> str:
    """1,500 is left to be refused: it could as well be a thousand and a half."""
    return cell if re.fullmatch(r"[1-9]\d{0,2},\d{3}", cell) else cell.replace(",", ".")


def _is_title(cells: list[str]) -> bool:
    """Or a header in other words."""
    has_number = any(re.match(r"[-+.]?\d", cell) for cell in cells)
    return not (has_number or set(cells) & set(EVENTS) - {"delay", "throttle"})


def _step(cells: list[str], columns: Sequence[str], line: int) -> Step:
    if any(cells[len(columns) :]) and "value" not in columns:
        columns = [*columns, "value"]
    row = dict.fromkeys(_COLUMNS, "") | dict(zip(columns, cells, strict=False))
    if any(cells[len(columns) :]) or not all(row[name] for name in _COLUMNS[:3]):
        raise InputError(
            f"expected {','.join(columns)}, as in 2.5,3,leave, but found {','.join(cells)[:60]!r}"
        )
    at, worker, kind = _number("time", row["time"], 0), _number("worker", row["worker"], 1), row["event"]
    if at > _YEAR:
        raise InputError(
            f"the time {row['time']} looks like a date", "count seconds from the start of the run"
        )
    if not worker.is_integer():
        raise InputError(f"the worker must be a whole number, not {row['worker']}")
    if kind not in EVENTS:
        raise InputError(f"the event must be one of {', '.join(EVENTS)}, not {kind[:30]!r}")
    value = _number(f"value of {kind}", row["value"], _LEAST_VALUE[kind]) if kind in _LEAST_VALUE else None
    if row["value"] and value is None:
        raise InputError(f"{kind} takes no value", "to end it later, add a line with another event")
    return Step(at, int(worker), kind, value, line)


def _number(name: str, text: str, least: int) -> float:
    try:
        number = float(text)
    except ValueError:
        number = math.nan
    if not least <= number < math.inf:
        raise InputError(f"the {name} must be a plain number that is at least {least}, not {text[:30]!r}")
    return number
