"""Product plans: how one kind of product is made from a stored code.

A worker only ever multiplies a piece, its transpose, or both in turn, by an operand that came with the round.
A round's plan says what the groups are, what their results fill, how large the error can be, and how much
memory all that takes. A group's plan says what the operand is, which results decode, and how. Most plans are
both. A round is given its plan, so one stored code can serve several.

A result is known by its point of the code. Where each worker has just one, that is its place.
"""

from abc import ABC, abstractmethod
from collections.abc import Collection, Hashable, Iterable, Mapping, Set
from dataclasses import dataclass
from functools import cached_property
from math import sqrt
from typing import ClassVar, NamedTuple

from lcsud.coding import buffers
from lcsud.coding.codes.base import StoredCode
from lcsud.coding.numbers.arithmetic import Array
from lcsud.coding.products import FORWARD, TRANSPOSED, ProductKind
from lcsud.coding.spans import Ruler, Span, Spans
from lcsud.coding.tolerance import CodeSize

Group = tuple[Span, tuple[int, ...]]
"""An interval and its workers. The first L do it early in the round; for the rest it is spare work."""


class AssignedGroup(NamedTuple):
    """A group of an assignment, with its span in indices."""

    span: Span
    workers: tuple[int, ...]
    places: tuple[int, ...]
    """One for each worker."""

    def team(self, size: int, late: Set[int]) -> "AssignedGroup":
        """Its first so many workers, without any that are late and that it can do without."""
        members = sorted(zip(self.workers, self.places, strict=True), key=lambda member: member[0] in late)
        workers, places = zip(*members[:size], strict=True)
        return AssignedGroup(self.span, workers, places)


class Rounding(NamedTuple):
    """Of an entry of a product. The unit is a row and a column of length 1, which no coded ones exceed."""

    worst: float
    likely: float
    """If roundings are as often up as down, and every partial sum is as large as it can be."""


class TaskShape(NamedTuple):
    """A task multiplies rows × inner by inner × columns."""

    rows: int
    inner: int
    columns: int


@dataclass(frozen=True, slots=True)
class Buffers:
    """The most elements that a round keeps at once, besides B and the product."""

    operands_made: int
    operands_sent: int
    results: int


class GroupPlan(ABC):
    """Only `operand` and `decode` touch arrays. The rest describes, and is safe for the core."""

    code: StoredCode
    kind: ClassVar[ProductKind] = FORWARD
    """Of the product that each worker makes."""
    cuts_shard: ClassVar[bool] = True
    """If not, an interval cuts B's columns, and every task uses the whole shard."""
    fixed_groups: ClassVar[bool] = False
    """A result is good only with those of the very workers that it was made for, so none can stand in."""
    operand_is_view = False
    """It is whole rows of B, so making it costs nothing."""
    coded_factors: ClassVar[int] = 1
    """2 if B is coded along the inner axis too."""
    has_sequel: ClassVar[bool] = False
    """Its results call for a further group, on the same span."""
    is_sequel: ClassVar[bool] = False
    """Its operand is made from another group's results, so it is only as good as those."""

    @cached_property
    def parts(self) -> tuple["GroupPlan", ...]:
        """If nobody can take over a group as it is, these plans do its work between them."""
        return ()

    @cached_property
    def size(self) -> CodeSize:
        points = self.code.points
        return CodeSize(self.code.blocks // points, points, self.coded_factors)

    @cached_property
    def results_needed(self) -> int:
        """To decode a group, and so its early tasks. For the paper's schemes it is L."""
        return self.size.results_needed

    def shortfall(self, points: Collection[int]) -> int:
        """How many more results a group needs besides those at some points. With none, these decode."""
        lacking = self.results_needed - len(points)
        return lacking if lacking > 0 else 0

    def stored_span(self, span: Span) -> Span:
        """The lines that the tasks for `span` use."""
        return span if self.cuts_shard else (0, self.code.length)

    def task_pieces(self, span: Span) -> list[Span]:
        """The part of that which each of a worker's tasks uses: one for each of its points, all of a size."""
        return [self.stored_span(span)]

    def stored(self, span: Span, place: int) -> Spans:
        """What a worker at a place must hold of its shard, for all of its tasks."""
        return (self.code.piece_at(place, self.stored_span(span)),)

    def pieces(self, span: Span, place: int, step: int) -> Spans:
        """What it multiplies in one of them."""
        return (self.code.piece_at(place, self.task_pieces(span)[step]),)

    def sequel(self, span: Span, results: Mapping[int, Array]) -> "GroupPlan":
        """The plan of that further group, if it `has_sequel`."""
        raise NotImplementedError

    def amplification(self, responders: tuple[int, ...]) -> float:
        """How much coding for these workers, and decoding from them, can magnify a rounding error."""
        return self.code.lagrange.amplification(responders)

    @abstractmethod
    def whole_span(self, columns: int) -> Span:
        """What the groups with this plan cover between them, for a B with so many columns."""

    @abstractmethod
    def task_shape(self, span: Span, columns: int) -> TaskShape: ...

    @abstractmethod
    def operand_key(self, span: Span, worker: int, members: tuple[int, ...]) -> Hashable:
        """Equal for tasks that share an operand."""

    def operand(self, B: Array, span: Span, worker: int, members: tuple[int, ...]) -> Array:
        """What a worker multiplies by for the group that owns `span`."""
        return B

    @abstractmethod
    def decode(self, out: Array, span: Span, results: Mapping[int, Array]) -> None:
        """Put a group's part of the product into the output. `results` are by point."""


class PlannedGroup(NamedTuple):
    """A group of one round, with its span in indices."""

    plan: GroupPlan
    span: Span
    workers: tuple[int, ...]
    """Early ones first."""
    places: tuple[int, ...]
    is_needed: bool = True
    """If not, the product is complete without it."""
    in_order: bool = False
    """Its workers do it after the groups before it, and none of them knows whether it is spare."""


class RoundPlan(ABC):
    """Only `blank` and `product` touch arrays."""

    kind: ClassVar[ProductKind] = FORWARD
    has_spare_tasks: ClassVar[bool] = True
    """If not, each task is asked of one worker, and others stand in for it only once it is late."""
    prefers_early_results: ClassVar[bool] = False
    """They need no decoding, so they are worth a short wait."""
    sums_groups: ClassVar[bool] = False
    """The groups' results are added up, so each may be as large as the product, whatever its interval."""
    mixes_columns: ClassVar[bool] = False
    """B's columns are coded together, so float columns must be brought to one scale first."""

    def __init__(self, code: StoredCode) -> None:
        self.code, self.factor = code, code.factor(self.transposed)

    @property
    def transposed(self) -> bool:
        return self.kind is TRANSPOSED

    @cached_property
    def for_short_rounds(self) -> "RoundPlan":
        """Another plan for the same product, if that is better where tasks take about as long as messages."""
        return self

    @cached_property
    def workers_needed(self) -> int:
        """For a round to run at all."""
        return self.code.blocks

    def ruler(self, columns: int) -> Ruler:
        """Of the axis that intervals cut, for a B with so many columns."""
        return self.code.ruler

    def roundings(self) -> int:
        """In one group. There is one at each step of coding, multiplying and decoding."""
        in_task = self.code.arithmetic.roundings_in_task(self.code.terms(self.transposed))
        return in_task + 16 * self.workers_needed * self.code.points

    def error(self, amplification: float, groups: int) -> Rounding:
        """If no group magnifies rounding errors more than so many times."""
        steps = self.roundings() + groups
        worst = self.code.arithmetic.rounding(steps) * amplification
        return Rounding(worst, likely=worst / sqrt(steps))

    @abstractmethod
    def groups(self, assigned: Iterable[AssignedGroup], in_order: bool, late: Set[int]) -> list[PlannedGroup]:
        """From an assignment's groups. The `late` workers are not expected to answer."""

    @abstractmethod
    def buffers(self, columns: int, workers: int, groups: int, group_size: int) -> Buffers: ...

    def blank(self, columns: int) -> Array:
        """An output for a B with so many columns, for the groups to fill."""
        return self._output(self.factor.shape[0], columns)

    def product(self, out: Array, columns: int) -> Array:
        """The full output as the product. It may have more axes, and rows of padding."""
        return out.reshape(-1, columns)[: self.factor.shape[0]]

    def _output(self, *shape: int) -> Array:
        return (buffers.zeros if self.sums_groups else buffers.empty)(shape, self.code.arithmetic.dtype)


class ProductPlan(RoundPlan, GroupPlan):
    """For A·B. The groups are the assignment's own, and all follow this one plan."""

    operand_per_group: ClassVar[bool] = True
    operand_per_worker: ClassVar[bool] = False
    """What the operand depends on. Tasks that differ in nothing else share one, and it is sent once."""

    @cached_property
    def workers_needed(self) -> int:
        return self.size.workers_needed

    def extent(self, columns: int) -> int:
        """The length of the axis that intervals cut, for a B with so many columns."""
        return self.code.extent if self.cuts_shard else columns

    def ruler(self, columns: int) -> Ruler:
        return self.code.ruler if self.cuts_shard else self.extent(columns)

    def groups(self, assigned: Iterable[AssignedGroup], in_order: bool, late: Set[int]) -> list[PlannedGroup]:
        return [PlannedGroup(self, *group, in_order=in_order) for group in assigned]

    def whole_span(self, columns: int) -> Span:
        return 0, self.extent(columns)

    def task_shape(self, span: Span, columns: int) -> TaskShape:
        start, stop = span
        rows, inner = self.code.piece_shape(self.stored_span(span))
        return TaskShape(rows, inner, columns if self.cuts_shard else stop - start)

    def operand_key(self, span: Span, worker: int, members: tuple[int, ...]) -> Hashable:
        return (
            span if self.operand_per_group else None,
            worker if self.operand_per_worker else None,
            members if self.fixed_groups else None,
        )

    def buffers(self, columns: int, workers: int, groups: int, group_size: int) -> Buffers:
        """A group keeps the results that decode it, and each worker may have one more on the way."""
        extent = self.extent(columns)
        groups = max(1, min(groups, extent))
        rows, inner, width = self.task_shape((0, -(-extent // groups)), columns)
        sent = groups * group_size if self.operand_per_group else workers
        shared = groups if self.operand_per_group else 1
        made = sent if self.operand_per_worker else shared
        spare = min(workers, groups * (group_size - self.results_needed))
        return Buffers(
            operands_made=0 if self.operand_is_view else made * inner * width,
            operands_sent=sent * inner * width,
            results=(groups * self.results_needed + spare) * rows * width,
        )
