"""Everything about a cluster, or about a matrix, that is settled before the core sees it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from math import inf
from typing import NamedTuple

from lcsud.coding.check.freivalds import Checker
from lcsud.coding.codes.base import StoredCode
from lcsud.coding.errors import InputError
from lcsud.coding.layout.arrangement import Arrangement
from lcsud.coding.layout.assignments.custom import custom_of
from lcsud.coding.layout.fitting import why_over_capacity
from lcsud.coding.layout.layout import Layout, shared_layout
from lcsud.coding.layout.placements import WHOLE
from lcsud.coding.links import UNLIMITED, Links
from lcsud.coding.numbers.arithmetic import Array
from lcsud.coding.products import ProductKind
from lcsud.coding.recipes import Recipe
from lcsud.coding.schemes.plans import RoundPlan
from lcsud.coding.tolerance import ANY, Asked, CodeSize, Redundancy, Tolerance
from lcsud.coding.tuning import DEFAULT_TUNING, Tuning


@dataclass(frozen=True, slots=True, kw_only=True)
class Settings:
    workers: int
    tolerance: Tolerance
    least: Tolerance = ANY
    """As much of the tolerance as the user insists on."""
    growing: Asked | None = None
    """If given, the defaults in the tolerance grow with the cluster."""
    local: int = 0
    """Workers 1 to this are the master's own processes, at first."""
    listens: bool = False
    """If so, the roster follows the workers that join from elsewhere."""
    follows_another: bool = False
    """It has the key of an earlier master, whose workers may come back."""
    cores: int = 1
    timeout: float = inf
    respawn: bool = True
    balance: bool = False
    """Work is shared by the workers' measured speed."""
    rescue: bool = True
    """Without it, no timer holds spare work back or recruits for a late worker."""
    links: Links = UNLIMITED
    """How slow they pretend to be."""
    tuning: Tuning = DEFAULT_TUNING

    def at_size(self, workers: int) -> "Settings":
        """For a matrix that is placed when the cluster has so many workers."""
        return replace(self, tolerance=self.growing.on(max(workers, self.workers))) if self.growing else self

    @property
    def fullest(self) -> Tolerance:
        """That the tolerance can grow to."""
        return self.growing.fullest if self.growing else self.tolerance

    @property
    def function_seconds(self) -> float:
        """For which the master waits for a user's assignment."""
        return max(self.timeout, self.tuning.least_function_seconds)


class CheckedPlan(NamedTuple):
    """How one kind of product is made and checked."""

    plan: RoundPlan
    checker: Checker


@dataclass(frozen=True, slots=True)
class Brief:
    """What workers are told, so that they can read A themselves. The last two are as in `Read`."""

    slab_edges: Sequence[int]
    description: bytes = field(repr=False)
    recipe: bytes = b""


@dataclass(frozen=True, slots=True, eq=False)
class Naming:
    """What the workers keep of a named matrix for the next master."""

    name: str
    tag: Array
    survey: int = 0
    shares: Sequence[Array] = ()
    """The survey's digest and its coded shares, if it is worth keeping."""


@dataclass(frozen=True, slots=True, kw_only=True)
class MatrixSpec:
    scheme: str
    code: StoredCode
    size: CodeSize
    products: Mapping[ProductKind, CheckedPlan]
    redundancy: Redundancy
    fullest: Redundancy
    """As it was placed, and as it becomes if the cluster grows."""
    recipe: Recipe = field(repr=False)
    arrangement: Arrangement
    balance: bool
    cancel_spare: bool
    rescue: bool
    brief: Brief | None = None
    """None if the master reads A."""

    def redundancy_on(self, workers: int) -> Redundancy:
        return self.redundancy.grown(self.fullest, workers)

    def layout(self, roster: tuple[int, ...]) -> Layout:
        """This calls no function of the user's. Without the search that would, shards are whole."""
        return shared_layout(*self._seats(roster), self._arrangement_on(roster))

    def needs_search(self, roster: tuple[int, ...]) -> bool:
        return self.arrangement.needs_search(*self._seats(roster))

    def search(self, roster: tuple[int, ...]) -> None:
        """Try a user's assignment on these workers, and find what they must store. Never in the loop."""
        if custom_of(self.arrangement.assignment):
            layout = shared_layout(*self._seats(roster), self.arrangement)
            layout.assign(layout.roster)

    def why_cannot_move_to(self, roster: tuple[int, ...]) -> InputError | None:
        if not self.code.encoded.encoding.is_carried and (refusal := self._why_cannot_code(roster[-1])):
            return refusal.after(
                f"unless it is released, a placed matrix cannot be coded for {roster[-1]} workers: "
            )
        if len(roster) < (needed := self.redundancy.needed):
            return InputError(f"a placed matrix needs {needed} workers", "keep so many, or release it")
        if refusal := why_over_capacity(*self._seats(roster), self._arrangement_on(roster)):
            return refusal.after(
                f"a placed matrix does not fit on {len(roster)} workers, unless it is released: "
            )
        return None

    def fits_on(self, roster: tuple[int, ...]) -> bool:
        """Whether these workers are enough to hold it, without any to spare."""
        return len(roster) >= (needed := self.redundancy.needed) and not self._why_cannot_code(
            roster[needed - 1]
        )

    def _arrangement_on(self, roster: tuple[int, ...]) -> Arrangement:
        return replace(self.arrangement, placement=WHOLE) if self.needs_search(roster) else self.arrangement

    def _seats(self, roster: tuple[int, ...]) -> tuple[tuple[int, ...], Redundancy]:
        """Workers whose numbers are beyond what the arithmetic can code for are left out."""
        while len(roster) > 1 and self._why_cannot_code(roster[-1]):
            roster = roster[:-1]
        return roster, self.redundancy_on(len(roster))

    def _why_cannot_code(self, workers: int) -> InputError | None:
        return self.code.arithmetic.why_cannot_code(self.size, workers)
