"""The one door into the core: an event goes in, with the time, and commands come out.

This file only routes. Each part below owns its own fields, and appends to the one list of commands.
"""

from typing import Any

from lcsud.master.core import events as e
from lcsud.master.core.commands import Command, Finish
from lcsud.master.core.deliveries import Deliveries
from lcsud.master.core.jobs import CodePieces, DrawGroups, Job, SearchStorage, Vet
from lcsud.master.core.members.inquiries import Inquiries
from lcsud.master.core.members.preemptions import Preemptions
from lcsud.master.core.members.processes import Processes
from lcsud.master.core.members.remote import RemoteWorkers
from lcsud.master.core.members.resizes import Resizes
from lcsud.master.core.members.searches import Searches
from lcsud.master.core.members.status import Statuses
from lcsud.master.core.members.turnover import Turnover
from lcsud.master.core.members.waits import Waits
from lcsud.master.core.pieces.feeds import Feeds
from lcsud.master.core.pieces.health import health
from lcsud.master.core.pieces.master_feed import MasterFeed
from lcsud.master.core.pieces.matrix import Counts, PlacedMatrix, Registry
from lcsud.master.core.pieces.placing import Placing
from lcsud.master.core.pieces.refills import Refills
from lcsud.master.core.pieces.summing import Summings
from lcsud.master.core.pieces.tags import Tags
from lcsud.master.core.pieces.worker_feed import WorkerFeed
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
        self._remote = remote = RemoteWorkers(members, registry, settings)
        self._turnover = Turnover(
            members,
            processes,
            remote,
            self._preemptions,
            self.resizes,
            refills,
            self.summings,
            self.placing,
            self.rounds,
            commands,
        )
        self._tags = Tags(members, registry)
        self._inquiries = Inquiries(members, remote, registry, settings, commands)
        self._statuses = Statuses(members, processes, remote, registry, refills, self.rounds)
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
                self.placing.release(event.matrix_id)
            case e.Discard():
                self._tags.discard(event.matrix_id)
            case e.JobFailed():
                self._job_failed(event.job, event.error)
            case _:
                self._turnover.handle(event)
        if self.resizes.busy:
            self._advance_resizes()
        if self.placing.waiting:
            self.placing.advance()
        if self.summings.waiting:
            self.summings.advance()
        if self._inquiries.waiting:
            self._inquiries.advance()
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
                self.placing.begin(ticket, self._fitted_in(matrix))
            case e.Inquire():
                self._inquiries.begin(request)
            case e.TakeOver():
                self._take_over(request)
            case e.Name():
                self._tags.name(request.matrix_id, request.naming)
                members.doubt_all(self.rounds.running)
                self._waits.await_answers(ticket, now)
            case e.StartWorkers():
                self.resizes.request(ticket, "start", members.roster, set(range(1, self._settings.local + 1)))
            case e.Scale():
                roster = tuple(range(1, request.size + 1))
                self.resizes.request(ticket, "change of size", roster, set(roster))
            case e.AwaitWorkers():
                members.doubt_all(self.rounds.running)
                count = self._remote.all_there_are() if request.count is None else request.count
                self._waits.await_workers(ticket, count, request.seconds, now)
            case e.AwaitClearLinks():
                self._waits.await_clear_links(request, now)
            case e.Preempt():
                self._turnover.preempt(request)
            case e.Restore():
                members.doubt(request.worker, self.rounds.running)
                self._preemptions.restore(request, now)
            case _:
                self._commands.append(Finish(ticket, self._answer(request)))

    def _take_over(self, request: e.TakeOver) -> None:
        """This master may have the matrix already."""
        if not (matrix := self.registry.matrices.get(request.matrix_id)):
            matrix = PlacedMatrix(request.matrix_id, request.spec, self.members.roster)
            matrix.carry_on_from(request.roster or self.members.roster, request.places)
            self.registry.named_before.add(self._fitted_in(matrix).id)
        self.placing.begin(request.ticket, matrix, takes_over=True)

    def _fitted_in(self, matrix: PlacedMatrix) -> PlacedMatrix:
        """A new one joins any change of size that is under way."""
        self.resizes.note_placing(matrix.spec)
        matrix.prepare_for(self.resizes.next_roster)
        return matrix

    def _answer(self, request: e.Request) -> object:
        match request:
            case e.GetPids():
                return self.processes.pids()
            case e.GetAvailable():
                return self._waits.available()
            case e.GetStatuses():
                return self._statuses.brief()
            case e.GetWorkers():
                return self._statuses.full()
            case e.GetSpecs():
                return [matrix.spec for matrix in self.registry.matrices.values()]
            case e.GetCounts():
                matrix = self.registry.usable(request.matrix_id)
                return matrix.counts() if matrix else Counts(storage={}, encoding={})
            case e.GetHealth():
                matrix = self.registry.usable(request.matrix_id)
                return matrix and health(matrix, self.members)
            case e.GetHealths():
                placed = self.registry.matrices.keys() - self.placing.waiting.keys()
                return [health(one, self.members) for one in map(self.registry.usable, placed) if one]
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
        self._inquiries.abandon(ticket)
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
            self._turnover.expel(member, f"sent a malformed message ({error})")
            return
        if type(event.message) is m.Leaving:
            self._turnover.note_goodbye(member, event.message.reason)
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
                self._waits.advance(now)
            case m.Holding():
                self.members.acknowledge(member, message.seen)
                return self.refills.note_holding(member, message)
            case m.Timing():
                self.rounds.note_timing(member, message)
            case m.Progress() | m.HasRead() | m.CannotRead():
                self.worker_feed.note_answer(member, message)
            case m.Found():
                self._inquiries.note(member, message)
            case m.Notice():
                self._turnover.note_notice(member)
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
                self._turnover.expel(verdict.culprit, verdict.reason)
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

    def _tick(self, seconds: float, now: float) -> None:
        members = self.members
        if members.age(seconds):
            self.rounds.review()
        for fault in self.processes.tick(seconds):
            members.record(fault)
        if self._settings.listens:
            self._searches.tick(seconds)
            self._turnover.tick_remote(seconds)
        self.rounds.alarm(now)
        self.rounds.tick(seconds)
        self._inquiries.tick(seconds)
        self.summings.tick(seconds)
        self.placing.tick(seconds)
        self.resizes.tick(seconds)
        self.refills.tick(seconds)
        self._tags.spread()
        self._waits.advance(now)
        self._since_ping += seconds
        if self._since_ping >= _PING:
            self._since_ping = 0.0
            for member in members:
                # One that is up may be past its budget only because a long upload delays its answer.
                if member.worker in members.up or members.has_room(member):
                    members.send(member, m.Ping(tuple(self.rounds.running)))

    def _advance_resizes(self) -> None:
        roster = self.members.roster
        self.resizes.advance()
        if self.members.roster != roster:
            self.rounds.review()
