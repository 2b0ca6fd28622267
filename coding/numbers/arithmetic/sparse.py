"""Products of compressed rows, or of their transpose, by a dense operand.

The compiled kernel does the sums in float64 and modulo a prime. SciPy does any others, and all of them if
there is no such kernel. Modulo a prime, they are then done as in `int64_limbs`. It is the matrix that is cut
where either would do: that takes one pass over a slab in the cache. Entries as small as most users' need no
cutting at all.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import numpy as np

from lcsud.coding import buffers
from lcsud.coding.numbers.arithmetic import compiled, int64_limbs, kernel, limbs
from lcsud.coding.numbers.arithmetic.base import Arithmetic, Array
from lcsud.coding.numbers.arithmetic.prime import PrimeField
from lcsud.coding.numbers.arithmetic.real import REALS
from lcsud.coding.numbers.entries import Entries
from lcsud.coding.spans import shifted
from lcsud.coding.tuning import DEFAULT_TUNING, Tuning


class Section(NamedTuple):
    lines: slice
    entries: slice
    places: Array
    is_compressed: bool
    """These two are as `Lines.places` gives them, with lines counted from the section's first."""


@dataclass(frozen=True, slots=True)
class Lines:
    """Compressed rows, which may stand for a matrix's columns.

    Line i has the entries from starts[i] to starts[i+1], and `starts` may begin anywhere in those arrays.
    """

    starts: Array
    indices: Array
    values: Array
    width: int
    pattern_is_a_copy: ClassVar[bool] = False

    def __len__(self) -> int:
        return len(self.starts) - 1

    def __getitem__(self, lines: slice) -> "Lines":
        return Lines(self.starts[lines.start : lines.stop + 1], self.indices, self.values, self.width)

    @property
    def entries(self) -> slice:
        return slice(int(self.starts[0]), int(self.starts[-1]))

    @property
    def count(self) -> int:
        return int(self.starts[-1] - self.starts[0])

    def runs(self, entries: int) -> Iterator[slice]:
        """Of whole lines, each with at most so many entries or with one line."""
        first = 0
        while first < len(self):
            last = reach(self.starts, first, entries)
            yield slice(first, last)
            first = last

    def places(self) -> tuple[Array, bool]:
        """Each entry's line, or the starts; and whether it is the starts."""
        return self.starts, True

    def sections(self) -> Iterator[Section]:
        """In which the places are stored, so that they need no copying."""
        yield Section(slice(0, len(self)), self.entries, self.starts, is_compressed=True)

    def pattern(self, across: bool) -> Any:
        """For SciPy, still without values. Its constructor would copy small views of large arrays."""
        from scipy.sparse import csc_array, csr_array

        shape = len(self), self.width
        matrix: Any = csc_array(shape[::-1]) if across else csr_array(shape)
        matrix.indices = self.indices[self.entries]
        matrix.indptr = (self.starts - self.starts[0]).astype(self.indices.dtype, copy=False)
        return matrix


def reach(starts: Array, first: int, entries: int) -> int:
    """The end of the longest run of lines from `first` with at most so many entries. It has at least one."""
    limit = starts.dtype.type(min(int(starts[first]) + entries, int(starts[-1])))
    return max(first + 1, int(starts.searchsorted(limit, side="right")) - 1)


class Multiplier:
    """Multiplies lines by one operand. With `across`, it is their transpose that is multiplied."""

    def __init__(self, arithmetic: Arithmetic, operand: Array, across: bool, terms: int, slab: int) -> None:
        """No entry of a product is a sum of more than `terms` terms. So many entries make a `slab`."""
        self._arithmetic, self._across, self._at_once = arithmetic, across, slab
        is_long = arithmetic.roundings_in_task(terms) < terms  # for float32
        self._operand = np.ascontiguousarray(operand, REALS.dtype if is_long else None)

    def __call__(self, lines: Lines, first: int = 0) -> Array:
        """`first` is the row of the operand that meets the first line, if they are multiplied across."""
        rows = slice(first, first + len(lines)) if self._across else slice(None)
        columns = self._operand.shape[1]
        if lines.count <= self._at_once or not (self._converts(lines) or lines.pattern_is_a_copy):
            return self._slab(lines, rows)
        if not self._across:
            out = np.empty((len(lines), columns), self._operand.dtype)
            for run in lines.runs(self._at_once):
                out[run] = self._slab(lines[run], rows)
            return out
        out = np.zeros((lines.width, columns), self._operand.dtype)
        for run in lines.runs(
            max(self._at_once, 2 * out.size)
        ):  # each costs some passes over the whole result
            self._arithmetic.add_to(out, self._slab(lines[run], slice(first + run.start, first + run.stop)))
        return out

    def add_product(self, total: Array, lines: Lines, first: int) -> None:
        """As a call, but the product is added to an array such as a call gives."""
        self._arithmetic.add_to(total, self(lines, first))

    def _converts(self, lines: Lines) -> bool:
        return bool(lines.values.dtype != self._operand.dtype)

    def _slab(self, lines: Lines, rows: slice) -> Array:
        matrix = lines.pattern(self._across)
        matrix.data = lines.values[lines.entries].astype(self._operand.dtype, copy=False)
        return _times(matrix, self._operand[rows])


class _CompiledReals(Multiplier):
    """It makes no array but the result."""

    def __call__(self, lines: Lines, first: int = 0) -> Array:
        out = buffers.zeros(
            (lines.width if self._across else len(lines), self._operand.shape[1]), REALS.dtype
        )
        self.add_product(out, lines, first)
        return out

    def add_product(self, total: Array, lines: Lines, first: int) -> None:
        from lcsud.coding.numbers.arithmetic._kernel import multiply_lines

        operand, across = self._operand, self._across
        for own, entries, places, is_compressed in lines.sections():
            right, out = (operand[shifted(own, first)], total) if across else (operand, total[own])
            values = lines.values[entries].astype(REALS.dtype, copy=False)
            multiply_lines(0, places, is_compressed, lines.indices[entries], values, across, right, out)


class _Modular(Multiplier):
    def __init__(
        self, field: PrimeField, operand: Array, across: bool, terms: int, slab: int, largest: int
    ) -> None:
        super().__init__(field, operand, across, terms, slab)
        self._prime = field.order
        self._left, self._right = int64_limbs.choose(field.order, largest, terms)
        self._operand_limbs = list(self._right.of(self._operand.astype(np.int64, copy=False)))

    def _converts(self, lines: Lines) -> bool:
        return True

    def _slab(self, lines: Lines, rows: slice) -> Array:
        matrix, terms = lines.pattern(self._across), []
        for matrix.data in self._left.of(limbs.centre(lines.values[lines.entries], self._prime)):
            terms.append([_times(matrix, limb[rows]) for limb in self._operand_limbs])
        out = np.empty(terms[0][0].shape, self._operand.dtype)
        limbs.combine(terms, self._left.width, self._right.width, self._prime, out)
        return out


class _Compiled(Multiplier):
    def __init__(self, field: PrimeField, operand: Array, across: bool, terms: int, slab: int) -> None:
        super().__init__(field, compiled.in_rows(operand), across, terms, slab)
        self._prime = field.order

    def _slab(self, lines: Lines, rows: slice) -> Array:
        from lcsud.coding.numbers.arithmetic._kernel import multiply_lines

        operand, (places, is_compressed) = self._operand[rows], lines.places()
        out = np.empty((lines.width if self._across else len(lines), operand.shape[1]), operand.dtype)
        indices, values = lines.indices[lines.entries], lines.values[lines.entries]
        multiply_lines(self._prime, places, is_compressed, indices, values, self._across, operand, out)
        return out


def _times(matrix: Any, operand: Array) -> Array:
    """In coordinate form, SciPy gives a product of one element as a scalar."""
    return np.reshape(matrix @ operand, (matrix.shape[0], operand.shape[1]))


def multiplier(
    arithmetic: Arithmetic,
    operand: Array,
    across: bool,
    terms: int,
    largest: int | None = None,
    tuning: Tuning = DEFAULT_TUNING,
) -> Multiplier:
    """Modulo a prime, none of the lines' values is further from a multiple of it than `largest`, if given."""
    how = operand, across, terms, tuning.sparse_slab
    if arithmetic is REALS and kernel.in_use():
        return _CompiledReals(arithmetic, kernel.as_doubles(operand), *how[1:])
    if not isinstance(arithmetic, PrimeField):
        return Multiplier(arithmetic, *how)
    if arithmetic.compiled:
        return _Compiled(arithmetic, *how)
    return _Modular(arithmetic, *how, arithmetic.order if largest is None else largest)


def lines_of(entries: Entries) -> Lines:
    """For the master, which has them in any order, but no two at one place."""
    from scipy.sparse import csr_array

    matrix = csr_array((entries.values, (entries.rows, entries.columns)), entries.shape)
    return Lines(matrix.indptr, matrix.indices, matrix.data, entries.shape[1])


def multiply_entries(arithmetic: Arithmetic, entries: Entries, operand: Array) -> Array:
    if not entries.count:
        return np.zeros((len(entries), operand.shape[1]), operand.dtype)
    lines = lines_of(entries)
    return multiplier(arithmetic, operand, False, terms=int(np.diff(lines.starts).max()))(lines)


def passes(arithmetic: Arithmetic, terms: int) -> int:
    """Over the entries, that a product takes if they are as large as the arithmetic's can be."""
    if not isinstance(arithmetic, PrimeField) or arithmetic.compiled:
        return 1
    left, right = int64_limbs.choose(arithmetic.order, arithmetic.order // 2, terms)
    return left.count * right.count


def task_cost(entries: int, columns: int) -> int:
    """Of one pass, in the units of the dense `task_cost`."""
    return entries * (8 * columns + 24) + 1_000_000
