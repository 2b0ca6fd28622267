"""Everything about a matrix that is settled before the core sees it."""

from dataclasses import dataclass

from lcsud.coding.check.freivalds import Checker
from lcsud.coding.layout.arrangement import Arrangement
from lcsud.coding.layout.fitting import why_over_capacity
from lcsud.coding.layout.layout import Layout, shared_layout
from lcsud.coding.schemes.plans import ProductPlan, RoundPlan
from lcsud.coding.tolerance import Tolerance


@dataclass(frozen=True, slots=True)
class Direction:
    """How one of A·B and Aᵀ·B is made and checked."""

    plan: RoundPlan
    checker: Checker


@dataclass(frozen=True, slots=True, kw_only=True)
class MatrixSpec:
    scheme: str
    plan: ProductPlan
    """The forward one. The groups and the pieces are sized for it."""
    forward: Direction
    transposed: Direction | None
    tolerance: Tolerance
    """Of a group: its threshold is the workers that the plan needs."""
    arrangement: Arrangement
    balance: bool
    cancel_spare: bool
    rescue: bool
    """Without it, no timer holds spare work back or recruits for a late worker."""

    def layout(self, roster: tuple[int, ...]) -> Layout:
        """Workers whose numbers are beyond what the arithmetic can code for are left out."""
        while len(roster) > 1 and self._why_cannot_code(roster[-1]):
            roster = roster[:-1]
        return shared_layout(roster, self.tolerance, self.arrangement)

    def why_cannot_move_to(self, roster: tuple[int, ...]) -> str | None:
        if not self.plan.code.matrix.is_carried and (reason := self._why_cannot_code(roster[-1])):
            return f"a placed matrix cannot be coded for {roster[-1]} workers: {reason}; or release it first"
        if len(roster) < self.plan.workers_needed:
            return f"a placed matrix needs {self.plan.workers_needed} workers; keep so many, or release it"
        if reason := why_over_capacity(roster, self.tolerance, self.arrangement):
            return f"a placed matrix does not fit on {len(roster)} workers, unless it is released: {reason}"
        return None

    def most_groups(self, workers: int) -> int:
        return self.layout(tuple(range(1, workers + 1))).most_groups(self.balance)

    def _why_cannot_code(self, workers: int) -> str | None:
        return self.plan.code.arithmetic.why_cannot_code(self.plan.size, workers)
