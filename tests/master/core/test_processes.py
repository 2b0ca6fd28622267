"""Starting and replacing local processes."""

import numpy as np
import pytest
from small_cluster import multiply, placed

import lcsud
from lcsud.master.core import events as e
from lcsud.master.core.commands import KillProcess, StartProcess
from lcsud.master.core.members.processes import Processes


def times_of_starts(status, count):
    commands, starts, now = [], [], 0.0
    processes = Processes(respawn=True, cores=2, commands=commands)
    processes.want(1)
    while len(starts) < count:
        if commands:
            assert commands.pop() == StartProcess(1)
            starts.append(now)
            processes.ended(e.ProcessEnded(1, status, ""))
        processes.tick(0.01)
        now += 0.01
    return starts


def test_the_wait_before_a_restart_grows():
    assert np.diff(times_of_starts(1, 5)) == pytest.approx([0.01, 0.2, 0.4, 0.8], abs=0.011)


@pytest.mark.parametrize(("status", "longest"), [(1, 10), (-9, 1), (0, 0.01)])
def test_but_only_so_far(status, longest):
    assert np.diff(times_of_starts(status, 12))[-1] == pytest.approx(longest, abs=0.011)


@pytest.mark.parametrize("respawn", [True, False])
def test_one_that_freezes_before_it_has_joined_is_replaced(respawn):
    simulation, stored = placed(respawn=respawn)
    simulation.kill(3)
    ticket = simulation.request(e.Scale, 7)
    simulation.starting[3].frozen = True
    simulation.finish(ticket)
    assert 5 < simulation.now < 6
    assert [(fault.worker, fault.kind) for fault in simulation.faults] == [(3, "lost"), (3, "frozen")]
    assert len(multiply(simulation, stored).download) == 7


def test_one_that_always_does_is_given_longer_each_time_and_then_reported():
    simulation, _ = placed()
    ticket = simulation.request(e.Scale, 7)
    while not ticket.done:
        for worker in simulation.starting.values():
            worker.frozen = True
        if not simulation.step():
            simulation.tick()
    assert isinstance(ticket.outcome, lcsud.ClusterError) and "too long to join" in str(ticket.outcome)
    assert simulation.now == pytest.approx(5 + 10 + 20, abs=1.5)
    assert simulation.faults[-1].kind == "crashing"


def test_a_crowd_that_shares_the_cores_is_given_time_to_start():
    commands = []
    processes = Processes(respawn=True, cores=2, commands=commands)
    processes.want(1)
    processes.joined(1)
    for worker in range(2, 42):
        processes.want(worker)
    assert not any(processes.tick(0.5) for _ in range(190))
    assert sum(len(processes.tick(0.5)) for _ in range(20)) == 40
    assert KillProcess(1) not in commands


@pytest.mark.parametrize(("first_took", "allowed"), [(None, 60), (0.5, 5), (10, 40)])
def test_the_time_allowed_follows_what_the_last_one_took(first_took, allowed):
    processes = Processes(respawn=True, cores=2, commands=[])
    if first_took:
        processes.want(1)
        processes.tick(first_took)
        processes.joined(1)
    processes.want(2)
    assert not processes.tick(allowed - 0.1)
    assert [fault.worker for fault in processes.tick(0.2)] == [2]
    assert not processes.joined(2), "it has been killed, whatever it still says"


@pytest.mark.parametrize(("exits", "seconds"), [(True, 0.5), (False, 2.5)])
def test_one_that_says_goodbye_is_replaced_even_if_it_then_freezes(exits, seconds):
    simulation, _ = placed(respawn=True)
    simulation.give_notice(2, exits)
    simulation.settle(seconds - 0.5)
    assert 2 not in simulation.available()
    simulation.settle(0.5)
    assert 2 in simulation.available()
    assert [str(fault) for fault in simulation.faults] == ["worker 2 was given notice (SIGTERM)"]


@pytest.mark.parametrize(
    ("status", "stderr", "story"),
    [
        (0, "", "was given notice (SIGTERM)"),
        (2, "no disk", "exited with status 2; its last output was: no disk"),
        (-11, "", "was killed by SIGSEGV"),
        (None, "", "could not be started"),
    ],
)
def test_how_a_process_ended(status, stderr, story):
    processes = Processes(respawn=False, cores=2, commands=[])
    processes.want(1)
    assert processes.ended(e.ProcessEnded(1, status, stderr)).story == story


def test_a_death_after_a_good_while_is_no_crash():
    simulation, _ = placed(respawn=True)
    for _ in range(4):
        simulation.settle(seconds=4)
        simulation.kill(1)
    assert {fault.kind for fault in simulation.faults} == {"lost"}
