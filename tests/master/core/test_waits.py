"""wait_for_workers, and who counts as available."""

import pytest
from helpers import PRIME
from simulation import Simulation
from small_cluster import A, placed

import lcsud
from lcsud.coding.tolerance import Tolerance
from lcsud.master.core import events as e


def test_a_wait_ends_when_the_replacement_is_filled():
    simulation, stored = placed(respawn=True)
    simulation.kill(2)
    simulation.ask(e.AwaitWorkers, 6, 30.0)
    assert simulation.now < 0.5 and stored.counts().storage[2]


def test_a_wait_that_times_out_says_who_is_missing():
    simulation = Simulation(20, Tolerance(2, 1, 1))
    for worker in range(1, 16):
        simulation.kill(worker)
    with pytest.raises(
        lcsud.ClusterError, match=r"only 5 of 20 .* worker 12 was killed by SIGKILL; and 3 more"
    ):
        simulation.ask(e.AwaitWorkers, 20, 3.0)
    assert simulation.now == pytest.approx(3, abs=0.11)


def test_a_wait_can_be_abandoned():
    simulation, _ = placed()
    ticket = simulation.request(e.AwaitWorkers, 7, 30.0)
    simulation.feed(e.Abandon(ticket))
    assert "abandoned" in str(ticket.outcome)


def test_a_matrix_that_is_still_being_placed_makes_nobody_unavailable():
    simulation, _ = placed()
    simulation.start_placing(A, PRIME, scheme=2)
    assert simulation.available() == [1, 2, 3, 4, 5, 6]
