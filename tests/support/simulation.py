"""The real core, jobs and worker engines, with queues for sockets and a made-up clock.

It stands where the shell does: it feeds the core the events that a Cluster would, and obeys its commands.
Every message goes through the real frames, so each side gets just what it would get from a socket.
"""

import random
import signal
from collections import deque
from dataclasses import replace
from functools import partial
from itertools import count
from typing import NamedTuple

import numpy as np
from shared_files import HANGING, SOUND, SharedFile, WorkersView

from lcsud.client.choosing import Given
from lcsud.client.preparing import make_spec
from lcsud.client.takeover import Claimant
from lcsud.client.trimming import Axes
from lcsud.client.wishes import Wishes
from lcsud.coding.errors import InputError
from lcsud.coding.layout.arrangement import DEFAULT_ARRANGEMENT, Arrangement
from lcsud.coding.numbers.source import InMemory, Source
from lcsud.coding.products import FORWARD, TRANSPOSED
from lcsud.coding.tolerance import Asked
from lcsud.coding.tuning import Tuning
from lcsud.inputs.labels import NO_LABELS
from lcsud.master.core import commands as c
from lcsud.master.core import events as e
from lcsud.master.core import invariants
from lcsud.master.core.core import Core
from lcsud.master.core.jobs import RoundJob
from lcsud.master.core.settings import Settings
from lcsud.master.shell import compute
from lcsud.protocol import frames
from lcsud.protocol import messages as m
from lcsud.worker.engine import Engine
from lcsud.worker.reading import Runner

EAGER = Tuning(tiny_cost=0)
"""Even the tasks of a small matrix are worth cancelling."""


class Wire:
    """One direction of one connection. Its arrays ride in the header, or come in up to so many frames."""

    def __init__(self, rng):
        self._inline, self._frames = rng.choice([0, 1 << 15]), rng.choice([1, 3])
        self._reader = frames.Reader()

    def carry(self, message):
        """What the other side makes of each frame: None, until the last."""
        largest = max((array.nbytes for array in getattr(message, "arrays", ())), default=0)
        writer = frames.Writer(min(frames.MAX_FRAME, largest // self._frames + 1), self._inline)
        return [self._reader.feed(bytes(frame)) for frame in writer.pack(message)]


class Ticket:
    done = False
    outcome = None
    then = staticmethod(lambda: None)
    """What its caller does at once if it succeeds."""


class Sent(NamedTuple):
    at: float
    worker: int
    message: m.Message


class Worker:
    def __init__(self, simulation, name):
        self.name = name
        self.engine = Engine(
            lambda: simulation.now, simulation.cpu_clock, self._begin, simulation.settings.tuning
        )
        self.storage, self.errands, self._simulation = SOUND, [], simulation
        """How it sees shared files, and the steps of its errands."""
        self.inbox, self.outbox = deque(), deque()
        self.link = self.number = None
        self.crawled_at = 0.0
        self.frozen = self.lies = self.is_stuck = self.has_notice = self.is_dead = False
        self.lie, self.lie_grows = 1e3, 1.0
        """What it adds to a float, and by how many times that grows with each message."""

    def hello(self):
        [hello] = self.up.carry(self.engine.hello(str(self.name), f"host of {self.name}", 1))
        return hello

    def read(self):
        message = self.inbox.popleft()
        if not (isinstance(message, m.Work) and not self.inbox and self.engine.answer_at_once(message)):
            self.engine.receive(message)
        self._post()

    def work(self):
        self.engine.step()
        self._post()

    def run_errand(self):
        """One step of the oldest, which then waits for its next turn."""
        steps = self.errands.pop(0)
        if next(steps, "ended") != "ended":
            self.errands.append(steps)
        self.engine.outbox += self.engine.errands.news(self._simulation.now)
        self._post()

    def _begin(self, errand):
        def open_source(description):
            return WorkersView(self._simulation.files[description], self.storage, self.link)

        self.errands.append(Runner(errand).steps(open_source, f"host-{self.number}"))

    def _post(self):
        for message in self.engine.outbox:
            if self.lies and isinstance(message, m.Results):
                wrong = message.arrays[0].copy()
                wrong[-1, -1] = (
                    wrong[-1, -1] + self.lie if wrong.dtype.kind == "f" else int(wrong[-1, -1] == 0)
                )
                message.arrays, self.lie = (wrong, *message.arrays[1:]), self.lie * self.lie_grows
            self.outbox.append(message)
        self.engine.outbox.clear()


class Simulation:
    def __init__(
        self, workers, tolerance, seed=0, timeout=1e9, cores=64, respawn=False, remote=False, tuning=EAGER
    ):
        """A tolerance that is `Asked` grows with the cluster."""
        growing = tolerance if isinstance(tolerance, Asked) else None
        tolerance = growing.on(workers) if growing else tolerance
        self.rng, self._other_rng = random.Random(seed), random.Random(seed)
        self._checks_rng = random.Random(f"checks {seed}")
        self.tolerance = tolerance
        self.settings = Settings(
            workers=workers,
            tolerance=tolerance,
            growing=growing,
            local=0 if remote else workers,
            timeout=timeout,
            respawn=respawn,
            cores=cores,
            listens=remote,
            tuning=tuning,
        )
        self.core = Core(self.settings)
        self.roster = tuple(range(1, workers + 1))
        self.now = self._cpu = 0.0
        self.workers = {}
        """Those that are running and have joined, by number."""
        self.starting = {}
        """Local processes that have not."""
        self.endings = []
        """That the master has yet to notice."""
        self.crawling = set()
        """Workers that read only two messages a second, but never fall silent."""
        self.cpu_step = 0.001
        self.jobs = []
        self.faults, self.expelled, self.sent, self.warnings = [], [], [], []
        self.rosters, self.differences = [], []
        self.files = {}
        """That workers read, by their descriptions."""
        self.meanwhile = lambda: None
        """Is called between the steps that `finish` takes."""
        self._links = {}
        self._numbers = count(1)
        self.finish(self.request(e.StartWorkers))
        for _ in range(workers if remote else 0):
            self.arrive()

    def cpu_clock(self):
        self._cpu += self.cpu_step
        return self._cpu

    # What a user does.

    def request(self, kind, *arguments):
        ticket = Ticket()
        self.feed(kind(ticket, *arguments))
        return ticket

    def ask(self, kind, *arguments):
        return self.finish(self.request(kind, *arguments))

    def available(self):
        return self.ask(e.GetAvailable)

    def delay(self, seconds, *workers):
        for worker in workers:
            self.ask(e.SetDelay, worker, float(seconds))

    def start_placing(self, A, field=None, may_wait=True, **options):
        """The ticket has the core's own record of the matrix, for tests to look at.

        If it may not wait for the workers' first pass over a file of integers, the master makes that.
        """
        number = self._other_rng.getrandbits(63)
        source = A if isinstance(A, Source) else InMemory(A)
        (wishes, settings), brief = self._wishes(**options), self._brief_of(source)
        reading = {"brief": brief, "begin_pass": partial(self.ask, e.Sum, number, brief)} if brief else {}
        reading = reading if may_wait else {"brief": brief}
        seed = self._checks_rng.getrandbits(63)
        spec = make_spec(source, field, self.roster, settings, seed=seed, **reading, **wishes._asdict())
        if isinstance(source, InMemory):  # even one that the core is to take for streamed
            spec.code.encoded.finish_survey()
        ticket = self.request(e.Place, number, spec)
        if spec.brief:
            ticket.then = spec.code.encoded.finish_survey
        ticket.matrix = self.core.registry.matrices[number]
        return ticket

    def place(self, A, field=None, **options):
        ticket = self.start_placing(A, field, **options)
        self.finish(ticket)
        return ticket.matrix

    def place_named(self, name, A, field=None, **options):
        """As `place` does on a new master. `differences` gets the reasons for not taking pieces over."""
        source = A if isinstance(A, Source) else InMemory(A)
        given = Given(source, field, NO_LABELS, Axes.whole(source.shape), self._brief_of(source))
        claimant = Claimant(self.ask, name, given, *self._wishes(**options))
        for left in (leftovers := claimant.inquire()):
            described = claimant.resume(left, self.roster, self._checks_rng.getrandbits(63))
            if not isinstance(described, str):
                self.ask(e.TakeOver, left.matrix_id, described.spec, left.roster, left.places)
                stored = self.core.registry.matrices[left.matrix_id]
                break
            self.differences.append(described)
        else:
            for left in leftovers:
                self.feed(e.Discard(left.matrix_id))
            workers, stored = len(self.roster), self.place(source, field, **options)
            described = claimant.describe(stored.spec, workers)
        self.ask(e.Name, stored.id, described.naming)
        return stored

    def _wishes(self, balance=False, rescue=True, **options):
        asked = {name: options.pop(name, None) for name in DEFAULT_ARRANGEMENT.arguments()}
        settings = replace(self.settings.at_size(len(self.roster)), balance=balance, rescue=rescue)
        return Wishes(arrangement=Arrangement.asked(**asked), **options), settings

    def _brief_of(self, source):
        if not (isinstance(source, SharedFile) and source.brief):
            return None
        self.files[source.brief.description] = source
        return source.brief

    def restart(self, waits=True):
        """The master is killed, with all that was on its way. Returns the remote workers that outlive it."""
        workers = list(self._links.values())
        self.workers, self._links, self.jobs, self.endings = {}, {}, [], []
        self.core = Core(replace(self.settings, follows_another=True))
        self.roster = tuple(range(1, self.settings.workers + 1))
        self.sent.clear()
        starting = self.request(e.StartWorkers)
        if waits:  # for local workers
            self.finish(starting)
        return [worker for worker in workers if not worker.is_dead]

    def submit(self, stored, B, plan=None, transposed=False, kind=None):
        product = stored.spec.products[kind or (TRANSPOSED if transposed else FORWARD)]
        product = product._replace(plan=plan or product.plan)
        lifted = product.plan.factor.lift(B, product.plan.mixes_columns)
        ticket = self.request(e.Submit, stored.id, product, lifted)
        ticket.lower = lifted.lower
        return ticket

    def product(self, ticket):
        outcome = self.finish(ticket)
        return ticket.lower(outcome.array), outcome.tally.report(0, self.now, self.now)

    def multiply(self, stored, B, transposed=False, kind=None):
        return self.product(self.submit(stored, B, transposed=transposed, kind=kind))

    # What befalls workers.

    def kill(self, number, noticed=True):
        """Otherwise the master finds out at some later step."""
        worker = self.workers.pop(number, None) or self.starting.pop(number)
        is_local, worker.is_dead = worker.name == number, True
        self.endings.append(
            e.ProcessEnded(number, -signal.SIGKILL, "") if is_local else e.Disconnected(worker.link)
        )
        if noticed:
            self.feed(self.endings.pop())
        return worker

    def give_notice(self, number, exits=True):
        """SIGTERM to a local worker, which says goodbye."""
        worker = self.workers.pop(number)
        self.feed(e.Received(worker.link, m.Leaving("was given notice (SIGTERM)")))
        if exits:
            self.endings.append(e.ProcessEnded(number, 0, ""))
        else:
            self.starting[number], worker.frozen, worker.is_stuck = worker, True, True

    def give_grace(self, *numbers):
        """SIGTERM to remote workers that work on. `kill` ends the grace."""
        for worker in map(self.workers.get, numbers):
            worker.has_notice = True
            worker.outbox.append(m.Notice(60.0))

    def join(self, number):
        """A local process, once the core has started it."""
        while number not in self.starting:
            self.tick()
        worker = self.starting.pop(number)
        self.feed(e.LocalJoined(self._connect(worker), worker.hello(), number))

    def arrive(self, worker=None):
        """A remote worker: a new one, or one that was cut off."""
        worker = worker or Worker(self, f"remote {next(self._numbers)}")
        worker.has_notice = worker.is_dead = False
        self.feed(e.RemoteArriving())
        self.feed(e.RemoteJoined(self._connect(worker), worker.hello()))
        return worker

    # Letting things happen.

    def finish(self, ticket):
        """Time passes only when nothing else can happen."""
        deadline = self.now + 600
        while not ticket.done:
            assert self.now < deadline, "the request hangs"
            self.meanwhile()
            if not self.step():
                self.tick()
        if isinstance(ticket.outcome, Exception):
            raise ticket.outcome
        return ticket.outcome

    def settle(self, seconds=0.0, tick=0.5):
        deadline = self.now + seconds
        while True:
            while self.step():
                pass
            if self.now >= deadline:
                return
            self.tick(tick)

    def step(self):
        """Let one thing happen, chosen at random from all that could."""
        possible = [(self.run_job, index) for index in range(len(self.jobs))]
        possible += [(self._notice, ending) for ending in self.endings]
        possible += [
            (self.join, number)
            for number, worker in self.starting.items()
            if not (worker.frozen or worker.is_stuck)
        ]
        if self.core.alarm_at <= self.now:
            possible.append((self.feed, e.Alarm()))
        for worker in self.workers.values():
            if worker.outbox:
                possible.append((self.deliver, worker))
            may_read = worker.number not in self.crawling or self.now >= worker.crawled_at + 0.5
            if not worker.frozen and worker.inbox and may_read:
                possible.append((self._read, worker))
            if not worker.frozen and worker.engine.due() <= self.now:
                possible.append((Worker.work, worker))
            if not worker.frozen and worker.errands and worker.storage != HANGING:
                possible.append((Worker.run_errand, worker))
        if possible:
            action, subject = self.rng.choice(possible)
            action(subject)
        return bool(possible)

    def tick(self, seconds=0.1):
        self.now += seconds
        for worker in self.workers.values():
            if not worker.frozen:
                worker.outbox.append(m.Heartbeat(worker.engine.seen))
        self.feed(e.Tick(seconds))

    def deliver(self, worker):
        for message in worker.up.carry(worker.outbox.popleft()):
            self.feed(e.Received(worker.link, message))

    def run_job(self, index):
        with np.errstate(all="ignore"):
            outcome = compute.run(self.jobs.pop(index), self._checks_rng.getrandbits(63))
        if isinstance(outcome, e.JobFailed) and not isinstance(outcome.error, InputError):
            raise outcome.error
        self.feed(outcome)

    def feed(self, event):
        commands = self.core.handle(event, self.now)
        invariants.check(self.core)
        started = [command.worker for command in commands if isinstance(command, c.StartProcess)]
        for command in commands:
            self._obey(command)
        for number in started:
            if number in self.starting:
                self.feed(e.ProcessStarted(number, pid=next(self._numbers)))

    def _read(self, worker):
        worker.crawled_at = self.now
        worker.read()

    def _notice(self, ending):
        self.endings.remove(ending)
        self.feed(ending)

    def _connect(self, worker):
        worker.engine.disconnect()
        worker.inbox.clear()
        worker.outbox.clear()
        worker.link = next(self._numbers)
        worker.down, worker.up = Wire(self._other_rng), Wire(self._other_rng)
        self._links[worker.link] = worker
        return worker.link

    def _obey(self, command):
        match command:
            case c.Send(link, message):
                self._send(link, message)
            case c.Disconnect(link):
                worker = self._links.pop(link)
                if worker.link == link and isinstance(worker.name, str):
                    self.workers = {n: other for n, other in self.workers.items() if other is not worker}
            case c.StartProcess(number):
                assert number not in self.workers.keys() | self.starting.keys()
                self.starting[number] = Worker(self, number)
            case c.KillProcess(number):
                if number in self.workers and number not in self.core.processes.away():
                    assert number not in self.roster or self.workers[number].lies, (
                        "a healthy worker was killed"
                    )
                if number in self.workers or number in self.starting:
                    self.kill(number, noticed=False)
            case c.Finish(ticket, outcome):
                assert not ticket.done, "a request was answered twice"
                ticket.done, ticket.outcome = True, outcome
                if not isinstance(outcome, Exception):
                    ticket.then()
            case c.DropJobs(round):
                self.jobs = [job for job in self.jobs if not isinstance(job, RoundJob) or job.round != round]
            case c.RestSource(source):
                source.rest()
            case c.ReportRoster(roster):
                self.roster = roster
                self.rosters.append(roster)
            case c.ReportFault(fault):
                self.faults.append(fault)
            case c.Warn(text):
                self.warnings.append(text)
            case _:
                self.jobs.append(command)

    def _send(self, link, message):
        worker = self._links[link]
        if isinstance(message, m.Welcome):
            worker.number = message.worker
            self.workers[worker.number] = worker
        if isinstance(message, m.Piece | m.Work):
            unread = sum(m.weight(one) for one in worker.inbox if isinstance(one, m.Piece | m.Work))
            assert unread <= 2 * self.settings.tuning.unread_bytes, "a worker that reads nothing is flooded"
        self.sent.append(Sent(self.now, worker.number, message))
        if isinstance(message, m.Dismiss) and not message.status:
            assert worker.has_notice, "a worker without notice was let go"
        elif isinstance(message, m.Dismiss):
            assert worker.lies, "an honest worker was expelled"
            self.expelled.append(worker.number)
        elif worker.link == link:
            worker.inbox.append(worker.down.carry(message)[-1])

    def messages(self, kind):
        return [(sent.worker, sent.message) for sent in self.sent if isinstance(sent.message, kind)]
