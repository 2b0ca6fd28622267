"""Everything that can happen to the core."""

from collections.abc import Set
from typing import Any, NamedTuple

from lcsud.coding.numbers.encodings.base import Lifted
from lcsud.coding.numbers.passes import FirstPass
from lcsud.master.core.jobs import Job
from lcsud.master.core.records import record
from lcsud.master.core.settings import Brief, CheckedPlan, MatrixSpec, Naming
from lcsud.protocol.messages import Hello, Message


@record
class Event:
    pass


# From the user.


@record
class Request(Event):
    """Answered by exactly one Finish. One that fails leaves the cluster as it was."""

    ticket: Any


@record
class StartWorkers(Request):
    """Finishes when the local workers have joined."""


@record
class Scale(Request):
    """Finishes when workers 1..size hold every matrix, and no others run."""

    size: int


@record
class Sum(Request):
    """Finishes when the workers have done as much of the pass as they can. A Place with its id may follow."""

    matrix_id: int
    brief: Brief
    first_pass: FirstPass[Any]


@record
class Place(Request):
    """Finishes when the workers hold their pieces. No other matrix has ever had its id."""

    matrix_id: int
    spec: MatrixSpec


@record
class Inquire(Request):
    """Finishes with what workers have Found under this name, from earlier masters. It is by worker."""

    name: str
    shares: tuple[int, ...] = ()
    """As in the message."""


@record
class TakeOver(Request):
    """A Place of pieces that workers may hold already. If the wait fails, the matrix stays all the same."""

    matrix_id: int
    spec: MatrixSpec
    roster: tuple[int, ...] = ()
    places: tuple[int, ...] = ()
    """As in `Tag`."""


@record
class Name(Request):
    """Finishes when the workers have the matrix's tag. Any other matrix loses that name."""

    matrix_id: int
    naming: Naming


@record
class Submit(Request):
    """Finishes with a RoundResult."""

    matrix_id: int
    product: CheckedPlan
    B: Lifted


@record
class AwaitWorkers(Request):
    """Finishes when so many workers have all their pieces, and have shown since that they are alive."""

    count: int | None
    """None stands for all."""
    seconds: float


@record
class AwaitClearLinks(Request):
    """Finishes when slow links no longer carry any round's tasks or results."""


@record
class Preempt(Request):
    """Finishes when these local workers' processes have ended. None gets another until its Restore."""

    workers: tuple[int, ...]


@record
class Restore(Request):
    """Finishes when the worker is available, or is no longer wanted. It stays restored if the wait fails."""

    worker: int
    seconds: float


@record
class SetDelay(Request):
    worker: int
    seconds: float


@record
class SetThrottle(Request):
    worker: int
    factor: float


@record
class GetAvailable(Request):
    pass


@record
class GetPids(Request):
    pass


@record
class GetStatuses(Request):
    """Finishes with each worker's Status."""


@record
class GetWorkers(Request):
    """Finishes with each worker's WorkerStatus."""


@record
class GetSpecs(Request):
    """Of every placed matrix."""


@record
class GetCounts(Request):
    """Finishes with the matrix's Counts."""

    matrix_id: int


@record
class GetHealth(Request):
    """Finishes with the matrix's Health, or None if it has been released."""

    matrix_id: int


@record
class GetHealths(Request):
    """Of every matrix that has been placed."""


@record
class GetProgress(Request):
    """Finishes with the share of the matrix's pieces that has been made, or before that, of its Sum."""

    matrix_id: int


@record
class Abandon(Event):
    """Nobody waits for this request any more."""

    ticket: Any


@record
class Release(Event):
    """Rounds that are already running finish first."""

    matrix_id: int


@record
class Discard(Event):
    """The workers may free a matrix that an earlier master placed."""

    matrix_id: int


# From connections. A link is a number that names one connection, and is never used for another.


@record
class LocalJoined(Event):
    link: int
    hello: Hello
    worker: int


@record
class RemoteArriving(Event):
    """Comes before RemoteJoined, so that the core can first find out which connections are dead."""


@record
class RemoteJoined(Event):
    link: int
    hello: Hello


@record
class Received(Event):
    link: int
    message: Message | None
    """None stands for a part of a message, which is a sign of life too."""


@record
class Garbled(Event):
    link: int
    reason: str


@record
class Disconnected(Event):
    link: int


# From local processes. A worker has one at a time.


@record
class ProcessStarted(Event):
    worker: int
    pid: int


@record
class ProcessEnded(Event):
    worker: int
    status: int | None
    """None if it could not be started."""
    stderr: str


# From jobs.


@record
class JobDone(Event):
    job: Job
    outcome: Any


@record
class JobFailed(Event):
    job: Job
    error: Exception


# From the clock.


class Traffic(NamedTuple):
    """What is on its way over links that only pretend to be slow. No worker is to blame for that time."""

    rounds: Set[int]
    """That have tasks or results on the way."""
    receivers: Set[int]
    """The links on which anything is on its way to the worker."""


NO_TRAFFIC = Traffic(frozenset(), frozenset())


@record
class Tick(Event):
    seconds: float
    """Since the last one."""
    traffic: Traffic = NO_TRAFFIC


@record
class Alarm(Event):
    """The core's `alarm_at` has come, and nothing that has arrived is unread."""

    traffic: Traffic = NO_TRAFFIC
