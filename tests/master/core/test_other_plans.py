"""What BICEC, the hierarchical assignment and given speeds ask of the core."""

from fractions import Fraction

import numpy as np
import pytest
from helpers import PRIME
from simulation import Simulation
from small_cluster import A, B, multiply, placed, report_of

import lcsud
from lcsud.client.preparing import make_spec
from lcsud.coding.layout.arrangement import Arrangement
from lcsud.coding.numbers.source import InMemory
from lcsud.coding.tolerance import Redundancy, Tolerance
from lcsud.coding.tuning import Tuning
from lcsud.master.core import events as e
from lcsud.master.core.settings import Settings
from lcsud.protocol import messages as m

BLOCK = len(A) // 30 * B.shape[1]
"""The elements of one of BICEC's results."""

ONE_AT_A_TIME = Tuning(tiny_cost=0, brief_cost=0)


def simulated(*arguments, **options):
    """Each result comes by itself."""
    return Simulation(*arguments, **options, tuning=ONE_AT_A_TIME)


def throttled(simulation, **slowdowns):
    """Then a task takes simulated time: a second, unless the worker is named."""
    for worker in simulation.roster:
        simulation.ask(e.SetThrottle, worker, 1000.0 * slowdowns.get(f"w{worker}", 1))


def test_bicec_takes_as_much_from_each_worker_as_it_has_time_for():
    simulation, stored = placed(scheme="bicec", tuning=ONE_AT_A_TIME)
    throttled(simulation, w4=100, w5=2, w6=2)
    [group] = (report := multiply(simulation, stored)).groups
    assert (group.workers, group.decoded_from) == ((1, 2, 3, 4, 5, 6), (1, 2, 3, 5, 6))
    done = [report.upload[worker] // BLOCK for worker in simulation.roster]
    assert set(done[:3]) <= {7, 8} and done[3] == 0 and set(done[4:]) <= {3, 4}
    assert {work.early for _, work in simulation.messages(m.Work)} == {5}


def test_bicec_never_assigns_again_and_needs_only_two_workers():
    simulation, stored = placed(scheme="bicec", tuning=ONE_AT_A_TIME)
    multiply(simulation, stored)
    ticket = simulation.submit(stored, B)
    for worker in (1, 2, 4, 6):
        simulation.kill(worker)
    assert report_of(simulation, ticket).upload == {1: 0, 2: 0, 3: 15 * BLOCK, 4: 0, 5: 15 * BLOCK, 6: 0}
    assert len(simulation.messages(m.Work)) == 12
    report = multiply(simulation, stored)
    assert (report.waste, report.moved) == (0, 0)


def test_a_replacement_does_only_the_points_that_its_predecessor_left():
    simulation = simulated(2, Tolerance(2, 0, 0), respawn=True)
    stored = simulation.place(A, PRIME, scheme="bicec")
    throttled(simulation)
    ticket = simulation.submit(stored, B)
    simulation.settle(seconds=2.5, tick=0.1)
    simulation.kill(1)
    report_of(simulation, ticket)
    first, again = ([task.step for task in work.tasks] for n, work in simulation.messages(m.Work) if n == 1)
    assert (first, again) == ([0, 1, 2, 3, 4], [2, 3, 4])


@pytest.mark.parametrize(("rows", "points"), [(4, 2), (31, 8), (90, 15), (1001, 15)])
def test_bicec_has_no_more_points_than_the_rows_can_fill(rows, points):
    stored = simulated(6, Tolerance(2, 1, 1)).place(np.ones((rows, 2), int), PRIME, scheme="bicec")
    assert stored.code.points == points and max(stored.counts().storage.values()) <= 9 / 8 * rows


def test_bicec_in_floats_suits_the_highest_number_among_its_workers():
    spec = make_spec(
        InMemory(A / PRIME),
        None,
        (1, 2, 15, 16),
        Settings(workers=6, tolerance=Tolerance(2, 1, 1)),
        scheme="bicec",
    )
    assert spec.layout((1, 2, 15, 16)).roster == (1, 2, 15, 16)


def test_auto_keeps_to_capacities_on_a_roster_with_gaps():
    roster, asked = (1, 2, 3, 38, 39, 40), Arrangement.asked(capacity={39: 0.1})
    spec = make_spec(
        InMemory(A),
        PRIME,
        roster,
        Settings(workers=6, tolerance=Tolerance(2, 1, 1)),
        scheme="auto",
        arrangement=asked,
    )
    assert spec.layout(roster).placement.share(roster.index(39)) <= Fraction(1, 10)
    with pytest.raises(lcsud.InputError, match="worker 39, but the workers are numbered 1, 2, 38"):
        make_spec(
            InMemory(A),
            PRIME,
            (1, 2, 38),
            Settings(workers=6, tolerance=Tolerance(2, 0, 0)),
            scheme="auto",
            arrangement=asked,
        )


def test_groups_that_capacities_have_shrunk_are_short_of_slack():
    simulation = simulated(6, Tolerance(2, 1, 1))
    matrices = [simulation.place(A, PRIME, scheme=2, capacity=capacity) for capacity in (0.7, 1)]
    simulation.kill(1)
    simulation.kill(2)
    outcomes = [simulation.finish(simulation.submit(stored, B)) for stored in matrices]
    assert [outcome.tally.short_of_slack for outcome in outcomes] == [True, False]


def test_hierarchical_workers_go_from_the_first_group_to_the_last():
    simulation = simulated(6, Tolerance(2, 1, 1), cores=2)
    report = multiply(simulation, simulation.place(A, PRIME, scheme=2, assignment="hierarchical"))
    assert [len(group.workers) for group in report.groups] == [2, 2, 3, 3, 4, 4]
    for worker, work in simulation.messages(m.Work):
        own = [number for number, group in enumerate(report.groups) if worker in group.workers]
        assert [task.step for task in work.tasks] == own and not work.hold


@pytest.mark.parametrize("rescue", [True, False])
def test_the_first_hierarchical_groups_have_no_straggler_to_spare(rescue):
    simulation = simulated(6, Tolerance(2, 1, 1))
    stored = simulation.place(A, PRIME, scheme=2, assignment="hierarchical", rescue=rescue)
    simulation.delay(50.0, 6)
    assert multiply(simulation, stored).rescued == ((6,) if rescue else ())
    assert (simulation.now < 5) == rescue


def test_given_speeds_count_until_the_workers_have_been_timed():
    simulation = simulated(6, Tolerance(2, 0, 0))
    stored = simulation.place(A, PRIME, scheme="yang2018", speeds={1: 2.5}, balance=True)
    assert multiply(simulation, stored).computing[1] == A.size * B.shape[1] / 3
    for _ in range(8):
        for worker in simulation.roster:
            simulation.core.rounds.histories[stored].speeds.record(worker, cost=1, seconds=1)
    assert set(multiply(simulation, stored).computing.values()) == {A.size * B.shape[1] / 6}


@pytest.mark.parametrize(
    ("options", "size", "reason"),
    [
        ({"scheme": "dual1"}, 2, "needs 3 workers"),
        ({"scheme": 2, "capacity": 0.7}, 5, "0.5 of a shard is missing"),
    ],
)
@pytest.mark.parametrize("placed_first", [True, False])
def test_a_cluster_does_not_shrink_below_what_a_matrix_needs(options, size, reason, placed_first):
    simulation = simulated(6, Tolerance(2, 1, 1))
    shrinking = None if placed_first else simulation.request(e.Scale, size)
    stored = simulation.place(A, PRIME, **options)
    with pytest.raises(lcsud.Error, match=reason):
        simulation.finish(shrinking or simulation.request(e.Scale, size))
    assert len(multiply(simulation, stored).download) == 6


@pytest.mark.parametrize("placement", ["ring", "spread", "decentralised"])
def test_remote_workers_that_leave_for_good_take_tolerance_with_them_and_break_no_capacity(placement):
    simulation = simulated(6, Tolerance(2, 1, 1), remote=True)
    simulation.settle()
    stored = simulation.place(A, PRIME, scheme=2, capacity=0.7, placement=placement)
    simulation.kill(6)
    simulation.settle(seconds=60)
    assert (simulation.roster, stored.layout.redundancy) == ((1, 2, 3, 4, 5), Redundancy(2, 1, 0))
    assert multiply(simulation, stored).moved == 0
    assert max(stored.counts().storage.values()) <= 0.7 * A.size / 2
