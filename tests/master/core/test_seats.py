"""Remote workers that trickle in, replace others, or get notice."""

from dataclasses import replace
from itertools import combinations

import numpy as np
import pytest
from helpers import PRIME, assert_equal, exact
from shared_files import HANGING, SharedFile
from simulation import EAGER, Simulation
from small_cluster import A, B, multiply, placed, report_of

import lcsud
from lcsud.coding.schemes import SCHEMES
from lcsud.coding.tolerance import Asked, Tolerance
from lcsud.master.core import events as e
from lcsud.protocol import messages as m

SMALL_PIECES = replace(EAGER, piece_bytes=960)


def spare(simulation, stored):
    return simulation.ask(e.GetHealth, stored.id).spare


def test_workers_that_trickle_in_come_into_use_while_more_keep_joining():
    simulation, stored = placed(remote=True, tuning=SMALL_PIECES)
    simulation.crawling.update(range(1, 40))
    for _ in range(20):
        simulation.arrive()
        simulation.settle(seconds=0.5, tick=0.1)
    waiting = simulation.ask(e.GetWorkers)[26]
    assert (waiting.state, waiting.filled) == ("filling", 0)
    assert len(multiply(simulation, stored).download) > 6
    simulation.crawling.clear()
    simulation.settle(seconds=3)
    assert simulation.available() == list(range(1, 27))


def test_workers_that_join_together_cost_one_change_of_size():
    simulation, _ = placed(remote=True)
    for _ in range(4):
        simulation.arrive()
    simulation.settle()
    assert list(map(len, simulation.rosters[-2:])) == [6, 10]


def test_a_newcomer_whose_storage_hangs_keeps_no_later_one_out():
    simulation = Simulation(2, Tolerance(2, 0, 0), remote=True)
    stored = simulation.place(SharedFile(A, 5), PRIME, scheme=2)
    for _ in range(3):
        simulation.arrive().storage = HANGING
    simulation.settle(seconds=2, tick=0.1)
    for _ in range(2):
        simulation.arrive()
    simulation.settle(seconds=30)
    assert list(multiply(simulation, stored).download) == [1, 2, 6, 7]


def test_replacements_take_the_empty_seats_and_not_the_lowest_numbers():
    simulation = Simulation(8, Tolerance(2, 1, 1), remote=True)
    stored = simulation.place(A, PRIME, scheme=2)
    for worker in (1, 2, 3, 4):
        simulation.kill(worker)
    simulation.settle(seconds=31)
    for worker in (5, 6, 7, 8):
        simulation.kill(worker)
    for _ in range(4):
        simulation.arrive()
    simulation.ask(e.AwaitWorkers, 4, 5.0)
    assert simulation.roster == (5, 6, 7, 8) and spare(simulation, stored) == 2
    assert multiply(simulation, stored).moved == 0


def test_a_worker_whose_seat_was_given_up_comes_back_to_an_empty_one():
    simulation, _ = placed(remote=True)
    first = simulation.kill(1)
    simulation.settle(seconds=31)
    simulation.kill(4)
    assert simulation.arrive(first).number == 4


@pytest.mark.parametrize("seconds", [0.2, 3.0], ids=["before its silence is noticed", "after"])
def test_a_host_that_vanishes_is_replaced_without_waiting_for_its_seat_to_be_given_up(seconds):
    simulation, stored = placed(remote=True)
    simulation.workers[2].frozen = True
    simulation.settle(seconds, tick=0.1)
    simulation.arrive()
    simulation.settle(seconds=3, tick=0.1)
    assert len(simulation.available()) == len(simulation.roster) == 6 and spare(simulation, stored) == 2
    assert "was silent" in simulation.faults[-1].detail


def test_a_wait_lasts_until_replacements_have_their_pieces_even_if_rounds_would_use_them():
    simulation, stored = placed(remote=True, tuning=SMALL_PIECES)
    for worker in range(1, 6):
        simulation.kill(worker)
        simulation.crawling.add(simulation.arrive().number)
    with pytest.raises(lcsud.ClusterError, match=r"only 1 of 6 .* worker 1 is still getting its pieces"):
        simulation.ask(e.AwaitWorkers, 6, 1.2)
    assert len(simulation.available()) == 6
    simulation.ask(e.AwaitWorkers, 6, 60.0)
    assert spare(simulation, stored) == 2


def test_a_wait_does_not_count_a_worker_whose_death_is_not_known_yet():
    simulation, stored = placed(respawn=True)
    simulation.kill(2, noticed=False)
    ending, wait = simulation.endings.pop(), simulation.request(e.AwaitWorkers, 6, 30.0)
    simulation.settle(seconds=0.5)
    assert not wait.done
    simulation.feed(ending)
    simulation.finish(wait)
    assert spare(simulation, stored) == 2


@pytest.mark.parametrize("scheme", [1, 2, 3, "systematic", "replicated", "dual2"])
def test_a_matrix_placed_on_one_worker_gains_tolerance_as_others_join(scheme):
    simulation = Simulation(1, Asked(), remote=True)
    stored = simulation.place(A, PRIME, scheme=scheme)
    assert (
        spare(simulation, stored) == 0
        and not simulation.finish(simulation.submit(stored, B)).tally.short_of_slack
    )
    for _ in range(3):
        simulation.arrive()
    simulation.settle(seconds=1)
    assert stored.layout.redundancy == (1, 1, 1)
    assert simulation.place(A, PRIME, scheme=2).layout.redundancy == (2, 1, 1)
    simulation.kill(1)
    simulation.workers[2].frozen = True
    assert multiply(simulation, stored).moved == 0


def test_what_the_user_asked_for_is_kept_while_the_defaults_grow():
    simulation = Simulation(3, Asked(preemptions=1), remote=True)
    stored = simulation.place(A, PRIME, scheme=2)
    assert stored.layout.redundancy == (2, 0, 1)
    simulation.arrive()
    simulation.settle(seconds=1)
    assert stored.layout.redundancy == (2, 1, 1)


@pytest.mark.parametrize("is_read_by_workers", [False, True])
@pytest.mark.parametrize("scheme", [2, 3, "systematic", 1])
def test_four_of_six_get_notice_and_no_round_waits_for_a_piece(scheme, is_read_by_workers):
    simulation = Simulation(6, Tolerance(2, 1, 1), remote=True, tuning=SMALL_PIECES)
    stored = simulation.place(SharedFile(A, 5) if is_read_by_workers else A, PRIME, scheme=scheme)
    simulation.settle(seconds=1)
    simulation.give_grace(1, 2, 4, 5)
    while len(simulation.workers) > 2:
        ticket = simulation.submit(stored, B)
        simulation.tick()
        assert report_of(simulation, ticket).moved == 0 and simulation.now < 30
    assert multiply(simulation, stored).moved == 0 and simulation.roster == (3, 6)
    assert ["could do without it" in fault.detail for fault in simulation.faults] == [True] * 4


def test_a_worker_with_notice_waits_for_even_the_slowest_of_the_rest():
    simulation, stored = placed(remote=True, tuning=replace(EAGER, piece_bytes=240))
    simulation.crawling.add(6)
    simulation.give_grace(1, 2)
    while 1 in simulation.workers:
        simulation.settle(seconds=0.1, tick=0.1)
    assert simulation.now > 2 and stored.ready == {3, 4, 5, 6}


def test_notice_does_not_wait_for_a_growth_that_is_under_way():
    simulation, _ = placed(remote=True, tuning=replace(EAGER, piece_bytes=240))
    simulation.crawling.update(range(1, 8))
    simulation.arrive()
    simulation.settle(seconds=0.5, tick=0.1)
    simulation.give_grace(1)
    simulation.settle(seconds=60)
    assert simulation.rosters[-2:] == [(1, 2, 3, 4, 5, 6), (2, 3, 4, 5, 6, 7)]


def test_workers_with_notice_work_on_until_enough_others_have_come():
    simulation, stored = placed(remote=True)
    simulation.give_grace(1, 2, 3, 4, 5)
    simulation.settle(seconds=10)
    assert len(multiply(simulation, stored).download) == 6
    assert [one.state for one in simulation.ask(e.GetWorkers).values()] == ["leaving"] * 5 + ["ready"]
    simulation.arrive()
    simulation.settle(seconds=1)
    assert sorted(simulation.workers) == [6, 7] and multiply(simulation, stored).moved == 0


def test_a_worker_with_notice_stays_for_a_round_that_it_is_part_of():
    simulation, stored = placed((2, 0, 0), remote=True)
    simulation.delay(5.0, *range(1, 7))
    ticket = simulation.submit(stored, B)
    simulation.give_grace(1)
    simulation.settle(seconds=0.4, tick=0.1)
    assert 1 in simulation.workers and 1 not in simulation.roster
    report_of(simulation, ticket)
    simulation.settle(seconds=1)
    assert 1 not in simulation.workers


def test_with_nothing_placed_a_worker_with_notice_goes_at_once():
    simulation = Simulation(1, Tolerance(1, 0, 0), remote=True)
    simulation.give_grace(1)
    simulation.settle(seconds=0.1, tick=0.1)
    assert [message.status for _, message in simulation.messages(m.Dismiss)] == [0]


@pytest.mark.parametrize("scheme", SCHEMES)
def test_just_so_many_losses_are_tolerated_as_is_said(scheme):
    """With the source gone, any so many leave a product, and some choice of one more does not."""

    def survives(lost):
        tolerance = Tolerance(2, 0 if SCHEMES[scheme].plan.fixed_groups else 1, 1)
        simulation, source = Simulation(5, tolerance, timeout=2), SharedFile(A[:20, :10], 5)
        source.brief = None
        stored = simulation.place(source, PRIME, scheme=scheme)
        stored.code.encoded.finish_survey()
        source.is_gone, said = True, spare(simulation, stored)
        for worker in lost:
            simulation.kill(worker)
        try:
            product, _ = simulation.multiply(stored, B[:10])
        except lcsud.ClusterError:
            assert spare(simulation, stored) < 0
            return said, False
        assert_equal(product, exact(source.array, B[:10], PRIME))
        return said, True

    said, _ = survives([])
    assert all(survives(lost)[1] for lost in combinations(range(1, 6), said))
    assert not all(survives(lost)[1] for lost in combinations(range(1, 6), said + 1))


def test_an_empty_matrix_tolerates_the_loss_of_all_but_l_workers():
    simulation = Simulation(6, Tolerance(2, 1, 1))
    assert spare(simulation, simulation.place(np.zeros((0, 3)), scheme=2)) == 4
