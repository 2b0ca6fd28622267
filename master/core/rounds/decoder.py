"""From a round's results to a checked product, or to the worker who spoiled it: which job comes next.

One job runs at a time, since they write to one output. Large groups are decoded as they complete, while
workers are still busy. Small ones wait, and go into one job with the check.

After a failed check the workers are audited one by one, until one is caught. If none is, the product is
decoded again from the results that the audits vouch for. Tasks whose operands were made from other results
are audited last, since nobody is to blame for what comes of a wrong operand.
"""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from enum import Enum, auto

from lcsud.coding.check.audit import Claim, Findings
from lcsud.coding.codes.lagrange import weighing_cost
from lcsud.coding.numbers.arithmetic import Array
from lcsud.coding.schemes.plans import RoundPlan
from lcsud.master.core.events import Submit
from lcsud.master.core.jobs import Audit, Decode, Draft, FailedCheck, GroupResults
from lcsud.master.core.roster import Incarnation
from lcsud.master.core.rounds.operands import Operands
from lcsud.master.core.rounds.tasks import COMPLETE, GroupProgress, Task


class _Stage(Enum):
    COLLECTING = auto()
    DECODING = auto()
    AUDITING = auto()


class Decoder:
    def __init__(
        self, round: int, plan: RoundPlan, request: Submit, operands: Operands, small_job: float
    ) -> None:
        self._round, self._plan, self._checker, self._B = round, plan, request.product.checker, request.B
        self._operands, self._small_job = operands, small_job
        self._stage = _Stage.COLLECTING
        self._draft: Draft | None = None
        self._waiting: list[GroupProgress] = []
        self._waiting_elements = 0
        self._audits: list[list[Task]] = []  # still to do, each of one worker
        self.deviations: dict[int, float] = {}
        """Of the workers that have passed an audit, since any result was last rejected."""
        self.missed_by = 0.0
        """The slack that the last failed check would have needed."""
        self.results: dict[Task, Array] = {}
        """Of the tasks that are DONE."""

    def discard(self, tasks: Iterable[Task]) -> None:
        for task in tasks:
            del self.results[task]

    def add(self, group: GroupProgress) -> None:
        """It is complete."""
        rows, columns = group.steps[0].result_shape
        self._waiting.append(group)
        self._waiting_elements += len(group.done) * rows * columns + weighing_cost(len(group.done))

    def restart(self, groups: Sequence[GroupProgress]) -> None:
        self._stage, self._draft = _Stage.COLLECTING, None
        self._waiting, self._waiting_elements = [], 0
        for group in groups:
            if group.state is COMPLETE:
                self.add(group)

    def next_decoding(self, last: bool, allowances: Mapping[RoundPlan, float]) -> Decode | None:
        """`last` says that the round has all its results."""
        plan, elements = self._plan, self._waiting_elements
        if self._stage is not _Stage.COLLECTING:
            return None
        if not last and elements * plan.code.arithmetic.effort <= self._small_job:
            return None
        if last:
            elements += plan.factor.shape[0] * self._B.operand.shape[1]
        job = Decode(
            round=self._round,
            plan=plan,
            checker=self._checker,
            B=self._B,
            draft=self._draft,
            groups=tuple(
                GroupResults(group.steps[0].group_number, group.planned, self.results_of(group))
                for group in self._waiting
            ),
            is_last=last,
            allowance=allowances.get(plan, 0.0),
            is_audited=bool(self.deviations),
            elements=elements if self._draft else elements + self._B.operand.size,
        )
        self._stage, self._draft, self._waiting, self._waiting_elements = _Stage.DECODING, None, [], 0
        return job

    def take_draft(self, draft: Draft) -> None:
        self._stage, self._draft = _Stage.COLLECTING, draft

    def begin_audits(self, groups: Sequence[GroupProgress], failure: FailedCheck) -> None:
        audits: dict[tuple[bool, Incarnation], list[Task]] = defaultdict(list)
        for group in sorted(groups, key=lambda group: group.planned.plan.is_sequel):
            for task in group.done.values():
                audits[group.planned.plan.is_sequel, task.owner].append(task)
        self._stage, self._audits, self.missed_by = _Stage.AUDITING, list(audits.values()), failure.slack

    def next_audit(self) -> Audit | None:
        """None once everyone has passed."""
        if not self._audits:
            return None
        tasks = self._audits[0]
        return Audit(self._round, self._plan, tasks[0].owner.worker, tuple(map(self._claim_of, tasks)))

    def end_audit(self, findings: Findings) -> Incarnation | None:
        """Returns the worker, if it is at fault."""
        tasks = self._audits.pop(0)
        owner = tasks[0].owner
        if findings.deviation > 1:
            return owner
        self.results.update(zip(tasks, findings.results, strict=True))
        self.deviations[owner.worker] = max(findings.deviation, self.deviations.get(owner.worker, 0.0))
        return None

    def results_of(self, group: GroupProgress) -> dict[int, Array]:
        """That a complete group is decoded from, by point."""
        return {point: self.results[group.done[point]] for point in group.decoded_from}

    def _claim_of(self, task: Task) -> Claim:
        step, operand = task.step, self._operands.for_task(task.step, task.owner.worker)
        return Claim(step.group.plan.kind, step.pieces(task.place), operand, self.results[task])
