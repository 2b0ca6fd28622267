"""The workers' reading of one source: the orders that they have, and the vetting of their answers.

The first answers are vetted together, so that they can be compared. That waits for every worker with a duty,
but not for long once half have answered. From then on, each answer is vetted as it comes, and idle workers
examine the slabs of any that was lost or is late. What no worker can examine is left to whoever places A.
"""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

from lcsud.coding import spans
from lcsud.coding.check.witnesses import Failure, Testimony
from lcsud.coding.numbers.passes import Pass
from lcsud.coding.spans import Spans
from lcsud.master.core.attempts import OVERDUE, FillTimer
from lcsud.master.core.commands import Command, Warn
from lcsud.master.core.jobs import Need, Vet, Vetted
from lcsud.master.core.pieces import duties
from lcsud.master.core.pieces.duties import Duty
from lcsud.master.core.roster import Incarnation, Members
from lcsud.master.core.settings import Brief
from lcsud.protocol import messages as m

_WITNESSES = 2


@dataclass(eq=False, slots=True)
class Order:
    number: int
    member: Incarnation
    need: Need | None
    duty: Duty
    share_done: float = 0.0
    age: float = 0.0
    quiet: float = 0.0
    """Seconds since it was given, and since it last made progress."""
    is_late: bool = False
    """If so, its duty is given to others too, and no placement waits for it."""
    answer: m.HasRead | m.CannotRead | None = None


class Reading:
    def __init__(
        self,
        matrix_id: int,
        brief: Brief,
        over: Pass[Any],
        reads: Mapping[int, Spans],
        members: Members,
        numbers: Iterator[int],
        commands: list[Command],
    ) -> None:
        """`reads` has the rows behind the pieces of each worker that should be there."""
        self.matrix_id, self.orders = matrix_id, dict[Incarnation, Order]()
        self.job: Vet | None = None
        self._brief, self._over = brief, over
        self._left = over.left
        """The rows that workers are still to examine."""
        self._members, self._numbers, self._commands = members, numbers, commands
        present = {worker: rows for worker, rows in reads.items() if worker in members.up} or reads
        self._duties = duties.plan(brief.slab_edges, present) if self._left else {}
        """That have not been given to their workers yet."""
        self._first_readers = {members[worker] for worker in present if worker in members}
        self._witnesses = min(_WITNESSES, len(reads))
        self._is_gathering = bool(self._left)
        """The first answers are still waited for. A matrix that is taken over has been examined already."""
        self._timer, self._first_took = FillTimer(), 0.0
        self._said: set[str] = set()

    def can_read(self, member: Incarnation) -> bool:
        return member.worker in self._members.up and self.matrix_id not in member.cannot_read

    @property
    def is_examined(self) -> bool:
        """As far as the workers will take it."""
        return not (self._is_gathering or self._left or any(order.answer for order in self.orders.values()))

    def has_duty(self, worker: int) -> bool:
        return worker in self._duties

    def share_done(self) -> float:
        left = spans.size(self._left)
        examined = sum(order.share_done * spans.size(order.duty.examined) for order in self.orders.values())
        return min(1.0, 1 - (left - examined) / max(1, self._brief.slab_edges[-1]))

    def give(self, member: Incarnation, need: Need | None, duty: Duty | None = None) -> None:
        """A worker has one order at a time. Its first comes with its duty."""
        duty = duty or self._duties.pop(member.worker, Duty())
        if need or any(duty):
            order = self.orders[member] = Order(next(self._numbers), member, need, duty)
            brief, pieces = self._brief, need.pieces if need else ()
            read = m.Read(self.matrix_id, order.number, brief.description, brief.recipe, pieces, *duty)
            self._members.send(member, read)

    def note(self, member: Incarnation, message: m.Progress | m.HasRead | m.CannotRead) -> None:
        order = self.orders.get(member)
        if not order or order.number != message.number or order.answer:  # it was called off
            return
        order.quiet = 0.0
        if isinstance(message, m.Progress):
            order.share_done = min(1.0, message.share_done)
        else:
            order.answer, order.share_done = message, float(isinstance(message, m.HasRead))

    def advance(self, has_no_need: Callable[[Incarnation], bool]) -> None:
        """Workers that need pieces must have been given their orders first."""
        idle = [one for one in self._members if self.can_read(one) and one not in self.orders]
        if self._is_gathering:
            for member in filter(has_no_need, idle):
                self.give(member, need=None)
            if not self._first_answers_are_in():
                return
            self._is_gathering, self._duties = False, {}
            for order in self.orders.values():
                order.is_late = not order.answer
        if self.job:
            return
        if answered := [order for order in self.orders.values() if order.answer]:
            reports = {order.number: _report_in(order) for order in answered}
            self.job = Vet(self.matrix_id, self._over, reports, self._witnesses)
            self._commands.append(self.job)
        elif self._left and not self._master_must_feed():
            self._share_out([one for one in idle if one not in self.orders and has_no_need(one)])
        else:
            self._left = ()
            for order in [order for order in self.orders.values() if not order.need]:
                self.close(order)

    def take_verdicts(self, vetted: Vetted) -> list[Order]:
        """Returns the orders that were carried out well. All that were vetted are to be closed."""
        self._left, good = spans.common(self._left, vetted.left), []
        for order in self.end_job():
            if (objection := vetted.objections[order.number]) is None:
                good.append(order)
            else:
                order.member.cannot_read[self.matrix_id] = objection
                self.warn_once(f"{objection}. The master reads for that worker instead, which is slower")
        return good

    def in_job(self) -> list[Order]:
        return [order for order in self.orders.values() if self.job and order.number in self.job.reports]

    def end_job(self) -> list[Order]:
        orders, self.job = self.in_job(), None
        return orders

    def close(self, order: Order, adopted: Spans = ()) -> None:
        del self.orders[order.member]
        self._members.send(order.member, m.Adopt(order.number, adopted))

    def forget(self, member: Incarnation) -> None:
        """If many are lost, their replacements are needed to take over their duties."""
        if (order := self.orders.pop(member, None)) and self._is_gathering:
            self._duties[member.worker] = order.duty

    def age(self, seconds: float) -> None:
        if self._is_gathering:
            self._timer.age(seconds, master_is_behind=False)
            self._first_took += seconds
        for order in self.orders.values():
            order.age, order.quiet = order.age + seconds, order.quiet + seconds
            if not (self._is_gathering or order.need):
                order.is_late |= order.age > max(OVERDUE, 2 * self._first_took)

    def warn_once(self, text: str) -> None:
        if text not in self._said:
            self._said.add(text)
            self._commands.append(Warn(text))

    def _first_answers_are_in(self) -> bool:
        readers = [member for member in self._members if self.can_read(member)]
        answers = {member: self.orders[member].answer for member in readers if member in self.orders}
        done = sum(isinstance(answer, m.HasRead) for answer in answers.values())
        if 2 * done > len(self._first_readers):  # a replacement would only begin all over again
            readers = [member for member in readers if member in self._first_readers]
        working = [self.orders[member] for member in readers if member in answers and not answers[member]]
        unasked = sum(member.worker in self._duties for member in readers)
        if working and all(order.quiet > OVERDUE for order in working):
            # Workers that cannot read say so at once, so they do not count against those that make progress.
            done += sum(isinstance(answer, m.CannotRead) for answer in answers.values())
            done += sum(self.matrix_id in member.cannot_read for member in self._members)
        return bool(self._members.up) and self._timer.is_over(done, behind=len(working) + unasked)

    def _master_must_feed(self) -> bool:
        """If so, it reads that worker's slabs anyway, and is left to examine the rest."""
        return any(self.matrix_id in member.cannot_read for member in self._members)

    def _share_out(self, idle: list[Incarnation]) -> None:
        live = (one for one in self.orders.values() if not one.is_late and self.can_read(one.member))
        claimed = spans.union(span for one in live for span in one.duty.examined)
        shares = duties.share_out(self._brief.slab_edges, spans.subtract(self._left, claimed), len(idle))
        for member, duty in zip(idle, shares, strict=True):
            self.give(member, None, duty)


def _report_in(order: Order) -> Testimony | Failure:
    answer = order.answer
    assert answer
    witness = f"worker {order.member.worker} on the host {answer.host}"
    if isinstance(answer, m.CannotRead):
        return Failure(witness, answer.row, answer.reason)
    return Testimony(witness, answer.sees_same_files, order.duty.examined, answer.arrays)
