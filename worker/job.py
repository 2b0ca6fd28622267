"""One Work message, carried out a slice at a time so that a cancellation is soon obeyed."""

from collections.abc import Callable, Iterable
from itertools import takewhile

import numpy as np

from lcsud.coding.arithmetic import Array
from lcsud.coding.arithmetic.base import task_cost
from lcsud.protocol.messages import Results, Task, Work
from lcsud.worker.products import Finished, do_together, operand_for, results_of
from lcsud.worker.shard import Shard

_SLICE = 1 << 29  # float64 multiplications: about 20 ms
_LONGEST_SLICE = 1 << 34  # allowed so that a slice has enough rows for BLAS to run at full speed
_EFFICIENT_ROWS = 256


class Job:
    def __init__(self, work: Work, shard: Shard, now: float) -> None:
        self.work = work
        self.began_at = self.resumes_at = now + work.delay
        self.hold = work.hold
        self.tasks = list(work.tasks)
        self.finished: list[Finished] = []
        """By the last slice."""
        self.total_cost = self.total_seconds = 0.0
        """Of the whole job so far."""
        self._seconds = self._cpu = 0.0  # that have gone into the finished results
        self._shard = shard
        self._cancelled: set[int] = set()  # groups
        self._batch: list[Task] = []  # the tasks of the product that is being done in slices
        self._operands: tuple[int, ...] = ()
        self._multiply: Callable[[Array], Array]
        self._partial: Array | None = None
        self._rows_done = 0

    def spare_is_next(self) -> bool:
        return self.tasks[0] in self.work.tasks[self.work.early :]

    def cancel(self, groups: Iterable[int]) -> bool:
        """Says whether that leaves nobody wanting the last slice."""
        self._cancelled.update(groups)
        self.tasks = [task for task in self.tasks if task.group not in self._cancelled]
        self.finished = [part for part in self.finished if not self._cancelled.issuperset(part.groups)]
        if self.finished or any(task in self.tasks for task in self._batch):
            return False
        self._partial, self._rows_done = None, 0
        return True

    def spend(self, cost: float, seconds: float, cpu: float) -> None:
        self._seconds += seconds
        self._cpu += cpu
        self.total_cost += cost
        self.total_seconds += seconds

    def take_results(self, seen: int) -> Results:
        results = results_of(
            self.finished, round=self.work.round, seen=seen, seconds=self._seconds, cpu=self._cpu
        )
        self.finished, self._seconds, self._cpu = [], 0.0, 0.0
        return results

    def advance(self) -> float:
        """Do the next slice, or the tasks that go together, and return the cost."""
        brief = [task for task in self.work.tasks[: self.work.together] if task in self.tasks]
        if not brief:
            return self._next_slice()
        self.tasks = self.tasks[len(brief) :]
        self.finished = do_together(tuple(brief), self.work, self._shard)
        return sum(task_cost(len(part.array), part.inner, part.array.shape[1]) for part in self.finished)

    def _next_slice(self) -> float:
        if not self._rows_done:
            # Early tasks on the same piece become one product, which reads the piece once.
            first, early = self.tasks[0], self.work.tasks[: self.work.early]
            self._batch = list(
                takewhile(lambda task: task.span == first.span and task in early, self.tasks)
            ) or [first]
        piece = self._prepare(self._batch[0], tuple(task.operand for task in self._batch))
        widths = [self.work.arrays[index].shape[1] for index in self._operands]
        arithmetic, (rows, inner), start = self._shard.arithmetic, piece.shape[1:], self._rows_done
        row_cost = max(1, inner * sum(widths)) * arithmetic.effort
        most = max(
            1, _SLICE // row_cost, min(_EFFICIENT_ROWS, _LONGEST_SLICE // row_cost // arithmetic.effort)
        )
        stop = self._rows_done = start + (rows - start) // max(1, (rows - start) // most)
        result = self._multiply(piece[:, start:stop])
        if start or stop < rows:
            if self._partial is None:
                self._partial = np.empty((rows, sum(widths)), arithmetic.dtype)
            self._partial[start:stop] = result
            result = self._partial
        if stop == rows:
            self._partial, self._rows_done, left = None, 0, 0
            for task, width in zip(self._batch, widths, strict=True):
                if task in self.tasks:
                    self.tasks.remove(task)
                    self.finished.append(Finished((task.group,), result[:, left : left + width], inner))
                left += width
        return float(stop - start) / max(1, rows) * task_cost(rows, inner, sum(widths))

    def _prepare(self, task: Task, operands: tuple[int, ...]) -> Array:
        """The task's piece, with `_multiply` set to multiply by the operands side by side."""
        piece = self._shard.piece(task.span, self.work.transposed)
        arrays = [operand_for(self.work, index, piece, self._shard) for index in operands]
        if operands != self._operands:
            joined = np.hstack(arrays) if len(arrays) > 1 else arrays[0]
            self._operands, self._multiply = operands, self._shard.arithmetic.multiplier(joined)
        return piece
