"""What the rounds on one matrix hand on to each other."""

from collections import deque
from collections.abc import Sequence, Set
from math import inf
from statistics import median

from lcsud.coding.schemes.plans import RoundPlan
from lcsud.master.core.pieces.matrix import PlacedMatrix
from lcsud.master.core.rounds.drawing import Drawing, Occasion
from lcsud.master.core.rounds.lateness import Punctuality
from lcsud.master.core.rounds.schedule import Schedule
from lcsud.master.core.settings import MatrixSpec

_WINDOW = 8
_ENOUGH = 3
_UNEQUAL = 1.6  # the spread of speeds at which balancing starts
_EQUAL = 1.3  # and below which it stops again
_DRIFT = 1.35  # how far estimates must move against each other before the shares follow
_STEADY = 3  # rounds for which a change must last
_SLOWEST = 0.05  # every worker keeps enough work to be timed by


class Speeds:
    """Estimated from the timings that workers report.

    Noise only ever makes a worker look slower, so the estimate is one of the best recent timings, not
    their mean. That also means a recovery shows within three rounds, and a slowdown within seven.
    """

    def __init__(self) -> None:
        self._rates: dict[int, deque[float]] = {}
        self._adopted: dict[int, float] | None = None
        self._doubts = 0

    def record(self, worker: int, cost: float, seconds: float) -> None:
        if seconds and 0 < cost / seconds < inf:
            self._rates.setdefault(worker, deque(maxlen=_WINDOW)).append(cost / seconds)

    def forget(self, worker: int) -> None:
        self._rates.pop(worker, None)

    def current(self, workers: Sequence[int]) -> dict[int, float] | None:
        """Relative speeds for the next round, or None while they are as good as equal."""
        estimates = self._estimates(workers)
        spread = 1 / min(estimates.values())
        if self._adopted is None:
            changed = spread > _UNEQUAL
        else:
            self._adopted = {worker: self._adopted.get(worker, estimates[worker]) for worker in workers}
            drifts = [estimates[worker] / self._adopted[worker] for worker in workers]
            changed = spread < _EQUAL or max(drifts) > _DRIFT * min(drifts)
        self._doubts = self._doubts + 1 if changed else 0
        if self._doubts >= _STEADY:
            self._adopted, self._doubts = (estimates if spread >= _EQUAL else None), 0
        return self._adopted

    def are_known(self, workers: Sequence[int]) -> bool:
        """Whether all have been timed for long enough that a difference would have been adopted."""
        return all(len(self._rates.get(worker, ())) >= _ENOUGH + _STEADY for worker in workers)

    def _estimates(self, workers: Sequence[int]) -> dict[int, float]:
        timed = {n: sorted(self._rates[n])[-2] for n in workers if len(self._rates.get(n, ())) >= _ENOUGH}
        usual, fastest = median(timed.values() or [1.0]), max(timed.values(), default=1.0)
        return {worker: max(_SLOWEST, timed.get(worker, usual) / fastest) for worker in workers}


class History:
    def __init__(self) -> None:
        self.speeds = Speeds()
        self.punctuality = Punctuality()
        self.allowances: dict[RoundPlan, float] = {}
        """Slack that audits have shown a plan's check to need, for the rounding of this matrix's numbers."""
        self.outliers: set[int] = set()
        """Workers whose floats the user has been warned of."""
        self.drawing = Drawing()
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
        assignment, waste = self.drawing.draw(Occasion(matrix.layout, available, speeds))
        schedule, wanted = self._schedules.get(plan), (assignment, columns, late)
        if not schedule or (schedule.assignment, schedule.columns, schedule.late) != wanted:
            schedule = self._schedules[plan] = Schedule(plan, assignment, columns, late)
        return schedule, waste

    def _measured_speeds(self, spec: MatrixSpec, workers: list[int]) -> dict[int, float] | None:
        """Speeds that the user gave count only until the workers have been timed."""
        speeds = self.speeds.current(workers)
        if speeds is None and spec.arrangement.speeds and self.speeds.are_known(workers):
            return dict.fromkeys(workers, 1.0)
        return speeds
