"""The arithmetic that the core asks for, and what comes of it.

A job carries all that it needs and nothing that changes, so any thread can run it. Arrays pass through
the core, which looks only at their shapes and types.
"""

from collections.abc import Hashable, Mapping, Sequence
from typing import Any

from lcsud.coding.check.audit import Claim
from lcsud.coding.check.freivalds import Checker
from lcsud.coding.check.witnesses import Failure, Testimony
from lcsud.coding.codes.base import CodedPart, StoredCode
from lcsud.coding.layout.layout import Layout
from lcsud.coding.numbers.arithmetic import Array
from lcsud.coding.numbers.encodings.base import Lifted
from lcsud.coding.numbers.passes import Pass
from lcsud.coding.schemes.plans import PlannedGroup, RoundPlan
from lcsud.coding.spans import Spans
from lcsud.master.core.records import record
from lcsud.master.core.settings import MatrixSpec


@record
class Need:
    """What a worker lacks of a matrix."""

    rows: Spans
    """Of the shard. If it is sparse, they are its lines, whichever way those run. Places share them."""
    pieces: Spans
    """That those rows are part of."""
    round: int | None
    """That is waiting for them, if any."""


@record
class CodePieces:
    """Gives CodedPieces for each worker."""

    matrix_id: int
    code: StoredCode
    needs: Mapping[int, Need]
    """By worker."""


@record
class CodedPieces:
    parts: Sequence[CodedPart]
    elements: int
    multiplications: int


@record
class Vet:
    """Of what workers say that they have read. Gives Vetted."""

    matrix_id: int
    over: Pass[Any]
    reports: Mapping[int, Testimony | Failure]
    """By the numbers of their orders."""
    witnesses: int
    """That must agree on a slab."""


@record
class Vetted:
    objections: Mapping[int, str | None]
    left: Spans
    """The rows that are still to be examined."""


@record
class MakeOperands:
    """Gives MadeOperands."""

    round: int
    plan: RoundPlan
    B: Lifted
    needs: Mapping[Hashable, tuple[PlannedGroup, int]]
    """For each operand, a group and a worker that it is for."""
    elements: int


@record
class MadeOperands:
    operands: Mapping[Hashable, Array]
    multiplications: Mapping[int, int]
    """By worker."""


@record
class GroupResults:
    number: int
    group: PlannedGroup
    results: Mapping[int, Array]
    """By point."""


@record
class Draft:
    """A product in the making. It belongs to one job at a time, which writes to it."""

    out: Array
    expected: Array
    """By the check."""
    multiplications: int = 0
    groups: int = 0
    amplification: float = 0.0
    """Of rounding errors, by the worst group so far."""


@record
class Decode:
    """Gives OutsideField; or else a Draft, or with the last groups a Checked or a FailedCheck."""

    round: int
    plan: RoundPlan
    checker: Checker
    B: Lifted
    draft: Draft | None
    groups: tuple[GroupResults, ...]
    is_last: bool
    allowance: float
    """As in `Checker.slack`."""
    is_audited: bool
    """If so, every result can be trusted."""
    elements: int


@record
class OutsideField:
    """A result has numbers that are not safe to compute with."""

    group_number: int
    point: int


@record
class Checked:
    product: Array
    multiplications: int = 0
    error_bound: float = 0.0
    tolerance: float = 0.0
    check_seconds: float = 0.0
    """That this last job spent on the check."""


@record
class FailedCheck:
    slack: float
    """That would have let the product pass."""


@record
class Audit:
    """Of one worker's results. Gives Findings."""

    round: int
    plan: RoundPlan
    worker: int
    claims: tuple[Claim, ...]


@record
class DrawGroups:
    """By a user's assignment. Gives an Assignment."""

    matrix_id: int
    layout: Layout
    available: list[int]


@record
class SearchStorage:
    """As `MatrixSpec.search`. Gives nothing, as the spec remembers what was found."""

    matrix_id: int
    spec: MatrixSpec
    roster: tuple[int, ...]


RoundJob = MakeOperands | Decode | Audit
UsersJob = DrawGroups | SearchStorage
"""These call a function of the user's."""
Job = CodePieces | Vet | RoundJob | UsersJob
