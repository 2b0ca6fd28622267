"""Everything that can happen to the core."""

from dataclasses import dataclass
from typing import Any

from lcsud.coding.check import Checker
from lcsud.coding.domains import Lifted
from lcsud.coding.plans import ProductPlan
from lcsud.master.core.jobs import Job
from lcsud.master.core.spec import MatrixSpec
from lcsud.protocol.messages import Message


@dataclass(frozen=True, slots=True)
class Event:
    pass


# From the user.


@dataclass(frozen=True, slots=True)
class Request(Event):
    """Answered by exactly one Finish. One that fails leaves the cluster as it was."""

    ticket: Any


@dataclass(frozen=True, slots=True)
class StartWorkers(Request):
    """Finishes when the local workers have joined."""


@dataclass(frozen=True, slots=True)
class Scale(Request):
    """Finishes when workers 1..size hold every matrix, and no others run."""

    size: int


@dataclass(frozen=True, slots=True)
class Place(Request):
    """Finishes when the workers hold their pieces. `matrix` is a number that was never used before."""

    matrix: int
    spec: MatrixSpec


@dataclass(frozen=True, slots=True)
class Submit(Request):
    """Finishes with a Product."""

    matrix: int
    plan: ProductPlan
    checker: Checker
    B: Lifted


@dataclass(frozen=True, slots=True)
class AwaitWorkers(Request):
    count: int
    seconds: float


@dataclass(frozen=True, slots=True)
class SetDelay(Request):
    worker: int
    seconds: float


@dataclass(frozen=True, slots=True)
class SetThrottle(Request):
    worker: int
    factor: float


@dataclass(frozen=True, slots=True)
class GetAvailable(Request):
    pass


@dataclass(frozen=True, slots=True)
class GetPids(Request):
    pass


@dataclass(frozen=True, slots=True)
class GetSpecs(Request):
    """Of every placed matrix."""


@dataclass(frozen=True, slots=True)
class GetCounts(Request):
    """Finishes with the matrix's Counts."""

    matrix: int


@dataclass(frozen=True, slots=True)
class Abandon(Event):
    """Nobody waits for this request any more."""

    ticket: Any


@dataclass(frozen=True, slots=True)
class Release(Event):
    """Rounds that are already running finish first."""

    matrix: int


# From connections. A link is a number that names one connection, and is never used for another.


@dataclass(frozen=True, slots=True)
class LocalJoined(Event):
    link: int
    worker: int


@dataclass(frozen=True, slots=True)
class RemoteArriving(Event):
    """Comes before RemoteJoined, so that the core can first find out which connections are dead."""


@dataclass(frozen=True, slots=True)
class RemoteJoined(Event):
    link: int
    name: str


@dataclass(frozen=True, slots=True)
class Received(Event):
    link: int
    message: Message | None
    """None stands for a part of a message, which is a sign of life too."""


@dataclass(frozen=True, slots=True)
class Garbled(Event):
    link: int
    reason: str


@dataclass(frozen=True, slots=True)
class Disconnected(Event):
    link: int


# From local processes. A worker has one at a time.


@dataclass(frozen=True, slots=True)
class ProcessStarted(Event):
    worker: int
    pid: int


@dataclass(frozen=True, slots=True)
class ProcessEnded(Event):
    worker: int
    status: int | None
    """None if it could not be started."""
    stderr: str


# From jobs.


@dataclass(frozen=True, slots=True)
class JobDone(Event):
    job: Job
    outcome: Any


@dataclass(frozen=True, slots=True)
class JobFailed(Event):
    job: Job
    error: Exception


# From the clock.


@dataclass(frozen=True, slots=True)
class Tick(Event):
    seconds: float
    """Since the last one."""


@dataclass(frozen=True, slots=True)
class Alarm(Event):
    """The core's `alarm_at` has come, and nothing that has arrived is unread."""
