"""Seeded schedules of every kind of fault through the I/O-free core, with invariants checked at each step."""

import random

import numpy as np
import pytest
from helpers import assert_equal, exact, relative_error
from simulation import Simulation

from lcsud.coding import spans
from lcsud.coding.schemes import SCHEMES
from lcsud.coding.tolerance import Tolerance
from lcsud.master import members, placed, round
from lcsud.protocol import messages
from lcsud.worker import job

BATCHES, BATCH = 24, 100


def setting(rng, monkeypatch):
    """Small limits, so that small matrices go through chunking, slicing, cancelling and full budgets."""
    monkeypatch.setattr(placed, "PIECE_ELEMENTS", rng.choice([8, 1000]))
    monkeypatch.setattr(round, "_TINY", rng.choice([0, 0, 1e9]))
    monkeypatch.setattr(round, "_BRIEF", rng.choice([0, 1e9]))
    monkeypatch.setattr(job, "_SLICE", rng.choice([20, 1 << 29]))
    monkeypatch.setattr(job, "_EFFICIENT_ROWS", 1)
    charge = rng.choice([16 << 10, 3 << 20])
    for module in (members, messages):
        monkeypatch.setattr(module, "weight", lambda message: charge if hasattr(message, "arrays") else 1)
    scheme = rng.choice(["1", "2", "3", *SCHEMES])
    workers = rng.randint(1, 7)
    threshold = rng.randint(1, min(3, workers))
    stragglers = 0 if SCHEMES[scheme].rigid else rng.randint(0, min(2, workers - threshold))
    tolerance = Tolerance(threshold, stragglers, rng.randint(0, workers - threshold - stragglers))
    simulation = Simulation(workers, tolerance, rng.random(), cores=rng.choice([2, 64]))
    options = {"scheme": scheme, "placement": rng.choice(["cyclic", "ring"]), "balance": rng.random() < 0.2}
    return simulation, options


def matrix(rng, field, rows, columns):
    generator = np.random.default_rng(rng.getrandbits(32))
    return (
        generator.integers(field, size=(rows, columns)) if field else generator.normal(size=(rows, columns))
    )


def strike(simulation, rng):
    core, number = simulation.core, rng.randint(1, 8)
    worker = simulation.workers.get(number)
    kind = rng.choice(["kill", "kill", "freeze", "thaw", "lie", "delay", "throttle", "resize", "time"])
    if kind == "resize":
        return simulation.request(
            lambda ticket: core.resize(
                ticket, tuple(range(1, rng.randint(simulation.tolerance.threshold, 8) + 1))
            )
        )
    if kind == "time":
        for _ in range(rng.randint(1, 5)):
            simulation.tick(0.5)
    elif worker is None:
        simulation.join(number)
    elif kind == "kill":
        simulation.kill(number)
    elif kind in ("freeze", "thaw"):
        worker.frozen = kind == "freeze"
    elif kind == "lie":
        worker.lies = True
        simulation.once_lied |= {number}
    elif kind == "delay":
        core.members.delays[number] = rng.choice([0.0, 0.05, 3.0])
    else:
        core.members.slowdowns[number] = rng.choice([1.0, 50.0])
    return None


def heal(simulation, tickets):
    for worker in simulation.workers.values():
        worker.frozen = False
    for _ in range(20_000):
        for number in set(simulation.core.roster) - simulation.workers.keys():
            simulation.join(number)
        if not simulation.step():
            if all(ticket.done for ticket in tickets):
                return
            simulation.tick(0.5)
    pytest.fail("a request hangs")


def check(product, report, A, B, field):
    if field:
        assert_equal(product, exact(A, B, field))
    else:
        assert relative_error(product, A, B) <= report.error_bound < 1e-9


def any_faults(rng, monkeypatch):
    simulation, options = setting(rng, monkeypatch)
    field = rng.choice([None, None, 65537, 2**31 - 1])
    A = matrix(rng, field, rng.randint(0, 12), rng.randint(1, 9))
    placing = simulation.start_placing(A, field, **options)
    tickets, rounds = [placing], []
    for _ in range(rng.randint(5, 25)):
        for _ in range(rng.randint(0, 25)):
            simulation.step()
        if placing.done and rng.random() < 0.3:
            B = matrix(rng, field, A.shape[1], rng.randint(1, 8))
            rounds.append((B, simulation.submit(placing.outcome, B)))
        elif ticket := strike(simulation, rng):
            tickets.append(ticket)
    heal(simulation, tickets + [ticket for _, ticket in rounds])
    stored = simulation.finish(placing)
    B = matrix(rng, field, A.shape[1], 3)
    rounds.append((B, simulation.submit(stored, B)))
    heal(simulation, [rounds[-1][1]])
    for ticket in tickets:
        simulation.finish(ticket)
    for B, ticket in rounds:
        check(*simulation.product(ticket), A, B, field)

    simulation.settle(seconds=6.5)
    assert not simulation.core.rounds
    assert simulation.core.available() == list(simulation.core.roster)
    assert stored.layout.roster == simulation.core.roster
    width = stored.scheme.shard_shape[1 - stored.scheme.axis]
    assert stored.elements == {n: spans.size(stored.wanted(n)) * width for n in simulation.workers}
    assert all(worker.engine.due() == float("inf") for worker in simulation.workers.values())


def losses_within_tolerance(rng, monkeypatch):
    """Up to U workers die, at any moment of any round, and nothing moves."""
    simulation, options = setting(rng, monkeypatch)
    A = matrix(rng, 65537, rng.randint(1, 30), rng.randint(1, 30))
    stored = simulation.place(A, 65537, **options)
    victims = rng.sample(simulation.core.roster, stored.layout.tolerance.preemptions)
    while True:
        B = matrix(rng, 65537, A.shape[1], rng.randint(1, 8))
        ticket = simulation.submit(stored, B)
        for _ in range(rng.randint(0, len(victims))):
            for _ in range(rng.randint(0, 10)):
                simulation.step()
            simulation.kill(victims.pop())
        product, report = simulation.product(ticket)
        check(product, report, A, B, 65537)
        assert report.moved == 0
        if not victims:
            return


@pytest.mark.parametrize("batch", range(BATCHES))
def test_schedules(batch, monkeypatch):
    for seed in range(batch * BATCH, (batch + 1) * BATCH):
        try:
            (any_faults if seed % 6 else losses_within_tolerance)(random.Random(seed), monkeypatch)
        except BaseException as error:
            error.add_note(f"seed {seed}")
            raise
