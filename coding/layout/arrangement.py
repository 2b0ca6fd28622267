"""The user's choice of who stores what and who does what, and which choices make sense together."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import Any

from lcsud.coding.errors import InputError, InputTypeError, Option, one_of, real_number, whole_number
from lcsud.coding.layout.assignments import ASSIGNMENTS
from lcsud.coding.layout.assignments.base import AssignmentRule, exactly
from lcsud.coding.layout.assignments.custom import custom_of, custom_rule
from lcsud.coding.layout.flow import LARGEST_TOTAL
from lcsud.coding.layout.placements import BY_NAME, PLACES, RING, UNION, WHOLE, Fleet, PlacementRule, union_of
from lcsud.coding.layout.placements.union import UnionSearch
from lcsud.coding.schemes import Scheme
from lcsud.coding.schemes.coded_storage import SCHEME_2
from lcsud.coding.schemes.systematic import SYSTEMATIC
from lcsud.coding.tolerance import Redundancy

_SLOWEST = Fraction(1, 10**6)  # of the fastest; slower workers count as this
_BALANCE = Option("balance", "speed")


@dataclass(frozen=True, slots=True)
class PerWorker:
    own: tuple[tuple[int, Fraction], ...] = ()
    usual: Fraction = Fraction(1)
    """Of all other workers, those that join later too."""

    def __str__(self) -> str:
        """As the command line takes it."""
        usual = [] if self.own and self.usual == 1 else [f"{float(self.usual):.3g}"]
        return ",".join([*usual, *(f"{worker}:{float(number):.3g}" for worker, number in self.own)])

    def of(self, roster: Sequence[int]) -> list[Fraction]:
        own = dict(self.own)
        return [own.get(worker, self.usual) for worker in roster]

    def plain(self, roster: Sequence[int]) -> float | dict[int, float]:
        return dict(zip(roster, map(float, self.of(roster)), strict=True)) if self.own else float(self.usual)


@dataclass(frozen=True, slots=True)
class Arrangement:
    placement: PlacementRule | None = None
    assignment: AssignmentRule | None = None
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
        assignment = _assignment(assignment)
        if custom_of(assignment) and isinstance(placement, str) and placement == UNION:
            placement = None
        return cls(
            placement=None if placement is None else BY_NAME[one_of("placement", placement, BY_NAME)],
            assignment=assignment,
            capacity=None if _says_nothing(capacity) else _capacity(capacity),
            speeds=None if _says_nothing(speeds) else _speeds(speeds),
        )

    def renumbered(self, roster: Sequence[int]) -> "Arrangement":
        """For the same workers, if they were numbered from 1 without gaps."""
        self.require_workers(roster)
        capacity, speeds = (
            values and PerWorker(tuple((roster.index(n) + 1, value) for n, value in values.own), values.usual)
            for values in (self.capacity, self.speeds)
        )
        return replace(self, capacity=capacity, speeds=speeds)

    def fleet(self, roster: Sequence[int]) -> Fleet:
        speeds = [Fraction(1)] * len(roster)
        if self.speeds:
            fastest = max(given := self.speeds.of(roster))
            speeds = [max(_SLOWEST, speed / fastest) for speed in given]
        capacities = self.capacity.of(roster) if self.capacity and not self.stores_whole else None
        return Fleet(roster, speeds, capacities, lines=min(self.lines, LARGEST_TOTAL // len(roster)))

    def arguments(self) -> dict[str, Any]:
        """For `place`."""
        return self.names() | {"assignment": self.assignment}

    def names(self) -> dict[str, Any]:
        """The same, with the placement and the assignment by name."""
        rules = {"placement": self.placement, "assignment": self.assignment}
        names = {kind: rule and rule.name for kind, rule in rules.items()}
        return {**names, "capacity": self.capacity, "speeds": self.speeds}

    def record(self, workers: int) -> dict[str, Any]:
        """The same in plain numbers."""
        roster = range(1, workers + 1)
        return {
            name: value.plain(roster) if isinstance(value, PerWorker) else value
            for name, value in self.names().items()
        }

    def in_words(self) -> list[str]:
        """Each thing that was asked for."""
        return [f"{name} {value}" for name, value in self.names().items() if value]

    def require_workers(self, roster: Sequence[int]) -> None:
        for name, values in (("capacity", self.capacity), ("speeds", self.speeds)):
            if strangers := [worker for worker, _ in (values.own if values else ()) if worker not in roster]:
                has_gaps = roster[-1] - roster[0] >= len(roster)
                numbers = ", ".join(map(str, roster)) if has_gaps else f"{roster[0]} to {roster[-1]}"
                raise InputError(
                    f"{name} names worker {strangers[0]}, but the workers are numbered {numbers}"
                )

    @property
    def needs_whole_shards(self) -> bool:
        """For the sake of its assignment."""
        return bool(self.assignment and self.assignment.needs_whole_shards)

    def needs_search(self, roster: tuple[int, ...], redundancy: Redundancy) -> bool:
        """Whether laying it out on these workers would call a user's function."""
        search = self.placement and self.placement.place
        return isinstance(search, UnionSearch) and not search.is_done(roster, redundancy.within(len(roster)))

    def for_scheme(self, scheme: Scheme, balance: bool = False) -> "Arrangement":
        """With the placement settled. `balance` says that work is shared by measured speed."""
        self._require_sense(scheme, balance)
        return replace(
            self,
            placement=self.placement_for(scheme),
            stores_whole=scheme.stores_whole,
            has_one_group=scheme.has_one_group,
        )

    @property
    def usual_scheme(self) -> Scheme:
        """The one whose refusal is given for "auto", if no scheme can run with this."""
        return SYSTEMATIC if self.placement is PLACES else SCHEME_2

    def placement_for(self, scheme: Scheme) -> PlacementRule:
        if scheme.placement == PLACES.name:
            return PLACES
        if custom := custom_of(self.assignment):
            return WHOLE if scheme.stores_whole else self.placement or union_of(custom)
        if self.placement or scheme.stores_whole:
            return self.placement or BY_NAME[scheme.placement]
        if self.needs_whole_shards:
            return WHOLE
        return RING if self.capacity or self.speeds else BY_NAME[scheme.placement]

    def _require_sense(self, scheme: Scheme, balance: bool) -> None:
        placement, assignment = self.placement, self.assignment
        if scheme.placement == PLACES.name:
            self._require_nothing_asked(scheme, balance)
        elif placement is PLACES:
            raise InputError(
                f"the {PLACES.name} placement is for the systematic scheme, and not for {scheme.name}",
                ("leave it out, or use ", Option("scheme", "systematic")),
            )
        if scheme.has_one_group and (assignment or self.speeds):
            raise InputError(
                f"scheme {scheme.name} assigns no work: every worker does as much as it has time for",
                f"leave out {'assignment' if assignment else 'speeds'}, or use another scheme",
            )
        if scheme.stores_whole and placement and not placement.is_plain:
            raise InputError(
                f"scheme {scheme.name} stores whole shards, so the {placement.name} placement has nothing "
                "to place",
                "leave it out, or use a scheme that stores pieces, such as 2 or 3",
            )
        if not assignment:
            return
        follows_speeds = bool(self.speeds or balance)
        pieces = None if scheme.stores_whole or placement is WHOLE else placement
        if custom_of(assignment):
            if follows_speeds:
                raise self._cannot_follow_speeds(assignment, "is told only which workers are available")
            if pieces and pieces.name != UNION:
                raise InputError(
                    f"the {assignment.name} assignment may give a worker any rows, and the {pieces.name} "
                    "placement stores only some",
                    "leave out placement, so that workers store what the assignment needs, or make it whole",
                )
        elif assignment.needs_whole_shards:
            if follows_speeds:
                raise self._cannot_follow_speeds(assignment, "gives all workers equally much")
            if pieces:
                raise InputError(
                    f"the {assignment.name} assignment may give a worker any rows, so it needs whole shards, "
                    f"and the {pieces.name} placement stores only pieces",
                    "leave out placement, or use steady",
                )

    def _require_nothing_asked(self, scheme: Scheme, balance: bool) -> None:
        asked = replace(self, placement=None if self.placement is PLACES else self.placement)
        names = [name for name, value in asked.names().items() if value]
        if names or balance:
            name, option = (names[0], names[0]) if names else ("the balance by speed", _BALANCE)
            raise InputError(
                f"scheme {scheme.name} gives every worker an equal share of A's plain rows, and that settles "
                f"who stores what and who does what, so {name} cannot be used",
                ("leave out ", option, ", or use scheme 2 or replicated"),
            )

    def _cannot_follow_speeds(self, assignment: AssignmentRule, reason: str) -> InputError:
        return InputError(
            f"the {assignment.name} assignment {reason}, so it cannot follow their speeds",
            ("leave out ", "speeds" if self.speeds else _BALANCE, ", or use steady"),
        )


DEFAULT_ARRANGEMENT = Arrangement()


def _assignment(given: Any) -> AssignmentRule | None:
    if given is None or isinstance(given, AssignmentRule):
        return given
    if callable(given):
        return custom_rule(given)
    if isinstance(given, str) and given == "cyclic":
        raise InputError("the cyclic assignment is the cyclic placement's own", "leave out assignment")
    if not (isinstance(given, str) and given in ASSIGNMENTS):
        raise InputError(f"assignment must be one of {', '.join(ASSIGNMENTS)}, or a function, not {given!r}")
    return ASSIGNMENTS[given]


def _says_nothing(given: Any) -> bool:
    return given is None or (isinstance(given, Mapping) and not given)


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
            raise InputError(f"worker {worker}'s speed must be above 0", "to do without a worker, preempt it")
    return speeds


def _by_worker(name: str, given: Mapping[Any, Any]) -> PerWorker:
    own = {
        whole_number(f"a worker in {name}", worker, 1): exactly(real_number(f"{name}[{worker}]", value, 0))
        for worker, value in given.items()
    }
    return PerWorker(tuple(sorted(own.items())))
