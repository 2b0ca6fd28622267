"""The names of rows and columns, and matching B's rows to an axis of A by them."""

import re
import sys
import unicodedata
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import product
from typing import Any

from lcsud.coding.errors import InputError
from lcsud.inputs import coordinates

Names = Sequence[Any]
"""One for each place along an axis: a pandas index, or a list. A name in several parts is a tuple."""

_Key = tuple[str, ...]


@dataclass(frozen=True, slots=True)
class Labels:
    rows: Names | None = None
    columns: Names | None = None
    axes: tuple[Any, ...] = ()
    """What the axes themselves are called, as in xarray."""
    from_pandas: bool = False

    def transposed(self) -> "Labels":
        return Labels(self.columns, self.rows, self.axes[::-1], self.from_pandas)


NO_LABELS = Labels()


def labels_of(value: Any) -> Labels:
    """Its entries are not computed or loaded for them."""
    pandas, xarray, h5py, zarr = map(sys.modules.get, ("pandas", "xarray", "h5py", "zarr"))
    if pandas and isinstance(value, pandas.DataFrame | pandas.Series):
        return Labels(*value.axes, from_pandas=True)  # type: ignore[misc]
    if xarray and isinstance(value, xarray.DataArray):
        rows, columns, *_ = (*map(value.indexes.get, value.dims), None, None)
        return Labels(rows, columns, axes=value.dims)
    if h5py and isinstance(value, h5py.Dataset):
        return _from_coordinates(coordinates.in_hdf5(value))
    if zarr and isinstance(value, zarr.Array):
        return _from_coordinates(coordinates.in_zarr(value))
    columns = getattr(value, "column_names", None) or getattr(value, "columns", None)  # Arrow, or Polars
    return Labels(columns=columns) if isinstance(columns, list) else NO_LABELS


def _from_coordinates(axes: list[coordinates.Axis]) -> Labels:
    rows, columns, *_ = *(axis.labels for axis in axes), None, None
    return Labels(rows, columns, tuple(axis.name for axis in axes) if all(axis.name for axis in axes) else ())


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
        if len(A.axes) == len(B.axes) == 2 and B.axes[1] == A.axes[1] and B.axes[0] not in A.axes:
            raise InputError(
                f"the axis {A.axes[1]!r} gives {self.wanted}, but not {self.given}, which go along "
                f"{B.axes[0]!r}",
                f"transpose that matrix, or {self.remedy}",
            )
        return self.order(A.columns, B.rows, must_match=A.from_pandas and B.from_pandas)

    def order(self, wanted: Names | None, given: Names | None, must_match: bool = False) -> list[int] | None:
        if wanted is None or given is None or len(wanted) != len(given):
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


def are_the_labels(entries: list[Any], names: Names | None) -> bool:
    """In any order. Labels that only count could be anyone's entries."""
    ours, theirs = ([tuple(map(_plain, key)) for key in _keys(some)] for some in (names or [], entries))
    return len(ours) > 1 and not _only_counts(ours) and _permutation(ours, theirs) is not None


def _permutation(wanted: list[Any], given: list[Any]) -> list[int] | None:
    places = {key: place for place, key in enumerate(given)}
    if len(places) < len(given) or places.keys() != set(wanted):
        return None
    return [places[key] for key in wanted]


def _keys(names: Names) -> list[_Key]:
    if getattr(names, "nlevels", None) == 1:
        names = names.astype(str)  # type: ignore[attr-defined]  # so that a date is as pandas writes it
    return [tuple(map(str, name)) if isinstance(name, tuple) else (str(name),) for name in names]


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
    """Without case, and with any run of separators as one."""
    name = unicodedata.normalize("NFKC", name).casefold().strip()
    if number := re.fullmatch(r"(-?\d+)\.0*", name):
        return number[1]
    return re.sub(r"(?<=\w)[\s._-]+(?=\w)", " ", name)


def _only_counts(keys: list[_Key]) -> bool:
    return any(all(key == (str(n),) for n, key in enumerate(keys, start)) for start in (0, 1))


def _shown(key: _Key) -> str:
    return repr(" ".join(key)[:60])
