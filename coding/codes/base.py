"""A stored code says what the workers hold. How a product is made from that is a plan's business.

A worker's shard is its whole coded matrix. It holds only some pieces of that, each a run of the
shard's rows or of its columns. A line is one index of the axis that is cut.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

from lcsud.coding.codes.lagrange import Lagrange
from lcsud.coding.numbers.arithmetic import Array
from lcsud.coding.numbers.encoded import EncodedMatrix, Factor
from lcsud.coding.numbers.survey import Probe
from lcsud.coding.spans import COLUMNS, Ruler, Span, Spans


class CodedPart(NamedTuple):
    """What one message takes to a worker."""

    worker: int
    row: int
    column: int
    """Where in the shard it begins."""
    arrays: tuple[Array, ...]
    """The last has the elements."""


class Redone(NamedTuple):
    """A task as the master works it out, in the widest arithmetic."""

    result: Array
    slack: Array | float = 0.0
    """The most by which rounding could make an honest worker's differ, entry by entry."""


class StoredCode(ABC):
    """Only `probed`, `parts` and `redo` do arithmetic. The rest describes, and is safe for the core."""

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

    def __init__(self, encoded: EncodedMatrix, blocks: int, axis: int, shard_shape: tuple[int, int]) -> None:
        """`blocks` is L for each point, and `axis` says whether pieces are runs of ROWS or of COLUMNS."""
        self.encoded, self.source, self.arithmetic = encoded, encoded.source, encoded.arithmetic
        self.blocks, self.axis, self.shard_shape = blocks, axis, shard_shape
        self.lagrange = Lagrange(encoded.arithmetic, blocks)
        self.length, self.width = shard_shape[axis], shard_shape[1 - axis]
        """Of the axis along which pieces are cut, and of the other."""

    def factor(self, transposed: bool) -> Factor:
        """The matrix whose blocks are coded, or its transpose."""
        return self.encoded.factor(transposed)

    def point(self, worker: int, step: int) -> int:
        """The number of the α that a worker's task in this step of a group is for."""
        return (worker - 1) * self.points + step + 1

    def piece_shape(self, span: Span) -> tuple[int, int]:
        start, stop = span
        return (self.width, stop - start) if self.axis == COLUMNS else (stop - start, self.width)

    def block_length(self, length: int) -> int:
        """The length of each of the L blocks of an axis; the last are padded with zeros."""
        return -(-length // self.blocks)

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
    def parts(self, rows: Span, pieces: Mapping[int, Spans]) -> Iterator[CodedPart]:
        """Whatever each worker's pieces have in some rows, or lines if those travel."""

    @abstractmethod
    def redo(self, worker: int, piece: Span, operand: Array, transposed: bool) -> Redone:
        """Code the piece again, and multiply it or its transpose by an operand in the widest arithmetic."""
