"""What the core makes of slow links, and of where a round's time went."""

from dataclasses import replace

import pytest
from helpers import PRIME, exact, residues
from simulation import Simulation
from small_cluster import B, multiply, placed, report_of

from lcsud.coding.tolerance import Tolerance
from lcsud.master.core import events as e
from lcsud.master.core.rounds.tasks import LOST
from lcsud.protocol import messages as m


def run_jobs(simulation):
    while simulation.jobs:
        simulation.run_job(0)


def pass_time(simulation, seconds, traffic):
    """All workers are alive, but nothing of theirs is read or delivered."""
    for _ in range(round(10 * seconds)):
        simulation.now += 0.1
        for worker in simulation.workers.values():
            simulation.feed(e.Received(worker.link, None))
        run_jobs(simulation)
        simulation.feed(e.Tick(0.1, traffic))


@pytest.mark.parametrize("is_on_the_link", [False, True])
def test_nobody_is_rescued_from_a_slow_link(is_on_the_link):
    simulation, stored = placed(scheme=1)
    simulation.submit(stored, B[:, :1])
    pass_time(simulation, 5, e.Traffic({0} if is_on_the_link else {77}, set()))
    assert (len(simulation.messages(m.Work)) == 3) == is_on_the_link


@pytest.mark.parametrize("is_on_the_link", [False, True])
def test_nobody_stands_in_for_a_term_on_a_slow_link(is_on_the_link):
    simulation, stored = placed()
    simulation.workers[3].frozen = True
    simulation.submit(stored, residues((1, 60, 2))[1], transposed=True)
    simulation.settle()
    simulation.sent.clear()
    simulation.now = simulation.core.alarm_at
    simulation.feed(e.Alarm(e.Traffic({0} if is_on_the_link else set(), set())))
    run_jobs(simulation)
    assert bool(simulation.messages(m.Work)) != is_on_the_link
    assert not is_on_the_link or simulation.now < simulation.core.alarm_at < simulation.now + 1


@pytest.mark.parametrize("is_on_the_link", [False, True])
def test_placing_waits_for_pieces_that_are_on_a_slow_link(is_on_the_link):
    simulation = Simulation(6, Tolerance(2, 1, 1))
    simulation.workers[3].frozen = True
    ticket = simulation.start_placing(residues((60, 30, 1))[0], PRIME, scheme=2)
    simulation.settle()
    pass_time(simulation, 5, e.Traffic(set(), {simulation.workers[3].link} if is_on_the_link else set()))
    assert ticket.done != is_on_the_link


@pytest.mark.parametrize("remote", [False, True])
def test_a_rounds_time_follows_the_last_result_that_it_needed(remote):
    """One worker, on whose way each stage takes a known time. Another host's clock is not believed."""
    simulation = Simulation(1, Tolerance(1, 0, 0), remote=remote)
    A, B = residues((9, 3, 2))
    stored, worker = simulation.place(A, PRIME, scheme=2), simulation.workers[1]
    simulation.settle()
    began, ticket = simulation.now, simulation.submit(stored, B)
    worker.read()
    worker.work()
    clock = 1000 * remote + began
    worker.outbox[0] = replace(worker.outbox[0], read_at=clock + 3, sent_at=clock + 10, seconds=5.0)
    simulation.now = began + 11
    outcome = simulation.finish(ticket)
    assert (ticket.lower(outcome.array) == exact(A, B, PRIME)).all()
    parts = outcome.tally.report(began - 0.25, began + 13, began + 13.5).breakdown
    assert 0 < parts["check"] < 2 and parts.pop("check") + parts.pop("decoding") == pytest.approx(2)
    download, upload = (1, 3) if remote else (3, 1)  # B has a third as many elements as the product
    assert parts == pytest.approx(
        {"download": download, "computing": 5, "waiting": 2, "upload": upload, "copying": 0.75}
    )


def test_a_delay_counts_as_waiting():
    simulation, stored = placed((2, 0, 0))
    simulation.delay(0.3, 4)
    assert multiply(simulation, stored).breakdown["waiting"] == pytest.approx(0.3, abs=0.11)


def test_workers_that_leave_together_are_not_recruited_for_each_other():
    simulation, stored = placed((2, 0, 2))
    ticket = simulation.submit(stored, B)
    leaving = simulation.request(e.Preempt, (2, 3, 4))
    [round] = simulation.core.rounds.running.values()
    lost = [task for own in round.tasks.values() for task in own.values() if task.state is LOST]
    assert len(lost) == 3 * 2 and round.queues
    simulation.finish(leaving)
    assert simulation.ask(e.GetPids).keys() == {1, 5, 6} and len(simulation.faults) == 3
    report_of(simulation, ticket)
