"""A stored code says what the workers hold. How a product is made from that is a plan's business.

A worker's shard is its whole coded matrix. It holds only some pieces of that, each a run of the
shard's rows or of its columns. A line is one index of the axis that is cut.

A worker has a place in each of its groups, and the place says which points of the code its results are for.
In the paper, that is always the worker's own number. In the systematic code, it differs from line to line.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from lcsud.coding import spans
from lcsud.coding.codes.lagrange import Lagrange
from lcsud.coding.numbers.arithmetic import Array
from lcsud.coding.numbers.encoded import EncodedMatrix, Factor
from lcsud.coding.numbers.scales import powers_of_two
from lcsud.coding.numbers.survey import Probe
from lcsud.coding.spans import COLUMNS, Ruler, Span, Spans, shifted


class CodedPart(NamedTuple):
    """What one message takes to a worker."""

    worker: int
    rows: Span
    """Of the shard, or its lines if those travel."""
    column: int
    """At which it begins."""
    arrays: tuple[Array, ...]
    """The last has the elements."""


class Redone(NamedTuple):
    """A task as the master works it out, in the widest arithmetic."""

    result: Array
    slack: Array | float = 0.0
    """The most by which rounding could make an honest worker's differ, entry by entry."""


class StoredCode(ABC):
    """What takes or gives an array does arithmetic. The rest describes, and is safe for the core."""

    ruler: Ruler
    """By which intervals become lines."""
    travels_by_lines: bool
    """If not, a run of columns is sent a few rows at a time."""
    element_bytes: int
    stored_bytes: int
    """Of an element as it travels, and as a worker keeps it."""
    points = 1
    """Of the code, that each worker has."""
    pattern: tuple[int, ...] = ()
    """A `Pattern`, if the pieces are sparse."""
    widths: tuple[int, ...] = ()
    """A `Widths`, if they are small integers."""

    def __init__(
        self,
        encoded: EncodedMatrix,
        blocks: int,
        axis: int,
        shard_shape: tuple[int, int],
        has_plain_rows: bool,
    ) -> None:
        """`blocks` is L for each point, and `axis` says whether pieces are runs of ROWS or of COLUMNS.

        `has_plain_rows` says that each of A's rows is a line of the shard at some place, whole and unmixed.
        """
        self.encoded, self.source, self.arithmetic = encoded, encoded.source, encoded.arithmetic
        self.blocks, self.axis, self.shard_shape = blocks, axis, shard_shape
        self.lagrange = Lagrange(encoded.arithmetic, blocks)
        self.length, self.width = shard_shape[axis], shard_shape[1 - axis]
        """Of the axis along which pieces are cut, and of the other."""
        self.extent = self.length
        """The lines that intervals cut. The shard has more if it has several places."""
        self.turn = encoded.encoding.turn if has_plain_rows else None
        """With which a worker makes the Gram product of a plain piece, if it can."""
        self.rows_together = self.turn.rows_together if self.turn else 1
        """Pieces begin and end at multiples of this."""

    def factor(self, transposed: bool) -> Factor:
        """The matrix whose blocks are coded, or its transpose."""
        return self.encoded.factor(transposed)

    def point(self, place: int, step: int) -> int:
        """That the task in this step of a group is for, at one of its places."""
        return (place - 1) * self.points + step + 1

    def places_for(self, worker: int) -> Sequence[int]:
        """That it could have in a group, if it held the piece."""
        return (worker,)

    def piece_at(self, place: int, span: Span) -> Span:
        """Where a shard has some lines of a place."""
        return span

    def by_place(self, worker: int, pieces: Spans) -> Iterator[tuple[int, Span]]:
        """The places and lines that some pieces of a worker's shard are. It undoes `piece_at`."""
        return ((worker, span) for span in pieces)

    def lines_behind(self, worker: int, pieces: Spans) -> Spans:
        return spans.union(span for _, span in self.by_place(worker, pieces))

    def rows_behind(self, worker: int, pieces: Spans) -> Spans:
        """Of A in the arithmetic, from which some pieces are coded. They may run past its end."""
        return ((0, self.encoded.shape[0]),) if pieces else ()

    def source_rows(self, worker: int, pieces: Spans) -> Spans:
        """The same, as rows of the source."""
        depth, behind = self.encoded.encoding.depth, self.rows_behind(worker, pieces)
        return spans.union(
            (start // depth, min(self.source.shape[0], -(-stop // depth))) for start, stop in behind
        )

    def pieces_along(self, worker: int, pieces: Spans, lines: Spans) -> Spans:
        """As much of some pieces as lies in these lines."""
        return spans.union(
            self.piece_at(place, part)
            for place, span in self.by_place(worker, pieces)
            for part in spans.common((span,), lines)
        )

    def blocks_of(self, matrix: Array, rows: slice) -> list[Array]:
        """Some rows of each block, if a matrix is split by rows as A is. They are padded with zeros."""
        return row_blocks(matrix, rows, self.shard_shape[0], self.blocks)

    def row_factors(self, place: int, span: Span) -> Array | None:
        """As a column, for the turn of some lines. None unless those are plain, and have been scaled."""
        if not (self.turn and self.turn.is_scaled) or (block := self.lagrange.plain_block(place)) is None:
            return None
        exponents, rows = self.encoded.survey.scales.exponents, slice(*span)
        is_of_a = self.blocks_of(np.broadcast_to(True, exponents.shape), rows)[block]  # the rest is padding
        return np.where(
            is_of_a, powers_of_two(self.blocks_of(exponents, rows)[block], self.arithmetic.dtype), 0
        )

    def parts(self, rows: Span, pieces: Mapping[int, Spans]) -> Iterator[CodedPart]:
        """As `coded_parts`. If the turn takes factors, those come first, though parity has none."""
        for part in self.coded_parts(rows, pieces):
            if self.turn and self.turn.is_scaled:
                [lines] = self.by_place(part.worker, (part.rows,))
                factors = self.row_factors(*lines)
                factors = np.empty((0, 1), self.arithmetic.dtype) if factors is None else factors
                part = part._replace(arrays=(factors, *part.arrays))
            yield part

    def piece_shape(self, span: Span) -> tuple[int, int]:
        start, stop = span
        return (self.width, stop - start) if self.axis == COLUMNS else (stop - start, self.width)

    def block_length(self, length: int) -> int:
        """The length of each of the L blocks of an axis; the last are padded with zeros."""
        return -(-length // self.blocks)

    def bytes_of(self, span: Span) -> int:
        """That a piece takes on a worker."""
        return self.elements(span) * self.stored_bytes

    @abstractmethod
    def elements(self, span: Span) -> int:
        """That a piece has."""

    @abstractmethod
    def terms(self, transposed: bool) -> int:
        """The most in the sum for one entry of the product."""

    def sharers(self, transposed: bool) -> int:
        """The most entries in a column of the product whose rounding errors one entry of B has a part in."""
        return self.blocks * self.terms(not transposed)

    @abstractmethod
    def task_cost(self, span: Span, columns: int) -> int:
        """Of multiplying a piece by so many columns; roughly, in float64 multiplications."""

    @abstractmethod
    def rows_in(self, size: int, first: int, pieces: Spans) -> int:
        """How many rows of some pieces, or lines if those travel, take `size` bytes from `first` on."""

    @abstractmethod
    def probed(self, probes: Sequence[Probe]) -> list[Array]:
        """Each probe's product with A. They are complete once the survey is."""

    @abstractmethod
    def coded_parts(self, rows: Span, pieces: Mapping[int, Spans]) -> Iterator[CodedPart]:
        """Whatever each worker's pieces have in some rows, or lines if those travel."""

    @abstractmethod
    def redo(self, worker: int, piece: Span, operand: Array, transposed: bool) -> Redone:
        """Code the piece again, and multiply it or its transpose by an operand in the widest arithmetic."""


def row_blocks(B: Array, rows: slice, height: int, count: int) -> list[Array]:
    """The same rows of each of B's blocks, which are so high. They are padded where B ends too soon."""
    return [padded(B[shifted(rows, n * height)], rows.stop - rows.start, B.shape[1]) for n in range(count)]


def padded(block: Array, rows: int, columns: int) -> Array:
    if block.shape == (rows, columns):
        return block
    out = np.zeros((rows, columns), block.dtype)
    out[: block.shape[0], : block.shape[1]] = block
    return out
