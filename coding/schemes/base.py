"""A scheme is a stored code, and a plan for making A·B from it.

Nothing in the runtime tells one scheme from another, except through those two.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from itertools import takewhile

from lcsud.coding.codes.base import StoredCode
from lcsud.coding.codes.dense import DenseCode
from lcsud.coding.errors import InputError
from lcsud.coding.numbers.arithmetic import Arithmetic
from lcsud.coding.schemes.costs import Costs, Job, evaluate
from lcsud.coding.schemes.plans import ProductKind, ProductPlan, RoundPlan
from lcsud.coding.spans import ROWS
from lcsud.coding.tolerance import CodeSize, Redundancy, Tolerance

_GROWTH = 1.5  # of a cluster, that the choice of points leaves room for
_MOST_PADDING = 1 / 8


@dataclass(frozen=True, slots=True, kw_only=True)
class Scheme:
    name: str
    formulas: tuple[str, str, str, str, str, str]
    """Its row of Table I, in the order of the fields of `Costs`."""
    code: type[DenseCode]
    plan: type[ProductPlan]
    transposed: type[RoundPlan] | None = None
    """The plan for Aᵀ·B, if it has one."""
    axis: int = ROWS
    """Along which pieces are cut from the shard."""
    stores_whole: bool = False
    """Workers store whole shards whatever the placement."""
    has_one_group: bool = False
    """Of all the workers, so that there is nothing to assign."""
    placement: str = "cyclic"
    """Unless the user names one."""
    fit: Callable[[Tolerance], Tolerance] = lambda asked: asked
    """The tolerance that it runs with on a cluster that asks for one. It may refuse."""
    points: Callable[[int, int], range] = lambda threshold, workers: range(1, 2)
    """How many of the code's points each worker may have. The most is best."""

    def size(self, threshold: int, workers: int) -> CodeSize:
        """The largest that it may have."""
        return CodeSize(threshold, self.points(threshold, workers)[-1], self.plan.coded_factors)

    def size_for(self, threshold: int, roster: Sequence[int], arithmetic: Arithmetic, rows: int) -> CodeSize:
        """With as many points as the arithmetic and A's rows can carry, or else the fewest."""
        workers = max(roster[-1], int(_GROWTH * len(roster)))
        chosen, *larger = (
            CodeSize(threshold, points, self.plan.coded_factors)
            for points in self.points(threshold, len(roster))
        )
        for size in takewhile(lambda size: not arithmetic.why_cannot_code(size, workers), larger):
            if -rows % size.blocks <= _MOST_PADDING * rows:
                chosen = size
        return chosen

    def redundancy(self, tolerance: Tolerance) -> Redundancy:
        needed = self.size(tolerance.threshold, workers=1).workers_needed
        return Redundancy(needed, tolerance.stragglers, tolerance.preemptions)

    def plans(self, code: StoredCode) -> dict[ProductKind, RoundPlan]:
        """For each kind of product that it has."""
        plans: dict[ProductKind, RoundPlan] = {ProductKind.FORWARD: self.plan(code)}
        if self.transposed:
            plans[ProductKind.TRANSPOSED] = self.transposed(code)
        return plans

    def fit_on(self, workers: int, asked: Tolerance, least: Tolerance) -> Tolerance:
        """As `fit`. Where groups need more workers than L, defaults give way, but not below `least`."""
        fitted = self.fit(asked)
        needed = self.redundancy(fitted).needed
        if needed == fitted.threshold:
            return fitted
        if (total := needed + least.stragglers + least.preemptions) > workers:
            raise InputError(
                f"scheme {self.name} needs {needed} results in each group at threshold {fitted.threshold}, "
                f"so with S={least.stragglers} and U={least.preemptions} it takes {total} workers, and there "
                f"are {workers}",
                "add workers, or lower the threshold, stragglers or preemptions",
            )
        stragglers = min(fitted.stragglers, workers - needed - least.preemptions)
        return Tolerance(fitted.threshold, stragglers, min(fitted.preemptions, workers - needed - stragglers))

    def costs(self, job: Job) -> Costs:
        return Costs(*(evaluate(formula, job) for formula in self.formulas))

    def shard_share(self, job: Job) -> Fraction:
        """The size of a whole shard, in units of A: what a worker stores if its group is everyone."""
        everyone = self.redundancy(Tolerance(job.L, job.K - job.L, 0)).group_size
        return self.costs(replace(job, m=everyone)).storage
