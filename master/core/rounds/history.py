"""What the rounds on one matrix hand on to each other."""

from collections.abc import Set

from lcsud.coding.layout.assignments import transition_waste
from lcsud.coding.layout.assignments.base import Assignment
from lcsud.coding.schemes.plans import RoundPlan
from lcsud.master.core.pieces.matrix import PlacedMatrix
from lcsud.master.core.rounds.lateness import Punctuality
from lcsud.master.core.rounds.schedule import Schedule
from lcsud.master.core.rounds.speeds import Speeds
from lcsud.master.core.settings import MatrixSpec


class History:
    def __init__(self) -> None:
        self.speeds = Speeds()
        self.punctuality = Punctuality()
        self.allowances: dict[RoundPlan, float] = {}
        """Slack that audits have shown a plan's check to need, for the rounding of this matrix's numbers."""
        self.outliers: set[int] = set()
        """Workers whose floats the user has been warned of."""
        self._assignment: Assignment | None = None
        self._drawn_for: object = None
        self._schedules: dict[RoundPlan, Schedule] = {}

    def forget(self, worker: int) -> None:
        self.speeds.forget(worker)
        self.punctuality.late.discard(worker)
        self.outliers.discard(worker)

    def schedule(
        self, matrix: PlacedMatrix, plan: RoundPlan, available: list[int], columns: int, late: Set[int]
    ) -> tuple[Schedule, float]:
        """The next round's groups and tasks, and the transition waste of changing to them."""
        speeds = self._measured_speeds(matrix.spec, available) if matrix.spec.balance else None
        previous, drawn_for, waste = self._assignment, (matrix.layout, available, speeds), 0.0
        if not self._assignment or drawn_for != self._drawn_for:
            self._assignment, self._drawn_for = matrix.layout.assign(available, speeds, previous), drawn_for
            self._schedules.clear()
            waste = float(transition_waste(previous, self._assignment)) if previous else 0.0
        schedule = self._schedules.get(plan)
        if not schedule or (schedule.columns, schedule.late) != (columns, late):
            schedule = self._schedules[plan] = Schedule(plan, self._assignment, columns, late)
        return schedule, waste

    def _measured_speeds(self, spec: MatrixSpec, workers: list[int]) -> dict[int, float] | None:
        """Speeds that the user gave count only until the workers have been timed."""
        speeds = self.speeds.current(workers)
        if speeds is None and spec.arrangement.speeds and self.speeds.are_known(workers):
            return dict.fromkeys(workers, 1.0)
        return speeds
