"""From tasks to products, and from products to a Results message."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

from lcsud.coding.numbers.arithmetic import Array
from lcsud.coding.products import FORWARD, GRAM, PASSES, TRANSPOSED, ProductKind
from lcsud.coding.spans import ROWS
from lcsud.protocol.messages import ProtocolError, Results, Task, Work
from lcsud.worker.gram import GramProducts
from lcsud.worker.shard import Products, Shard


@dataclass(slots=True)
class Finished:
    """The results of some tasks, one below the other."""

    steps: tuple[int, ...]
    task: Task
    """That does them all."""
    array: Array


class Times(NamedTuple):
    """As in Results."""

    seconds: float
    cpu: float
    read_at: float
    sent_at: float


class Stack(NamedTuple):
    """Tasks with one operand, on rows that follow each other. One product does them all."""

    steps: tuple[int, ...]
    task: Task


def do_together(tasks: tuple[Task, ...], work: Work, shard: Shard) -> list[Finished]:
    """In one go, and in as few products as they allow."""
    finished, prepared_for = [], None
    for steps, task in fewest_stacks(tasks, shard.axis):
        operand = operand_for(work, task, shard)
        if (task.kind, task.operand) != prepared_for:
            products, prepared_for = products_of(shard, task.kind, operand), (task.kind, task.operand)
        finished.append(Finished(steps, task, products.whole(task.pieces)))
    return finished


def products_of(shard: Shard, kind: ProductKind, operand: Array) -> Products:
    return GramProducts(shard, operand) if kind is GRAM else shard.times(operand, kind is TRANSPOSED)


def cost_of(task: Task, shard: Shard, columns: int) -> int:
    return PASSES[task.kind] * sum(shard.cost(piece, columns) for piece in task.pieces)


def results_of(finished: list[Finished], shard: Shard, round: int, seen: int, times: Times) -> Results:
    steps: tuple[int, ...] = ()
    arrays, multiplications = [], 0
    for part in finished:
        steps += part.steps
        arrays.append(part.array)
        for piece in part.task.pieces:
            multiplications += PASSES[part.task.kind] * shard.elements(piece) * part.array.shape[1]
    return Results(seen, round, steps, multiplications, *times, tuple(arrays))


def operand_for(work: Work, task: Task, shard: Shard) -> Array:
    if task.operand >= len(work.arrays):
        raise ProtocolError("the master named an operand that it did not send")
    operand = work.arrays[task.operand]
    for piece in task.pieces:
        shard.require_task(piece, task.kind is TRANSPOSED, operand)
    return operand


def _stacked(tasks: Iterable[Task], axis: int) -> list[Stack]:
    """In their order. `axis` is that along which the pieces are cut."""
    stackable = FORWARD if axis == ROWS else TRANSPOSED  # in which a piece is some rows of what is multiplied
    stacks: list[Stack] = []
    for task in tasks:
        steps = (task.step,)
        if stacks and task.kind is stackable and _ends_above(stacks[-1].task, task):
            above = stacks.pop()
            [(start, _)], [(_, stop)] = above.task.pieces, task.pieces
            stacks.append(Stack(above.steps + steps, task._replace(pieces=((start, stop),))))
        else:
            stacks.append(Stack(steps, task))
    return stacks


@lru_cache(maxsize=64)
def fewest_stacks(tasks: tuple[Task, ...], axis: int) -> list[Stack]:
    return _stacked(sorted(tasks, key=lambda task: (task.kind, task.operand, task.pieces)), axis)


def _ends_above(one: Task, other: Task) -> bool:
    (_, stop), (start, _) = one.pieces[-1], other.pieces[0]
    return (one.kind, one.operand, stop) == (other.kind, other.operand, start)
