"""One Work message, carried out a slice at a time so that a cancellation is soon obeyed."""

from collections.abc import Callable, Container
from itertools import takewhile

import numpy as np

from lcsud.coding.arithmetic import Array
from lcsud.coding.arithmetic.base import task_cost
from lcsud.protocol.messages import ProtocolError, Results, Task, Work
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
        self.batch: list[Task] = []
        """The tasks that the last slice was for."""
        self.finished: dict[Task, Array] = {}
        self.total_cost = self.total_seconds = 0.0
        """Of the whole job so far."""
        self._seconds = self._cpu = 0.0  # that have gone into the finished results
        self._shard = shard
        self._operands: tuple[int, ...] = ()
        self._multiply: Callable[[Array], Array]
        self._partial: Array | None = None
        self._rows_done = 0

    def spare_is_next(self) -> bool:
        return self.tasks[0] in self.work.tasks[self.work.early :]

    def cancel(self, groups: Container[int]) -> bool:
        """Says whether that leaves nobody wanting the last slice."""
        self.tasks = [task for task in self.tasks if task.group not in groups]
        self.finished = {task: result for task, result in self.finished.items() if task.group not in groups}
        if any(task in self.finished or task in self.tasks for task in self.batch):
            return False
        self._partial, self._rows_done = None, 0
        return True

    def spend(self, cost: float, seconds: float, cpu: float) -> None:
        self._seconds += seconds
        self._cpu += cpu
        self.total_cost += cost
        self.total_seconds += seconds

    def take_results(self, seen: int) -> Results:
        operands = self.work.arrays
        results = Results(
            seen=seen,
            round=self.work.round,
            groups=tuple(task.group for task in self.finished),
            multiplications=sum(
                result.size * len(operands[task.operand]) for task, result in self.finished.items()
            ),
            seconds=self._seconds,
            cpu=self._cpu,
            arrays=tuple(self.finished.values()),
        )
        self.finished, self._seconds, self._cpu = {}, 0.0, 0.0
        return results

    def advance(self) -> float:
        """Do the next slice, or the tasks that go together, and return the cost."""
        brief = [task for task in self.work.tasks[: self.work.together] if task in self.tasks]
        if not brief:
            return self._next_slice()
        cost, self.batch, self.tasks = 0, brief, self.tasks[len(brief) :]
        for task in self.batch:
            piece = self._prepare(task, (task.operand,))
            result = self.finished[task] = self._multiply(piece)
            cost += task_cost(piece.shape[1], piece.shape[2], result.shape[1])
        return cost

    def _next_slice(self) -> float:
        if not self._rows_done:
            # Early tasks on the same piece become one product, which reads the piece once.
            first, early = self.tasks[0], self.work.tasks[: self.work.early]
            self.batch = list(
                takewhile(lambda task: task.span == first.span and task in early, self.tasks)
            ) or [first]
        piece = self._prepare(self.batch[0], tuple(task.operand for task in self.batch))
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
            for task, width in zip(self.batch, widths, strict=True):
                if task in self.tasks:
                    self.tasks.remove(task)
                    self.finished[task] = result[:, left : left + width]
                left += width
        return float(stop - start) / max(1, rows) * task_cost(rows, inner, sum(widths))

    def _prepare(self, task: Task, operands: tuple[int, ...]) -> Array:
        """The task's piece, with `_multiply` set to multiply by the operands side by side."""
        piece = self._shard.piece(task.span)
        arrays = [operand_for(self.work, index, piece, self._shard) for index in operands]
        if operands != self._operands:
            joined = np.hstack(arrays) if len(arrays) > 1 else arrays[0]
            self._operands, self._multiply = operands, self._shard.arithmetic.multiplier(joined)
        return piece


def operand_for(work: Work, index: int, piece: Array, shard: Shard) -> Array:
    if index >= len(work.arrays):
        raise ProtocolError("the master named an operand that it did not send")
    operand = work.arrays[index]
    if operand.dtype != shard.arithmetic.dtype or len(operand) != piece.shape[2]:
        raise ProtocolError("the master sent an operand that does not fit its piece")
    return operand
