"""A scheme is a stored code, and a plan for making A·B from it.

Nothing in the runtime tells one scheme from another, except through those two.
"""

from collections.abc import Callable
from dataclasses import dataclass
from fractions import Fraction

from lcsud.coding.codes import DenseCode, StoredCode
from lcsud.coding.costs import Costs, Job, evaluate
from lcsud.coding.plans import ProductPlan, RoundPlan
from lcsud.coding.spans import ROWS
from lcsud.coding.tolerance import Tolerance


@dataclass(frozen=True, slots=True, kw_only=True)
class Scheme:
    name: str
    formulas: tuple[str, str, str, str, str, str]
    """Its row of Table I, in the order of the fields of `Costs`."""
    code: type[DenseCode]
    plan: type[ProductPlan]
    transposed: Callable[[StoredCode], RoundPlan] | None = None
    """Makes the plan for Aᵀ·B, if it has one."""
    axis: int = ROWS
    """Along which pieces are cut from the shard."""
    stores_whole: bool = False
    """Workers store whole shards whatever the placement."""
    placement: str = "cyclic"
    """Unless the user names one."""
    fit: Callable[[Tolerance], Tolerance] = lambda asked: asked
    """The tolerance that it runs with on a cluster that asks for one. It may refuse."""

    def costs(self, job: Job) -> Costs:
        return Costs(*(evaluate(formula, job) for formula in self.formulas))

    def shard_share(self, job: Job) -> Fraction:
        """The size of a whole shard, in units of A."""
        return self.costs(job).storage * (1 if self.stores_whole else Fraction(job.m, job.K))
