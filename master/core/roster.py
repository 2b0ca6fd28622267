"""Who is in the cluster, who is answering, and how much each has yet to read."""

from collections import deque
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from math import inf

from lcsud.master.core.commands import Command, Disconnect, ReportFault, ReportRoster, Send
from lcsud.master.core.events import NO_TRAFFIC
from lcsud.master.core.reports import Fault
from lcsud.master.core.settings import Settings
from lcsud.protocol.messages import FromMaster, Hello, Ping, ProtocolError, weight

SILENCE = 1.7
"""Seconds without a word, four heartbeats, after which a worker is set aside."""

_NAMED = 12  # absent workers in one message


@dataclass(eq=False, slots=True)
class Incarnation:
    """One stay of a worker in the cluster. A replacement has the same number, but is another incarnation."""

    worker: int
    link: int
    hello: Hello
    sent: int = 0
    seen: int = 0
    """The weight of the messages that it was sent, and of those that it has read."""
    silence: float = 0.0
    must_read: int = 0
    """To show that it is alive, since one that seems to be running may have died a moment ago."""
    cannot_read: dict[int, str] = field(default_factory=dict)
    """The matrices that it should have read itself, each with what went wrong."""
    has_notice: bool = False
    """It must leave soon, and works on until it is no longer needed."""
    missed_at: float = inf
    """When a round first ended without it, since it last sent results."""

    @property
    def is_in_doubt(self) -> bool:
        return self.seen < self.must_read


class Members:
    def __init__(self, settings: Settings, commands: list[Command]) -> None:
        self.roster = tuple(range(1, settings.workers + 1))
        """The workers that should be there."""
        self.up: set[int] = set()
        """Connected, and not set aside."""
        self.local: set[int] = set()
        """Those on the master's host, which share its `cores`."""
        self.cores, self._tuning = settings.cores, settings.tuning
        self.listens = settings.listens
        self.has_slow_links = settings.links.are_slowed
        self.traffic = NO_TRAFFIC
        """As of the latest tick or alarm."""
        self.now = 0.0
        """The time of the event that is being handled."""
        self.delays: dict[int, float] = {}
        self.slowdowns: dict[int, float] = {}
        self.latest_faults: deque[Fault] = deque(maxlen=3)
        self._commands = commands
        self._by_worker: dict[int, Incarnation] = {}
        self._by_link: dict[int, Incarnation] = {}
        self._absences: dict[int, Fault] = {}

    def __contains__(self, worker: int) -> bool:
        return worker in self._by_worker

    def __getitem__(self, worker: int) -> Incarnation:
        return self._by_worker[worker]

    def __iter__(self) -> Iterator[Incarnation]:
        return iter(self._by_worker.values())

    def on_link(self, link: int) -> Incarnation | None:
        return self._by_link.get(link)

    def add(self, worker: int, link: int, hello: Hello, local: bool) -> Incarnation:
        member = self._by_worker[worker] = self._by_link[link] = Incarnation(worker, link, hello)
        if local:
            self.local.add(worker)
        self.hear(member)
        return member

    def remove(self, member: Incarnation) -> None:
        del self._by_worker[member.worker], self._by_link[member.link]
        self.up.discard(member.worker)
        self.local.discard(member.worker)
        self._commands.append(Disconnect(member.link))

    def set_roster(self, roster: tuple[int, ...]) -> None:
        self.roster = roster
        self._commands.append(ReportRoster(roster))

    def hear(self, member: Incarnation) -> bool:
        """Note a sign of life, and say whether it brings the worker back."""
        member.silence = 0.0
        if member.worker in self.up:
            return False
        self.up.add(member.worker)
        self._absences.pop(member.worker, None)
        return True

    def acknowledge(self, member: Incarnation, seen: int) -> None:
        if seen > member.sent:
            raise ProtocolError("it acknowledged more than was sent")
        if seen > member.seen:  # a heartbeat from a worker's second thread says 0
            member.seen = seen

    def age(self, seconds: float) -> bool:
        """Let time pass, and say whether anyone is set aside by it."""
        for member in self:
            member.silence += seconds
        silent = sorted(worker for worker in self.up if self[worker].silence > SILENCE)
        for worker in silent:
            self.up.remove(worker)
            self.record(Fault(worker, "frozen", "stopped answering (frozen, or cut off)"))
        return bool(silent)

    def has_room(self, member: Incarnation, is_urgent: bool = True) -> bool:
        """For more bulk. What no round waits for gets less."""
        return member.sent - member.seen < (
            self._tuning.unread_bytes if is_urgent else self._tuning.refill_bytes
        )

    def any_receiving(self, workers: Iterable[int]) -> bool:
        """Whether a slow link is still carrying something to any of these workers, who are connected."""
        return any(self[worker].link in self.traffic.receivers for worker in workers)

    def send(self, member: Incarnation, message: FromMaster) -> None:
        member.sent += weight(message)
        self._commands.append(Send(member.link, message))

    def doubt(self, worker: int, open_rounds: Iterable[int]) -> None:
        """If it is connected, ask it to show that it is alive."""
        if member := self._by_worker.get(worker):
            self.send(member, Ping(tuple(open_rounds)))
            member.must_read = member.sent

    def doubt_all(self, open_rounds: Iterable[int]) -> None:
        for worker in sorted(self.up):
            self.doubt(worker, open_rounds)

    def record(self, fault: Fault) -> None:
        self.latest_faults.append(fault)
        self._absences[fault.worker] = fault
        self._commands.append(ReportFault(fault))

    def absences(self, roster: tuple[int, ...]) -> str:
        """Who of a roster is missing, and how each was lost."""
        missing = [worker for worker in roster if worker not in self.up]
        stories = [str(self._absences.get(n, f"worker {n} has not joined")) for n in missing[:_NAMED]]
        if len(missing) > _NAMED:
            stories.append(f"and {len(missing) - _NAMED} more")
        return "; ".join(stories)
