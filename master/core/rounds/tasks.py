"""A task is one incarnation's part in a step of a group. Only here does either's state change."""

from collections.abc import Set
from enum import StrEnum, auto

from lcsud.master.core.roster import Incarnation
from lcsud.master.core.rounds.schedule import Step


class TaskState(StrEnum):
    QUEUED = auto()
    """Not sent yet, for want of its piece, its operand, or room in the worker's budget."""
    HELD = auto()
    """Sent as spare work that must wait for Proceed."""
    RUNNING = auto()
    DONE = auto()
    """Its result is kept, by the round's decoder."""
    DROPPED = auto()
    """Its result is not needed."""
    LOST = auto()
    """Its worker went before it answered."""
    REJECTED = auto()
    """Its worker was caught sending wrong numbers."""


QUEUED, HELD, RUNNING, DONE, DROPPED, LOST, REJECTED = TaskState

TRANSITIONS = {
    QUEUED: {HELD, RUNNING, DROPPED, LOST, DONE},  # DONE if it is asked again, and the first answer comes
    HELD: {RUNNING, DROPPED, LOST, DONE},  # DONE if the worker did not wait
    RUNNING: {DONE, DROPPED, LOST},
    DONE: {REJECTED, DROPPED},
    DROPPED: {QUEUED},  # its group has lost another's result
    LOST: set(),
    REJECTED: set(),
}

OWING = frozenset({QUEUED, HELD, RUNNING})


class Task:
    __slots__ = ("cancellable", "owner", "place", "point", "state", "step", "was_sent")

    def __init__(self, step: Step, owner: Incarnation, place: int, point: int) -> None:
        self.step, self.owner, self.place, self.point = step, owner, place, point
        self.state = QUEUED
        self.was_sent = self.cancellable = False

    def become(self, state: TaskState) -> None:
        if state not in TRANSITIONS[self.state]:
            raise RuntimeError(f"a task that is {self.state} cannot become {state}")
        self.state = state

    def send(self, held: bool, cancellable: bool) -> None:
        """It is QUEUED."""
        self.state, self.was_sent, self.cancellable = HELD if held else RUNNING, True, cancellable


class GroupState(StrEnum):
    OPEN = auto()
    COMPLETE = auto()
    """Its results decode."""
    DISSOLVED = auto()
    """Other groups have taken over its interval."""


OPEN, COMPLETE, DISSOLVED = GroupState


class GroupProgress:
    """How far a planned group has got."""

    __slots__ = ("decoded_from", "done", "planned", "state", "steps", "tasks")

    def __init__(self, steps: list[Step]) -> None:
        self.steps, self.planned = steps, steps[0].group
        self.state = OPEN
        self.tasks: dict[int, Task] = {}
        """The latest for each point of the code: members' first, then recruits'."""
        self.done: dict[int, Task] = {}
        """By point, since a replacement's result adds nothing to its predecessor's."""
        self.decoded_from: tuple[int, ...] = ()
        """Points."""

    def owing(self) -> set[int]:
        return {task.owner.worker for task in self.tasks.values() if task.state in OWING}

    def points_expected(self, reliable: Set[int]) -> list[int]:
        """At which it will have results, if just these workers send what they owe."""
        owed = [n for n, task in self.tasks.items() if task.state in OWING and task.owner.worker in reliable]
        return [*self.done, *owed]

    def shortfall(self, reliable: Set[int]) -> int:
        """How many more results it needs than those."""
        return self.planned.plan.shortfall(self.points_expected(reliable))

    def steps_left(self, place: int) -> list[Step]:
        """For which the place's point has no result, and none on the way."""
        latest = ((step, self.tasks.get(step.point(place))) for step in self.steps)
        return [step for step, task in latest if not task or not (task.state is DONE or task.state in OWING)]

    def keep(self, task: Task) -> None:
        task.become(DONE)
        self.done[task.point] = task

    def complete(self) -> None:
        self.state, self.decoded_from = COMPLETE, tuple(sorted(self.done))

    def reject(self, task: Task) -> None:
        task.become(REJECTED)
        del self.done[task.point]
        if self.planned.plan.shortfall(self.done):
            self.state, self.decoded_from = OPEN, ()
        else:  # it stood in for a worker who answered after all
            self.complete()

    def dissolve(self) -> None:
        for task in self.done.values():
            task.become(DROPPED)
        self.done, self.state = {}, DISSOLVED
