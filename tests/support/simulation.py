"""The real core and real worker engines, joined by queues instead of sockets, on a made-up clock."""

import random
from collections import deque

import numpy as np

from lcsud.coding import spans
from lcsud.master.commands import Expel, Finish, Send
from lcsud.master.core import Core
from lcsud.master.reports import Fault
from lcsud.protocol import messages as m
from lcsud.recipes import make_recipe
from lcsud.worker.engine import Engine


class Ticket:
    done = False
    outcome = None


class Worker:
    def __init__(self, simulation):
        self.engine = Engine(lambda: simulation.now, simulation.cpu_clock)
        self.inbox, self.outbox = deque(), deque()
        self.frozen = self.lies = False

    def read(self):
        message = self.inbox.popleft()
        if not (isinstance(message, m.Work) and not self.inbox and self.engine.answer_at_once(message)):
            self.engine.receive(message)
        self._post()

    def work(self):
        self.engine.step()
        self._post()

    def _post(self):
        for message in self.engine.outbox:
            if self.lies and isinstance(message, m.Results):
                wrong = message.arrays[0].copy()
                wrong[-1, -1] = wrong[-1, -1] + 1e3 if wrong.dtype.kind == "f" else int(wrong[-1, -1] == 0)
                message.arrays = (wrong, *message.arrays[1:])
            self.outbox.append(message)
        self.engine.outbox.clear()


class Simulation:
    def __init__(self, workers, tolerance, seed=0, timeout=1e9, cores=64):
        self.rng = random.Random(seed)
        self.tolerance = tolerance
        self.core = Core(tuple(range(1, workers + 1)), timeout, cores)
        self.now = self._cpu = 0.0
        self.workers = {}
        self.expelled = []
        self.sent = []
        for number in self.core.roster:
            self.join(number)

    def cpu_clock(self):
        self._cpu += 0.001
        return self._cpu

    def join(self, number):
        self.workers[number] = Worker(self)
        self.core.joined(number, local=True)
        self._obey()

    def kill(self, number):
        del self.workers[number]
        self.core.left(number, Fault(number, "lost", "was killed"))
        self._obey()

    def request(self, action):
        ticket = Ticket()
        action(ticket)
        self._obey()
        return ticket

    def start_placing(self, A, field=None, **options):
        recipe = make_recipe(A, field, self.core.roster, self.tolerance, **options)
        return self.request(lambda ticket: self.core.place(ticket, recipe))

    def place(self, A, field=None, **options):
        return self.finish(self.start_placing(A, field, **options))

    def submit(self, placed, B):
        lifted = placed.scheme.matrix.lift(B, placed.scheme.mixes_columns)
        ticket = self.request(lambda ticket: self.core.submit(ticket, placed, lifted, self.now))
        ticket.lower = lifted.lower
        return ticket

    def product(self, ticket):
        coded, tally = self.finish(ticket)
        return ticket.lower(coded), tally.report(0, self.now, self.now)

    def multiply(self, placed, B):
        return self.product(self.submit(placed, B))

    def finish(self, ticket):
        """Time passes only when nothing else can happen."""
        deadline = self.now + 600
        while not ticket.done:
            assert self.now < deadline, "the request hangs"
            if not self.step():
                self.tick()
        if isinstance(ticket.outcome, Exception):
            raise ticket.outcome
        return ticket.outcome

    def settle(self, seconds=0.0):
        deadline = self.now + seconds
        while True:
            while self.step():
                pass
            if self.now >= deadline:
                return
            self.tick(0.5)

    def step(self):
        """Let one thing happen, chosen at random from all that could."""
        possible = []
        for number, worker in self.workers.items():
            if worker.outbox:
                possible.append((self._deliver, number))
            if not worker.frozen and worker.inbox:
                possible.append((Worker.read, worker))
            if not worker.frozen and worker.engine.due() <= self.now:
                possible.append((Worker.work, worker))
        if possible:
            action, subject = self.rng.choice(possible)
            action(subject)
        return bool(possible)

    def tick(self, seconds=0.1):
        self.now += seconds
        for worker in self.workers.values():
            if not worker.frozen:
                worker.outbox.append(m.Heartbeat(worker.engine.seen))
        self.core.idle(self.now)
        self.core.tick(seconds)
        self._obey()

    def _deliver(self, number):
        with np.errstate(all="ignore"):
            self.core.received(number, self.workers[number].outbox.popleft(), self.now)
        self._obey()

    def _obey(self):
        for command in self.core.commands:
            if isinstance(command, Send):
                self.sent.append(command)
                if command.worker in self.workers:
                    self.workers[command.worker].inbox.append(command.message)
            elif isinstance(command, Expel):
                assert self.workers.pop(command.worker).lies or command.worker in self.once_lied
                self.expelled.append(command.worker)
            elif isinstance(command, Finish):
                assert not command.ticket.done, "a request was answered twice"
                command.ticket.done, command.ticket.outcome = True, command.outcome
        self.core.commands.clear()
        self._check_invariants()

    once_lied = frozenset()
    """A replacement can be blamed for what its predecessor sent in the same round."""

    def _check_invariants(self):
        members = self.core.members
        connected = set(members.connected())
        assert members.up <= connected == self.workers.keys()
        assert all(0 <= members.unread(worker) <= 4 * m.BUDGET for worker in connected)
        for matrix in self.core.matrices.values():
            assert matrix.ready <= matrix.sent.keys() <= connected
        for round in self.core.rounds.values():
            scheme = round.matrix.scheme
            assert round.matrix.number in self.core.matrices
            if round.planned:
                tiles = [group.outline.span for group in round.groups.values()]
                assert len(spans.union(tiles)) == 1
                assert spans.size(tiles) == spans.size(spans.union(tiles))
            for group in round.groups.values():
                assert group.owing <= connected
                assert group.owing.isdisjoint(group.results)
                assert len(group.decoded_from) == scheme.threshold * (len(group.results) >= scheme.threshold)
            for worker, orders in round.unsent.items():
                assert all(worker in round.groups[outline.number].owing for outline in orders.groups)
