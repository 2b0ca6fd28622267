"""One Work message, carried out a slice at a time so that a cancellation is soon obeyed."""

from collections.abc import Iterable, Iterator
from itertools import takewhile

import numpy as np

from lcsud.coding.products import FORWARD
from lcsud.protocol.messages import Results, Task, Work
from lcsud.worker.products import (
    Finished,
    Stack,
    Times,
    cost_of,
    do_together,
    fewest_stacks,
    operand_for,
    products_of,
    results_of,
)
from lcsud.worker.shard import Products, Shard, Slice


class Job:
    def __init__(self, work: Work, shard: Shard, now: float) -> None:
        self.work, self._read_at = work, now
        self.began_at = self.resumes_at = now + work.delay
        self.hold = work.hold
        self.tasks = list(work.tasks)
        self.finished: list[Finished] = []
        """By the last slice."""
        self.total_cost = self.total_seconds = 0.0
        """Of the whole job so far."""
        self._seconds = self._cpu = 0.0  # that have gone into the finished results
        self._shard = shard
        self._cancelled: set[int] = set()  # steps
        self._batch: list[Stack] = []  # side by side in the product that is being done in slices
        self._operands: tuple[int, ...] = ()
        self._kind = FORWARD
        self._products: Products
        self._slices: Iterator[Slice] | None = None

    def spare_is_next(self) -> bool:
        return self.tasks[0] in self.work.tasks[self.work.early :]

    def cancel(self, steps: Iterable[int]) -> bool:
        """Says whether that leaves nobody wanting the last slice."""
        self._cancelled.update(steps)
        self.tasks = [task for task in self.tasks if task.step not in self._cancelled]
        self.finished = [part for part in self.finished if not self._cancelled.issuperset(part.steps)]
        wanted = {task.step for task in self.tasks}
        if self.finished or any(not wanted.isdisjoint(steps) for steps, _ in self._batch):
            return False
        self._slices = None
        return True

    def spend(self, cost: float, seconds: float, cpu: float) -> None:
        self._seconds += seconds
        self._cpu += cpu
        self.total_cost += cost
        self.total_seconds += seconds

    def take_results(self, seen: int, now: float) -> Results:
        times = Times(self._seconds, self._cpu, self._read_at, sent_at=now)
        results = results_of(self.finished, self._shard, self.work.round, seen, times)
        self.finished, self._seconds, self._cpu = [], 0.0, 0.0
        return results

    def advance(self) -> float:
        """Do the next slice, or the tasks that go together, and return the cost."""
        brief = [task for task in self.work.tasks[: self.work.together] if task in self.tasks]
        if not brief:
            return self._next_slice()
        self.tasks = self.tasks[len(brief) :]
        self.finished = do_together(tuple(brief), self.work, self._shard)
        return sum(cost_of(part.task, self._shard, part.array.shape[1]) for part in self.finished)

    def _next_slice(self) -> float:
        self._slices = self._slices or self._begin_batch()
        share, result = next(self._slices)
        widths = [self.work.arrays[index].shape[1] for index in self._operands]
        if result is not None:
            self._slices, left = None, 0
            for (steps, task), width in zip(self._batch, widths, strict=True):
                if not self._cancelled.issuperset(steps):
                    self.tasks = [other for other in self.tasks if other.step not in steps]
                    self.finished.append(Finished(steps, task, result[:, left : left + width]))
                left += width
        return share * cost_of(self._batch[0].task, self._shard, sum(widths))

    def _begin_batch(self) -> Iterator[Slice]:
        """Early tasks become one product if they are on the same piece, or on rows that follow each other."""
        early = tuple(takewhile(self.work.tasks[: self.work.early].__contains__, self.tasks))
        is_alone = not early or self._has_tall_result(early[0])
        stacks = fewest_stacks((self.tasks[0],) if is_alone else early, self._shard.axis)
        _, kind, _, pieces = stacks[0].task
        self._batch = list(takewhile(lambda one: (one.task.kind, one.task.pieces) == (kind, pieces), stacks))
        operands = tuple(task.operand for _, task in self._batch)
        arrays = [operand_for(self.work, task, self._shard) for _, task in self._batch]
        if (kind, operands) != (self._kind, self._operands):
            joined = np.hstack(arrays) if len(arrays) > 1 else arrays[0]
            self._kind, self._operands, self._products = (
                kind,
                operands,
                products_of(self._shard, kind, joined),
            )
        return self._products.in_slices(pieces)

    def _has_tall_result(self, task: Task) -> bool:
        """Such a one is better sent at once, as the master can decode it while the next is being made."""
        (start, stop), (inner, columns) = task.pieces[0], operand_for(self.work, task, self._shard).shape
        has_other_rows = any(other.pieces != task.pieces for other in self.tasks)
        return has_other_rows and stop - start > max(inner, self._shard.tuning.small_job / max(1, columns))
