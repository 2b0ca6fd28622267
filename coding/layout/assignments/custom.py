"""An assignment that a user wrote, as a function of the available workers and the size of a group.

The function is the user's code: it may be slow, hang, raise or return anything. So every answer is checked
here, and the master's loop never calls it.
"""

import reprlib
import traceback
from collections.abc import Callable, Iterable, Mapping, Set
from fractions import Fraction
from functools import lru_cache
from itertools import accumulate, islice, pairwise
from math import ceil, gcd, inf, lcm
from numbers import Integral, Rational, Real
from typing import Any

from lcsud.coding.errors import InputError
from lcsud.coding.layout.assignments.base import Assignment, AssignmentRule, Situation, exactly

Function = Callable[[tuple[int, ...], int], Any]

MOST_SETS = 20_000
"""Of available workers, whose answers are remembered."""

_MOST_GROUPS = 10_000
_GRID = lcm(*range(1, 65)) * 10**6
"""All edges lie on it, so that those of many assignments have one denominator. Usual shares are exact."""


class AssignmentError(InputError):
    """A user's function has failed, or cannot be asked as often as it would have to be."""


class CustomAssignment:
    """Calling it gives the function's assignment for a situation, or raises AssignmentError."""

    def __init__(self, function: Function, name: str) -> None:
        self._function, self._name = function, name
        self.groups_for = lru_cache(MOST_SETS)(self._ask)
        self.most_groups = 0
        """In any answer so far."""

    def __call__(self, situation: Situation) -> Assignment:
        return self.groups_for(tuple(situation.speeds), situation.group_size)

    def _ask(self, available: tuple[int, ...], group_size: int) -> Assignment:
        call = f"the assignment {self._name}, given workers {_listed(available)} and groups of {group_size},"
        try:
            groups = _checked(self._function(available, group_size), available, group_size)
        except _Nonsense as nonsense:
            raise AssignmentError(
                f"{call} {nonsense}",
                f"it must return a list of (share, workers), such as [(1, {available[:group_size]})]",
            ) from None
        except (Exception, SystemExit) as error:
            place = traceback.extract_tb(error.__traceback__)[-1]
            where = "" if place.filename == __file__ else f" at line {place.lineno} of {place.filename}"
            raise AssignmentError(
                f"{call} raised {error!r}{where}",
                "it must take those two arguments, and answer for every set of workers that it meets",
            ) from error
        self.most_groups = max(self.most_groups, len(groups))
        return _laid_out(groups)


def custom_rule(function: Function, name: str | None = None) -> AssignmentRule:
    name = name or getattr(function, "__name__", type(function).__name__)
    return AssignmentRule(name, CustomAssignment(function, name))


def custom_of(rule: AssignmentRule | None) -> CustomAssignment | None:
    return rule.assign if rule and isinstance(rule.assign, CustomAssignment) else None


class _Nonsense(Exception):
    """Says what the function returned."""


def _checked(answer: Any, available: tuple[int, ...], size: int) -> list[tuple[Fraction, tuple[int, ...]]]:
    """Without the groups whose share is 0."""
    if not _is_in_order(answer):
        raise _Nonsense(f"returned {reprlib.repr(answer)}")
    entries, known = list(islice(answer, _MOST_GROUPS + 1)), set(available)
    if len(entries) > _MOST_GROUPS:
        raise _Nonsense(f"returned more than {_MOST_GROUPS:,} groups")
    groups = []
    for entry in entries:
        if not (isinstance(entry, tuple | list) and len(entry) == 2):
            raise _Nonsense(f"returned the entry {reprlib.repr(entry)}, which is not a pair")
        groups.append((_share(entry[0]), _workers(entry[1], known, size)))
    if not any(share for share, _ in groups):
        raise _Nonsense("returned no group with a share above 0")
    return [(share, workers) for share, workers in groups if share]


def _share(given: Any) -> Fraction:
    if isinstance(given, bool) or not isinstance(given, Real) or given < 0 or not given < inf:
        raise _Nonsense(f"returned the share {reprlib.repr(given)}, which is not a finite number from 0 up")
    if isinstance(given, Rational):
        return Fraction(int(given.numerator), int(given.denominator))
    return exactly(float(given))


def _workers(given: Any, available: Set[int], size: int) -> tuple[int, ...]:
    def nonsense(fault: str) -> _Nonsense:
        return _Nonsense(f"returned the group {reprlib.repr(given)}, which {fault}")

    workers = list(islice(given, size + 1)) if _is_in_order(given) or isinstance(given, Set) else [None]
    if not all(isinstance(worker, Integral) and not isinstance(worker, bool) for worker in workers):
        raise nonsense("is not a list of workers' numbers")
    numbers: list[int] = [int(worker or 0) for worker in workers]
    if absent := [worker for worker in numbers if worker not in available]:
        raise nonsense(f"has worker {absent[0]}, who is not available")
    if len(set(numbers)) < len(numbers):
        raise nonsense("has a worker twice")
    if len(numbers) != size:
        raise nonsense(f"has {'more' if len(numbers) > size else 'fewer'} than {size} workers")
    return tuple(sorted(numbers) if isinstance(given, Set) else numbers)


def _is_in_order(given: Any) -> bool:
    return isinstance(given, Iterable) and not isinstance(given, str | bytes | Mapping | Set)


def _laid_out(groups: list[tuple[Fraction, tuple[int, ...]]]) -> Assignment:
    ends = list(accumulate(share for share, _ in groups))
    edges = [0, *(ceil(end / ends[-1] * _GRID) for end in ends)]
    unit = gcd(*edges)
    intervals = pairwise(edge // unit for edge in edges)
    laid = zip(intervals, (workers for _, workers in groups), strict=True)
    return Assignment(_GRID // unit, tuple(laid))


def _listed(workers: tuple[int, ...]) -> str:
    has_no_gaps = len(workers) > 3 and workers[-1] - workers[0] < len(workers)
    return f"{workers[0]} to {workers[-1]}" if has_no_gaps else ", ".join(map(str, workers))
