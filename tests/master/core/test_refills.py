"""Placing, refilling and releasing."""

from dataclasses import replace

import numpy as np
import pytest
from helpers import PRIME, assert_equal, residues, slow
from simulation import EAGER, Simulation
from small_cluster import A, B, multiply, placed, report_of

import lcsud
from lcsud.coding.tolerance import Tolerance
from lcsud.coding.tuning import Tuning
from lcsud.master.core import events as e
from lcsud.master.core.pieces import matrix
from lcsud.protocol import messages as m

SMALL_PIECES = replace(EAGER, piece_bytes=120)


@pytest.mark.parametrize("slow", [{3}, {1, 2, 6}])
def test_slow_workers_are_filled_in_the_background(slow):
    simulation = Simulation(6, Tolerance(2, 1, 1), tuning=SMALL_PIECES)
    simulation.crawling |= slow
    stored = simulation.place(A, PRIME, scheme=2)
    assert 0.5 <= simulation.now < 2, "filling them takes over five seconds"
    assert multiply(simulation, stored).download.keys() == set(range(1, 7)) - slow
    simulation.settle(seconds=60)
    assert len(simulation.available()) == 6 and not simulation.faults


def test_a_placement_waits_where_most_workers_are_slow():
    simulation = Simulation(6, Tolerance(2, 1, 1), tuning=SMALL_PIECES)
    simulation.crawling |= {3, 4, 5, 6}
    simulation.place(A, PRIME, scheme=1)
    assert simulation.now > 5 and len(simulation.available()) == 6


def test_the_longer_the_others_took_the_longer_the_last_is_given():
    simulation = Simulation(6, Tolerance(2, 1, 1), tuning=SMALL_PIECES)
    simulation.crawling |= set(range(1, 7))
    ticket = simulation.start_placing(A, PRIME, scheme=1)
    for _ in range(6):
        simulation.settle(seconds=0.5)
        simulation.workers[6].crawled_at = simulation.now + 0.2  # it loses these turns
    simulation.finish(ticket)
    assert len(simulation.available()) == 6


def test_a_worker_that_waits_for_the_master_is_not_slow():
    simulation = Simulation(6, Tolerance(2, 1, 1))
    ticket = simulation.start_placing(A, PRIME, scheme=1)
    while not simulation.jobs:
        assert simulation.step()
    unfinished = simulation.jobs.pop()
    simulation.settle(seconds=5)
    assert not ticket.done
    simulation.jobs.append(unfinished)
    simulation.finish(ticket)


@pytest.mark.parametrize("how", ["abandon", "job", "timeout"])
def test_a_placement_that_fails_leaves_nothing_behind(how):
    simulation = Simulation(6, Tolerance(2, 1, 1), timeout=2)
    ticket = simulation.start_placing(A, PRIME, scheme=2)
    while not (simulation.messages(m.Piece) and simulation.jobs):
        assert simulation.step()
    for worker in simulation.workers.values():
        worker.frozen = True
    if how != "timeout":
        simulation.feed(
            e.Abandon(ticket) if how == "abandon" else e.JobFailed(simulation.jobs.pop(), MemoryError())
        )
    with pytest.raises(
        lcsud.ClusterError, match="placement failed.*" + {"job": "memory", "timeout": "waited"}.get(how, how)
    ):
        simulation.finish(ticket)
    for worker in simulation.workers.values():
        worker.frozen = False
    simulation.settle()
    assert not simulation.ask(e.GetSpecs)
    assert not any(worker.engine._shards for worker in simulation.workers.values())


def test_a_refill_that_fails_is_reported_and_tried_again():
    simulation, stored = placed(respawn=True)
    simulation.kill(4)
    simulation.join(4)
    while not simulation.jobs:
        assert simulation.step()
    simulation.feed(e.JobFailed(simulation.jobs.pop(), MemoryError()))
    assert "worker 4" in simulation.warnings[0]
    assert 4 not in multiply(simulation, stored).download
    simulation.settle(seconds=4)
    assert 4 not in simulation.available()
    simulation.settle(seconds=2)
    assert 4 in multiply(simulation, stored).download


def test_a_matrix_is_released_after_its_rounds():
    simulation, stored = placed()
    ticket = simulation.submit(stored, B)
    simulation.feed(e.Release(stored.id))
    assert "released" in str(simulation.submit(stored, B).outcome)
    assert not simulation.messages(m.Release)
    report_of(simulation, ticket)
    assert len(simulation.messages(m.Release)) == 6


def test_a_frozen_workers_backlog_does_not_grow_with_matrices_that_come_and_go():
    simulation, _ = placed()
    simulation.workers[3].frozen = True
    simulation.settle(seconds=2)
    queued = len(simulation.workers[3].inbox)
    for _ in range(20):
        simulation.feed(e.Release(simulation.place(A, PRIME, scheme=2).id))
    assert len(simulation.workers[3].inbox) == queued


def test_lent_pieces_stay_while_workers_are_missing_and_go_when_they_are_back():
    simulation, stored = placed()
    before = stored.counts().storage
    simulation.workers[2].frozen = simulation.workers[5].frozen = True
    simulation.settle(seconds=2)
    assert multiply(simulation, stored).moved > 0
    simulation.settle(seconds=10)
    assert multiply(simulation, stored).moved == 0
    simulation.workers[2].frozen = simulation.workers[5].frozen = False
    simulation.settle(seconds=1)
    assert stored.counts().storage == before


def test_no_event_costs_more_for_there_being_many_matrices(monkeypatch):
    simulation, first = placed(respawn=True)
    monkeypatch.setattr("simulation.invariants.check", lambda core: None)  # which does go through them all
    last = [simulation.place(np.ones((4, 2)), scheme=2) for _ in range(400)][-1]
    looks, worst, target, handle = [], [0], matrix.PlacedMatrix._target, simulation.core.handle
    monkeypatch.setattr(
        matrix.PlacedMatrix, "_target", lambda *arguments: looks.append(1) or target(*arguments)
    )

    def counted(event, now):
        looks.clear()
        commands = handle(event, now)
        worst[0] = max(worst[0], len(looks) + len(commands))
        return commands

    simulation.core.handle = counted
    simulation.kill(3)
    simulation.join(3)
    multiply(simulation, first)
    simulation.settle()
    assert last.counts().storage[3] and simulation.now < 0.5
    assert worst[0] < 100


@pytest.mark.parametrize("joined", [False, True])
def test_a_matrix_that_a_round_waits_for_is_refilled_first(joined):
    simulation, _ = placed(respawn=True, tuning=Tuning(refill_bytes=4 * m.weight(m.Release(0))))
    last = [simulation.place(A, PRIME, scheme=2) for _ in range(40)][-1]
    for worker in range(1, 7):
        simulation.kill(worker)
    for worker in range(1, 7) if joined else ():
        simulation.join(worker)
    simulation.sent.clear()
    multiply(simulation, last)
    assert len({piece.matrix_id for _, piece in simulation.messages(m.Piece)}) < 20


def jobs_left_undone(simulation):
    """Everything else that can happen does."""
    unfinished = []
    while simulation.step():
        unfinished += simulation.jobs
        simulation.jobs.clear()
    return unfinished


def test_time_spent_waiting_for_the_master_counts_as_time_taken():
    simulation = Simulation(6, Tolerance(2, 1, 1))
    ticket = simulation.start_placing(A, PRIME, scheme=1)
    unfinished = jobs_left_undone(simulation)
    simulation.settle(seconds=3)
    simulation.jobs += unfinished
    simulation.crawling.add(6)
    simulation.workers[6].crawled_at = simulation.now + 0.5
    simulation.finish(ticket)
    assert len(simulation.available()) == 6


def fail_the_next_job(simulation):
    while not simulation.jobs:
        assert simulation.step()
    simulation.feed(e.JobFailed(simulation.jobs.pop(), MemoryError()))


def test_a_round_does_without_a_piece_that_fails_if_it_can():
    simulation, stored = placed()
    simulation.kill(2)
    simulation.kill(5)
    ticket = simulation.submit(stored, B)
    fail_the_next_job(simulation)
    assert report_of(simulation, ticket).moved == 0


def test_a_piece_that_fails_for_a_round_fails_nothing_else():
    simulation, stored = placed((2, 1, 0))
    simulation.kill(2)
    simulation.kill(3)
    simulation.kill(4)
    first, second = simulation.submit(stored, B), simulation.submit(stored, B)
    fail_the_next_job(simulation)
    assert "out of memory" in str(first.outcome)
    report_of(simulation, second)
    assert simulation.now == 0 and not simulation.warnings


def test_a_matrix_can_be_released_while_its_refill_is_put_off():
    simulation, stored = placed(respawn=True)
    simulation.kill(4)
    simulation.join(4)
    fail_the_next_job(simulation)
    simulation.feed(e.Release(stored.id))
    simulation.settle(seconds=6)
    assert len(simulation.available()) == 6


@pytest.mark.parametrize("victims", [(), (1,)])
def test_a_long_backlog_goes_on_without_waiting_for_a_tick(victims):
    simulation, _ = placed(scheme=1, tuning=Tuning(visits=1))
    for _ in range(20):
        simulation.place(A, PRIME, scheme=1)
    resize = simulation.request(e.Scale, 5)
    assert simulation.core.alarm_at == 0
    for worker in victims:
        simulation.kill(worker)
    assert all(member in list(simulation.core.members) for member in simulation.core.refills.interrupted)
    simulation.finish(resize)
    assert simulation.now == 0


def test_a_piece_that_fails_does_not_stop_the_rest_of_the_backlog():
    simulation, first = placed(respawn=True)
    second = simulation.place(A, PRIME, scheme=2)
    simulation.kill(4)
    simulation.join(4)
    [job] = jobs_left_undone(simulation)
    simulation.feed(e.JobFailed(job, MemoryError()))
    simulation.settle()
    assert [4 in stored.ready for stored in (first, second)].count(True) == 1


def test_the_next_piece_is_coded_without_waiting_for_the_last_to_be_confirmed():
    simulation = Simulation(1, Tolerance(1, 0, 0), tuning=SMALL_PIECES)
    simulation.start_placing(A, PRIME, scheme=2)
    jobs = jobs_left_undone(simulation)
    simulation.workers[1].frozen, simulation.jobs = True, jobs
    simulation.settle()
    assert len(simulation.messages(m.Piece)) == len(A)


@pytest.mark.parametrize("scheme", [2, *slow(3)])
def test_an_unequal_placement_takes_few_messages_for_each_worker(scheme):
    """It has hundreds of segments, where the ring has one for each worker."""
    A, B = residues((1200, 300, 2), 251)
    simulation = Simulation(16, Tolerance(4, 2, 3))
    stored = simulation.place(A, 251, scheme=scheme, speeds={1: 1.1})
    assert len(stored.layout.placement.edges) > 100
    assert len(simulation.messages(m.Piece)) <= 3 * 16
    assert_equal(simulation.multiply(stored, B)[0], A @ B % 251)
