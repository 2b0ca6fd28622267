"""The one door into the core: an event goes in, with the time, and commands come out.

This file only routes. Each part below owns its own fields, and appends to the one list of commands.
"""

from typing import Any

from lcsud.master.core import events as e
from lcsud.master.core.commands import Command, Disconnect, Finish
from lcsud.master.core.deliveries import Deliveries
from lcsud.master.core.jobs import CodePieces, DrawGroups, Job, SearchStorage, Vet
from lcsud.master.core.members.preemptions import Preemptions
from lcsud.master.core.members.processes import CRASH_LOOP, Processes
from lcsud.master.core.members.remote import RemoteWorkers
from lcsud.master.core.members.resizes import Resizes
from lcsud.master.core.members.searches import Searches
from lcsud.master.core.members.status import statuses
from lcsud.master.core.members.waits import Waits
from lcsud.master.core.pieces.feeds import Feeds
from lcsud.master.core.pieces.master_feed import MasterFeed
from lcsud.master.core.pieces.matrix import Counts, PlacedMatrix, Registry
from lcsud.master.core.pieces.placing import Placing
from lcsud.master.core.pieces.refills import Refills
from lcsud.master.core.pieces.summing import Summings
from lcsud.master.core.pieces.worker_feed import WorkerFeed
from lcsud.master.core.reports import Fault
from lcsud.master.core.roster import Incarnation, Members
from lcsud.master.core.rounds.running import Rounds
from lcsud.master.core.settings import Settings
from lcsud.protocol import messages as m

_LONGEST_TICK = 0.5  # more than this was the master's own stall, which is nobody else's fault
_PING = 1.0


class Core:
    """The shell uses `handle` and `alarm_at` alone. The parts are public for `invariants` to read."""

    def __init__(self, settings: Settings) -> None:
        commands: list[Command] = []
        tuning, timeout = settings.tuning, settings.timeout
        self.members = members = Members(settings, commands)
        self.registry = registry = Registry()
        master_feed = MasterFeed(members, tuning, commands)
        self.worker_feed = worker_feed = WorkerFeed(members, registry, tuning, commands)
        self.refills = refills = Refills(members, registry, Feeds(master_feed, worker_feed), tuning)
        self.summings = Summings(members, worker_feed, timeout, commands)
        self.placing = Placing(members, registry, refills, worker_feed, timeout, commands)
        self.rounds = Rounds(members, registry, refills, settings, commands)
        self.processes = processes = Processes(settings.respawn, settings.cores, commands, tuning)
        self._searches = searches = Searches(registry, settings.function_seconds, commands)
        self.resizes = Resizes(
            members, processes, registry, refills, self.rounds.running, searches, timeout, commands
        )
        self._deliveries = Deliveries(
            members,
            registry,
            refills,
            master_feed,
            worker_feed,
            self.summings,
            self.placing,
            self.rounds,
            self.resizes,
        )
        self._waits = Waits(members, refills, self.placing, commands)
        self._preemptions = Preemptions(members, processes, self._waits, commands)
        self._remote = RemoteWorkers(members, settings)
        self._settings, self._commands = settings, commands
        self._since_ping = 0.0

    def handle(self, event: e.Event, now: float) -> list[Command]:
        self.members.now = now
        match event:
            case e.Received():
                self._receive(event, now)
            case e.JobDone():
                self._job_done(event.job, event.outcome)
            case e.Request():
                self._request(event, now)
            case e.Tick():
                self.members.traffic = event.traffic
                self._tick(min(event.seconds, _LONGEST_TICK), now)
            case e.Alarm():
                self.members.traffic = event.traffic
                self.rounds.alarm(now)
                self._deliveries.serve(self.refills.take_interrupted())
            case e.Abandon():
                self._abandon(event.ticket)
            case e.Release():
                self.placing.release(event.matrix_id, "it was abandoned")
            case e.JobFailed():
                self._job_failed(event.job, event.error)
            case _:
                self._membership(event)
        if self.resizes.busy:
            self._advance_resizes()
        if self.placing.waiting:
            self.placing.advance()
        if self.summings.waiting:
            self.summings.advance()
        commands = self._commands.copy()
        self._commands.clear()
        return commands

    @property
    def alarm_at(self) -> float:
        """When an Alarm would have something to do."""
        return 0.0 if self.refills.interrupted else self.rounds.alarm_at()

    def _request(self, request: e.Request, now: float) -> None:
        ticket, members = request.ticket, self.members
        match request:
            case e.Submit():
                self.rounds.submit(request, now)
            case e.Sum():
                self.summings.begin(request)
            case e.Place():
                matrix = PlacedMatrix(request.matrix_id, request.spec, members.roster)
                self.resizes.note_placing(request.spec)
                matrix.prepare_for(self.resizes.next_roster)
                self.placing.begin(ticket, matrix)
            case e.StartWorkers():
                self.resizes.request(ticket, "start", members.roster, set(range(1, self._settings.local + 1)))
            case e.Scale():
                roster = tuple(range(1, request.size + 1))
                self.resizes.request(ticket, "change of size", roster, set(roster))
            case e.AwaitWorkers():
                self._waits.await_workers(request, now)
            case e.AwaitClearLinks():
                self._waits.await_clear_links(request, now)
            case e.Preempt():
                self._preempt(request)
            case e.Restore():
                members.doubt(request.worker, self.rounds.running)
                self._preemptions.restore(request, now)
            case _:
                self._commands.append(Finish(ticket, self._answer(request)))

    def _answer(self, request: e.Request) -> object:
        match request:
            case e.GetPids():
                return self.processes.pids()
            case e.GetAvailable():
                return self._waits.available()
            case e.GetStatuses():
                return statuses(self.members, self.processes, self.refills)
            case e.GetSpecs():
                return [matrix.spec for matrix in self.registry.matrices.values()]
            case e.GetCounts():
                matrix = self.registry.usable(request.matrix_id)
                return matrix.counts() if matrix else Counts(storage={}, encoding={})
            case e.GetProgress():
                return self.worker_feed.share_done(request.matrix_id)
            case e.SetDelay():
                self.members.delays[request.worker] = request.seconds
            case e.SetThrottle():
                self.members.slowdowns[request.worker] = request.factor
            case _:
                raise TypeError(f"the core knows no {type(request).__name__}")
        return None

    def _abandon(self, ticket: Any) -> None:
        self.rounds.abandon(ticket)
        self.summings.abandon(ticket)
        self.placing.abandon(ticket)
        self.resizes.abandon(ticket)
        self._waits.abandon(ticket)

    def _receive(self, event: e.Received, now: float) -> None:
        member = self.members.on_link(event.link)
        if not member:
            return
        is_back = self.members.hear(member)
        try:
            is_news = self._take(member, event.message, now)
        except m.ProtocolError as error:
            self._expel(member, f"sent a malformed message ({error})")
            return
        if type(event.message) is m.Leaving:
            if member.worker in self.members.local:
                self.processes.leaving(member.worker)
            self._lose(member, Fault(member.worker, "lost", event.message.reason))
            return
        if is_back or is_news:
            self.rounds.review()
        self.rounds.dispatcher.serve(member)

    def _take(self, member: Incarnation, message: m.Message | None, now: float) -> bool:
        """Says whether rounds may have been waiting for this."""
        match message:
            case m.Results():
                self.members.acknowledge(member, message.seen)
                self.rounds.accept(member, message, now)
            case m.Heartbeat():
                self.members.acknowledge(member, message.seen)
            case m.Holding():
                self.members.acknowledge(member, message.seen)
                return self.refills.note_holding(member, message)
            case m.Timing():
                self.rounds.note_timing(member, message)
            case m.Progress() | m.HasRead() | m.CannotRead():
                self.worker_feed.note_answer(member, message)
            case m.Leaving() | None:
                pass
            case _:
                raise m.ProtocolError(f"a worker may not send {type(message).__name__} now")
        return False

    def _job_done(self, job: Job, outcome: Any) -> None:
        if isinstance(job, CodePieces):
            self._deliveries.coded(job, outcome)
        elif isinstance(job, Vet):
            self._deliveries.vetted(job, outcome)
        elif isinstance(job, DrawGroups):
            self.rounds.groups_drawn(job, outcome)
        elif isinstance(job, SearchStorage):
            self._searches.end(job, error=None)
        elif verdict := self.rounds.job_done(job, outcome):
            if self.members.on_link(verdict.culprit.link):
                self._expel(verdict.culprit, verdict.reason)
            else:  # whoever has its number now is not to blame
                self.rounds.review()

    def _job_failed(self, job: Job, error: Exception) -> None:
        if isinstance(job, CodePieces):
            self._deliveries.coding_failed(job, error)
        elif isinstance(job, Vet):
            self._deliveries.vetting_failed(job, error)
        elif isinstance(job, DrawGroups):
            self.rounds.groups_drawn(job, error)
        elif isinstance(job, SearchStorage):
            self._searches.end(job, error)
        else:
            self.rounds.job_failed(job.round, error)

    def _membership(self, event: e.Event) -> None:
        members = self.members
        match event:
            case e.LocalJoined():
                if self.processes.joined(event.worker):
                    self.refills.welcome(members.add(event.worker, event.link, local=True))
                else:
                    self._commands.append(Disconnect(event.link))
            case e.RemoteArriving():
                for member in self._remote.connected():  # a dead connection shows only on sending
                    self._ping(member)
            case e.RemoteJoined():
                if earlier := self._remote.earlier(event.name):
                    self._lose(earlier, Fault(earlier.worker, "lost", "lost its connection"))
                self.refills.welcome(self._remote.add(event.name, event.link))
                self.resizes.follow(self._remote.roster)
            case e.Garbled():
                if sender := members.on_link(event.link):
                    self._expel(sender, f"sent a malformed message ({event.reason})")
            case e.Disconnected():
                if gone := members.on_link(event.link):
                    self._lose(gone, Fault(gone.worker, "lost", "lost its connection"))
            case e.ProcessStarted():
                self.processes.started(event.worker, event.pid)
            case e.ProcessEnded():
                self._process_ended(event)
            case _:
                raise TypeError(f"the core knows no {type(event).__name__}")

    def _process_ended(self, event: e.ProcessEnded) -> None:
        worker, ending = event.worker, self.processes.ended(event)
        if worker in self.members:
            self._lose(self.members[worker], None if ending.retired else Fault(worker, "lost", ending.story))
        if ending.crashes >= CRASH_LOOP:
            detail = f"keeps crashing ({ending.crashes} times in a row): it {ending.story}"
            self.members.record(Fault(worker, "crashing", detail))
        self.resizes.note_ending(ending)
        self._preemptions.note_ending(worker)

    def _preempt(self, request: e.Preempt) -> None:
        """All of them are gone before any round looks for others to do their work."""
        for worker in self._preemptions.preempt(request):
            fault = Fault(worker, "lost", "was preempted")
            if worker in self.members:
                self._remove(self.members[worker], fault)
            else:
                self.members.record(fault)
        self.rounds.review()

    def _expel(self, member: Incarnation, reason: str) -> None:
        self.members.send(member, m.Dismiss(f"the master set this worker aside: it {reason}", status=1))
        if member.worker in self.members.local:
            self.processes.expel(member.worker)
        self._lose(member, Fault(member.worker, "rejected", reason))

    def _lose(self, member: Incarnation, fault: Fault | None) -> None:
        self._remove(member, fault)
        self.rounds.review()

    def _remove(self, member: Incarnation, fault: Fault | None) -> None:
        """With no fault, the worker was let go."""
        self.members.remove(member)
        self.rounds.forget(member)
        self.refills.forget(member)
        if fault:
            self.members.record(fault)
            self.summings.note_loss(member)
            self.placing.note_loss(member)
            self.resizes.note_loss(member)

    def _tick(self, seconds: float, now: float) -> None:
        members = self.members
        if members.age(seconds):
            self.rounds.review()
        for fault in self.processes.tick(seconds):
            members.record(fault)
        if self._settings.listens:
            for member in self._remote.long_silent():
                self._lose(member, Fault(member.worker, "lost", f"was silent for {member.silence:.0f} s"))
            self._remote.tick(seconds)
            self._searches.tick(seconds)
            self.resizes.follow(self._remote.roster)
        self.rounds.alarm(now)
        self.rounds.tick(seconds)
        self.summings.tick(seconds)
        self.placing.tick(seconds)
        self.resizes.tick(seconds)
        self.refills.tick(seconds)
        self._waits.advance(now)
        self._since_ping += seconds
        if self._since_ping >= _PING:
            self._since_ping = 0.0
            for member in members:
                # One that is up may be past its budget only because a long upload delays its answer.
                if member.worker in members.up or members.has_room(member):
                    self._ping(member)

    def _ping(self, member: Incarnation) -> None:
        self.members.send(member, m.Ping(tuple(self.rounds.running)))

    def _advance_resizes(self) -> None:
        roster = self.members.roster
        self.resizes.advance()
        if self.members.roster != roster:
            self.rounds.review()
