"""Whether what a user asks for fits a scheme and its workers, and if not, what is missing."""

from collections.abc import Sequence
from fractions import Fraction

from lcsud.coding.errors import InputError
from lcsud.coding.layout.arrangement import NEED_WHOLE_SHARDS, Arrangement
from lcsud.coding.layout.placements import CUT_TO_CAPACITY, PLACEMENTS
from lcsud.coding.schemes import Scheme
from lcsud.coding.tolerance import Tolerance


def arranged(
    scheme: Scheme, asked: Arrangement, roster: Sequence[int], tolerance: Tolerance, balance: bool = False
) -> Arrangement:
    """Settled for a scheme that runs with this tolerance. It may be refused."""
    asked.require_workers(roster)
    arrangement = asked.for_scheme(scheme, balance)
    if reason := why_over_capacity(tuple(roster), scheme.group(tolerance), arrangement):
        raise InputError(f"in scheme {scheme.name}, {reason}")
    return arrangement


def why_over_capacity(roster: tuple[int, ...], tolerance: Tolerance, arrangement: Arrangement) -> str | None:
    """`tolerance` is a group's."""
    if not arrangement.capacity:
        return None
    capacities = arrangement.capacity.of(roster)
    name, tolerance = (
        "whole" if arrangement.stores_whole else arrangement.placement,
        tolerance.within(len(roster)),
    )
    if name in CUT_TO_CAPACITY:
        return _why_too_little(sum(capacities, Fraction()), tolerance)
    placement = PLACEMENTS[name or "cyclic"](arrangement.fleet(roster), tolerance)
    excesses = placement.excesses(capacities)
    if not any(excesses):
        return None
    rank, remedy = excesses.index(max(excesses)), "leave out placement, so that pieces are cut to fit them"
    if arrangement.stores_whole:
        remedy = "use a scheme without whole shards, such as 2 or 3"
    elif arrangement.assignment in NEED_WHOLE_SHARDS:
        remedy = "use an assignment without whole shards: steady, or the placement's own"
    return (
        f"worker {roster[rank]} would hold {float(placement.share(rank)):.3g} of its shard, but its capacity "
        f"is {float(capacities[rank]):.3g}, and {_shards(sum(excesses, Fraction()))} missing in all; "
        f"raise the capacities, or {remedy}"
    )


def _why_too_little(total: Fraction, tolerance: Tolerance) -> str | None:
    size, spare = tolerance.group_size, tolerance.preemptions
    if total >= size + spare:
        return None
    return (
        f"the capacities add up to {float(total):.7g} shards, but groups of {size} with U={spare} take "
        f"{size + spare}, so {_shards(size + spare - total)} missing; raise the capacities, add workers, "
        "or tolerate fewer stragglers or preemptions"
    )


def _shards(count: Fraction) -> str:
    return f"{float(count):.3g} " + (
        "shards are" if count > 1 else "shard is" if count == 1 else "of a shard is"
    )
