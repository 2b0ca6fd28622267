"""A task is one incarnation's part in one group. This is the only place where the state of either changes."""

from enum import StrEnum, auto

from lcsud.master.core.members import Incarnation
from lcsud.master.core.schedule import GroupSpec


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
    __slots__ = ("cancellable", "group", "owner", "state", "was_sent")

    def __init__(self, group: GroupSpec, owner: Incarnation) -> None:
        self.group, self.owner = group, owner
        self.state = QUEUED
        self.was_sent = self.cancellable = False

    def become(self, state: TaskState) -> None:
        if state not in TRANSITIONS[self.state]:
            raise RuntimeError(f"a task that is {self.state} cannot become {state}")
        self.state = state

    def send(self, held: bool, cancellable: bool) -> None:
        self.become(HELD if held else RUNNING)
        self.was_sent, self.cancellable = True, cancellable


class GroupState(StrEnum):
    OPEN = auto()
    COMPLETE = auto()
    """Its results decode."""
    DISSOLVED = auto()
    """Other groups have taken over its interval."""


OPEN, COMPLETE, DISSOLVED = GroupState


class Group:
    __slots__ = ("decoded_from", "done", "spec", "state", "tasks")

    def __init__(self, spec: GroupSpec) -> None:
        self.spec = spec
        self.state = OPEN
        self.tasks: dict[int, Task] = {}
        """The latest of each worker: members first, then recruits."""
        self.done: dict[int, Task] = {}
        """By worker, which is by code point: a replacement's result adds nothing to its predecessor's."""
        self.decoded_from: tuple[int, ...] = ()

    def owing(self) -> set[int]:
        return {worker for worker, task in self.tasks.items() if task.state in OWING}

    def keep(self, task: Task) -> None:
        task.become(DONE)
        self.done[task.owner.worker] = task

    def complete(self) -> None:
        self.state, self.decoded_from = COMPLETE, tuple(sorted(self.done))

    def reject(self, task: Task) -> None:
        task.become(REJECTED)
        del self.done[task.owner.worker]
        if self.spec.plan.shortfall(self.done):
            self.state, self.decoded_from = OPEN, ()
        else:  # it stood in for a worker who answered after all
            self.complete()

    def dissolve(self) -> None:
        for task in self.done.values():
            task.become(DROPPED)
        self.done, self.state = {}, DISSOLVED
