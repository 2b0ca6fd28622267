"""The systematic code, in which some pieces are plain rows of A, and the others are parity.

It has L+S+U points, which are called places. The first L are the β. A place belongs to no worker, and any
worker may hold any lines of any place. So all workers have the same shard, which has the places one below
the other, and they differ only in which pieces of it they hold.

An ordinary code does the coding. Its shard for worker n is what this one has at place n.
"""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from itertools import pairwise

import numpy as np

from lcsud.coding import spans
from lcsud.coding.codes import splitting
from lcsud.coding.codes.base import CodedPart, Redone, StoredCode
from lcsud.coding.codes.dealing import Dealing
from lcsud.coding.codes.dense import DealtBlocks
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
        self.dealing = Dealing(size.blocks, coder.encoded.encoding.rows_together)
        self.extent, self.rows_together = coder.length, self.dealing.together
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

    def blocks_of(self, matrix: Array, rows: slice) -> list[Array]:
        return self.dealing.dealt(matrix[self.dealing.behind(rows)], rows.stop - rows.start)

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

    def _at_places(self, rows: Span, places: tuple[int, ...]) -> Iterator[tuple[int, tuple[Array, ...]]]:
        """The arrays in which some lines of each place travel."""
        for part in self._coder.coded_parts(rows, dict.fromkeys(places, (rows,))):
            yield part.worker, part.arrays


class DenseSystematic(SystematicCode):
    def __init__(self, encoded: EncodedMatrix, size: CodeSize) -> None:
        super().__init__(coder := DealtBlocks(encoded, size.blocks, ROWS), size)
        self.ruler = spans.in_runs(coder.ruler, self.rows_together)

    def elements(self, span: Span) -> int:
        return self._coder.elements(span)

    def task_cost(self, span: Span, columns: int) -> int:
        return self._coder.task_cost(span, columns)

    def probed(self, probes: Sequence[Probe]) -> list[Array]:
        return self._coder.probed(probes)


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
        stacked = Dealing(size.blocks, encoded.encoding.rows_together).stacked(entries)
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
        entries = self.dealing.unstacked(self._coder.entries(), self._rows)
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
