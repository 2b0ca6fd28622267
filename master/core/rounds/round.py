"""One product's groups and tasks: sending them, taking their results, and cancelling the rest."""

from collections import defaultdict
from collections.abc import Iterable, Set

from lcsud.coding.layout.layout import Layout
from lcsud.coding.numbers.arithmetic import Array
from lcsud.coding.schemes.plans import Part
from lcsud.coding.spans import Span
from lcsud.master.core.commands import Command
from lcsud.master.core.events import Submit
from lcsud.master.core.jobs import MadeOperands
from lcsud.master.core.patience import Attempt, RescueTimer
from lcsud.master.core.pieces.matrix import PlacedMatrix
from lcsud.master.core.roster import Incarnation, Members
from lcsud.master.core.rounds.decoder import Decoder
from lcsud.master.core.rounds.lateness import SpareTimer
from lcsud.master.core.rounds.operands import Operands
from lcsud.master.core.rounds.schedule import Step, TaskList, steps_of
from lcsud.master.core.rounds.stand_ins import StandInTimer
from lcsud.master.core.rounds.tally import Tally
from lcsud.master.core.rounds.tasks import (
    DONE,
    DROPPED,
    HELD,
    LOST,
    OPEN,
    OWING,
    QUEUED,
    RUNNING,
    Group,
    Task,
)
from lcsud.protocol import messages as m

_TINY = 3_000_000
"""A worker's tasks that cost less than this in all (0.15 ms) are answered together and never cancelled."""
_BRIEF = 50_000_000
"""Early tasks that cost less than this in all (2.5 ms) are answered together."""


class Round:
    def __init__(
        self,
        number: int,
        request: Submit,
        matrix: PlacedMatrix,
        members: Members,
        commands: list[Command],
        now: float,
    ) -> None:
        self.number, self.matrix, self.plan = number, matrix, request.plan
        self.attempt = Attempt(request.ticket, "round")
        self.layout: Layout | None = None
        """That its groups were drawn on. None while it waits for enough workers."""
        self.groups: list[Group] = []
        self.tasks: dict[Incarnation, dict[int, Task]] = {}
        """By their steps' numbers."""
        self.queues: dict[int, TaskList] = {}
        """Each worker's QUEUED tasks, in the form in which they will be sent."""
        self.operands = Operands(number, request.plan, request.B)
        self.decoder = Decoder(number, request, self.operands)
        self.spare_timer = SpareTimer(members, matrix.doubted(self.plan))
        spec = matrix.spec
        stands_in = self.plan.transposed and spec.cancel_spare and spec.tolerance.stragglers
        self.stand_in_timer = StandInTimer(members, spec.tolerance.stragglers, now) if stands_in else None
        self.passed_over = set(matrix.doubted(self.plan) if stands_in else ())
        """Workers that others stand in for."""
        self.rescue_timer = RescueTimer()
        self.tally = Tally(now)
        self._members, self._commands = members, commands
        self._inner, self.columns = request.B.operand.shape
        self._open = 0  # groups

    # Forming groups.

    def is_empty(self) -> bool:
        """If so, the product is all zeros, and needs no worker."""
        return not (self.plan.matrix.shape[0] and self._inner and self.columns)

    def start(self, available: list[int]) -> None:
        self.layout = self.matrix.layout
        if self.is_empty():
            return
        schedule, waste = self.matrix.schedule(self.plan, available, self.columns)
        self.tally.note_start(available, waste, schedule.group_size < self.matrix.spec.tolerance.group_size)
        self._add_groups(schedule.groups, schedule.task_lists)
        self.queues = dict(schedule.task_lists)
        self._order_operands(self.queues)

    def form(self, part: Part) -> None:
        self._add_groups([steps_of(part, self.columns, len(self.groups))], part.workers)
        self._requeue(part.workers)

    def recruit(self, group: Group, worker: int) -> None:
        member = self._members[worker]
        own = self.tasks.setdefault(member, {})
        for step in group.steps_left(worker):
            if task := own.get(step.number):
                task.become(QUEUED)
            else:
                group.tasks[step.point(worker)] = own[step.number] = Task(step, member)
        self._requeue([worker])

    def dissolve(self, group: Group) -> None:
        """Workers that are known to be late keep their tasks, as their chance to show otherwise."""
        self.release_spares()
        self.decoder.discard(group.done.values())
        group.dissolve()
        self._open -= 1
        self.drop(task for task in group.tasks.values() if task.owner.worker not in self.matrix.late)

    def group_of(self, task: Task) -> Group:
        return self.groups[task.step.group.number]

    def open_groups(self) -> list[Group]:
        return [group for group in self.groups if group.state is OPEN]

    def awaited(self) -> set[int]:
        return {worker for group in self.open_groups() for worker in group.owing()}

    def unheard(self) -> Set[int]:
        """Workers that had early tasks and have sent nothing. The next round will not count on them."""
        return self.passed_over - self.tally.answered() if self.stand_in_timer else self.spare_timer.unheard

    def tasks_without_pieces(self) -> list[Task]:
        return [
            self.tasks[self._members[worker]][step.number]
            for worker, queue in self.queues.items()
            if self.matrix.missing(worker, queue.pieces)
            for step in queue.steps
            if self.matrix.missing(worker, (step.group.piece,))
        ]

    def pieces_in_use(self, member: Incarnation) -> list[Span]:
        return [task.step.group.piece for task in self.tasks.get(member, {}).values() if task.state in OWING]

    # Sending tasks.

    def take_operands(self, made: MadeOperands) -> None:
        self.operands.add(made.operands)
        self.tally.note_encoding(made.multiplications)

    def dispatch(self, member: Incarnation, open_rounds: tuple[int, ...]) -> None:
        """Send the worker's queue, if its operands are made. It must have been sent the pieces."""
        worker, spec = member.worker, self.matrix.spec
        queue = self.queues[worker]
        operands = self.operands.for_tasks(queue)
        if operands is None:
            return
        del self.queues[worker]
        slowdown = self._members.slowdowns.get(worker, 1.0)
        if queue.cost * slowdown < _TINY:
            together, cancellable = len(queue.tasks), False
        else:
            together = queue.early if queue.early_cost * slowdown < _BRIEF else 0
            cancellable = spec.cancel_spare
        hold = cancellable and spec.rescue and self.spare_timer.hold(worker, queue)
        own = self.tasks[member]
        for step in queue.steps:
            own[step.number].send(hold and step in queue.spare, cancellable)
        self.tally.note_download(worker, queue.operand_elements)
        work = m.Work(
            round=self.number,
            open_rounds=open_rounds,
            matrix=self.matrix.number,
            transposed=self.plan.transposed,
            tasks=queue.tasks,
            early=queue.early,
            hold=hold,
            together=together,
            timed=spec.balance,
            delay=self._members.delays.get(worker, 0.0),
            slowdown=slowdown,
            arrays=operands,
        )
        self._members.send(member, work)

    def release_spares(self) -> None:
        if self.spare_timer.running:
            for member, own in self.tasks.items():
                held = [task for task in own.values() if task.state is HELD]
                for task in held:
                    task.become(RUNNING)
                self.drop(task for task in held if self.group_of(task).state is not OPEN)
                if any(task.state is RUNNING for task in held):
                    self._members.send(member, m.Proceed(self.number))
        self.spare_timer.stop()

    # Taking results.

    def accept(self, member: Incarnation, message: m.Results, now: float) -> None:
        surplus: list[Task] = []
        for task, result in self._results(member, message):
            if task.state not in OWING:
                continue
            group, was_queued = self.group_of(task), task.state is QUEUED
            if group.state is not OPEN:
                task.become(DROPPED)
            else:
                group.keep(task)
                self.decoder.keep(task, result)
                if not group.spec.plan.shortfall(group.done):
                    group.complete()
                    self._open -= 1
                    self.decoder.add(group)
                    surplus += group.tasks.values()
            if was_queued:
                self._requeue([member.worker])
        surplus = [
            task for task in surplus if task.state is QUEUED or (task.state is RUNNING and task.cancellable)
        ]
        if surplus and self.matrix.spec.cancel_spare:
            self.drop(surplus)
        if not self.rescue_timer.rescues:
            self.matrix.note_punctual(member.worker)
        self.rescue_timer.reset()
        self.spare_timer.arrived(member.worker, len(message.groups), message.cpu, now)
        if self.stand_in_timer:
            self.stand_in_timer.arrived(member.worker, message.cpu, self.awaited() - self.passed_over, now)
        self.tally.note_results(member.worker, message, now)

    def has_all_results(self, up: Set[int]) -> bool:
        if self._open or not self.layout:
            return False
        return self.matrix.spec.cancel_spare or not any(group.owing() & up for group in self.groups)

    def forget(self, member: Incarnation) -> None:
        """The worker is gone, though the results that it sent stay good."""
        owed = [task for task in self.tasks.get(member, {}).values() if task.state in OWING]
        for task in owed:
            task.become(LOST)
        if owed:
            self.attempt.note_loss(member)
        self.queues.pop(member.worker, None)
        if self.spare_timer.awaits(member.worker):
            self.release_spares()

    def reject(self, culprit: Incarnation) -> None:
        """Throw its results away, and decode afresh once others have made up for them."""
        spoiled = [task for task in self.tasks[culprit].values() if task.state is DONE]
        for task in spoiled:
            self.group_of(task).reject(task)
        self.decoder.discard(spoiled)
        self._open = len(self.open_groups())
        self.decoder.restart(self.groups)
        self.attempt.note_loss(culprit)
        self.tally.note_rejected(culprit.worker)
        self.rescue_timer.reset()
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

    def _add_groups(self, groups: list[list[Step]], workers: Iterable[int]) -> None:
        members = {worker: self._members[worker] for worker in workers}
        for member in members.values():
            self.tasks.setdefault(member, {})
        for steps in groups:
            group = Group(steps)
            self.groups.append(group)
            for step in steps:
                for worker in group.spec.members:
                    member = members[worker]
                    group.tasks[step.point(worker)] = self.tasks[member][step.number] = Task(step, member)
            if group.spec.is_needed:
                self._open += 1
            else:
                group.dissolve()

    def _results(self, member: Incarnation, message: m.Results) -> list[tuple[Task, Array]]:
        own, dtype = self.tasks.get(member, {}), self.plan.code.arithmetic.dtype
        numbers, results = iter(message.groups), []
        for array in message.arrays:
            (height, width), top = array.shape, 0
            while top < height:
                task = own.get(next(numbers, -1))
                if not (task and task.was_sent):
                    raise m.ProtocolError("a result was not asked for")
                rows, columns = task.step.group.result_shape
                if top + rows > height or columns != width or array.dtype != dtype:
                    raise m.ProtocolError("a result has the wrong shape or type")
                results.append((task, array[top : top + rows]))
                top += rows
        if len(results) != len(message.groups):
            raise m.ProtocolError("its results and their groups differ in number")
        return results

    def _requeue(self, workers: Iterable[int]) -> None:
        for worker in workers:
            own = self.tasks[self._members[worker]].values()
            if steps := [task.step for task in own if task.state is QUEUED]:
                self.queues[worker] = TaskList(worker, steps)
                self._order_operands({worker: self.queues[worker]})
            else:
                self.queues.pop(worker, None)

    def _order_operands(self, queues: dict[int, TaskList]) -> None:
        self._commands += self.operands.order(queues)
