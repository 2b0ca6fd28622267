"""Everything that the core can ask of the world, besides `jobs`."""

from typing import Any

from lcsud.coding.numbers.source import Source
from lcsud.master.core.jobs import Job
from lcsud.master.core.records import record
from lcsud.master.core.reports import Fault
from lcsud.protocol.messages import FromMaster


@record
class Send:
    link: int
    message: FromMaster


@record
class Disconnect:
    """The core has forgotten this link."""

    link: int


@record
class StartProcess:
    """Answered by ProcessStarted if it works, and sooner or later by ProcessEnded."""

    worker: int


@record
class KillProcess:
    worker: int


@record
class DropJobs:
    """The round has failed, so its RoundJobs need not be run or answered."""

    round: int


@record
class RestSource:
    """No piece of its matrix is wanted for now, so whatever it has read ahead can go."""

    source: Source


@record
class Finish:
    ticket: Any
    outcome: Any = None
    """An exception, if the request failed."""


@record
class ReportFault:
    fault: Fault


@record
class ReportRoster:
    roster: tuple[int, ...]


@record
class Warn:
    text: str


Report = ReportFault | ReportRoster | Warn
Command = Send | Disconnect | StartProcess | KillProcess | DropJobs | RestSource | Finish | Report | Job
