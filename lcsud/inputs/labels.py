"""The names of rows and columns, and matching B's rows to an axis of A by them."""

import re
import unicodedata
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np

from lcsud.coding.errors import InputError
from lcsud.inputs.annotations import as_text

Names = Sequence[Any]
"""One for each place along an axis: a pandas index, or a list. A name in several parts is a tuple."""

_Key = tuple[str, ...]

_TIME = re.compile(r"(\d{4}-\d\d-\d\d)(?:[t ](\d\d:\d\d)(?::(\d\d)(\.\d*?)?0*)?)? ?(?:z|utc|\+00:?00)?")


@dataclass(frozen=True, slots=True)
class Undecoded:
    """An axis has labels that cannot be read. That matters only if they meet other labels."""

    reason: str
    remedy: str
    origin: str | None = None
    """Two with the same one can be compared as they are `stored`, or by position if that is None."""
    stored: Names | None = None


@dataclass(frozen=True, slots=True)
class Labels:
    rows: Names | Undecoded | None = None
    columns: Names | Undecoded | None = None
    axes: tuple[Any, ...] = ()
    """What the axes themselves are called, as in xarray. One with no name has None."""
    from_pandas: bool = False

    def axis(self, number: int) -> Any:
        return self.axes[number] if number < len(self.axes) else None

    def transposed(self) -> "Labels":
        return Labels(self.columns, self.rows, self.axes[::-1], self.from_pandas)


NO_LABELS = Labels()


def axis_names(names: Iterable[Any]) -> tuple[Any, ...]:
    """Without those that xarray and netCDF make up for axes that have none."""
    return tuple(None if re.fullmatch(r"(phony_)?dim_\d+", str(name)) else name for name in names)


@dataclass(frozen=True, slots=True)
class Matching:
    """How to speak of two lists of names."""

    wanted: str
    given: str
    remedy: str
    """For going by position."""
    note: Callable[[str], None]
    transposed: bool = False
    """It is A's rows that meet B's."""

    @classmethod
    def of_product(
        cls, a: str, b: str, transposed: bool, remedy: str, note: Callable[[str], None]
    ) -> "Matching":
        """For matrices with these names."""
        return cls(
            f"the {'rows' if transposed else 'columns'} of {a}", f"the rows of {b}", remedy, note, transposed
        )

    def order_for(self, A: Labels, B: Labels) -> list[int] | None:
        """Which row of B goes with each column of A. None leaves them as they are."""
        A = A.transposed() if self.transposed else A
        are_pandas = A.from_pandas and B.from_pandas
        if not are_pandas:  # which goes by the labels alone
            self._require_axes_uncrossed(A, B)
        return self.order(A.columns, B.rows, must_match=are_pandas)

    def order(
        self, wanted: Names | Undecoded | None, given: Names | Undecoded | None, must_match: bool = False
    ) -> list[int] | None:
        if wanted is None or given is None:
            return None
        if isinstance(wanted, Undecoded) or isinstance(given, Undecoded):
            return self._order_of_undecoded(wanted, given)
        if len(wanted) != len(given):
            return None
        if hasattr(wanted, "equals") and wanted.equals(given):
            return None
        if must_match:
            if (order := _permutation(list(wanted), list(given))) is None:
                raise InputError(f"{self.given} do not match {self.wanted}", f"rename them, or {self.remedy}")
            return order
        readings = []
        for ours, theirs in _readings(_keys(wanted), _keys(given)):  # the later ones are slow to make
            if (order := _permutation(ours, theirs)) is not None:
                return None if ours == theirs else order
            readings.append((ours, theirs))
        for ours, theirs in readings:
            self._require_nothing_misplaced(ours, theirs)
        if any(ours != theirs for ours, theirs in readings[:1]):
            self.note(
                f"{self.given} and {self.wanted} have different labels, so they are matched by position"
            )
        return None

    def _require_axes_uncrossed(self, A: Labels, B: Labels) -> None:
        outer, inner, along, across = A.axis(0), A.axis(1), B.axis(0), B.axis(1)
        if inner == along or (outer, inner) == (along, across):  # the second is a square matrix by its like
            return
        if inner is not None and inner == across:
            problem = f"the axis {inner!r} gives {self.wanted}, but not {self.given}"
            raise InputError(problem, f"transpose that matrix, or {self.remedy}")
        if along is not None and along == outer and (inner is not None or A.columns is None):
            problem = (
                f"{self.given} go along the axis {along!r}, but {self.wanted} do not; its other axis does"
            )
            raise InputError(problem, f"transpose that matrix, or {self.remedy}")

    def _order_of_undecoded(self, wanted: Names | Undecoded, given: Names | Undecoded) -> list[int] | None:
        if isinstance(wanted, Undecoded) and isinstance(given, Undecoded):
            if wanted.origin and wanted.origin == given.origin:
                return self.order(wanted.stored, given.stored)
        elif only_count(wanted) or only_count(given):
            return None
        whose, unread = (self.wanted, wanted) if isinstance(wanted, Undecoded) else (self.given, given)
        assert isinstance(unread, Undecoded)
        raise InputError(
            f"{whose} have labels that cannot be matched, as {unread.reason}",
            f"{unread.remedy}, or {self.remedy}",
        )

    def _require_nothing_misplaced(self, ours: list[_Key], theirs: list[_Key]) -> None:
        if _only_counts(ours) or _only_counts(theirs):
            return
        known = set(ours)
        for own, other in zip(ours, theirs, strict=True):
            if other != own and other in known:
                strays = [key for key in theirs if key not in known]
                obstacle = f"{_shown(strays[0])} is not among those" if strays else "some labels are repeated"
                raise InputError(
                    f"{self.given} have the label {_shown(other)} in another position than {self.wanted}, "
                    f"and cannot be matched by name, as {obstacle}",
                    f"correct the labels, or {self.remedy}",
                )


def only_count(names: Names | Undecoded | None) -> bool:
    """Whether they are 0, 1, 2… or 1, 2, 3…"""
    return names is not None and not isinstance(names, Undecoded) and _only_counts(_keys(names))


def are_the_labels(entries: list[Any], names: Names | Undecoded | None) -> bool:
    """In any order. Labels that only count could be anyone's entries."""
    if names is None or isinstance(names, Undecoded):
        return False
    ours, theirs = ([tuple(map(_plain, key)) for key in _keys(some)] for some in (names, entries))
    return len(ours) > 1 and not _only_counts(ours) and _permutation(ours, theirs) is not None


def _permutation(wanted: list[Any], given: list[Any]) -> list[int] | None:
    places = {key: place for place, key in enumerate(given)}
    if len(places) < len(given) or places.keys() != set(wanted):
        return None
    return [places[key] for key in wanted]


def _keys(names: Names) -> list[_Key]:
    if getattr(names, "nlevels", None) == 1 and names.dtype != object:  # type: ignore[attr-defined]
        names = names.astype(str)  # type: ignore[attr-defined]  # so that a date is as pandas writes it
    parts = (name if isinstance(name, tuple) else (name,) for name in names)
    return [tuple(str(as_text(part)) for part in name) for name in parts]


def _readings(ours: list[_Key], theirs: list[_Key]) -> Iterator[tuple[list[_Key], list[_Key]]]:
    """The names as they are; as R changes them; without regard to spelling; and each part by itself."""
    yield ours, theirs
    as_in_r = [[tuple(map(_as_in_r, key)) for key in keys] for keys in (ours, theirs)]
    if (as_in_r[0] == ours) != (as_in_r[1] == theirs) and set(as_in_r[0]) == set(as_in_r[1]):
        yield as_in_r[0], as_in_r[1]
    ours, theirs = ([tuple(map(_plain, key)) for key in keys] for keys in (ours, theirs))
    yield ours, theirs
    if ours and len(ours[0]) + len(theirs[0]) > 2:
        pairs = list(product(_parts(ours), _parts(theirs)))
        yield from sorted(pairs, key=lambda pair: any(map(_only_counts, pair)))


def _parts(keys: list[_Key]) -> list[list[_Key]]:
    """Those that tell every place apart."""
    return [[(name,) for name in part] for part in zip(*keys, strict=False) if len(set(part)) == len(part)]


def _as_in_r(name: str) -> str:
    """Its columns "2019" and "Height (cm)" become "X2019" and "Height..cm."."""
    return ("" if re.match(r"[^\W\d_]|\.(?!\d)", name) else "X") + re.sub(r"\W", ".", name)


def _plain(name: str) -> str:
    """Without case, with any run of separators as one, and with one spelling for each number and time."""
    name = unicodedata.normalize("NFKC", name).casefold().strip()
    if number := re.fullmatch(r"(-?\d+)\.0*", name):
        return number[1]
    if re.fullmatch(r"-?\d{1,9}\.\d{9,}", name) and float(np.float32(name)) == float(name):
        name = str(np.float32(name))
    elif time := _TIME.fullmatch(name):
        return f"{time[1]} {time[2] or '00:00'}:{time[3] or '00'}{(time[4] or '').rstrip('.')}"
    return re.sub(r"(?<=\w)[\s._-]+(?=\w)", " ", name)


def _only_counts(keys: list[_Key]) -> bool:
    return any(all(key == (str(n),) for n, key in enumerate(keys, start)) for start in (0, 1))


def _shown(key: _Key) -> str:
    return repr(" ".join(key)[:60])
