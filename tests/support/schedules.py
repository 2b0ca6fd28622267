"""Seeded schedules of every kind of fault, through the simulation. Run it for a soak: schedules.py FAULTS"""

import contextlib
import random
import sys
import time
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from itertools import count

import numpy as np
import pytest
from helpers import assert_equal, exact, gram_error, relative_error
from shared_files import BLIND, FLIPPING, HANGING, SOUND, STALE, SharedFile
from simulation import Simulation

from lcsud.coding.codes.folding import Fill
from lcsud.coding.errors import InputError
from lcsud.coding.layout.arrangement import Arrangement
from lcsud.coding.layout.assignments import ASSIGNMENTS
from lcsud.coding.layout.fitting import settle
from lcsud.coding.layout.placements import PLACEMENTS
from lcsud.coding.numbers.entries import Entries
from lcsud.coding.numbers.source import InMemory, SparseSource
from lcsud.coding.products import GRAM, TRANSPOSED
from lcsud.coding.schemes import SCHEMES
from lcsud.coding.tolerance import Tolerance
from lcsud.coding.tuning import Tuning
from lcsud.host.environment import cores
from lcsud.master.core import events as e
from lcsud.protocol import messages as m

BATCH = 100
KINDS = [
    "kill",
    "kill",
    "freeze",
    "thaw",
    "lie",
    "delay",
    "throttle",
    "crawl",
    "notice",
    "garble",
    "resize",
    "time",
    "abandon",
    "job",
    "place",
    "preempt",
    "restore",
    "storage",
]


def tuning_for(rng):
    """Small limits, so that small matrices go through chunking, slicing, cancelling and full budgets."""
    messages = rng.choice([3, 512]) * m.weight(m.Release(0))
    return Tuning(
        tiny_cost=rng.choice([0, 0, 1e9]),
        brief_cost=rng.choice([0, 1e9]),
        small_job=rng.choice([0, 1e9]),
        unread_bytes=messages,
        refill_bytes=messages * 3 // 4,
        acknowledge_bytes=messages // 8,
        piece_bytes=rng.choice([64, 8000]),
        visits=rng.choice([1, 32]),
        forget_seconds=rng.choice([3.0, 30.0]),
        dense_slice=rng.choice([20, 1 << 29]),
        efficient_rows=1,
        sparse_slice=rng.choice([5, 1 << 23]),
        sparse_slab=rng.choice([3, 1 << 17]),
        cached_elements=rng.choice([0, 1 << 17]),
        panel_lines=rng.choice([3, 1 << 15]),
        panel_cuts=rng.choice([2, 128]),
    )


def setting(rng, **cluster):
    scheme = SCHEMES[rng.choice(["1", "2", "3", *["systematic"] * 3, *SCHEMES])]
    workers = rng.randint(1, 7)
    threshold = rng.randint(1, min(3, (workers + 1) // 2 if scheme.plan.coded_factors > 1 else workers))
    room = workers - scheme.redundancy(Tolerance(threshold, 0, 0)).needed
    stragglers = 0 if scheme.plan.fixed_groups else rng.randint(0, min(2, room))
    tolerance = Tolerance(threshold, stragglers, rng.randint(0, room - stragglers))
    simulation = Simulation(
        workers, tolerance, rng.random(), cores=rng.choice([2, 64]), tuning=tuning_for(rng), **cluster
    )
    options = {
        "scheme": scheme.name,
        "balance": rng.random() < 0.2 and scheme.name != "systematic",
        "cancel_spare": rng.random() < 0.9,
        "rescue": rng.random() < 0.8,
        "sparse": rng.random() < 0.3 and Fill.allows(scheme.code),
    }
    return simulation, options | arrangement(rng, scheme, simulation, options["balance"])


def at_random(available, group_size):
    """A user's assignment, which may leave some workers idle."""
    rng = random.Random(str(available))
    return [(rng.random(), rng.sample(available, group_size)) for _ in range(rng.randint(1, 9))]


def arrangement(rng, scheme, simulation, balance):
    """Any that is not refused."""
    while True:
        asked = {"placement": rng.choice(["cyclic", "ring"])}
        if rng.random() < 0.6:
            asked = {
                "placement": rng.choice([None, *PLACEMENTS]),
                "assignment": rng.choice([None, *ASSIGNMENTS, at_random]),
            }
            if rng.random() < 0.3:
                asked["capacity"] = {n: rng.choice([0, 1, 1, rng.random()]) for n in simulation.roster}
            if rng.random() < 0.2:
                asked["speeds"] = {n: rng.uniform(0.1, 1) for n in simulation.roster}
        with contextlib.suppress(InputError):
            settle(
                scheme, Arrangement.asked(**asked), simulation.roster, simulation.tolerance, balance=balance
            )
            return asked


def matrix(rng, field, rows, columns):
    generator = np.random.default_rng(rng.getrandbits(32))
    if field:
        return generator.integers(field, size=(rows, columns))
    return generator.normal(size=(rows, columns))


def matrix_to_place(rng, field, rows, columns):
    """Some real ones are integers, in rows of unlike lengths. `as_floats` gives the option for those."""
    A = matrix(rng, field, rows, columns)
    if field or rng.random() < 0.7:
        return A
    sizes = np.random.default_rng(rng.getrandbits(32)).choice([0, 1, 1, rng.choice([1, 9, 900])], (rows, 1))
    return np.rint(A * sizes).astype(np.int16)


def as_floats(A, field):
    return {"dtype": np.dtype(float)} if A.dtype == np.int16 and not field else {}


def source_of(rng, A, is_sparse):
    """The core treats a matrix differently if reading it may be slow. For a sparse one, A is thinned out."""
    if not is_sparse and rng.random() < 0.4:
        return SharedFile(A, slab_rows=rng.choice([1, 2, 5]), name=f"{rng.random()}.npy")
    if is_sparse:
        generator = np.random.default_rng(rng.getrandbits(32))
        A[generator.random(A.shape) > generator.choice([0, 0.2, 1], size=(len(A), 1))] = 0
        return SparseSource(Entries(A.shape, *np.nonzero(A), A[A != 0]))
    source = InMemory(A)
    source.is_streamed = rng.random() < 0.4
    return source


def submit_any_kind(rng, simulation, stored, A, field):
    """The ticket has the product's kind, and both its factors."""
    kind = rng.choice(sorted(stored.spec.products))
    left = A.T if kind is TRANSPOSED else A
    B = matrix(rng, field, left.shape[1], rng.randint(1, 8))
    ticket = simulation.submit(stored, B, kind=kind)
    ticket.kind, ticket.A, ticket.B = kind, left, B
    return ticket


def check(simulation, ticket, field, subtle_lies=False, worst_bound=1e-7):
    """Returns the round's report."""
    (product, report), A, B = simulation.product(ticket), ticket.A, ticket.B
    error = gram_error if ticket.kind is GRAM else relative_error
    if field:
        assert_equal(product, exact(A.T, exact(A, B), field) if ticket.kind is GRAM else exact(A, B, field))
    elif subtle_lies:  # several wrong entries can hide each other, but by this much only once in 10**10 times
        assert error(product, A, B) <= 1000 * report.tolerance
    else:
        assert error(product, A, B) <= report.error_bound < worst_bound
    return report


class AnyFaults:
    """Requests and faults in any order. Then all is healed, and everything must be as it should."""

    def __init__(self, rng):
        self.rng, self.remote = rng, rng.random() < 0.2
        self.simulation, self.options = setting(rng, respawn=True, remote=self.remote)
        self.field = rng.choice([None, None, None, 3, 65537, 2**31 - 1])
        self.subtle_lies = rng.random() < 0.3
        self.faults = Counter()
        self.tickets, self.placings, self.rounds, self.cut_off = [], [], [], []
        self.excuses = {"may be what brings them down"}

    def run(self):
        rng, simulation = self.rng, self.simulation
        self.place()
        for _ in range(rng.randint(5, 40)):
            for _ in range(rng.randint(0, 25)):
                simulation.step()
            if self.placed() and rng.random() < 0.3:
                self.submit(rng.choice(self.placed()))
            elif self.strike(kind := rng.choice(KINDS)):
                self.faults[kind] += 1
        self.heal()
        last = [self.submit(placing) for placing in self.placed()]
        self.heal()
        self.check_outcomes(last)
        simulation.settle(seconds=6.5)
        if self.remote and set(simulation.roster) - simulation.workers.keys():
            self.heal()  # a change of size that a failed job had put off has made room for a lost worker
            simulation.settle(seconds=6.5)
        self.check_rest()
        return self.faults

    def place(self):
        A = matrix_to_place(self.rng, self.field, self.rng.randint(0, 12), self.rng.randint(1, 9))
        other = {"scheme": self.rng.choice([1, 2, 3, "uncoded", "systematic"])} if self.placings else {}
        other |= as_floats(A, self.field)
        source = source_of(self.rng, A, self.options["sparse"])
        try:
            ticket = self.simulation.start_placing(source, self.field, may_wait=False, **self.options | other)
        except InputError:  # the arrangement does not suit this scheme, or the workers that there are now
            assert self.tickets
            return
        ticket.A = A
        self.placings.append(ticket)
        self.tickets.append(ticket)

    def placed(self):
        return [ticket for ticket in self.placings if ticket.done and ticket.outcome is None]

    def submit(self, placing):
        ticket = submit_any_kind(self.rng, self.simulation, placing.matrix, placing.A, self.field)
        self.rounds.append(ticket)
        self.tickets.append(ticket)
        return ticket

    def strike(self, kind):
        """Says whether that was a fault, and found a victim."""
        rng, simulation = self.rng, self.simulation
        processes = simulation.workers | simulation.starting
        if kind == "time":
            for _ in range(rng.randint(1, 5)):
                simulation.tick(0.5)
            return False
        if kind == "place":
            if len(self.placed()) > 1:
                self.placings.remove(released := rng.choice(self.placed()))
                simulation.feed(e.Release(released.matrix.id))
            else:
                self.place()
            return False
        if kind == "resize":
            if self.remote:
                simulation.arrive(self.cut_off.pop() if self.cut_off and rng.random() < 0.7 else None)
            else:
                self.tickets.append(
                    simulation.request(e.Scale, rng.randint(simulation.tolerance.threshold, 8))
                )
                self.excuses |= {"did not start: it was", "a placed matrix"}
            return True
        if kind in ("preempt", "restore"):
            if not self.remote:
                self.preempt_or_restore(kind, rng.choice(simulation.roster))
            return kind == "preempt" and not self.remote
        if kind == "abandon" and (waiting := [ticket for ticket in self.tickets if not ticket.done]):
            simulation.feed(e.Abandon(rng.choice(waiting)))
            self.excuses.add("abandoned")
            return True
        if kind == "job" and simulation.jobs:
            simulation.feed(e.JobFailed(simulation.jobs.pop(), MemoryError()))
            self.excuses.add("ran out of memory")
            return True
        if kind in ("abandon", "job") or not processes:
            return False
        number = rng.choice(sorted(processes))
        worker = processes[number]
        if kind in ("notice", "garble") and number not in simulation.workers:
            return False
        if kind == "notice" and self.remote:
            simulation.give_grace(number)
        elif kind == "notice":
            simulation.give_notice(number, exits=rng.random() < 0.7)
        elif kind == "garble":
            worker.lies = True
            simulation.feed(e.Garbled(worker.link, "it is not msgpack"))
        elif kind == "kill":
            self.cut_off.append(simulation.kill(number, noticed=rng.random() < 0.5))
        elif kind in ("freeze", "thaw"):
            worker.frozen = kind == "freeze"
        elif kind == "lie":
            # Equal lies can cancel, even if one worker tells both. What is left is as subtle as rounding.
            worker.lies, worker.lie = True, 10 ** rng.uniform(-15, -9) if self.subtle_lies else 1e3 + number
            worker.lie_grows = 1.0 if self.subtle_lies else 1.01
        elif kind == "storage":
            worker.storage = rng.choice([BLIND, STALE, HANGING])
        elif kind == "crawl":
            simulation.crawling.add(number)
        elif kind == "delay":
            simulation.delay(rng.choice([0.05, 3.0]), number)
        else:
            simulation.ask(e.SetThrottle, number, 50.0)
        return kind != "thaw"

    def preempt_or_restore(self, kind, worker):
        request = (e.Preempt, (worker,)) if kind == "preempt" else (e.Restore, worker, 1e9)
        self.tickets.append(self.simulation.request(*request))

    def heal(self):
        simulation = self.simulation
        for worker in sorted(simulation.core.processes.away() & set(simulation.roster)):
            self.preempt_or_restore("restore", worker)
        for worker in (simulation.workers | simulation.starting).values():
            worker.frozen = False
            worker.storage = SOUND if worker.storage == HANGING else worker.storage
        simulation.crawling.clear()
        for _ in range(50_000):
            if simulation.step():
                continue
            if leaving := [number for number, worker in simulation.workers.items() if worker.has_notice]:
                simulation.kill(leaving[0])  # its grace has run out
            elif self.remote and set(simulation.roster) - simulation.workers.keys():
                simulation.arrive()
                simulation.tick()
            elif all(ticket.done for ticket in self.tickets):
                return
            else:
                simulation.tick(0.5)
        pytest.fail("a request hangs")

    def check_outcomes(self, must_succeed):
        for ticket in self.tickets:
            if isinstance(ticket.outcome, Exception):
                assert ticket not in must_succeed, ticket.outcome
                assert any(excuse in str(ticket.outcome) for excuse in self.excuses), ticket.outcome
        worst_bound = 1e-3 if self.options["scheme"] == "bicec" else 1e-7
        for ticket in self.rounds:
            if not isinstance(ticket.outcome, Exception):
                check(self.simulation, ticket, self.field, self.subtle_lies, worst_bound)

    def check_rest(self):
        simulation, core = self.simulation, self.simulation.core
        assert not (core.rounds.running or core.resizes.busy or core.worker_feed._active)
        assert simulation.available() == list(simulation.roster) == sorted(simulation.workers)
        assert self.remote or list(simulation.ask(e.GetPids)) == list(simulation.roster)
        matrices = [placing.matrix for placing in self.placed()]
        assert list(core.registry.matrices.values()) == matrices
        for stored in matrices:
            assert stored.layout.roster == self.workers_for(stored)
            wanted = {n: sum(map(stored.code.elements, stored.wanted(n))) for n in simulation.workers}
            assert stored.counts().storage == wanted
        for worker in simulation.workers.values():
            assert not (worker.engine._jobs or worker.errands or worker.engine.errands._by_number)
            assert worker.engine._shards.keys() == core.registry.matrices.keys()

    def workers_for(self, stored):
        """`scale` refuses more workers than a matrix can be coded for, but remote ones join unasked."""
        roster, why_cannot_code = self.simulation.roster, stored.code.arithmetic.why_cannot_code
        return tuple(n for n in roster if not (self.remote and why_cannot_code(stored.spec.size, n)))


def losses_within_tolerance(rng):
    """Up to U workers die, at any moment of any round, and nothing moves."""
    simulation, options = setting(rng)
    A = matrix(rng, 65537, rng.randint(1, 30), rng.randint(1, 30))
    stored = simulation.place(source_of(rng, A, options["sparse"]), 65537, **options)
    victims = rng.sample(simulation.roster, stored.layout.redundancy.preemptions)
    faults = Counter(kill=len(victims))
    while True:
        ticket = submit_any_kind(rng, simulation, stored, A, 65537)
        for _ in range(rng.randint(0, len(victims))):
            for _ in range(rng.randint(0, 10)):
                simulation.step()
            simulation.kill(victims.pop())
        assert check(simulation, ticket, 65537).moved == 0
        if not victims:
            return faults


def faults_while_reading(rng):
    """Workers are killed, frozen and misled as they sum A and read it. Those that hang never recover."""
    simulation, options = setting(rng, respawn=True)
    field, rows, columns = rng.choice([None, "integer", 65537]), rng.randint(1, 30), rng.randint(1, 9)
    A, faults = matrix_to_place(rng, field and 65537, rows, columns), Counter()
    may_stop = len(simulation.roster) - SCHEMES[options["scheme"]].redundancy(simulation.tolerance).needed
    stoppable = rng.sample(simulation.roster, min(may_stop, len(simulation.roster) // 2))
    storages = [BLIND, STALE, FLIPPING] if len(simulation.roster) > 1 else [BLIND, STALE]

    def strike():
        if faults.total() < 8 and simulation.workers and rng.random() < 0.05:
            number = rng.choice(sorted(simulation.workers))
            kind = rng.choice(["kill", "storage", *(["freeze", "hang"] if number in stoppable else [])])
            if kind == "kill":
                simulation.kill(number, noticed=rng.random() < 0.5)
            elif kind == "freeze":
                simulation.workers[number].frozen = True
            else:
                simulation.workers[number].storage = HANGING if kind == "hang" else rng.choice(storages)
            faults[kind] += 1

    simulation.meanwhile = strike
    source = SharedFile(A, slab_rows=rng.choice([1, 2, 5]))
    options |= {"sparse": False} | as_floats(A, field)
    stored = simulation.place(source, 65537 if field == 65537 else None, **options)
    simulation.meanwhile = lambda: None
    for worker in simulation.workers.values():
        worker.frozen, worker.storage = False, SOUND if worker.storage == HANGING else worker.storage
    for _ in range(3):
        ticket = submit_any_kind(rng, simulation, stored, A, field and 65537)
        if field == "integer":
            product, report = simulation.product(ticket)
            assert_equal(
                product, exact(A.T, exact(A, ticket.B)) if ticket.kind is GRAM else exact(ticket.A, ticket.B)
            )
        else:
            report = check(simulation, ticket, field, worst_bound=1e-3)
        assert not report.rejected, "a piece was coded from the wrong numbers"
    return faults


class SpotDay:
    """Remote workers trickle in, get notice and die, and so does their master. Sometimes A has changed."""

    def __init__(self, rng):
        self.rng, self.faults = rng, Counter()
        self.simulation, self.options = setting(rng, remote=True)
        self.field, self.shape = rng.choice([None, 65537]), (rng.randint(1, 12), rng.randint(1, 9))
        self.A, self.source_seed = matrix_to_place(rng, self.field, *self.shape), rng.random()
        self.away, self.rounds = [], []
        self.place()

    def run(self):
        rng, simulation = self.rng, self.simulation
        for _ in range(rng.randint(3, 12)):
            self.rounds.append(submit_any_kind(rng, simulation, self.stored, self.A, self.field))
            self.go_on()
            kind = rng.choice(["trickle", "grace", "kill", "restart"])
            getattr(self, kind)()
            self.faults[kind] += 1
        self.recover()
        self.rounds.append(submit_any_kind(rng, simulation, self.stored, self.A, self.field))
        self.check_rounds()
        simulation.settle(seconds=12)
        staying = sorted(number for number, worker in simulation.workers.items() if not worker.has_notice)
        assert set(staying) <= set(simulation.available()) and not simulation.core.resizes.busy
        assert all(worker.engine._shards.keys() == {self.stored.id} for worker in simulation.workers.values())
        return self.faults

    def go_on(self):
        for _ in range(self.rng.randint(0, 40)):
            if not self.simulation.step():
                self.simulation.tick()

    def trickle(self):
        """Some have been away since before the last restart, and may hold an older matrix of the name."""
        for _ in range(self.rng.randint(1, 3) if len(self.simulation.workers) < 7 else 0):
            self.simulation.arrive(self.away.pop(0) if self.away and self.rng.random() < 0.5 else None)
            self.go_on()

    def grace(self):
        workers = sorted(self.simulation.workers)
        self.simulation.give_grace(*self.rng.sample(workers, self.rng.randint(0, len(workers))))

    def kill(self):
        if workers := sorted(self.simulation.workers):
            self.away.append(self.simulation.kill(self.rng.choice(workers), noticed=self.rng.random() < 0.5))

    def restart(self):
        rng, simulation = self.rng, self.simulation
        if rng.random() < 0.5:
            self.recover()
            self.check_rounds()
        self.rounds, survivors = [], simulation.restart()
        rng.shuffle(survivors)
        late = survivors[: rng.choice([0, 0, 1, 2])]
        self.away += late
        for worker in survivors[len(late) :] + [None] * rng.randint(0, 2):
            simulation.arrive(worker)
        if rng.random() < 0.25:
            self.A = matrix_to_place(rng, self.field, *self.shape)
        simulation.settle(seconds=1.5)
        self.recover()
        try:
            self.place()
        except InputError:  # the arrangement does not suit the workers that there are now
            self.options = {"scheme": 2, "sparse": self.options["sparse"]}
            self.place()

    def place(self):
        source = source_of(random.Random(self.source_seed), self.A, self.options["sparse"])
        if isinstance(source, InMemory):
            source.is_streamed = False
        source.has_version = self.rng.random() < 0.8
        options = self.options | as_floats(self.A, self.field)
        self.stored = self.simulation.place_named("A", source, self.field, **options)

    def recover(self):
        """Graces run out, and every empty seat is taken."""
        simulation = self.simulation
        for number in [number for number, worker in simulation.workers.items() if worker.has_notice]:
            simulation.kill(number)
        simulation.settle()
        while len(simulation.workers) < max(len(simulation.roster), simulation.settings.workers):
            simulation.arrive()
            simulation.settle(seconds=1.5)

    def check_rounds(self):
        for ticket in self.rounds:
            if not (ticket.done and "brings them down" in str(ticket.outcome)):
                report = check(self.simulation, ticket, self.field, worst_bound=1e-3)
                assert not report.rejected, "pieces of two matrices were mixed"


def spot_day(rng):
    return SpotDay(rng).run()


def run_batch(batch):
    """Returns the faults by kind."""
    faults = Counter()
    for seed in range(batch * BATCH, (batch + 1) * BATCH):
        rng = random.Random(seed)
        try:
            special = {0: losses_within_tolerance, 3: faults_while_reading, 6: spot_day}.get(seed % 7)
            faults += special(rng) if special else AnyFaults(rng).run()
        except BaseException as error:
            error.add_note(f"seed {seed}")
            raise
    return faults


def soak(target):
    faults, batches, began, step = Counter(), count(), time.monotonic(), 10 * cores()
    with ProcessPoolExecutor(cores()) as pool:
        while faults.total() < target:
            faults += sum(pool.map(run_batch, [next(batches) for _ in range(step)]), Counter())
            print(f"{faults.total():,} faults after {time.monotonic() - began:.0f} s", flush=True)
    print(f"{next(batches) * BATCH:,} schedules, all as they should be:", dict(faults.most_common()))


if __name__ == "__main__":
    soak(int(sys.argv[1]))
