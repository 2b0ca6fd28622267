"""A round's groups and tasks, worked out once for as long as the assignment and B's width stay the same."""

from collections.abc import Hashable, Set
from dataclasses import dataclass
from functools import cached_property

from lcsud.coding import spans
from lcsud.coding.layout.assignments import Assignment
from lcsud.coding.schemes.plans import PlannedGroup, RoundPlan
from lcsud.coding.spans import Span
from lcsud.protocol import messages as m


@dataclass(frozen=True, eq=False)
class Step:
    """Each worker of a group has a task for each of the group's steps. Most groups have one."""

    number: int
    """By which messages name those tasks."""
    group: PlannedGroup
    group_number: int
    index: int
    """Among its group's."""
    piece: Span
    stored: Span
    """What a worker must hold for all of the group's steps."""
    result_shape: tuple[int, int]
    operand_elements: int
    cost: int

    @cached_property
    def points(self) -> list[tuple[int, int]]:
        """Each member of the group, with its point. Every round on the same schedule needs them."""
        return [(worker, self.point(worker)) for worker in self.group.workers]

    def point(self, worker: int) -> int:
        return self.group.plan.code.point(worker, self.index)

    def operand_key(self, worker: int) -> Hashable:
        return self.group.plan.operand_key(self.group.span, worker, self.group.workers)


def steps_of(group: PlannedGroup, columns: int, number: int) -> list[Step]:
    """Of a new group with this number."""
    plan, span = group.plan, group.span
    (rows, inner, width), pieces = plan.task_shape(span, columns), plan.task_pieces(span)
    alike = plan.stored_span(span), (rows, width), inner * width, plan.code.task_cost(pieces[0], width)
    return [Step(number * len(pieces) + n, group, number, n, piece, *alike) for n, piece in enumerate(pieces)]


class TaskList:
    """What one message asks of a worker.

    A group's tasks are counted through its members, step by step, and as many as decode it are early. So with
    one step, the task for the group in which the worker stands j-th is its j-th. A recruit's comes first.
    """

    def __init__(self, worker: int, steps: list[Step]) -> None:
        def turn(step: Step) -> int:
            members = step.group.workers
            position = members.index(worker) if worker in members and not step.group.in_order else 0
            return step.index * len(members) + position

        self.steps = steps
        early: list[Step] = []
        self.spare: list[Step] = []
        for step in sorted(steps, key=turn):
            is_early = turn(step) < step.group.plan.results_needed and not step.group.in_order
            (early if is_early else self.spare).append(step)
        self.early = len(early)
        self.stands_in_for = {
            other for step in self.spare for other in step.group.workers[: step.group.plan.results_needed]
        }
        self.operands: dict[Hashable, Step] = {}
        """By key, each with a step that it can be made for."""
        indices: dict[Hashable, int] = {}
        tasks = []
        for step in early + self.spare:
            self.operands.setdefault(key := step.operand_key(worker), step)
            tasks.append(m.Task(step.number, *step.piece, operand=indices.setdefault(key, len(indices))))
        self.tasks = tuple(tasks)
        self.pieces = spans.union(step.stored for step in steps)
        self.cost = sum(step.cost for step in steps)
        self.early_cost = sum(step.cost for step in early)
        self.operand_elements = sum(step.operand_elements for step in self.operands.values())


class Schedule:
    """An assignment in indices, without the groups that have nothing to compute."""

    def __init__(self, plan: RoundPlan, assignment: Assignment, columns: int, late: Set[int]) -> None:
        self.assignment, self.columns, self.late = assignment, columns, late
        sizes = [len(workers) for _, workers in assignment.groups]
        self.group_size = sum(sizes) // len(sizes) if assignment.in_order else min(sizes)
        """The smallest, or the mean where they are meant to differ."""
        ruler, groups = plan.ruler(columns), []
        for interval, workers in assignment.groups:
            start, stop = spans.rescale(interval, assignment.scale, ruler)
            if start < stop:
                groups.append(((start, stop), workers))
        planned = plan.groups(groups, assignment.in_order, late)
        self.groups = [steps_of(group, columns, number) for number, group in enumerate(planned)]
        """Each as its steps."""
        memberships: dict[int, list[Step]] = {}
        for steps in self.groups:
            for worker in steps[0].group.workers:
                memberships.setdefault(worker, []).extend(steps)
        self.task_lists = {worker: TaskList(worker, own) for worker, own in memberships.items()}
