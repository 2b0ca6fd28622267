"""A round's groups and tasks, worked out once for as long as the assignment and B's width stay the same."""

from collections.abc import Hashable, Set
from dataclasses import dataclass

from lcsud.coding import spans
from lcsud.coding.assignment import Assignment
from lcsud.coding.plans import GroupPlan, Part, RoundPlan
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

    @classmethod
    def of(cls, part: Part, columns: int, number: int) -> "GroupSpec":
        plan, span = part.plan, part.span
        shape = plan.task_shape(span, columns)
        return cls(
            number=number,
            plan=plan,
            span=span,
            members=part.workers,
            piece=plan.stored_span(span),
            result_shape=(shape.rows, shape.columns),
            operand_elements=shape.inner * shape.columns,
            cost=plan.task_cost(span, shape),
            is_needed=part.is_needed,
        )


class TaskList:
    """What one message asks of a worker.

    The task for the group in which the worker stands j-th is its j-th. A recruit's comes first.
    """

    def __init__(self, worker: int, groups: list[GroupSpec]) -> None:
        def position(group: GroupSpec) -> int:
            return group.members.index(worker) if worker in group.members else 0

        self.groups = groups
        ordered = sorted(groups, key=position)
        self.early = sum(position(group) < group.plan.early_tasks for group in groups)
        self.spare = ordered[self.early :]
        self.stands_in_for = {
            other for group in self.spare for other in group.members[: group.plan.early_tasks]
        }
        self.operands: dict[Hashable, GroupSpec] = {}
        """By key, each with a group that it can be made for."""
        indices: dict[Hashable, int] = {}
        tasks = []
        for group in ordered:
            key = group.plan.operand_key(group.span, worker, group.members)
            self.operands.setdefault(key, group)
            tasks.append(m.Task(group.number, *group.piece, operand=indices.setdefault(key, len(indices))))
        self.tasks = tuple(tasks)
        self.pieces = spans.union(group.piece for group in groups)
        self.cost = sum(group.cost for group in groups)
        self.early_cost = self.cost - sum(group.cost for group in self.spare)
        self.operand_elements = sum(group.operand_elements for group in self.operands.values())


class Schedule:
    """An assignment in indices, without the groups that have nothing to compute."""

    def __init__(self, plan: RoundPlan, assignment: Assignment, columns: int, late: Set[int]) -> None:
        self.assignment, self.columns, self.late = assignment, columns, late
        ruler, groups = plan.ruler(columns), []
        for interval, workers in assignment.groups:
            start, stop = spans.rescale(interval, assignment.scale, ruler)
            if start < stop:
                groups.append(((start, stop), workers))
        self.groups = [GroupSpec.of(part, columns, n) for n, part in enumerate(plan.parts(groups, late))]
        memberships: dict[int, list[GroupSpec]] = {}
        for group in self.groups:
            for worker in group.members:
                memberships.setdefault(worker, []).append(group)
        self.task_lists = {worker: TaskList(worker, own) for worker, own in memberships.items()}
