"""One product's groups and tasks: forming them, taking their results, and cancelling the rest."""

from collections import defaultdict
from collections.abc import Iterable, Set

from lcsud.coding.layout.layout import Layout
from lcsud.coding.numbers.arithmetic import Array
from lcsud.coding.schemes.plans import GroupPlan, PlannedGroup
from lcsud.coding.spans import Span, Spans
from lcsud.master.core.attempts import Attempt
from lcsud.master.core.commands import Command
from lcsud.master.core.events import Submit
from lcsud.master.core.pieces.matrix import PlacedMatrix
from lcsud.master.core.roster import Incarnation, Members
from lcsud.master.core.rounds.decoder import Decoder
from lcsud.master.core.rounds.history import History
from lcsud.master.core.rounds.lateness import lateness_for, plan_for
from lcsud.master.core.rounds.operands import Operands
from lcsud.master.core.rounds.schedule import Step, TaskList, steps_of
from lcsud.master.core.rounds.tally import Tally
from lcsud.master.core.rounds.tasks import (
    DISSOLVED,
    DONE,
    DROPPED,
    HELD,
    LOST,
    OPEN,
    OWING,
    QUEUED,
    RUNNING,
    GroupProgress,
    Task,
)
from lcsud.master.core.settings import Settings
from lcsud.protocol import messages as m


class Round:
    def __init__(
        self,
        number: int,
        request: Submit,
        matrix: PlacedMatrix,
        history: History,
        members: Members,
        settings: Settings,
        commands: list[Command],
        now: float,
    ) -> None:
        self.number, self.matrix, self.history = number, matrix, history
        self._inner, self.columns = request.B.operand.shape
        self.plan = plan_for(
            matrix, request.product.plan, self.columns, history.punctuality, members, settings.tuning
        )
        self.attempt = Attempt(request.ticket, "round", members, settings.timeout)
        self.layout: Layout | None = None
        """That its groups were drawn on. None while it waits for enough workers."""
        self.groups: list[GroupProgress] = []
        self.tasks: dict[Incarnation, dict[int, Task]] = {}
        """By their steps' numbers."""
        self.queues: dict[int, TaskList] = {}
        """Each worker's QUEUED tasks, in the form in which they will be sent."""
        self.operands = Operands(number, self.plan, request.B, settings.tuning.small_job)
        self.decoder = Decoder(number, self.plan, request, self.operands, settings.tuning.small_job)
        self.lateness = lateness_for(matrix, self.plan, history.punctuality, members, now)
        self.tally = Tally(now, groups=self.groups)
        self._members, self._commands = members, commands
        self._open = 0  # groups
        self._sequels: dict[GroupProgress, GroupPlan] = {}  # of the complete groups that have one

    # Forming groups.

    def is_empty(self) -> bool:
        """If so, the product is all zeros, and needs no worker."""
        return not (self.plan.factor.shape[0] and self._inner and self.columns)

    def start(self, available: list[int]) -> None:
        self.layout = self.matrix.layout
        if self.is_empty():
            return
        late = frozenset(self.lateness.passed_over)
        schedule, self.tally.waste = self.history.schedule(
            self.matrix, self.plan, available, self.columns, late
        )
        self.tally.available = available
        self.tally.short_of_slack = schedule.group_size < self.matrix.spec.redundancy.group_size
        self._add_groups(schedule.groups, schedule.task_lists)
        self.queues = dict(schedule.task_lists)
        self._commands += self.operands.order(self.queues)

    def form(self, group: PlannedGroup) -> None:
        self._add_groups([steps_of(group, self.columns, len(self.groups))], group.workers)
        self._requeue(group.workers)

    def places_open(self, group: GroupProgress, worker: int) -> list[int]:
        """At which it could be recruited. One that has had a place keeps it, as its answer may still come."""
        earlier = self.tasks.get(self._members[worker], {}).get(group.steps[0].number)
        places = (earlier.place,) if earlier else self.plan.code.places_for(worker)
        return [place for place in places if group.steps_left(place)]

    def recruit(self, group: GroupProgress, worker: int, place: int) -> None:
        member = self._members[worker]
        own = self.tasks.setdefault(member, {})
        for step in group.steps_left(place):
            if task := own.get(step.number):
                task.become(QUEUED)
            else:
                task = own[step.number] = Task(step, member, place, step.point(place))
            group.tasks[task.point] = task
        self._requeue([worker])

    def dissolve(self, group: GroupProgress) -> None:
        """Workers that are known to be late keep their tasks, as their chance to show otherwise."""
        self.release_spares()
        self.decoder.discard(group.done.values())
        group.dissolve()
        self._open -= 1
        self.drop(task for task in group.tasks.values() if task.owner.worker not in self.lateness.known_late)

    def group_of(self, task: Task) -> GroupProgress:
        return self.groups[task.step.group_number]

    def open_groups(self) -> list[GroupProgress]:
        return [group for group in self.groups if group.state is OPEN]

    def awaited(self) -> set[int]:
        return {worker for group in self.open_groups() for worker in group.owing()}

    def tasks_without_pieces(self) -> list[Task]:
        return [
            task
            for worker, queue in self.queues.items()
            if self.matrix.missing(worker, queue.pieces)
            for task in self.tasks[self._members[worker]].values()
            if task.state is QUEUED and self.matrix.missing(worker, task.step.stored(task.place))
        ]

    def pieces_awaited(self, worker: int) -> Spans:
        return self.queues[worker].pieces if worker in self.queues else ()

    def pieces_in_use(self, member: Incarnation) -> list[Span]:
        owed = (task for task in self.tasks.get(member, {}).values() if task.state in OWING)
        return [piece for task in owed for piece in task.step.stored(task.place)]

    def release_spares(self) -> None:
        if self.lateness.is_holding:
            for member, own in self.tasks.items():
                held = [task for task in own.values() if task.state is HELD]
                for task in held:
                    task.become(RUNNING)
                self.drop(task for task in held if self.group_of(task).state is not OPEN)
                if any(task.state is RUNNING for task in held):
                    self._members.send(member, m.Proceed(self.number))
        self.lateness.stop_holding()

    # Taking results.

    def accept(self, member: Incarnation, message: m.Results, now: float) -> bool:
        """Says whether the results have led to new groups."""
        surplus: list[Task] = []
        groups = len(self.groups)
        is_awaited = bool(self._open) or not self.lateness.cancels
        for task, result in self._results(member, message):
            if task.state not in OWING:
                continue
            group, was_queued = self.groups[task.step.group_number], task.state is QUEUED
            if group.state is not OPEN:
                task.become(DROPPED)
            else:
                group.keep(task)
                self.decoder.results[task] = result
                if not group.planned.plan.shortfall(group.done):
                    group.complete()
                    self._open -= 1
                    self.decoder.add(group)
                    surplus += group.tasks.values()
                    if group.planned.plan.has_sequel:
                        self._form_sequel(group)
            if was_queued:
                self._requeue([member.worker])
        surplus = [
            task for task in surplus if task.state is QUEUED or (task.state is RUNNING and task.cancellable)
        ]
        if surplus and self.lateness.cancels:
            self.drop(surplus)
        self.lateness.note_results(member.worker, message, now)
        self.tally.note_results(member.worker, message, now, is_awaited)
        return len(self.groups) > groups

    def has_all_results(self, up: Set[int]) -> bool:
        if self._open or not self.layout:
            return False
        return self.lateness.cancels or not any(group.owing() & up for group in self.groups)

    def forget(self, member: Incarnation) -> None:
        """The worker is gone, though the results that it sent stay good."""
        owed = [task for task in self.tasks.get(member, {}).values() if task.state in OWING]
        for task in owed:
            task.become(LOST)
        if owed:
            self.attempt.note_loss(member)
        self.queues.pop(member.worker, None)
        if self.lateness.holds_for(member.worker):
            self.release_spares()

    def reject(self, culprit: Incarnation) -> None:
        """Throw its results away, and decode afresh once others have made up for them."""
        spoiled = [task for task in self.tasks[culprit].values() if task.state is DONE]
        for task in spoiled:
            self.group_of(task).reject(task)
        self.decoder.discard(spoiled)
        sequels = [self._sequels.pop(self.group_of(task), None) for task in spoiled]
        for group in self.groups:
            if group.planned.plan in sequels and group.state is not DISSOLVED:
                self.dissolve(group)
        self._open = len(self.open_groups())
        self.decoder.deviations.clear()
        self.decoder.restart(self.groups)
        self.attempt.note_loss(culprit)
        self.tally.rejected += (culprit.worker,)
        self.lateness.note_progress()
        self.release_spares()

    def cancel(self) -> None:
        self.drop(task for own in self.tasks.values() for task in own.values())

    def drop(self, tasks: Iterable[Task]) -> None:
        """Those of them that are still owed. Workers are told where that is worth a message."""
        cancelled: dict[Incarnation, list[int]] = defaultdict(list)
        unqueued = set()
        for task in tasks:
            if task.state not in OWING:
                continue
            if task.state is QUEUED:
                unqueued.add(task.owner.worker)
            elif task.cancellable:
                cancelled[task.owner].append(task.step.number)
            task.become(DROPPED)
        for member, numbers in cancelled.items():
            self._members.send(member, m.Cancel(self.number, tuple(numbers)))
        self._requeue(unqueued)

    def _form_sequel(self, group: GroupProgress) -> None:
        """Of those who have just answered. If any has gone since, the new group is left for a rescue."""
        plan, span, *_ = group.planned
        sequel = self._sequels[group] = plan.sequel(span, self.decoder.results_of(group))
        tasks = [task for task in group.done.values() if self._members.on_link(task.owner.link)]
        workers, places = tuple(task.owner.worker for task in tasks), tuple(task.place for task in tasks)
        self.form(PlannedGroup(sequel, span, workers, places))

    def _add_groups(self, groups: list[list[Step]], workers: Iterable[int]) -> None:
        members = {worker: self._members[worker] for worker in workers}
        for member in members.values():
            self.tasks.setdefault(member, {})
        for steps in groups:
            group = GroupProgress(steps)
            self.groups.append(group)
            for step in steps:
                for worker, place, point in step.members:
                    member = members[worker]
                    group.tasks[point] = self.tasks[member][step.number] = Task(step, member, place, point)
            if group.planned.is_needed:
                self._open += 1
            else:
                group.dissolve()

    def _results(self, member: Incarnation, message: m.Results) -> list[tuple[Task, Array]]:
        own, dtype = self.tasks.get(member, {}), self.plan.code.arithmetic.dtype
        numbers, results = iter(message.steps), []
        for array in message.arrays:
            (height, width), top = array.shape, 0
            while top < height:
                task = own.get(next(numbers, -1))
                if not (task and task.was_sent):
                    raise m.ProtocolError("a result was not asked for")
                rows, columns = task.step.result_shape
                if top + rows > height or columns != width or array.dtype != dtype:
                    raise m.ProtocolError("a result has the wrong shape or type")
                results.append((task, array[top : top + rows]))
                top += rows
        if len(results) != len(message.steps):
            raise m.ProtocolError("its results and their steps differ in number")
        return results

    def _requeue(self, workers: Iterable[int]) -> None:
        for worker in workers:
            own = self.tasks[self._members[worker]].values()
            if places := {task.step: task.place for task in own if task.state is QUEUED}:
                self.queues[worker] = TaskList(worker, places)
                self._commands += self.operands.order({worker: self.queues[worker]})
            else:
                self.queues.pop(worker, None)
