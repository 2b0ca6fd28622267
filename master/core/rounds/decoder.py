"""From a round's results to a checked product, or to the worker who spoiled it: which job comes next.

One job runs at a time, since they write to one output. Large groups are decoded as they complete, while
workers are still busy. Small ones wait, and go into one job with the check.

After a failed check the workers are audited one by one, until one is caught.
"""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from enum import Enum, auto

from lcsud.coding.check.audit import Claim
from lcsud.coding.numbers.arithmetic import Array
from lcsud.master.core.events import Submit
from lcsud.master.core.jobs import SMALL_JOB, Audit, Decode, Draft, GroupResults
from lcsud.master.core.roster import Incarnation
from lcsud.master.core.rounds.operands import Operands
from lcsud.master.core.rounds.tasks import COMPLETE, Group, Task


class _Stage(Enum):
    COLLECTING = auto()
    DECODING = auto()
    AUDITING = auto()


class Decoder:
    def __init__(self, round: int, request: Submit, operands: Operands) -> None:
        self._round, self._request, self._operands = round, request, operands
        self._stage = _Stage.COLLECTING
        self._draft: Draft | None = None
        self._waiting: list[Group] = []
        self._waiting_elements = 0
        self._audits: list[tuple[Incarnation, Audit]] = []  # still to do, the next one last
        self.results: dict[Task, Array] = {}
        """Of the tasks that are DONE."""

    def keep(self, task: Task, result: Array) -> None:
        self.results[task] = result

    def discard(self, tasks: Iterable[Task]) -> None:
        for task in tasks:
            del self.results[task]

    def add(self, group: Group) -> None:
        """It is complete."""
        rows, columns = group.spec.result_shape
        self._waiting.append(group)
        self._waiting_elements += len(group.done) * rows * columns

    def restart(self, groups: Sequence[Group]) -> None:
        self._stage, self._draft, self._audits = _Stage.COLLECTING, None, []
        self._waiting, self._waiting_elements = [], 0
        for group in groups:
            if group.state is COMPLETE:
                self.add(group)

    def next_decoding(self, last: bool) -> Decode | None:
        """`last` says that the round has all its results."""
        request, elements = self._request, self._waiting_elements
        if self._stage is not _Stage.COLLECTING:
            return None
        if not last and elements * request.plan.code.arithmetic.effort <= SMALL_JOB:
            return None
        if last:
            elements += request.plan.matrix.shape[0] * request.B.operand.shape[1]
        job = Decode(
            round=self._round,
            plan=request.plan,
            checker=request.checker,
            B=request.B,
            draft=self._draft,
            groups=tuple(map(self._results_of, self._waiting)),
            is_last=last,
            elements=elements if self._draft else elements + request.B.operand.size,
        )
        self._stage, self._draft, self._waiting, self._waiting_elements = _Stage.DECODING, None, [], 0
        return job

    def take_draft(self, draft: Draft) -> None:
        self._stage, self._draft = _Stage.COLLECTING, draft

    def begin_audits(self, groups: Sequence[Group]) -> None:
        claims: dict[Incarnation, list[Claim]] = defaultdict(list)
        for group in groups:
            for task in group.done.values():
                operand = self._operands.for_task(group.spec, task.owner.worker)
                claims[task.owner].append(Claim(task.step.piece, operand, self.results[task]))
        plan = self._request.plan
        passes = (False, True) if plan.code.arithmetic.inexact and not plan.transposed else (False,)
        self._stage = _Stage.AUDITING
        self._audits = [
            (owner, Audit(self._round, plan, owner.worker, tuple(own), entry_by_entry))
            for entry_by_entry in passes
            for owner, own in claims.items()
        ][::-1]

    def next_audit(self) -> Audit | None:
        """None once everyone has passed."""
        if not self._audits:
            return None
        _, job = self._audits[-1]
        return job

    def end_audit(self) -> Incarnation:
        """Returns whose it was."""
        owner, _ = self._audits.pop()
        return owner

    def _results_of(self, group: Group) -> GroupResults:
        results = {point: self.results[group.done[point]] for point in group.decoded_from}
        return GroupResults(group.spec.number, group.spec.plan, group.spec.span, results)
