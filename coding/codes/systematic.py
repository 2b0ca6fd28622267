"""The systematic code, in which some pieces are plain rows of A, and the others are parity.

It has L+S+U points, which are called places. The first L are the β. A place belongs to no worker, and any
worker may hold any lines of any place. So all workers have the same shard, which has the places one below
the other, and they differ only in which pieces of it they hold.

An ordinary code does the coding. Its shard for worker n is what this one has at place n.

The blocks of a dense A are runs of its rows, so a plain piece can be read without any other rows.
"""

from abc import abstractmethod
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from itertools import pairwise

import numpy as np

from lcsud.coding import spans
from lcsud.coding.codes import splitting
from lcsud.coding.codes.base import CodedPart, Redone, StoredCode
from lcsud.coding.codes.dealing import Dealing
from lcsud.coding.codes.dense import PlainBlocks
from lcsud.coding.codes.lagrange import SystematicLagrange
from lcsud.coding.codes.locality import Pattern
from lcsud.coding.codes.sparse import SparseCode
from lcsud.coding.numbers.arithmetic import Array
from lcsud.coding.numbers.encoded import EncodedMatrix, Factor
from lcsud.coding.numbers.entries import Entries, index_type, starts_of
from lcsud.coding.numbers.survey import Probe
from lcsud.coding.spans import ROWS, Span, Spans
from lcsud.coding.tolerance import CodeSize
from lcsud.coding.tuning import Tuning


class SystematicCode(StoredCode):
    def __init__(self, coder: StoredCode, size: CodeSize, has_whole_rows: bool = True) -> None:
        self._coder, self._places = coder, range(1, size.point_count(workers=0) + 1)
        shape = len(self._places) * coder.length, coder.width
        super().__init__(coder.encoded, size.blocks, ROWS, shape, has_plain_rows=has_whole_rows)
        self.lagrange = coder.lagrange = SystematicLagrange(self.arithmetic, size)
        self.extent, self.rows_together = coder.length, coder.encoded.encoding.rows_together
        self.element_bytes, self.stored_bytes = coder.element_bytes, coder.stored_bytes
        self.travels_by_lines = True

    def places_for(self, worker: int) -> Sequence[int]:
        return self._places

    def piece_at(self, place: int, span: Span) -> Span:
        (start, stop), top = span, (place - 1) * self.extent
        return top + start, top + stop

    def by_place(self, worker: int, pieces: Spans) -> Iterator[tuple[int, Span]]:
        for start, stop in pieces:
            for above in range(start // self.extent, -(-stop // self.extent)):
                top = above * self.extent
                yield above + 1, (max(start - top, 0), min(stop - top, self.extent))

    @abstractmethod
    def by_block(self, matrix: Array) -> Array:
        """A view of a matrix with L rows for each line. Its axes are the block, the line and the column.

        Lines that belong together count as one, and lie side by side.
        """

    def terms(self, transposed: bool) -> int:
        return self._coder.terms(transposed)

    def rows_in(self, size: int, first: int, pieces: Spans) -> int:
        return self._coder.rows_in(size, first, pieces)

    def coded_parts(self, rows: Span, pieces: Mapping[int, Spans]) -> Iterator[CodedPart]:
        """A is read once for all places, though each run of the rows may have its own takers."""
        wanted = [
            (worker, place, span)
            for worker, own in pieces.items()
            for place, span in self.by_place(worker, self.pieces_along(worker, own, (rows,)))
        ]
        for run in pairwise(sorted({edge for *_, span in wanted for edge in span})):
            takers = defaultdict(list)
            for worker, place, span in wanted:
                if spans.covers((span,), run):
                    takers[place].append(worker)
            for place, arrays in self._at_places(run, tuple(takers)) if takers else ():
                yield from (CodedPart(n, self.piece_at(place, run), 0, arrays) for n in takers[place])

    def redo(self, worker: int, piece: Span, operand: Array, transposed: bool) -> Redone:
        [(place, span)] = self.by_place(worker, (piece,))
        return self._coder.redo(place, span, operand, transposed)

    @abstractmethod
    def _at_places(self, rows: Span, places: tuple[int, ...]) -> Iterator[tuple[int, tuple[Array, ...]]]:
        """The arrays in which some lines of each place travel."""


class DenseSystematic(SystematicCode):
    _coder: PlainBlocks

    def __init__(self, encoded: EncodedMatrix, size: CodeSize) -> None:
        super().__init__(coder := PlainBlocks(encoded, size.blocks, ROWS), size)
        self.ruler = spans.in_runs(coder.ruler, self.rows_together)

    def blocks_of(self, matrix: Array, rows: slice) -> list[Array]:
        return self._coder.blocks_of(matrix, rows)

    def by_block(self, matrix: Array) -> Array:
        return matrix.reshape(self.blocks, self.extent // self.rows_together, -1)

    def rows_behind(self, worker: int, pieces: Spans) -> Spans:
        behind: list[Span] = []
        for place, span in self.by_place(worker, pieces):
            is_plain = place <= self.blocks  # and so lies in the shard just where it lies in A
            behind += [self.piece_at(place, span)] if is_plain else self._coder.rows_behind(place, (span,))
        return spans.union(behind)

    def elements(self, span: Span) -> int:
        return self._coder.elements(span)

    def task_cost(self, span: Span, columns: int) -> int:
        return self._coder.task_cost(span, columns)

    def probed(self, probes: Sequence[Probe]) -> list[Array]:
        return self._coder.probed(probes)

    def _at_places(self, rows: Span, places: tuple[int, ...]) -> Iterator[tuple[int, tuple[Array, ...]]]:
        if max(places) <= self.blocks:
            return ((place, (self._coder.read_block(place - 1, slice(*rows)),)) for place in places)
        parts = self._coder.coded_parts(rows, dict.fromkeys(places, (rows,)))
        return ((part.worker, part.arrays) for part in parts)


class SparseSystematic(SystematicCode):
    """A plain place has only its own block's entries, and parity has one wherever any block has."""

    _coder: SparseCode

    def __init__(
        self, encoded: EncodedMatrix, entries: Entries, size: CodeSize, workers: int, tuning: Tuning
    ) -> None:
        parts = splitting.parts_for(entries.row_starts(), workers, has_plain_rows=True)
        self._parts = parts if (parts > 1).any() else None
        """For each of A's rows, if any is split."""
        entries = entries if self._parts is None else splitting.with_entries_split(entries, parts)
        self._dealing = Dealing(size.blocks, encoded.encoding.rows_together)
        stacked = self._dealing.stacked(entries)
        coder = SparseCode(encoded, stacked, size.blocks, ROWS, ROWS, workers=None, tuning=tuning)
        super().__init__(coder, size, has_whole_rows=self._parts is None)
        self._rows = len(entries)
        counts = np.bincount(stacked.rows, minlength=len(stacked))
        parity = np.tile(np.diff(coder.starts), len(self._places) - size.blocks)
        self._starts = starts_of(np.concatenate([counts, parity]))
        work = starts_of(counts.reshape(size.blocks, self.extent).sum(axis=0))
        self.ruler = spans.in_runs(work, self.rows_together) if self.width else 0
        self.pattern = Pattern(*coder.pattern)._replace(entries=int(self._starts[-1]))
        self._index_type = index_type(max(self.width, self.pattern.entries))
        self.element_bytes = self.arithmetic.dtype.itemsize + self._index_type.itemsize
        self.stored_bytes += self.element_bytes - coder.element_bytes

    def blocks_of(self, matrix: Array, rows: slice) -> list[Array]:
        return self._dealing.dealt(matrix[self._dealing.behind(rows)], rows.stop - rows.start)

    def by_block(self, matrix: Array) -> Array:
        return matrix.reshape(self.extent // self.rows_together, self.blocks, -1).transpose(1, 0, 2)

    def factor(self, transposed: bool) -> Factor:
        whole = super().factor(transposed)
        if self._parts is None:
            return whole
        if transposed:
            return splitting.with_columns_split(whole, self._parts)
        return splitting.with_rows_split(whole, self._parts, self.arithmetic)

    def elements(self, span: Span) -> int:
        start, stop = span
        return int(self._starts[stop] - self._starts[start])

    def task_cost(self, span: Span, columns: int) -> int:
        return self._coder.cost_of(self.elements(span), columns)

    def probed(self, probes: Sequence[Probe]) -> list[Array]:
        entries = self._dealing.unstacked(self._coder.entries(), self._rows)
        return [probe.of_entries(entries, self.encoded.survey.scales) for probe in probes]

    def _at_places(self, rows: Span, places: tuple[int, ...]) -> Iterator[tuple[int, tuple[Array, ...]]]:
        for place in places:
            if (block := self.lagrange.plain_block(place)) is None:
                [lines] = self._coder.coded_lines(rows, (place,))
                indices, values = lines.indices, lines.values
            else:
                indices, values = self._coder.entries_of_block(rows, block)
            first, last = self.piece_at(place, rows)
            starts, indices = self._starts[first : last + 1], indices.astype(self._index_type, copy=False)
            yield place, (starts[None], indices[None], values[None])
