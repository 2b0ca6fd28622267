"""The user's choice of who stores what and who does what, and which choices make sense together."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import Any

from lcsud.coding.errors import InputError, InputTypeError, one_of, real_number, whole_number
from lcsud.coding.placements import PLACEMENTS
from lcsud.coding.schemes import Scheme

ASSIGNMENTS = ("hierarchical", "shifted", "steady")
ON_WHOLE_SHARDS = ("hierarchical", "shifted")
"""These may give any worker any interval, and give all of them equally much."""
FOR_WHOLE_SHARDS = ("cyclic", "ring", "whole")
"""The placements that a scheme with whole shards accepts. It takes only their assignments."""


@dataclass(frozen=True, slots=True)
class PerWorker:
    own: tuple[tuple[int, Fraction], ...] = ()
    usual: Fraction = Fraction(1)
    """Of all other workers, those that join later too."""

    def of(self, roster: Sequence[int]) -> list[Fraction]:
        own = dict(self.own)
        return [own.get(worker, self.usual) for worker in roster]

    def plain(self, roster: Sequence[int]) -> float | dict[int, float]:
        return dict(zip(roster, map(float, self.of(roster)), strict=True)) if self.own else float(self.usual)


@dataclass(frozen=True, slots=True)
class Arrangement:
    placement: str | None = None
    assignment: str | None = None
    """None is the placement's own."""
    capacity: PerWorker | None = None
    speeds: PerWorker | None = None
    stores_whole: bool = False
    has_one_group: bool = False
    """These two are the scheme's."""
    lines: int = 110880
    """Of the axis that is cut, to keep to capacities in whole lines. Else a number with many factors."""

    @classmethod
    def asked(
        cls, placement: Any = None, assignment: Any = None, capacity: Any = None, speeds: Any = None
    ) -> "Arrangement":
        """From the arguments of `place`."""
        return cls(
            placement=None if placement is None else one_of("placement", placement, PLACEMENTS),
            assignment=None if assignment is None else one_of("assignment", assignment, ASSIGNMENTS),
            capacity=None if capacity is None else _capacity(capacity),
            speeds=None if speeds is None else _speeds(speeds),
        )

    @property
    def is_cut_to_capacity(self) -> bool:
        """The other placements take no notice of capacities: they fit, or are refused."""
        return self.placement in ("ring", "decentralised") and not self.stores_whole

    def arguments(self) -> dict[str, Any]:
        """For `place`."""
        return {name: getattr(self, name) for name in ("placement", "assignment", "capacity", "speeds")}

    def record(self, workers: int) -> dict[str, Any]:
        """The same in plain numbers."""
        roster = range(1, workers + 1)
        return {
            name: value.plain(roster) if isinstance(value, PerWorker) else value
            for name, value in self.arguments().items()
        }

    def require_workers(self, roster: Sequence[int]) -> None:
        for name, values in (("capacity", self.capacity), ("speeds", self.speeds)):
            if strangers := [worker for worker, _ in (values.own if values else ()) if worker not in roster]:
                raise InputError(
                    f"{name} names worker {strangers[0]}, but the workers are numbered "
                    f"{roster[0]} to {roster[-1]}"
                )

    def for_scheme(self, scheme: Scheme, balance: bool = False) -> "Arrangement":
        """With the placement settled. `balance` says that work is shared by measured speed."""
        if reason := self._objection(scheme, balance):
            raise InputError(reason)
        return replace(
            self,
            placement=self.placement_for(scheme),
            stores_whole=scheme.stores_whole,
            has_one_group=scheme.has_one_group,
        )

    def placement_for(self, scheme: Scheme) -> str:
        if self.placement or scheme.stores_whole:
            return self.placement or scheme.placement
        if self.assignment in ON_WHOLE_SHARDS:
            return "whole"
        return "ring" if self.capacity or self.speeds else scheme.placement

    def _objection(self, scheme: Scheme, balance: bool) -> str | None:
        if scheme.has_one_group and (self.assignment or self.speeds):
            return (
                f"scheme {scheme.name} assigns no work: every worker does as much as it has time for; "
                f"leave out {'assignment' if self.assignment else 'speeds'}, or use another scheme"
            )
        if scheme.stores_whole and self.placement not in (None, *FOR_WHOLE_SHARDS):
            return (
                f"scheme {scheme.name} stores whole shards, so the {self.placement} placement has nothing to "
                "place; leave it out, or use a scheme that stores pieces, such as 2 or 3"
            )
        if self.assignment not in ON_WHOLE_SHARDS:
            return None
        if self.speeds or balance:
            return (
                f"the {self.assignment} assignment gives all workers equally much, so it cannot follow their "
                f"speeds; leave out {'speeds' if self.speeds else 'the balance by speed'}, or use steady"
            )
        if not scheme.stores_whole and self.placement not in (None, "whole"):
            return (
                f"the {self.assignment} assignment may give a worker any rows, so it needs whole shards, and "
                f"the {self.placement} placement stores only pieces; leave out placement, or use steady"
            )
        return None


NO_WISHES = Arrangement()


def _capacity(given: Any) -> PerWorker:
    if isinstance(given, PerWorker):
        capacity = given
    elif isinstance(given, Mapping):
        capacity = _by_worker("capacity", given)
    elif hasattr(given, "__len__") or not hasattr(given, "__float__"):
        raise InputTypeError(f"capacity must be one number or {{worker: fraction}}, not {given!r}")
    else:
        capacity = PerWorker(usual=exactly(real_number("capacity", given, 0)))
    if (most := max([capacity.usual, *(fraction for _, fraction in capacity.own)])) > 1:
        raise InputError(f"a capacity is a fraction of a worker's shard, so at most 1, not {float(most):g}")
    return capacity


def _speeds(given: Any) -> PerWorker:
    if not isinstance(given, Mapping | PerWorker):
        raise InputTypeError(f"speeds must be {{worker: relative speed}}, not {given!r}")
    speeds = given if isinstance(given, PerWorker) else _by_worker("speeds", given)
    for worker, speed in speeds.own:
        if not speed:
            raise InputError(f"worker {worker}'s speed must be above 0; to do without a worker, preempt it")
    return speeds


def _by_worker(name: str, given: Mapping[Any, Any]) -> PerWorker:
    own = {
        whole_number(f"a worker in {name}", worker, 1): exactly(real_number(f"{name}[{worker}]", value, 0))
        for worker, value in given.items()
    }
    return PerWorker(tuple(sorted(own.items())))


def exactly(number: float) -> Fraction:
    """What was meant by a float, so that three of 2/3 make 2."""
    simple = Fraction(number).limit_denominator(10**6)
    return simple if abs(simple - number) <= 1e-7 * number else Fraction(number)
