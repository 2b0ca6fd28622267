"""Whether what a user asks for fits a scheme and its workers, and if not, what is missing."""

from collections.abc import Sequence
from fractions import Fraction
from typing import NamedTuple

from lcsud.coding.errors import InputError
from lcsud.coding.layout.arrangement import Arrangement
from lcsud.coding.layout.assignments.custom import custom_of
from lcsud.coding.layout.placements import CYCLIC, WHOLE
from lcsud.coding.schemes import Scheme
from lcsud.coding.tolerance import ANY, Redundancy, Tolerance


class Settled(NamedTuple):
    """What a scheme runs with."""

    scheme: Scheme
    tolerance: Tolerance
    arrangement: Arrangement

    @property
    def redundancy(self) -> Redundancy:
        return self.scheme.redundancy(self.tolerance)


def settle(
    scheme: Scheme,
    asked: Arrangement,
    roster: Sequence[int],
    tolerance: Tolerance,
    least: Tolerance = ANY,
    balance: bool = False,
) -> Settled:
    """Or refuse. `least` is as much of the cluster's tolerance as the user insists on."""
    tolerance = scheme.fit_on(len(roster), tolerance, least)
    asked.require_workers(roster)
    settled = Settled(scheme, tolerance, asked.for_scheme(scheme, balance))
    if refusal := why_over_capacity(tuple(roster), settled.redundancy, settled.arrangement):
        raise refusal.after(f"in scheme {scheme.name}, ")
    return settled


def why_over_capacity(
    roster: tuple[int, ...], redundancy: Redundancy, arrangement: Arrangement
) -> InputError | None:
    if not arrangement.capacity:
        return None
    capacities = arrangement.capacity.of(roster)
    rule = WHOLE if arrangement.stores_whole else arrangement.placement or CYCLIC
    redundancy = redundancy.within(len(roster))
    if rule.keeps_to_capacities:
        return _why_too_little(sum(capacities, Fraction()), redundancy)
    placement = rule.place(arrangement.fleet(roster), redundancy)
    excesses = placement.excesses(capacities)
    if not any(excesses):
        return None
    rank, remedy = excesses.index(max(excesses)), "leave out placement, so that pieces are cut to fit them"
    if arrangement.stores_whole:
        remedy = "use a scheme without whole shards, such as 2 or 3"
    elif custom_of(arrangement.assignment):
        remedy = "change the assignment, so that it gives that worker less"
    elif arrangement.needs_whole_shards:
        remedy = "use an assignment without whole shards: steady, or the placement's own"
    return InputError(
        f"worker {roster[rank]} would hold {float(placement.share(rank)):.3g} of its shard, but its capacity "
        f"is {float(capacities[rank]):.3g}, and {_shards(sum(excesses, Fraction()))} missing in all",
        f"raise the capacities, or {remedy}",
    )


def _why_too_little(total: Fraction, redundancy: Redundancy) -> InputError | None:
    size, spare = redundancy.group_size, redundancy.preemptions
    if total >= size + spare:
        return None
    return InputError(
        f"the capacities add up to {float(total):.7g} shards, but groups of {size} with U={spare} take "
        f"{size + spare}, so {_shards(size + spare - total)} missing",
        "raise the capacities, add workers, or tolerate fewer stragglers or preemptions",
    )


def _shards(count: Fraction) -> str:
    return f"{float(count):.3g} " + (
        "shards are" if count > 1 else "shard is" if count == 1 else "of a shard is"
    )
