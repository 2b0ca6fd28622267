"""A round's groups and tasks, worked out once for as long as the assignment and B's width stay the same."""

from collections.abc import Hashable, Set
from dataclasses import dataclass

from lcsud.coding import spans
from lcsud.coding.layout.assignments import Assignment
from lcsud.coding.schemes.plans import GroupPlan, Part, RoundPlan
from lcsud.coding.spans import Span
from lcsud.protocol import messages as m


@dataclass(frozen=True, eq=False, slots=True)
class GroupSpec:
    """What never changes about a group."""

    number: int
    plan: GroupPlan
    span: Span
    members: tuple[int, ...]
    """Early workers first."""
    piece: Span
    result_shape: tuple[int, int]
    operand_elements: int
    cost: int
    """Of one task."""
    is_needed: bool
    in_order: bool
    """Its workers do it after the groups with lower numbers, and none of them knows whether it is spare."""


@dataclass(frozen=True, eq=False, slots=True)
class Step:
    """Each worker of a group has a task for each of the group's steps. Most groups have one."""

    number: int
    """By which messages name those tasks."""
    group: GroupSpec
    index: int
    """Among its group's."""
    piece: Span

    def point(self, worker: int) -> int:
        return self.group.plan.code.point(worker, self.index)


def steps_of(part: Part, columns: int, number: int, in_order: bool = False) -> list[Step]:
    """Of a new group with this number."""
    plan, span = part.plan, part.span
    shape, pieces = plan.task_shape(span, columns), plan.task_pieces(span)
    group = GroupSpec(
        number=number,
        plan=plan,
        span=span,
        members=part.workers,
        piece=plan.stored_span(span),
        result_shape=(shape.rows, shape.columns),
        operand_elements=shape.inner * shape.columns,
        cost=plan.code.task_cost(pieces[0], shape.columns),
        is_needed=part.is_needed,
        in_order=in_order,
    )
    return [Step(number * len(pieces) + index, group, index, piece) for index, piece in enumerate(pieces)]


class TaskList:
    """What one message asks of a worker.

    A group's tasks are counted through its members, step by step, and as many as decode it are early. So with
    one step, the task for the group in which the worker stands j-th is its j-th. A recruit's comes first.
    """

    def __init__(self, worker: int, steps: list[Step]) -> None:
        def turn(step: Step) -> int:
            members = step.group.members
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
            other for step in self.spare for other in step.group.members[: step.group.plan.results_needed]
        }
        self.operands: dict[Hashable, GroupSpec] = {}
        """By key, each with a group that it can be made for."""
        indices: dict[Hashable, int] = {}
        tasks = []
        for step in early + self.spare:
            group = step.group
            key = group.plan.operand_key(group.span, worker, group.members)
            self.operands.setdefault(key, group)
            tasks.append(m.Task(step.number, *step.piece, operand=indices.setdefault(key, len(indices))))
        self.tasks = tuple(tasks)
        self.pieces = spans.union(step.group.piece for step in steps)
        self.cost = sum(step.group.cost for step in steps)
        self.early_cost = sum(step.group.cost for step in early)
        self.operand_elements = sum(group.operand_elements for group in self.operands.values())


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
        in_order = assignment.in_order and not plan.transposed
        self.groups = [
            steps_of(part, columns, n, in_order) for n, part in enumerate(plan.parts(groups, late))
        ]
        """Each as its steps."""
        memberships: dict[int, list[Step]] = {}
        for steps in self.groups:
            for worker in steps[0].group.members:
                memberships.setdefault(worker, []).extend(steps)
        self.task_lists = {worker: TaskList(worker, own) for worker, own in memberships.items()}
