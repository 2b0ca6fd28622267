"""A scheme is a stored code, and a plan for making A·B from it.

Nothing in the runtime tells one scheme from another, except through those two.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from itertools import takewhile

from lcsud.coding.codes.base import StoredCode
from lcsud.coding.codes.dense import DenseCode, RowBlocks
from lcsud.coding.codes.folding import Fill
from lcsud.coding.codes.narrow import NarrowCopies
from lcsud.coding.codes.sparse import SparseCode
from lcsud.coding.errors import InputError
from lcsud.coding.numbers.arithmetic import Arithmetic
from lcsud.coding.numbers.encoded import EncodedMatrix
from lcsud.coding.numbers.encodings.small_integers import SmallIntegers
from lcsud.coding.numbers.entries import Entries
from lcsud.coding.products import ProductKind
from lcsud.coding.schemes.costs import Costs, Job, evaluate
from lcsud.coding.schemes.gram import SumOfGrams
from lcsud.coding.schemes.plans import ProductPlan, RoundPlan
from lcsud.coding.spans import ROWS
from lcsud.coding.tolerance import CodeSize, Redundancy, Tolerance
from lcsud.coding.tuning import Tuning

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

    def size(self, tolerance: Tolerance, workers: int) -> CodeSize:
        """The largest that it may have."""
        threshold = tolerance.threshold
        return CodeSize(threshold, self.points(threshold, workers)[-1], self.plan.coded_factors)

    def size_for(
        self, tolerance: Tolerance, roster: Sequence[int], arithmetic: Arithmetic, rows: int
    ) -> CodeSize:
        """With as many points as the arithmetic and A's rows can carry, or else the fewest."""
        workers, largest = max(roster[-1], int(_GROWTH * len(roster))), self.size(tolerance, len(roster))
        chosen, *larger = (
            largest._replace(points=points) for points in self.points(tolerance.threshold, len(roster))
        )
        for size in takewhile(lambda size: not arithmetic.why_cannot_code(size, workers), larger):
            if -rows % size.blocks <= _MOST_PADDING * rows:
                chosen = size
        return chosen

    def redundancy(self, tolerance: Tolerance) -> Redundancy:
        needed = self.size(tolerance, workers=1).workers_needed
        return Redundancy(needed, tolerance.stragglers, tolerance.preemptions)

    def dense_code(self, encoded: EncodedMatrix, size: CodeSize) -> StoredCode:
        if isinstance(encoded.encoding, SmallIntegers):
            return NarrowCopies(encoded, encoded.encoding)
        return self.code(encoded, size.blocks, self.axis, size.points)

    def has_plain_rows(self, size: CodeSize) -> bool:
        """If so, dense pieces can keep small integers small."""
        return size.blocks == 1 and self.axis == ROWS and self.code is RowBlocks

    def sparse_code(
        self, encoded: EncodedMatrix, entries: Entries, size: CodeSize, workers: int, tuning: Tuning
    ) -> StoredCode:
        return SparseCode(encoded, entries, size.blocks, self.axis, self.code.block_axis, workers, tuning)

    def early_entries(self, fill: Fill, threshold: int) -> Fraction:
        """Of a sparse shard, as far as it is the pieces that early tasks use."""
        return Fraction(fill.of_shard(self.code, threshold))

    def plans(self, code: StoredCode) -> dict[ProductKind, RoundPlan]:
        """For each kind of product that it can make from this code in one round."""
        kinds = [self.plan, self.transposed, SumOfGrams if code.turn else None]
        return {plan.kind: plan(code) for plan in kinds if plan}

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
