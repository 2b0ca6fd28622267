"""The operands of a round's tasks. Each is made once, however many tasks share it."""

from collections.abc import Hashable, Mapping

from lcsud.coding.numbers.arithmetic import Array
from lcsud.coding.numbers.encodings.base import Lifted
from lcsud.coding.schemes.plans import RoundPlan
from lcsud.master.core.jobs import MakeOperands
from lcsud.master.core.rounds.schedule import Step, TaskList


class Operands:
    def __init__(self, round: int, plan: RoundPlan, B: Lifted, small_job: float) -> None:
        self._round, self._plan, self._B, self._small_job = round, plan, B, small_job
        self._made: dict[Hashable, Array] = {}
        self.in_making: set[Hashable] = set()

    def order(self, task_lists: Mapping[int, TaskList]) -> list[MakeOperands]:
        """Jobs that make what these workers' tasks still lack. No worker waits for many others' operands."""
        jobs, needs, elements = [], {}, 0
        for worker, tasks in task_lists.items():
            for key, step in tasks.operands.items():
                if key in self._made or key in self.in_making:
                    continue
                if (group := step.group).plan.operand_is_view:
                    self._made[key] = group.plan.operand(self._B.operand, group.span, worker, group.workers)
                else:
                    self.in_making.add(key)
                    needs[key] = group, worker
                    elements += step.operand_elements
            if elements > self._small_job:
                jobs.append(MakeOperands(self._round, self._plan, self._B, needs, elements))
                needs, elements = {}, 0
        return [*jobs, MakeOperands(self._round, self._plan, self._B, needs, elements)] if needs else jobs

    def add(self, made: Mapping[Hashable, Array]) -> None:
        self._made.update(made)
        self.in_making.difference_update(made)

    def for_tasks(self, tasks: TaskList) -> tuple[Array, ...] | None:
        """None until all are made."""
        if self.in_making and not self.in_making.isdisjoint(tasks.operands):
            return None
        return tuple([self._made[key] for key in tasks.operands])

    def for_task(self, step: Step, worker: int) -> Array:
        return self._made[step.operand_key(worker)]
