"""Workers that the user takes away and brings back."""

import pytest
from small_cluster import B, multiply, placed, report_of

from lcsud.coding.errors import ClusterError, InputError
from lcsud.master.core import events as e


def states(simulation):
    return {worker: status.state for worker, status in simulation.ask(e.GetStatuses).items()}


@pytest.mark.parametrize("respawn", [True, False])
def test_a_preempted_worker_stays_away_until_it_is_restored(respawn):
    simulation, stored = placed(respawn=respawn)
    ticket = simulation.submit(stored, B)
    for _ in range(2):
        simulation.ask(e.Preempt, (3,))
    report_of(simulation, ticket)
    simulation.settle(seconds=60)
    report = multiply(simulation, stored)
    assert (list(report.download), report.moved) == ([1, 2, 4, 5, 6], 0)
    assert list(map(str, simulation.faults)) == ["worker 3 was preempted"]
    assert 3 not in simulation.ask(e.GetPids)
    simulation.ask(e.Restore, 3, 60.0)
    assert list(multiply(simulation, stored).download) == [1, 2, 3, 4, 5, 6]


def test_each_state_on_the_way_back():
    simulation, _ = placed()
    simulation.ask(e.Preempt, (3,))
    simulation.kill(4)
    simulation.workers[5].frozen = True
    simulation.settle(seconds=3)
    assert list(states(simulation).values()) == ["ready", "ready", "away", "dead", "frozen", "ready"]
    ticket = simulation.request(e.Restore, 3, 60.0)
    assert states(simulation)[3] == "joining"
    simulation.join(3)
    assert states(simulation)[3] == "filling"
    simulation.finish(ticket)
    assert states(simulation)[3] == "ready"


def test_a_worker_that_comes_and_goes_is_not_said_to_crash():
    simulation, _ = placed(respawn=True)
    for _ in range(5):
        leaving, returning = simulation.request(e.Preempt, (3,)), simulation.request(e.Restore, 3, 60.0)
        simulation.finish(returning)
        assert leaving.done
    assert [fault.kind for fault in simulation.faults] == ["lost"] * 5


def test_scaling_leaves_it_away_unless_its_number_is_given_up():
    simulation, stored = placed(respawn=True)
    simulation.ask(e.Preempt, (6,))
    growing = simulation.request(e.Scale, 8)
    simulation.ask(e.Preempt, (2,))
    simulation.finish(growing)
    assert list(multiply(simulation, stored).download) == [1, 3, 4, 5, 7, 8]
    simulation.ask(e.Scale, 5)
    with pytest.raises(InputError, match="no worker 6 any more"):
        simulation.ask(e.Restore, 6, 60.0)
    simulation.ask(e.Scale, 6)
    assert simulation.available() == [1, 3, 4, 5, 6]


def test_the_wait_for_a_restored_worker_always_ends():
    simulation, _ = placed()
    simulation.ask(e.Preempt, (3,))
    ticket = simulation.request(e.Restore, 3, 60.0)
    simulation.ask(e.Preempt, (3,))
    assert simulation.finish(ticket) is None

    ticket = simulation.request(e.Restore, 3, 60.0)
    simulation.kill(3)
    with pytest.raises(ClusterError, match="restore it again"):
        simulation.finish(ticket)

    ticket = simulation.request(e.Restore, 3, 1.0)
    simulation.starting[3].frozen = True
    with pytest.raises(ClusterError, match="not back after 1 s"):
        simulation.finish(ticket)


@pytest.mark.parametrize("respawn", [True, False])
@pytest.mark.parametrize("way", ["killed", "leaving", "staying"])
def test_restoring_a_worker_that_still_seems_to_run(way, respawn):
    simulation, _ = placed(respawn=respawn)
    pid = simulation.ask(e.GetPids)[3]
    if way == "killed":
        simulation.kill(3, noticed=False)
    elif way == "leaving":
        simulation.give_notice(3)
    simulation.ask(e.Restore, 3, 60.0)
    assert 3 in simulation.workers and 3 in simulation.available()
    assert (simulation.ask(e.GetPids)[3] == pid) == (way == "staying")
