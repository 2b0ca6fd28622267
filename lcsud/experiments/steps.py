"""The steps of a trace: their order within one instant, and which worker stands for each named node."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import groupby

from lcsud.coding.errors import InputError

USUAL_VALUES = {"delay": 0.0, "throttle": 1.0}
"""The kinds of step that have a value, each with the least, which also ends it."""


@dataclass(frozen=True, slots=True)
class Step:
    at: float
    worker: int
    """0 for a node that has not been given a worker yet."""
    kind: str
    value: float | None
    line: int
    node: str | None = None


def batches(steps: Sequence[Step]) -> Iterator[list[Step]]:
    """Steps in the order in which they are taken. Those in one batch are taken together.

    All who leave at one instant are one batch, which comes first. Each worker's own steps keep their order.
    """
    for _, instant in groupby(steps, key=lambda step: step.at):
        waves: dict[int, list[Step]] = defaultdict(list)
        earlier: Counter[int | str | None] = Counter()  # steps of each worker or node
        for step in instant:
            who = step.worker or step.node
            waves[earlier[who]].append(step)
            earlier[who] += 1
        for wave in waves.values():
            if leaving := [step for step in wave if step.kind == "leave"]:
                yield leaving
            yield from ([step] for step in wave if step.kind != "leave")


def there_from_the_start(steps: Sequence[Step]) -> list[str]:
    """The nodes that do not have to be added first."""
    first = {step.node: step.kind for step in reversed(steps) if step.kind in ("join", "leave")}
    return [node for node in dict.fromkeys(step.node for step in steps) if node and first.get(node) != "join"]


def most_alive(steps: Sequence[Step]) -> int:
    """Of the nodes, at any one time. It refuses steps that contradict each other."""
    alive = set(there_from_the_start(steps))
    most = len(alive)
    for step in (step for batch in batches(steps) for step in batch):
        if step.node and step.kind in ("join", "leave"):
            if (step.node in alive) == (step.kind == "join"):
                state = "added while it is alive" if step.kind == "join" else "removed while it is not alive"
                raise InputError(
                    f"line {step.line}: {step.node[:30]!r} is {state}", "correct or delete that line"
                )
            alive ^= {step.node}
            most = max(most, len(alive))
    return most


class Seating:
    """Gives each live node a worker's number. If all are taken, the node waits for the next that is freed."""

    def __init__(self, steps: Sequence[Step], workers: int) -> None:
        self.steps: list[Step] = []
        """The same trace, for numbered workers."""
        self._numbers = {str(worker): worker for worker in range(1, workers + 1)}
        self._are_numbered = all(step.node in self._numbers for step in steps)
        self._free = set(self._numbers.values())
        self._seats: dict[str | None, int] = {}
        self._waiting: list[str | None] = []
        self._values: dict[tuple[str | None, str], float | None] = {}  # by node and kind
        self._worker_values: dict[tuple[int, str], float | None] = {}
        for node in there_from_the_start(steps):
            self._waiting.append(node)
            self._seat_next()
        for batch in batches(steps):
            for step in batch:
                self._take(step)
            while seated := self._seat_next():
                self._add(arrival := replace(batch[-1], kind="join", value=None, node=seated))
                self._pass_on_values(arrival)

    def _take(self, step: Step) -> None:
        node = step.node
        if step.kind == "join":
            self._waiting.append(node)
        elif step.kind in USUAL_VALUES:
            self._values[node, step.kind] = step.value
            self._pass_on_values(step)
        elif node in self._seats:
            self._add(step)
            if step.kind == "leave":
                self._free.add(self._seats.pop(node))
        elif step.kind == "leave":
            self._waiting.remove(node)

    def _seat_next(self) -> str | None:
        if not (self._waiting and self._free):
            return None
        node = self._waiting.pop(0)
        self._seats[node] = self._numbers[str(node)] if self._are_numbered else min(self._free)
        self._free.remove(self._seats[node])
        return node

    def _pass_on_values(self, step: Step) -> None:
        """A delay or a throttle belongs to the node, so it must not stay with the worker's number."""
        for kind, usual in USUAL_VALUES.items() if step.node in self._seats else ():
            key, value = (self._seats[step.node], kind), self._values.get((step.node, kind), usual)
            if self._worker_values.get(key, usual) != value:
                self._worker_values[key] = value
                self._add(replace(step, kind=kind, value=value))

    def _add(self, step: Step) -> None:
        self.steps.append(replace(step, worker=self._seats[step.node]))
