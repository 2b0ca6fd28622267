"""A round's groups and tasks, worked out once for as long as the assignment and B's width stay the same."""

from collections.abc import Hashable, Mapping, Set
from dataclasses import dataclass
from functools import cached_property

from lcsud.coding import spans
from lcsud.coding.layout.assignments import Assignment
from lcsud.coding.products import PASSES
from lcsud.coding.schemes.plans import PlannedGroup, RoundPlan
from lcsud.coding.spans import Spans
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
    result_shape: tuple[int, int]
    operand_elements: int

    @cached_property
    def members(self) -> list[tuple[int, int, int]]:
        """Each worker of the group, its place and its point. Every round on the same schedule needs them."""
        places = zip(self.group.workers, self.group.places, strict=True)
        return [(worker, place, self.point(place)) for worker, place in places]

    def point(self, place: int) -> int:
        return self.group.plan.code.point(place, self.index)

    def pieces(self, place: int) -> Spans:
        return self.group.plan.pieces(self.group.span, place, self.index)

    def stored(self, place: int) -> Spans:
        """What a worker must hold for all of the group's steps."""
        return self.group.plan.stored(self.group.span, place)

    def cost(self, place: int) -> int:
        plan, (_, columns) = self.group.plan, self.result_shape
        return PASSES[plan.kind] * sum(plan.code.task_cost(piece, columns) for piece in self.pieces(place))

    def operand_key(self, worker: int) -> Hashable:
        return self.group.plan.operand_key(self.group.span, worker, self.group.workers)


def steps_of(group: PlannedGroup, columns: int, number: int) -> list[Step]:
    """Of a new group with this number."""
    plan, span = group.plan, group.span
    (rows, inner, width), count = plan.task_shape(span, columns), len(plan.task_pieces(span))
    return [Step(number * count + n, group, number, n, (rows, width), inner * width) for n in range(count)]


class TaskList:
    """What one message asks of a worker.

    A group's tasks are counted through its members, step by step, and as many as decode it are early. A
    recruit's is early too. All workers do their early tasks for the same groups first. So some groups are
    complete long before the round is, and are decoded while the workers go on.
    """

    def __init__(self, worker: int, places: Mapping[Step, int]) -> None:
        """`places` has the worker's place for each of its steps."""

        def turn(step: Step) -> int:
            members = step.group.workers
            position = members.index(worker) if worker in members and not step.group.in_order else 0
            return step.index * len(members) + position

        self.steps = list(places)
        early: list[Step] = []
        self.spare: list[Step] = []
        for step in sorted(places, key=turn):
            is_early = turn(step) < step.group.plan.results_needed and not step.group.in_order
            (early if is_early else self.spare).append(step)
        early.sort(key=lambda step: (step.index, step.group_number % step.group.plan.results_needed))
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
            operand = indices.setdefault(key, len(indices))
            tasks.append(m.Task(step.number, step.group.plan.kind, operand, step.pieces(places[step])))
        self.tasks = tuple(tasks)
        self.pieces = spans.union(piece for step, place in places.items() for piece in step.stored(place))
        self.early_cost = sum(step.cost(places[step]) for step in early)
        self.cost = self.early_cost + sum(step.cost(places[step]) for step in self.spare)
        self.operand_elements = sum(step.operand_elements for step in self.operands.values())


class Schedule:
    """An assignment in indices, without the groups that have nothing to compute."""

    def __init__(self, plan: RoundPlan, assignment: Assignment, columns: int, late: Set[int]) -> None:
        self.assignment, self.columns, self.late = assignment, columns, late
        sizes = [len(workers) for _, workers in assignment.groups]
        self.group_size = sum(sizes) // len(sizes) if assignment.in_order else min(sizes)
        """The smallest, or the mean where they are meant to differ."""
        planned = plan.groups(assignment.in_indices(plan.ruler(columns)), assignment.in_order, late)
        self.groups = [steps_of(group, columns, number) for number, group in enumerate(planned)]
        """Each as its steps."""
        places: dict[int, dict[Step, int]] = {}
        for steps in self.groups:
            for worker, place, _ in steps[0].members:
                places.setdefault(worker, {}).update(dict.fromkeys(steps, place))
        self.task_lists = {worker: TaskList(worker, own) for worker, own in places.items()}
