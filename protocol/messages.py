"""The messages. Each field's annotation is also the rule that `frames` checks it by.

Flow control: every message from the master has a weight (see `weight`), and workers report the
total that they have read as `seen`. The master holds bulk back while too much is unread,
so a frozen worker costs it a bounded amount of memory.
"""

from dataclasses import dataclass, field
from typing import NamedTuple

from lcsud.coding.errors import Error
from lcsud.coding.numbers.arithmetic import Array
from lcsud.coding.products import ProductKind
from lcsud.coding.spans import Spans

VERSION = 11

HEARTBEAT = 0.4
"""Seconds between a worker's signs of life."""

NO_MASTER = 3
"""The status of a worker whose master has closed, is gone or refuses it: restarting would not help."""

Arrays = tuple[Array, ...]


class Task(NamedTuple):
    """Make some kind of product of a piece and an operand, for a group."""

    step: int
    """The number of its step of the group, by which messages name it."""
    kind: ProductKind
    operand: int
    """An index into the message's arrays."""
    pieces: Spans
    """Only a Gram product may have more than one. Its result is the sum of theirs."""


class ProtocolError(Error):
    """The other side sent something that the protocol does not allow."""


class VersionError(ProtocolError):
    """The other side speaks another version of the protocol."""


# From a worker.


@dataclass(slots=True)
class Hello:
    name: str
    """Random and fixed for the life of the process, so that a worker is known again after a broken link."""
    host: str = ""
    pid: int = 0
    stays: bool = False
    """When the master closes, it will wait for the next one."""
    worker: int = 0
    """The number that it last had, if any. Its pieces are good under no other."""
    roster: tuple[int, ...] = ()
    """If it holds any named matrix: the workers over which that was last laid out."""


@dataclass(slots=True)
class Heartbeat:
    seen: int


@dataclass(slots=True)
class Holding:
    """The answer to Define, Piece and Keep, and to an Adopt of any pieces."""

    seen: int
    matrix_id: int
    spans: Spans
    elements: int
    survey: int = 0
    shares: tuple[int, ...] = ()
    """The digest of the survey of which it keeps any Share, and their numbers."""


@dataclass(slots=True)
class Results:
    seen: int
    round: int
    steps: tuple[int, ...]
    multiplications: int
    seconds: float
    cpu: float
    """The part of `seconds` spent on a processor."""
    read_at: float
    sent_at: float
    """When the worker had all of the Work, and when it had these results. Both are by its own clock."""
    arrays: Arrays
    """In the order of `steps`. One array may hold several results, each below the last."""


@dataclass(slots=True)
class Timing:
    """How long a timed Work took, or as much of it as was done before it was cancelled."""

    matrix_id: int
    cost: float
    seconds: float


@dataclass(slots=True)
class Progress:
    """With a Read."""

    matrix_id: int
    number: int
    share_done: float


@dataclass(slots=True)
class HasRead:
    matrix_id: int
    number: int
    host: str
    sees_same_files: bool
    """Those that it opened seem to be the master's own, and not copies. It looks only if it has a duty."""
    multiplications: int
    arrays: Arrays
    """As `witnesses.testify` gives them."""


@dataclass(slots=True)
class CannotRead:
    matrix_id: int
    number: int
    host: str
    row: int
    """That it had come to."""
    reason: str


@dataclass(slots=True)
class Found:
    """The answer to Inquire. If it has no matrix of that name, there are no arrays."""

    number: int
    matrix_id: int = 0
    roster: tuple[int, ...] = ()
    places: tuple[int, ...] = ()
    survey: int = 0
    shares: tuple[int, ...] = ()
    """These two are as in Holding."""
    arrays: Arrays = ()
    """The Tag's, and then that of each Share that was asked for, in the order of `shares`."""


@dataclass(slots=True)
class Notice:
    """It must leave soon. It works on until it is dismissed, or until its grace runs out."""

    grace: float


@dataclass(slots=True)
class Leaving:
    reason: str


# From the master.


@dataclass(slots=True)
class Welcome:
    worker: int
    matrix_ids: tuple[int, ...]
    """Those that are placed. Under its old number, a worker keeps its pieces of them, and of named ones."""


@dataclass(slots=True)
class Dismiss:
    reason: str
    status: int
    """What the worker should exit with."""


@dataclass(slots=True)
class Ping:
    """Answered by a Heartbeat."""

    open_rounds: tuple[int, ...]
    """All others are over, and whatever the worker keeps for them can go."""


@dataclass(slots=True)
class Define:
    matrix_id: int
    """Random, so that no two matrices share one, even if different masters placed them."""
    arithmetic: tuple[int, ...]
    rows: int
    columns: int
    axis: int
    pattern: tuple[int, ...]
    """Empty for dense pieces, and a `Pattern` for sparse ones."""
    turn: tuple[int, ...] = ()
    """A `Turn`, if there may be Gram products."""
    widths: tuple[int, ...] = ()
    """A `Widths`, if the pieces are small integers."""


@dataclass(slots=True)
class Piece:
    """Some parts of a shard.

    A dense part is one array. A run of columns may come a few rows at a time, from the top down. A part of
    small integers is whole rows, after a column with their units. A sparse part is whole lines, in three
    arrays of one row: where in the shard each line's entries start, and the last one's end; their indices;
    and their values. If the turn is scaled, each part has one more array before those: a column with the
    factors of its rows, or an empty one if they are parity.
    """

    matrix_id: int
    corners: tuple[tuple[int, int], ...]
    """The row and the column at which each part begins. For a sparse one, the row is its first line."""
    arrays: Arrays


@dataclass(slots=True)
class Read:
    """An order to read some of A. It is answered by HasRead or CannotRead, and is ended by Adopt."""

    matrix_id: int
    number: int
    description: bytes = field(repr=False)
    """A packed `Description` of the source, which may hold credentials."""
    recipe: bytes
    """A packed `Recipe`. Or it is the name of a `FirstPass`, and then there are no pieces to make."""
    pieces: Spans
    examined: Spans
    """The rows of A whose findings are wanted."""
    witnessed: Spans
    """Further rows, of which only the slabs' marks are wanted."""


@dataclass(slots=True)
class Adopt:
    number: int
    """Of a Read."""
    pieces: Spans
    """All of its pieces, which are held from now on. If there are none, it is called off."""


@dataclass(slots=True)
class Keep:
    """Drop the rest of the shard."""

    matrix_id: int
    spans: Spans


@dataclass(slots=True)
class Tag:
    """Names a matrix, so that its pieces outlive the master. Any other matrix loses that name."""

    matrix_id: int
    name: str
    roster: tuple[int, ...]
    places: tuple[int, ...]
    """The layout: its workers, and its `history`."""
    arrays: Arrays
    """One row of bytes, which only a master reads."""


@dataclass(slots=True)
class Share:
    """A coded part of what was learnt by reading a named matrix, for the next master. It follows a Tag."""

    matrix_id: int
    survey: int
    """The digest of the whole. Shares of any other are dropped."""
    number: int
    arrays: Arrays
    """There is one."""


@dataclass(slots=True)
class Inquire:
    """Answered by Found."""

    number: int
    name: str
    shares: tuple[int, ...]
    """That are wanted, of those that it has."""


@dataclass(slots=True)
class Release:
    matrix_id: int


@dataclass(slots=True)
class Work:
    round: int
    open_rounds: tuple[int, ...]
    """As in Ping."""
    matrix_id: int
    tasks: tuple[Task, ...]
    early: int
    """The tasks after so many are spare work."""
    hold: bool
    """Spare work must wait for Proceed."""
    together: int
    """The first so many tasks are too brief to be worth stopping between, and get one answer."""
    timed: bool
    delay: float
    slowdown: float
    arrays: Arrays


@dataclass(slots=True)
class Proceed:
    """Start the spare work that was held."""

    round: int


@dataclass(slots=True)
class Cancel:
    round: int
    steps: tuple[int, ...]


OfReading = Progress | HasRead | CannotRead
OfNames = Tag | Share | Inquire
OfPieces = Define | Piece | Read | Adopt | Keep | Release
FromWorker = Hello | Heartbeat | Holding | Results | Timing | OfReading | Found | Notice | Leaving
FromMaster = Welcome | Dismiss | Ping | OfPieces | OfNames | Work | Proceed | Cancel
Message = FromWorker | FromMaster


def weight(message: Message) -> int:
    """Its arrays' bytes, and a flat charge that keeps small messages from piling up."""
    total = 16 << 10
    for array in getattr(message, "arrays", ()):
        total += array.nbytes
    return total
