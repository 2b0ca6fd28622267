import pytest
from small_cluster import B, placed

from lcsud.master.core import invariants
from lcsud.master.core.rounds import tasks


def test_a_task_cannot_leave_its_table():
    task = tasks.Task(step=None, owner=None, place=1, point=1)
    task.send(held=True, cancellable=True)
    task.become(tasks.LOST)
    with pytest.raises(RuntimeError, match="lost cannot become done"):
        task.become(tasks.DONE)


@pytest.mark.parametrize("state", [tasks.QUEUED, tasks.HELD, tasks.DONE])
def test_the_invariants_notice_a_state_that_does_not_fit_the_round(state):
    simulation, stored = placed()
    simulation.submit(stored, B)
    [round] = simulation.core.rounds.running.values()
    round.groups[0].tasks[1].state = state
    with pytest.raises(AssertionError):
        invariants.check(simulation.core)
