"""Sparse pieces: compressed rows, or compressed columns if pieces are runs of columns."""

from collections.abc import Iterator
from importlib import import_module
from itertools import pairwise
from typing import Any

import numpy as np

from lcsud.coding import spans
from lcsud.coding.codes.locality import Pattern
from lcsud.coding.numbers.arithmetic import Array, PrimeField, Reals
from lcsud.coding.numbers.arithmetic import sparse as kernels
from lcsud.coding.numbers.entries import index_type
from lcsud.coding.spans import Span, Spans
from lcsud.coding.tuning import Tuning
from lcsud.protocol.messages import Arrays, Define, ProtocolError
from lcsud.worker.panels import Panels
from lcsud.worker.shard import Products, Reserved, Shard, Slice


class SparseShard(Shard):
    arrays_in_a_part = 3

    def __init__(self, definition: Define, tuning: Tuning) -> None:
        super().__init__(definition, tuning)
        if not isinstance(self.arithmetic, Reals | PrimeField) or len(definition.pattern) != len(
            Pattern._fields
        ):
            raise ProtocolError("the master defined a sparse matrix that cannot be one")
        import_module("scipy.sparse")  # now, rather than in the first round
        self._pattern = Pattern(*definition.pattern)
        entries = self._pattern.entries
        indices = index_type(max(self._width, entries))
        self._starts = Reserved((self._length + 1,), indices, huge_pages=False)
        self._indices = Reserved((entries,), indices, huge_pages=False)
        self._values = Reserved((entries,), self.arithmetic.dtype, huge_pages=False)
        self._lines = kernels.Lines(self._starts.array, self._indices.array, self._values.array, self._width)
        self._panels = Panels(self._lines, tuning) if self._pattern.is_scattered else None
        self._largest = 0
        """Of the residues, if they were centred on zero."""

    def write(self, row: int, column: int, arrays: Arrays) -> None:
        lines = self._lines
        if not self._fits(row, arrays):  # SciPy trusts the indices, and would read or write out of bounds
            raise ProtocolError("the master sent a piece that does not fit its shard")
        (starts,), (indices,), (values,) = arrays
        if isinstance(self.arithmetic, PrimeField):
            sizes = np.minimum(values, self.arithmetic.order - values)
            self._largest = max(self._largest, int(sizes.max(initial=0)))
        entries, last = slice(starts[0], starts[-1]), row + len(starts) - 1
        if self._panels:
            self._panels.forget((row, last))
        lines.starts[row : last + 1], lines.indices[entries], lines.values[entries] = starts, indices, values
        if self._panels:
            self._panels.arrange((row, last))
        self.held = spans.union((*self.held, (row, last)))

    def elements(self, span: Span) -> int:
        return self._lines[slice(*span)].count

    def cost(self, span: Span, columns: int) -> int:
        return kernels.task_cost(self.elements(span), columns)

    def times(self, operand: Array, transposed: bool) -> Products:
        across = not self.is_cut_by_rows(transposed)
        terms = self._pattern.longest_across if across else self._pattern.longest_line
        multiplier = kernels.multiplier(self.arithmetic, operand, across, terms, self._largest, self.tuning)
        entries = self.tuning.sparse_slice // max(
            1, operand.shape[1] * kernels.passes(self.arithmetic, terms)
        )
        return _SparseProducts(
            self._panels or self._lines, multiplier, across, entries, self.arithmetic.dtype
        )

    def runs(self, piece: Span, columns: int) -> Iterator[Span]:
        """Each costs some passes over the whole result, so they are long."""
        (start, stop), lines = piece, (self._panels or self._lines)[slice(*piece)]
        entries = max(self.tuning.sparse_slice // (2 * columns), 4 * self._width)
        tops = {start + run.start // self._together * self._together for run in lines.runs(entries)}
        return pairwise([*sorted(tops), stop])

    def _fits(self, line: int, arrays: Arrays) -> bool:
        lines = self._lines
        types = [(1, np.int64), (1, lines.indices.dtype), (1, lines.values.dtype)]
        if [(len(array), array.dtype) for array in arrays] != types:
            return False
        (starts,), (indices,), (values,) = arrays
        last = line + len(starts) - 1
        if not (line < last <= self._length and 0 <= starts[0] <= starts[-1] <= len(lines.values)):
            return False
        before = [int(lines.starts[min(stop, line)]) for start, stop in self.held if start <= line]
        after = [int(lines.starts[max(start, last)]) for start, stop in self.held if stop >= last]
        return bool(
            max(before, default=0) <= starts[0] <= starts[-1] <= min(after, default=starts[-1])
            and (starts[1:] >= starts[:-1]).all()
            and len(indices) == len(values) == starts[-1] - starts[0]
            and 0 <= indices.min(initial=0) <= indices.max(initial=0) < self._width
        )

    def _free(self, gap: Span) -> None:
        (start, stop), starts = gap, self._lines.starts
        first = int(starts[start]) if start else 0
        last = int(starts[stop]) if stop < self._length else len(self._lines.values)
        if self._panels:
            self._panels.forget(gap)
            self._panels.free(first, last)
        self._starts.free(start + 1, stop)
        self._indices.free(first, last)
        self._values.free(first, last)


class _SparseProducts(Products):
    def __init__(
        self,
        lines: kernels.Lines | Panels,
        multiply: kernels.Multiplier,
        across: bool,
        entries: int,
        dtype: np.dtype[Any],
    ) -> None:
        """A slice has so many entries."""
        self._lines, self._multiply, self._across, self._entries = lines, multiply, across, entries
        self._dtype = dtype

    def whole(self, pieces: Spans) -> Array:
        [span] = pieces
        return self._multiply(self._lines[slice(*span)]).astype(self._dtype, copy=False)

    def in_slices(self, pieces: Spans) -> Iterator[Slice]:
        [span] = pieces
        lines = self._lines[slice(*span)]
        # Across, each slice costs some passes over the whole result.
        entries = max(self._entries, 2 * lines.width) if self._across else self._entries
        parts: list[Array] = []
        for run in lines.runs(entries):
            own = lines[run]
            if self._across and parts:
                self._multiply.add_product(parts[0], own, first=run.start)
            else:
                parts.append(self._multiply(own, first=run.start))
            share = own.count / lines.count if lines.count else 1.0
            if run.stop < len(lines):
                yield Slice(share, None)
        result = np.concatenate(parts) if len(parts) > 1 else parts[0]
        yield Slice(share, result.astype(self._dtype, copy=False))
