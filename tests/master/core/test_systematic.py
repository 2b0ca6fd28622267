"""Rounds of the systematic scheme, and its changes of size, in the simulation."""

from itertools import combinations

import numpy as np
import pytest
from helpers import PRIME, assert_equal, exact, residues
from simulation import Simulation
from small_cluster import A, B, multiply, placed

from lcsud.coding.tolerance import Tolerance
from lcsud.coding.tuning import Tuning
from lcsud.master.core import events as e
from lcsud.protocol import messages as m

LONG = Tuning(tiny_cost=0, brief_cost=0)


def systematic(**options):
    return placed(scheme="systematic", **options)


def test_plain_places_are_runs_of_the_rows_of_a():
    simulation, stored = systematic()
    shard = np.zeros(stored.code.shard_shape, np.int64)
    for worker in simulation.workers.values():
        own = worker.engine._shards[stored.id]
        for span in own.held:
            shard[slice(*span)] += own.store.piece(span, transposed=False)
    first, second, *parity = np.split(shard, 4)
    assert np.array_equal(first, A[:30]) and np.array_equal(second, A[30:])
    for point, block in enumerate(parity, 2):  # the line through (0, first) and (1, second)
        assert_equal(block, (first + point * (second.astype(object) - first)) % PRIME)
    assert sum(stored.counts().storage.values()) == 2 * A.size


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize(("tuning", "cores"), [(Tuning(), 2), (Tuning(), 64), (LONG, 2)])
def test_a_healthy_round_decodes_nothing_whatever_order_results_come_in(tuning, cores, seed):
    simulation, stored = systematic(tuning=tuning, cores=cores, seed=seed)
    report = multiply(simulation, stored)
    assert report.decoding == 0
    assert sum(report.computing.values()) == A.size * B.shape[1]
    _, back = simulation.multiply(stored, A[:, :3], transposed=True)
    assert back.decoding == sum(back.encoding.values()) == 0


@pytest.mark.parametrize("tuning", [Tuning(), LONG])
def test_only_a_late_workers_rows_are_decoded_and_only_its_first_round_waits(tuning):
    simulation, stored = systematic(tuning=tuning, cores=2)
    simulation.delay(1000, 3)
    multiply(simulation, stored)
    assert 0 < (waited := simulation.now) < 0.5
    report = multiply(simulation, stored)
    assert (report.decoding, report.moved, simulation.now) == (2 * len(A) // 6 * B.shape[1], 0, waited)
    simulation.delay(0, 3)
    assert any(multiply(simulation, stored).decoding == 0 for _ in range(20))


def test_when_another_worker_is_late_each_time_few_rounds_wait():
    simulation, stored = systematic(tuning=Tuning(), cores=2)
    waits = []
    for number in range(80):
        simulation.delay(1000, late := 1 + number % 6)
        began = simulation.now
        multiply(simulation, stored)
        waits.append(simulation.now > began)
        simulation.delay(0, late)
    assert waits[0] and sum(waits) <= 6
    reports = [multiply(simulation, stored) for _ in range(45)]
    assert not any(report.decoding for report in reports[-10:])


@pytest.mark.parametrize("late", list(combinations(range(1, 7), 4))[::3])
def test_two_workers_are_enough_if_the_rest_are_late(late):
    """The late ones keep their places, so those who help have to be lent places in new groups."""
    simulation, stored = systematic()
    simulation.delay(1000, *late)
    assert multiply(simulation, stored).moved and simulation.now < 20
    simulation.delay(0, *late)
    simulation.settle(seconds=7)
    assert sum(stored.counts().storage.values()) == 2 * A.size


@pytest.mark.parametrize(("lost", "late"), [(1, 2), (2, 1), (3, 6), (6, 4)])
def test_a_loss_wastes_no_work_and_a_late_worker_beside_it_moves_nothing(lost, late):
    simulation, stored = systematic(respawn=False)
    multiply(simulation, stored)
    simulation.kill(lost)
    simulation.settle()
    simulation.delay(1000, late)
    report = multiply(simulation, stored)
    assert (report.waste, report.moved, report.rescued) == (0, 0, ())
    assert {lost, late}.isdisjoint(worker for group in report.groups for worker in group.decoded_from)


def test_growing_sends_only_the_newcomers_pieces_and_shrinking_only_the_leavers():
    tall, narrow = residues((960, 5, 2))
    simulation = Simulation(6, Tolerance(2, 1, 1))
    stored = simulation.place(tall, PRIME, scheme="systematic")
    moved = []
    for size in (7, 6):
        simulation.sent.clear()
        simulation.ask(e.Scale, size)
        moved.append([(n, array.size) for n, piece in simulation.messages(m.Piece) for array in piece.arrays])
        storage = stored.counts().storage
        assert sum(storage.values()) == 2 * tall.size
        assert_equal(simulation.multiply(stored, narrow)[0], exact(tall, narrow, PRIME))
    there, back = (sum(size for _, size in own) for own in moved)
    assert {worker for worker, _ in moved[0]} == {7}
    assert there == pytest.approx(2 * tall.size / 7, rel=0.15) and back == there


def test_floats_need_no_more_points_for_more_workers():
    simulation, floats = Simulation(64, Tolerance(16, 1, 1)), A / PRIME
    with pytest.raises(ValueError, match="ill-conditioned"):
        simulation.place(floats, scheme=2, dtype=np.dtype(np.float32))
    stored = simulation.place(floats, scheme="auto", dtype=np.dtype(np.float32))
    assert stored.spec.scheme == "systematic"
    simulation.kill(1)
    assert simulation.multiply(stored, B / PRIME)[0] == pytest.approx(floats @ B / PRIME, rel=1e-3)
