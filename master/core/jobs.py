"""The arithmetic that the core asks for, and what comes of it.

A job carries all that it needs and nothing that changes, so any thread can run it. Arrays pass through
the core, which looks only at their shapes and types.
"""

from collections.abc import Hashable, Mapping

from lcsud.coding.check.audit import Claim
from lcsud.coding.check.freivalds import Checker
from lcsud.coding.codes.dense import StoredCode
from lcsud.coding.numbers.arithmetic import Array
from lcsud.coding.numbers.encodings import Lifted
from lcsud.coding.schemes.plans import GroupPlan, RoundPlan
from lcsud.coding.spans import Span, Spans
from lcsud.master.core.records import record

SMALL_JOB = 1 << 17
"""Elements, times the arithmetic's effort, that take about as long as a hand-over to another thread."""


@record
class Recipient:
    link: int
    worker: int
    pieces: Spans
    """Of which the job makes some rows."""
    round: int | None
    """That is waiting for them, if any."""


@record
class EncodePieces:
    """The same rows of several workers' shards. Gives an EncodedPieces for each recipient."""

    matrix: int
    code: StoredCode
    rows: Span
    recipients: tuple[Recipient, ...]


@record
class EncodedPieces:
    parts: Mapping[int, tuple[Array, ...]]
    """Each message's arrays, by the column that they begin at."""
    elements: int
    multiplications: int


@record
class OperandNeed:
    """One of the tasks that an operand is for."""

    plan: GroupPlan
    span: Span
    worker: int
    group: tuple[int, ...]


@record
class MakeOperands:
    """Gives MadeOperands."""

    round: int
    plan: RoundPlan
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
    plan: GroupPlan
    span: Span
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
    """Gives OutsideField; or else a Draft, or with the last groups a Checked."""

    round: int
    plan: RoundPlan
    checker: Checker
    B: Lifted
    draft: Draft | None
    groups: tuple[GroupResults, ...]
    is_last: bool
    elements: int


@record
class OutsideField:
    """A result has numbers that are not safe to compute with."""

    group: int
    point: int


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
    plan: RoundPlan
    worker: int
    claims: tuple[Claim, ...]
    entry_by_entry: bool


@record
class Audited:
    honest: bool


RoundJob = MakeOperands | Decode | Audit
Job = EncodePieces | RoundJob
