"""Only the guilty are expelled. The simulation itself fails if an honest worker is."""

import numpy as np
import pytest
from helpers import relative_error
from simulation import Simulation
from small_cluster import B, multiply, placed, report_of

from lcsud.coding.tolerance import Tolerance
from lcsud.master.core import events as e
from lcsud.master.core import jobs
from lcsud.protocol import messages as m


def test_a_replacement_is_not_expelled_for_its_predecessor():
    simulation, stored = placed((2, 0, 1), respawn=True)
    simulation.workers[1].lies = True
    simulation.delay(0.4, *range(2, 7))
    ticket = simulation.submit(stored, B)
    simulation.settle()
    simulation.kill(1)
    simulation.join(1)
    assert report_of(simulation, ticket).rejected == (1,)
    assert [fault.kind for fault in simulation.faults] == ["lost"]
    assert simulation.available() == [1, 2, 3, 4, 5, 6]


def test_a_replacement_may_not_answer_for_its_predecessor():
    simulation, stored = placed((2, 0, 1), respawn=True)
    simulation.delay(0.4, *range(2, 7))
    ticket, first = simulation.submit(stored, B), simulation.workers[1]
    first.read()
    first.work()
    simulation.kill(1)
    simulation.join(1)
    simulation.workers[1].lies, first.outbox[0].seen = True, 0
    simulation.feed(e.Received(simulation.workers[1].link, first.outbox[0]))
    assert "not asked for" in simulation.faults[-1].detail
    report_of(simulation, ticket)


def test_an_underflowing_operand_gets_nobody_expelled():
    x = np.linspace(0, 1, 600)
    A = np.random.default_rng(0).normal(size=(60, 600))
    bumps = np.stack([np.exp(-(((x - centre) / 0.03) ** 2)) for centre in (0, 0.25, 0.5, 0.75, 1)], axis=1)
    simulation = Simulation(6, Tolerance(2, 0, 1))
    stored = simulation.place(A, scheme=3)
    simulation.workers[6].lies = True
    product, report = simulation.multiply(stored, bumps)
    assert relative_error(product, A, bumps) <= report.error_bound
    assert simulation.expelled == [6]


def test_several_liars_are_all_found():
    simulation, stored = placed((2, 0, 3))
    for worker in (1, 4, 5):
        simulation.workers[worker].lies = True
    assert sorted(multiply(simulation, stored).rejected) == sorted(simulation.expelled) == [1, 4, 5]


def test_other_rounds_go_on_during_an_audit():
    simulation, stored = placed((2, 0, 1))
    simulation.workers[2].lies = True
    suspect = simulation.submit(stored, B)
    while not any(isinstance(job, jobs.Audit) for job in simulation.jobs):
        assert simulation.step()
    unfinished, simulation.jobs = simulation.jobs, []
    simulation.kill(2)
    multiply(simulation, stored)
    simulation.settle(seconds=5)
    assert not suspect.done
    simulation.jobs = unfinished
    assert report_of(simulation, suspect).rejected == (2,)


@pytest.mark.parametrize("error", [MemoryError(), ZeroDivisionError("oh")])
def test_a_failure_of_the_masters_arithmetic_fails_that_round_alone(error):
    simulation, stored = placed()
    ticket = simulation.submit(stored, B)
    while not simulation.jobs:
        assert simulation.step()
    simulation.feed(e.JobFailed(simulation.jobs.pop(), error))
    assert isinstance(ticket.outcome, RuntimeError)
    assert ("out of memory" if isinstance(error, MemoryError) else "oh") in str(ticket.outcome)
    multiply(simulation, stored)
    assert not simulation.faults and not simulation.messages(m.Dismiss)


def test_a_round_on_which_every_worker_lies_is_given_up():
    simulation, stored = placed(respawn=True)
    ticket = simulation.submit(stored, B)
    while not ticket.done and len(simulation.expelled) < 40:
        for worker in simulation.workers.values():
            worker.lies = True
        if not simulation.step():
            simulation.tick()
    assert "may be what brings them down" in str(ticket.outcome)
