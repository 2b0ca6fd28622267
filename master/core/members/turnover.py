"""What follows when a worker joins or is gone: every part of the core that must know is told."""

from dataclasses import dataclass

from lcsud.master.core import events as e
from lcsud.master.core.commands import Command, Disconnect
from lcsud.master.core.members.preemptions import Preemptions
from lcsud.master.core.members.processes import CRASH_LOOP, Processes
from lcsud.master.core.members.remote import RemoteWorkers
from lcsud.master.core.members.resizes import Resizes
from lcsud.master.core.pieces.placing import Placing
from lcsud.master.core.pieces.refills import Refills
from lcsud.master.core.pieces.summing import Summings
from lcsud.master.core.reports import Fault
from lcsud.master.core.roster import Incarnation, Members
from lcsud.master.core.rounds.running import Rounds
from lcsud.protocol import messages as m


@dataclass(frozen=True, slots=True)
class Turnover:
    members: Members
    processes: Processes
    remote: RemoteWorkers
    preemptions: Preemptions
    resizes: Resizes
    refills: Refills
    summings: Summings
    placing: Placing
    rounds: Rounds
    commands: list[Command]

    def handle(self, event: e.Event) -> None:
        """Of a connection or a process."""
        members = self.members
        match event:
            case e.LocalJoined():
                if self.processes.joined(event.worker):
                    self.refills.welcome(members.add(event.worker, event.link, event.hello, local=True))
                else:
                    self.commands.append(Disconnect(event.link))
            case e.RemoteArriving():
                for member in self.remote.connected():  # a dead connection shows only on sending
                    members.send(member, m.Ping(tuple(self.rounds.running)))
            case e.RemoteJoined():
                if self.remote.must_wait(event.hello):
                    self.remote.lobby.append(event)
                else:
                    self._admit(event)
                self._follow_remote()
            case e.Garbled():
                if sender := members.on_link(event.link):
                    self.expel(sender, f"sent a malformed message ({event.reason})")
            case e.Disconnected():
                if gone := members.on_link(event.link):
                    self._lose(gone, "lost its connection")
            case e.ProcessStarted():
                self.processes.started(event.worker, event.pid)
            case e.ProcessEnded():
                self._process_ended(event)
            case _:
                raise TypeError(f"the core knows no {type(event).__name__}")

    def tick_remote(self, seconds: float) -> None:
        for member in self.remote.tick(seconds):
            self._lose_silent(member)
        self._follow_remote()
        for member in self.remote.connected():
            if member.has_notice and not (self.remote.awaits_takeover or self.resizes.uses(member.worker)):
                self.members.send(member, m.Dismiss("the others can do without this worker", status=0))
                self._lose(member, "was given notice (SIGTERM), and left when the others could do without it")

    def note_notice(self, member: Incarnation) -> None:
        if member.worker in self.members.local:
            raise m.ProtocolError("a local worker has no grace")
        member.has_notice = True
        self._follow_remote()

    def note_goodbye(self, member: Incarnation, reason: str) -> None:
        if member.worker in self.members.local:
            self.processes.leaving(member.worker)
        self._lose(member, reason)

    def preempt(self, request: e.Preempt) -> None:
        """All of them are gone before any round looks for others to do their work."""
        for worker in self.preemptions.preempt(request):
            fault = Fault(worker, "lost", "was preempted")
            if worker in self.members:
                self._remove(self.members[worker], fault)
            else:
                self.members.record(fault)
        self.rounds.review()

    def expel(self, member: Incarnation, reason: str) -> None:
        self.members.send(member, m.Dismiss(f"the master set this worker aside: it {reason}", status=1))
        if member.worker in self.members.local:
            self.processes.expel(member.worker)
        self._remove(member, Fault(member.worker, "rejected", reason))
        self.rounds.review()

    def _admit(self, joined: e.RemoteJoined) -> None:
        if earlier := self.remote.earlier(joined.hello):
            self._lose(earlier, "lost its connection")
        if (worker := self.remote.seat(joined.hello)) in self.members:
            self._lose_silent(self.members[worker])
        self.refills.welcome(self.members.add(worker, joined.link, joined.hello, local=False))

    def _follow_remote(self) -> None:
        for joined in self.remote.take_lobby():
            self._admit(joined)
        self.remote.unseat_those_with_notice()
        self.resizes.follow(self.remote.roster)

    def _process_ended(self, event: e.ProcessEnded) -> None:
        worker, ending = event.worker, self.processes.ended(event)
        if worker in self.members:
            self._lose(self.members[worker], None if ending.retired else ending.story)
        if ending.crashes >= CRASH_LOOP:
            detail = f"keeps crashing ({ending.crashes} times in a row): it {ending.story}"
            self.members.record(Fault(worker, "crashing", detail))
        self.resizes.note_ending(ending)
        self.preemptions.note_ending(worker)

    def _lose_silent(self, member: Incarnation) -> None:
        self._lose(member, f"was silent for {member.silence:.0f} s")

    def _lose(self, member: Incarnation, story: str | None) -> None:
        """With no story, the worker was let go."""
        self._remove(member, None if story is None else Fault(member.worker, "lost", story))
        self.rounds.review()

    def _remove(self, member: Incarnation, fault: Fault | None) -> None:
        self.members.remove(member)
        self.rounds.forget(member)
        self.refills.forget(member)
        if fault:
            self.members.record(fault)
            self.summings.note_loss(member)
            self.placing.note_loss(member)
            self.resizes.note_loss(member)
