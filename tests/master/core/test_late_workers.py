"""Rounds that more workers are late for than the code tolerates."""

import numpy as np
import pytest
from helpers import PRIME, assert_equal, exact
from simulation import Simulation
from small_cluster import A, B, multiply, placed, report_of

from lcsud.coding.tolerance import Tolerance
from lcsud.master.core import events as e
from lcsud.protocol import messages as m


def seconds_of_round(simulation, stored):
    began = simulation.now
    multiply(simulation, stored)
    return simulation.now - began


def test_each_rescue_waits_twice_as_long_as_the_last():
    simulation, stored = placed((1, 0, 0), "uncoded")
    simulation.delay(100.0, 1)
    ticket = simulation.submit(stored, B)
    simulation.settle()
    simulation.delay(100.0, *range(1, 7))  # so every helper is late too
    simulation.settle(seconds=20, tick=0.01)
    times = sorted({sent.at for sent in simulation.sent if isinstance(sent.message, m.Work)})
    assert np.diff(times) == pytest.approx([0.5, 1, 2, 4, 8], abs=0.011)
    assert len(report_of(simulation, ticket).groups[0].workers) == 6


def test_a_round_that_has_taken_long_is_given_twice_as_long_again():
    simulation, stored = placed((1, 0, 0), "uncoded")
    simulation.delay(3.0, *range(2, 7))
    simulation.delay(1000.0, 1)
    simulation.submit(stored, B)
    simulation.settle(seconds=10, tick=0.01)
    rescue = [sent.at for sent in simulation.sent if isinstance(sent.message, m.Work)][6]
    assert rescue == pytest.approx(9, abs=0.05)


@pytest.mark.parametrize("cores", [2, 64])
@pytest.mark.parametrize(
    ("tolerance", "scheme", "late"),
    [((2, 1, 1), scheme, (2, 3)) for scheme in (1, 2, 3)]
    + [
        ((2, 0, 1), 2, (4,)),
        ((2, 0, 2), 3, (3, 4)),
        ((2, 0, 1), "yang-matmul", (4,)),
        ((2, 1, 1), "uncoded", (1,)),
    ],
)
def test_workers_that_stay_late_are_waited_for_once_and_used_again_when_they_recover(
    tolerance, scheme, late, cores
):
    simulation, stored = placed(tolerance, scheme, cores=cores)
    storage = stored.counts().storage
    simulation.delay(1000.0, *late)
    assert 0.5 <= seconds_of_round(simulation, stored) < 2
    multiply(simulation, stored)
    for _ in range(5):
        simulation.settle(seconds=2)
        began, report = simulation.now, multiply(simulation, stored)
        assert (simulation.now, report.moved) == (began, 0)

    simulation.delay(0.0, *late)
    for _ in range(30):
        report = multiply(simulation, stored)
    assert {len(group.workers) for group in report.groups} == {stored.spec.redundancy.group_size}
    assert len(report.groups) == 6 and all(report.download.values())
    simulation.settle(seconds=6)
    assert stored.counts().storage == storage


def test_an_answer_that_comes_after_the_rescue_does_not_count_as_punctual():
    simulation, stored = placed((2, 0, 0))
    simulation.delay(0.8, 4)
    ticket = simulation.submit(stored, B)
    simulation.settle()
    simulation.delay(1000.0, 1, 2, 3, 5, 6)  # the helpers lose the race
    assert 4 in {worker for group in report_of(simulation, ticket).groups for worker in group.decoded_from}
    simulation.delay(0.0, 1, 2, 3, 5, 6)
    assert seconds_of_round(simulation, stored) == 0


def test_a_replacement_is_not_taken_for_late():
    simulation, stored = placed((2, 0, 0), respawn=True)
    simulation.delay(1000.0, 4)
    multiply(simulation, stored)
    simulation.delay(0.0, 4)
    simulation.kill(4)
    simulation.settle(seconds=1)
    assert {len(group.workers) for group in multiply(simulation, stored).groups} == {2}


def test_workers_that_were_told_to_wait_are_not_taken_for_late():
    simulation, stored = placed(cores=2)
    simulation.delay(1000.0, 3)
    simulation.cpu_step = 100.0  # so that the held work is far from due
    assert {len(group.workers) for group in multiply(simulation, stored).groups} == {3}
    assert simulation.now < 1 and not simulation.core.rounds.histories[stored].punctuality.late


def test_the_masters_own_slowness_makes_nobody_late():
    simulation, stored = placed(scheme="zhong2024")
    ticket = simulation.submit(stored, B)
    for _ in range(10):  # with the job for the operands left undone
        simulation.feed(e.Tick(0.15))
    assert {len(group.workers) for group in report_of(simulation, ticket).groups} == {3}


def test_released_spare_work_is_given_its_own_time():
    simulation, stored = placed(cores=2)
    simulation.cpu_step = 100.0
    simulation.delay(1000.0, 3)
    simulation.submit(stored, B)
    simulation.settle()
    simulation.workers[4].frozen = simulation.workers[5].frozen = True
    simulation.settle(seconds=0.9, tick=0.1)
    assert simulation.messages(m.Proceed) and len(simulation.messages(m.Work)) == 6


def test_every_rescued_round_says_so():
    simulation, stored = placed((2, 0, 1))
    assert multiply(simulation, stored).rescued == ()
    simulation.delay(3.0, 4)
    assert [multiply(simulation, stored).rescued for _ in range(3)] == [(4,)] * 3


@pytest.mark.parametrize("cores", [2, 64])
@pytest.mark.parametrize(
    ("stragglers", "delays", "seconds"),
    [
        (0, {4: 3}, 3),
        (1, {4: 3}, 0),
        (1, {1: 3, 4: 5}, 0),  # they share no group
        (1, {3: 3, 4: 5}, 3),
        (2, {3: 9, 4: 5, 5: 7}, 5),
    ],
)
def test_without_rescue_each_group_waits_for_its_own_workers(stragglers, delays, seconds, cores):
    simulation = Simulation(6, Tolerance(2, stragglers, 1), cores=cores)
    stored = simulation.place(A, PRIME, scheme=2, rescue=False)
    for worker, delay in delays.items():
        simulation.delay(float(delay), worker)
    for _ in range(2):
        began, report = simulation.now, multiply(simulation, stored)
        assert simulation.now - began == pytest.approx(seconds, abs=0.11)
        assert {len(group.workers) for group in report.groups} == {2 + stragglers}
        assert (report.rescued, report.moved) == ((), 0)
    assert not any(work.hold for _, work in simulation.messages(m.Work))


def test_without_rescue_the_dead_and_the_frozen_are_still_made_up_for():
    simulation = Simulation(6, Tolerance(2, 0, 2))
    stored = simulation.place(A, PRIME, scheme=2, rescue=False)
    simulation.workers[5].frozen = True
    ticket = simulation.submit(stored, B)
    simulation.kill(2)
    assert report_of(simulation, ticket).rescued == ()


@pytest.mark.parametrize(
    ("rescue", "late", "waits", "rescued"),
    [(False, (3,), False, ()), (False, (2, 5), True, ()), (True, (2, 5), False, (2, 5))],
)
def test_in_a_transposed_round_standing_in_for_more_than_s_is_a_rescue(rescue, late, waits, rescued):
    simulation = Simulation(6, Tolerance(2, 1, 1))
    stored = simulation.place(A, PRIME, scheme=2, rescue=rescue)
    simulation.delay(3.0, *late)
    for _ in range(2):
        began, (product, report) = simulation.now, simulation.multiply(stored, A[:, :2], transposed=True)
        assert_equal(product, exact(A.T, A[:, :2], PRIME))
        assert (simulation.now - began >= 3, report.rescued) == (waits, rescued)
