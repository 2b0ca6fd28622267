"""Several matrices as one, each below the last."""

from collections.abc import Sequence
from itertools import accumulate, chain

import numpy as np

from lcsud.coding.errors import InputError
from lcsud.coding.numbers.arithmetic import Array
from lcsud.coding.spans import segments_in
from lcsud.inputs.labels import Labels, Names, Undecoded
from lcsud.streaming.readers import FileReader, Reader


class Stacked(Reader):
    def __init__(self, parts: Sequence[Reader]) -> None:
        names = [part.name for part in parts]
        require_one_width(names, [part.shape[1] for part in parts])
        self._parts, self._tops = parts, [0, *accumulate(map(len, parts))]
        dtype = common_type(names, [part.dtype for part in parts])
        super().__init__(name_of_stack(names), (self._tops[-1], parts[0].shape[1]), dtype)
        self.is_quick = all(part.is_quick for part in parts)

    @property
    def rows_of_chunks(self) -> int:
        return sum(part.rows_of_chunks for part in self._parts)

    def slab_edges(self, usual: int, most: int) -> list[int]:
        """No slab lies in two parts."""
        own = zip(self._tops, self._parts, strict=False)
        return [0, *(top + edge for top, part in own for edge in part.slab_edges(usual, most)[1:])]

    def stamp(self) -> object:
        return [part.stamp() for part in self._parts]

    def files(self) -> Sequence[FileReader]:
        files = [part.files() for part in self._parts]
        return list(chain.from_iterable(files)) if all(files) else ()

    def _read(self, rows: slice, columns: slice) -> Array:
        numbers = segments_in(self._tops, (rows.start, rows.stop)) if rows.start < rows.stop else ()
        parts = [
            self._parts[n][max(0, rows.start - self._tops[n]) : rows.stop - self._tops[n], columns]
            for n in numbers
        ] or [np.empty((0, columns.stop - columns.start), self.dtype)]
        return np.asarray(
            parts[0] if len(parts) == 1 else np.concatenate(parts, dtype=self.dtype), self.dtype
        )


def name_of_stack(names: Sequence[str]) -> str:
    return names[0] if len(names) == 1 else f"({names[0]} and {len(names) - 1} more)"


def require_one_width(names: Sequence[str], widths: Sequence[int]) -> None:
    for name, width in zip(names, widths, strict=True):
        if width != widths[0]:
            raise InputError(
                f"{name} has {width} columns and {names[0]} has {widths[0]}, so they cannot be stacked",
                "list only files that have the same columns",
            )


def common_type(names: Sequence[str], dtypes: Sequence[np.dtype[np.generic]]) -> np.dtype[np.generic]:
    """As NumPy would stack them, except that integers never turn into floats by themselves."""
    common = np.result_type(*dtypes)
    if common.kind == "f" and all(dtype.kind in "biu" for dtype in dtypes):
        name = names[dtypes.index(np.dtype(np.uint64))]
        raise InputError(f"{name} holds uint64, and other files hold signed integers", "save all in one type")
    return common


def stacked_labels(names: Sequence[str], labels: Sequence[Labels]) -> Labels:
    """The files must agree on the columns, as far as they label them."""
    labelled = [(name, own) for name, own in zip(names, labels, strict=True) if own.columns is not None]
    first_name, first = labelled[0] if labelled else (names[0], labels[0])
    for name, own in labelled[1:]:
        if _comparable(own.columns) != _comparable(first.columns):
            raise InputError(
                f"the columns of {name} have other labels than those of {first_name}, or another order",
                "save the files with the same columns",
            )
    rows: Names | Undecoded | None = None
    readable = [own.rows for own in labels if own.rows is not None and not isinstance(own.rows, Undecoded)]
    if len(readable) == len(labels):
        rows = list(chain.from_iterable(readable))
    elif any(own.rows is not None for own in labels):
        rows = Undecoded("only some of the stacked files have labels that can be read", "label all or none")
    return Labels(rows, first.columns, first.axes)


def _comparable(names: Names | Undecoded | None) -> list[str]:
    """Of labels that cannot be decoded, only what is stored."""
    stored = names.stored if isinstance(names, Undecoded) else names
    return [] if stored is None else list(map(str, stored))
