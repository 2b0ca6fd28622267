"""From tasks to products, and from products to a Results message."""

from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

from lcsud.coding.numbers.arithmetic import Array
from lcsud.coding.spans import Span
from lcsud.protocol.messages import ProtocolError, Results, Task, Work
from lcsud.worker.shard import Shard


@dataclass(slots=True)
class Finished:
    """The results of some tasks, one below the other."""

    steps: tuple[int, ...]
    span: Span
    array: Array


class Times(NamedTuple):
    """As in Results."""

    seconds: float
    cpu: float
    read_at: float
    sent_at: float


@dataclass(frozen=True, slots=True)
class _Stack:
    """Tasks with one operand, on rows that follow each other. One product does them all."""

    steps: tuple[int, ...]
    span: Span
    operand: int


def do_together(tasks: tuple[Task, ...], work: Work, shard: Shard) -> list[Finished]:
    """In one go, and in as few products as they allow."""
    finished, prepared_for = [], None
    for stack in _stacks(tasks, shard.is_cut_by_rows(work.transposed)):
        operand = operand_for(work, stack.operand, stack.span, shard)
        if stack.operand != prepared_for:
            products, prepared_for = shard.times(operand, work.transposed), stack.operand
        finished.append(Finished(stack.steps, stack.span, products.whole(stack.span)))
    return finished


def results_of(finished: list[Finished], shard: Shard, round: int, seen: int, times: Times) -> Results:
    steps: tuple[int, ...] = ()
    arrays, multiplications = [], 0
    for part in finished:
        steps += part.steps
        arrays.append(part.array)
        multiplications += shard.elements(part.span) * part.array.shape[1]
    return Results(seen, round, steps, multiplications, *times, tuple(arrays))


def operand_for(work: Work, index: int, span: Span, shard: Shard) -> Array:
    if index >= len(work.arrays):
        raise ProtocolError("the master named an operand that it did not send")
    operand = work.arrays[index]
    shard.require_task(span, work.transposed, operand)
    return operand


@lru_cache(maxsize=64)
def _stacks(tasks: tuple[Task, ...], cut_by_rows: bool) -> list[_Stack]:
    stacks: list[_Stack] = []
    previous = None
    for task in sorted(tasks, key=lambda task: (task.operand, task.start)):
        if previous and cut_by_rows and (previous.operand, previous.stop) == (task.operand, task.start):
            above = stacks.pop()
            start, _ = above.span
            stacks.append(_Stack((*above.steps, task.step), (start, task.stop), task.operand))
        else:
            stacks.append(_Stack((task.step,), task.span, task.operand))
        previous = task
    return stacks
