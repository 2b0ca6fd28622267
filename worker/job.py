"""One Work message, carried out a slice at a time so that a cancellation is soon obeyed."""

from collections.abc import Iterable, Iterator
from itertools import takewhile

import numpy as np

from lcsud.protocol.messages import Results, Task, Work
from lcsud.worker.products import Finished, Times, do_together, operand_for, results_of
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
        self._batch: list[Task] = []  # the tasks of the product that is being done in slices
        self._operands: tuple[int, ...] = ()
        self._products: Products
        self._slices: Iterator[Slice] | None = None

    def spare_is_next(self) -> bool:
        return self.tasks[0] in self.work.tasks[self.work.early :]

    def cancel(self, steps: Iterable[int]) -> bool:
        """Says whether that leaves nobody wanting the last slice."""
        self._cancelled.update(steps)
        self.tasks = [task for task in self.tasks if task.step not in self._cancelled]
        self.finished = [part for part in self.finished if not self._cancelled.issuperset(part.steps)]
        if self.finished or any(task in self.tasks for task in self._batch):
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
        return sum(self._shard.cost(part.span, part.array.shape[1]) for part in self.finished)

    def _next_slice(self) -> float:
        self._slices = self._slices or self._begin_batch()
        share, result = next(self._slices)
        span, widths = self._batch[0].span, [self.work.arrays[index].shape[1] for index in self._operands]
        if result is not None:
            self._slices, left = None, 0
            for task, width in zip(self._batch, widths, strict=True):
                if task in self.tasks:
                    self.tasks.remove(task)
                    self.finished.append(Finished((task.step,), span, result[:, left : left + width]))
                left += width
        return share * self._shard.cost(span, sum(widths))

    def _begin_batch(self) -> Iterator[Slice]:
        """Early tasks on the same piece become one product, which reads the piece once."""
        first, early = self.tasks[0], self.work.tasks[: self.work.early]
        self._batch = list(takewhile(lambda task: task.span == first.span and task in early, self.tasks))
        self._batch = self._batch or [first]
        operands = tuple(task.operand for task in self._batch)
        arrays = [operand_for(self.work, index, first.span, self._shard) for index in operands]
        if operands != self._operands:
            joined = np.hstack(arrays) if len(arrays) > 1 else arrays[0]
            self._operands, self._products = operands, self._shard.times(joined, self.work.transposed)
        return self._products.in_slices(first.span)
