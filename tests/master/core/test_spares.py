"""When held spare work is let go. Six workers share two cores, and a task takes 1 ms."""

import pytest
from simulation import EAGER
from small_cluster import B, multiply, placed, report_of

from lcsud.master.core import events as e
from lcsud.protocol import messages as m


def test_it_goes_when_the_early_work_is_overdue_and_not_before():
    simulation, stored = placed(cores=2)
    simulation.delay(1000.0, 3)
    ticket = simulation.submit(stored, B)
    simulation.settle()
    assert not simulation.messages(m.Proceed)
    assert 0.001 < simulation.core.alarm_at < 0.01
    simulation.now = simulation.core.alarm_at
    simulation.settle()
    assert ticket.done


def test_it_goes_at_once_when_an_early_worker_is_lost():
    simulation, stored = placed(cores=2)
    ticket = simulation.submit(stored, B)
    simulation.kill(3)
    report_of(simulation, ticket)
    assert simulation.now == 0


def test_but_not_for_one_that_has_done_its_part():
    simulation, stored = placed(cores=2)
    simulation.delay(1000.0, 3)
    simulation.submit(stored, B)
    simulation.settle()
    simulation.kill(1)
    assert not simulation.messages(m.Proceed)


@pytest.mark.parametrize("seed", range(5))
def test_none_is_held_once_a_result_has_been_rejected(seed):
    simulation, stored = placed(cores=2, seed=seed)
    simulation.workers[3].lies = True
    assert multiply(simulation, stored).rejected == (3,)
    assert simulation.now == 0


def test_none_is_held_for_a_worker_whose_tasks_go_out_after_the_release():
    simulation, stored = placed(cores=2)
    simulation.core.members[4].sent += EAGER.unread_bytes
    simulation.delay(1000.0, 3)
    ticket = simulation.submit(stored, B)
    simulation.settle(seconds=0.1, tick=0.1)
    simulation.core.members[4].sent -= EAGER.unread_bytes
    simulation.feed(e.Received(simulation.workers[4].link, None))
    assert [work.hold for worker, work in simulation.messages(m.Work) if worker == 4] == [False]
    report_of(simulation, ticket)


def test_it_is_held_again_in_every_healthy_round():
    simulation, stored = placed(cores=2)
    for _ in range(3):
        multiply(simulation, stored)
    assert [work.hold for _, work in simulation.messages(m.Work)] == [True] * 18


def test_a_remote_worker_has_cores_of_its_own():
    simulation, stored = placed(cores=2)
    simulation.core.members.local.discard(6)
    multiply(simulation, stored)
    assert [worker for worker, work in simulation.messages(m.Work) if not work.hold] == [6]


def test_a_message_with_no_results_does_no_harm():
    simulation, stored = placed(cores=2)
    ticket = simulation.submit(stored, B)
    simulation.feed(e.Received(simulation.workers[1].link, m.Results(0, 0, (), 0, 0.0, 0.0, 0.0, 0.0, ())))
    report_of(simulation, ticket)
