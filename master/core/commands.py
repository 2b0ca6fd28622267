"""Everything that the core can ask of the world, besides `jobs`."""

from dataclasses import dataclass
from typing import Any

from lcsud.master.core.jobs import Job
from lcsud.master.core.reports import Fault
from lcsud.protocol.messages import FromMaster


@dataclass(frozen=True, slots=True)
class Send:
    link: int
    message: FromMaster


@dataclass(frozen=True, slots=True)
class Disconnect:
    """The core has forgotten this link."""

    link: int


@dataclass(frozen=True, slots=True)
class StartProcess:
    """Answered by ProcessStarted if it works, and sooner or later by ProcessEnded."""

    worker: int


@dataclass(frozen=True, slots=True)
class KillProcess:
    worker: int


@dataclass(frozen=True, slots=True)
class Finish:
    ticket: Any
    outcome: Any = None
    """An exception, if the request failed."""


@dataclass(frozen=True, slots=True)
class ReportFault:
    fault: Fault


@dataclass(frozen=True, slots=True)
class ReportRoster:
    roster: tuple[int, ...]


@dataclass(frozen=True, slots=True)
class Warn:
    text: str


Command = Send | Disconnect | StartProcess | KillProcess | Finish | ReportFault | ReportRoster | Warn | Job
