"""The arithmetic that the core asks for, and what comes of it.

A job carries all that it needs and nothing that changes, so any thread can run it. Arrays pass through
the core, which looks only at their shapes and types.
"""

from collections.abc import Hashable, Mapping

from lcsud.coding.arithmetic import Array
from lcsud.coding.audit import Claim
from lcsud.coding.check import Checker
from lcsud.coding.codes import StoredCode
from lcsud.coding.domains import Lifted
from lcsud.coding.plans import ProductPlan
from lcsud.coding.spans import Span
from lcsud.master.core.records import record

SMALL_JOB = 1 << 17
"""Elements, times the arithmetic's effort, that take about as long as a hand-over to another thread."""


@record
class EncodePiece:
    """Gives an EncodedPiece."""

    matrix: int
    code: StoredCode
    link: int
    worker: int
    span: Span
    round: int | None
    """That is waiting for it, if any."""


@record
class EncodedPiece:
    piece: Array
    multiplications: int


@record
class OperandNeed:
    """One of the tasks that an operand is for."""

    span: Span
    worker: int
    group: tuple[int, ...]


@record
class MakeOperands:
    """Gives MadeOperands."""

    round: int
    plan: ProductPlan
    B: Lifted
    needs: Mapping[Hashable, OperandNeed]
    elements: int


@record
class MadeOperands:
    operands: Mapping[Hashable, Array]
    multiplications: Mapping[int, int]
    """By worker."""


@record
class GroupResults:
    number: int
    span: Span
    results: Mapping[int, Array]
    """By worker."""


@record
class Draft:
    """A product in the making. It belongs to one job at a time, which writes to it."""

    out: Array
    expected: Array
    """By the check."""
    multiplications: int


@record
class Decode:
    """Gives OutsideField; or else a Draft, or with the last groups a Checked."""

    round: int
    plan: ProductPlan
    checker: Checker
    B: Lifted
    draft: Draft | None
    groups: tuple[GroupResults, ...]
    responders: tuple[tuple[int, ...], ...] | None
    """Of every group of the round, if these are the last."""
    elements: int


@record
class OutsideField:
    """A result has numbers that are not safe to compute with."""

    group: int
    worker: int


@record
class Checked:
    product: Array | None
    """None if it failed the check."""
    multiplications: int = 0
    error_bound: float = 0.0
    tolerance: float = 0.0


@record
class Audit:
    """Of one worker's results. Gives an Audited."""

    round: int
    plan: ProductPlan
    worker: int
    claims: tuple[Claim, ...]
    entry_by_entry: bool


@record
class Audited:
    honest: bool


RoundJob = MakeOperands | Decode | Audit
Job = EncodePiece | RoundJob
