"""scale(), and the roster that follows remote workers."""

from dataclasses import replace

import numpy as np
import pytest
from helpers import PRIME, relative_error
from simulation import EAGER, Simulation
from small_cluster import A, B, multiply, placed, report_of

import lcsud
from lcsud.coding.tolerance import Tolerance
from lcsud.master.core import events as e
from lcsud.protocol import messages as m


def state_of(simulation, stored):
    return simulation.roster, simulation.ask(e.GetPids), stored.layout.roster, stored.counts().storage


def test_a_resize_waits_for_rounds_on_the_old_layout():
    simulation, stored = placed((2, 0, 0))
    simulation.delay(20.0, *range(1, 7))
    old_round, resize = simulation.submit(stored, B), simulation.request(e.Scale, 3)
    simulation.delay(0.0, *range(1, 7))
    simulation.settle(seconds=10)
    assert list(multiply(simulation, stored).download) == [1, 2, 3]
    assert not resize.done and len(simulation.workers) == 6
    simulation.finish(resize)
    assert old_round.done and sorted(simulation.workers) == [1, 2, 3]
    report = report_of(simulation, old_round)
    assert (report.moved, report.groups[4].decoded_from) == (0, (5, 6))
    assert not simulation.faults


def test_when_a_resize_returns_the_workers_hold_just_the_new_layout():
    simulation, stored = placed()
    for size in (9, 4, 6):
        simulation.ask(e.Scale, size)
        storage = stored.counts().storage
        assert sorted(simulation.workers) == list(range(1, size + 1)) and not simulation.endings
        assert storage == simulation.place(A, PRIME, scheme=2).counts().storage
        assert multiply(simulation, stored).moved == 0


def test_a_shrink_that_times_out_changes_nothing():
    simulation, stored = placed(timeout=3)
    before = state_of(simulation, stored)
    simulation.workers[1].frozen = True
    with pytest.raises(lcsud.ClusterError, match="change of size"):
        simulation.ask(e.Scale, 2)
    assert state_of(simulation, stored) == before
    assert multiply(simulation, stored).moved == 0


@pytest.mark.parametrize("how", ["crash", "abandon", "job"])
def test_a_growth_that_fails_changes_nothing(how):
    simulation, stored = placed()
    before, ticket = state_of(simulation, stored), simulation.request(e.Scale, 9)
    simulation.starting[9].frozen = True
    while not simulation.messages(m.Piece) or not simulation.jobs:
        assert simulation.step()
    if how == "crash":
        simulation.kill(9)
    else:
        simulation.feed(
            e.Abandon(ticket) if how == "abandon" else e.JobFailed(simulation.jobs.pop(), MemoryError())
        )
    with pytest.raises(lcsud.ClusterError, match=r"worker 9 did not start|abandoned|out of memory"):
        simulation.finish(ticket)
    simulation.settle(seconds=6)
    assert state_of(simulation, stored) == before
    assert sorted(simulation.workers) == [1, 2, 3, 4, 5, 6] and not simulation.starting


def test_a_size_that_a_matrix_cannot_reach_starts_nobody():
    simulation = Simulation(6, Tolerance(2, 1, 1))
    simulation.place(A, 67, scheme=2)
    assert isinstance(simulation.request(e.Scale, 66).outcome, lcsud.InputError)
    assert not simulation.starting


def test_resizes_take_turns_and_one_in_the_queue_can_be_abandoned():
    simulation, _ = placed()
    tickets = [simulation.request(e.Scale, size) for size in (8, 20, 3, 7)]
    simulation.feed(e.Abandon(tickets[1]))
    assert "abandoned" in str(tickets.pop(1).outcome)
    for ticket in tickets:
        simulation.finish(ticket)
    assert simulation.available() == sorted(simulation.workers) == [1, 2, 3, 4, 5, 6, 7]
    assert not simulation.faults


def test_a_worker_that_is_slow_to_die_is_started_again_if_it_is_wanted_again():
    simulation, _ = placed()
    shrink = simulation.request(e.Scale, 5)
    while not simulation.endings:
        assert simulation.step()
    ending = simulation.endings.pop()
    simulation.finish(shrink)
    simulation.ask(e.Scale, 6)
    simulation.feed(ending)
    simulation.settle(seconds=1)
    assert simulation.available() == [1, 2, 3, 4, 5, 6]


def test_scale_restores_a_worker_whose_death_is_not_noticed_yet():
    simulation, _ = placed()
    simulation.kill(2, noticed=False)
    ending, ticket = simulation.endings.pop(), simulation.request(e.Scale, 6)
    simulation.settle()
    assert not ticket.done
    simulation.feed(ending)
    simulation.finish(ticket)
    assert simulation.available() == sorted(simulation.workers) == [1, 2, 3, 4, 5, 6]


def test_a_matrix_placed_during_a_resize_gets_the_new_layout():
    simulation, _ = placed()
    resize = simulation.request(e.Scale, 8)
    simulation.starting[8].frozen = True
    stored = simulation.place(A, PRIME, scheme=2)
    simulation.starting[8].frozen = False
    simulation.finish(resize)
    report = multiply(simulation, stored)
    assert (len(report.download), report.moved) == (8, 0)


def test_a_slow_worker_holds_up_no_resize():
    simulation, stored = placed(tuning=replace(EAGER, piece_bytes=240))
    simulation.crawling.add(3)
    simulation.ask(e.Scale, 4)
    assert simulation.now < 1.5 and simulation.available() == [1, 2, 4]
    multiply(simulation, stored)
    simulation.settle(seconds=60)
    assert simulation.available() == [1, 2, 3, 4] and not simulation.faults


def test_the_roster_follows_remote_workers():
    simulation, stored = placed(remote=True)
    for _ in range(2):
        simulation.arrive()
    simulation.settle(seconds=1)
    assert simulation.available() == list(range(1, 9))
    simulation.kill(3)
    simulation.workers[5].frozen = True
    simulation.settle(seconds=29)
    assert len(simulation.roster) == 8
    simulation.settle(seconds=33)
    assert simulation.roster == stored.layout.roster == (1, 2, 4, 6, 7, 8)
    simulation.arrive()
    simulation.settle()
    assert list(multiply(simulation, stored).download) == [1, 2, 3, 4, 6, 7, 8]


@pytest.mark.parametrize("noticed", [False, True])
def test_a_remote_worker_that_comes_back_keeps_its_number_and_pieces(noticed):
    simulation, stored = placed(remote=True)
    simulation.kill(2)
    simulation.arrive(simulation.kill(4, noticed))
    simulation.settle()
    assert simulation.available() == [1, 3, 4, 5, 6]
    assert not simulation.messages(m.Piece)
    multiply(simulation, stored)


def test_no_place_is_given_up_while_too_few_workers_are_left():
    simulation, _ = placed(remote=True)
    for worker in range(2, 7):
        simulation.kill(worker)
    simulation.settle(seconds=40)
    simulation.arrive()
    simulation.arrive()
    simulation.settle(seconds=1)
    assert simulation.roster == (1, 2, 3)


@pytest.mark.parametrize("size", [4, 9])
def test_the_layouts_switch_only_when_the_new_pieces_are_there(size):
    simulation, stored = placed()
    simulation.request(e.Scale, size)
    while len(simulation.roster) != size:
        assert simulation.step()
    assert stored.ready == set(simulation.roster)


def test_a_resize_takes_lent_pieces_back():
    simulation, stored = placed((2, 1, 0))
    storage = stored.counts().storage
    simulation.delay(1000.0, 2, 3)
    assert multiply(simulation, stored).moved
    simulation.ask(e.Scale, 6)
    assert stored.counts().storage == storage


def test_a_shrink_is_held_to_the_needs_of_a_matrix_that_is_placed_meanwhile():
    simulation = Simulation(4, Tolerance(2, 1, 1), timeout=3)
    simulation.workers[1].frozen = True
    resize = simulation.request(e.Scale, 2)
    simulation.start_placing(A, PRIME, scheme=2)
    with pytest.raises(lcsud.ClusterError, match="needs 2 workers"):
        simulation.finish(resize)


def test_a_newcomer_that_takes_a_while_to_fill_is_followed_once():
    simulation, stored = placed(remote=True)
    simulation.crawling |= set(range(1, 8))
    simulation.arrive()
    simulation.settle(seconds=10, tick=0.1)
    assert simulation.rosters[-2:] == [(1, 2, 3, 4, 5, 6), (1, 2, 3, 4, 5, 6, 7)]
    assert len(multiply(simulation, stored).download) == 7


def test_newcomers_for_whom_floats_cannot_be_coded_safely_hold_none_of_that_matrix():
    simulation = Simulation(5, Tolerance(2, 2, 1), remote=True)
    floats = np.random.default_rng(0).normal(size=(12, 3))
    delicate, robust = (simulation.place(floats, None, scheme=scheme) for scheme in ("bicec", 2))
    for _ in range(4):
        simulation.arrive()
        simulation.settle()
    for stored, workers in ((delicate, 7), (robust, 9)):
        product, report = simulation.multiply(stored, floats.T)
        assert relative_error(product, floats, floats.T) <= report.error_bound
        holders = [worker for worker, elements in stored.counts().storage.items() if elements]
        assert holders == list(range(1, workers + 1))


def test_a_newcomer_makes_the_master_try_the_other_links():
    simulation, _ = placed(remote=True)
    simulation.feed(e.RemoteArriving())
    assert len(simulation.messages(m.Ping)) == 6


def test_a_slow_newcomer_does_not_keep_a_quick_one_out():
    simulation, stored = placed(remote=True, tuning=replace(EAGER, piece_bytes=240))
    simulation.crawling.add(7)
    simulation.arrive()
    simulation.arrive()
    simulation.settle(seconds=1, tick=0.1)
    assert list(multiply(simulation, stored).download) == [1, 2, 3, 4, 5, 6, 8]
