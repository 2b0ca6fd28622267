"""Aᵀ·B on the simulated cluster: the product, what it costs, and what faults do to it."""

from itertools import combinations

import numpy as np
import pytest
from helpers import PRIME, assert_equal, exact, relative_error, residues
from hypothesis import given, settings
from hypothesis import strategies as st
from simulation import Simulation

from lcsud.coding.schemes import SCHEMES
from lcsud.coding.tolerance import Tolerance
from lcsud.protocol import messages as m

ABLE = [name for name, kind in SCHEMES.items() if kind.transposed]
REDUNDANT = [name for name in ABLE if name != "uncoded"]

A, _ = residues((120, 36, 1))
_, Y = residues((1, 120, 5), seed=1)


def placed(name, matrix=A, field=PRIME, tolerance=(2, 1, 1), workers=6, **options):
    simulation = Simulation(workers, Tolerance(*tolerance))
    return simulation, simulation.place(matrix, field, scheme=name, **options)


def report_of(simulation, stored):
    """Of a round that must come out right."""
    product, report = simulation.multiply(stored, Y, transposed=True)
    assert_equal(product, exact(A.T, Y, PRIME))
    return report


def test_the_papers_schemes_and_the_plain_baselines_have_it():
    assert {"1", "2", "3", "replicated", "uncoded"} <= set(ABLE)


@pytest.mark.parametrize("name", ABLE)
@settings(max_examples=50)
@given(data=st.data())
def test_any_system_shape_and_prime(name, data):
    workers = data.draw(st.integers(1, 9))
    threshold = data.draw(st.integers(1, workers))
    stragglers = data.draw(st.integers(0, workers - threshold))
    preemptions = data.draw(st.integers(0, workers - threshold - stragglers))
    rows, width, columns = data.draw(st.tuples(*[st.integers(0, 25)] * 3))
    prime = data.draw(st.sampled_from([2, 3, 65537, PRIME, 2**61 - 1]))
    placement = data.draw(st.sampled_from([None] if name == "systematic" else ["cyclic", "ring"]))
    transposed, B = residues((width, rows, columns), prime)
    tolerance = threshold, stragglers, preemptions
    simulation, stored = placed(name, transposed.T.copy(), prime, tolerance, workers, placement=placement)
    assert_equal(simulation.multiply(stored, B, transposed=True)[0], exact(transposed, B, prime))


@pytest.mark.parametrize("name", ["1", "2", "3"])
def test_a_healthy_round_multiplies_each_entry_of_a_once_for_each_column(name):
    simulation, stored = placed(name)
    report = report_of(simulation, stored)
    assert sum(report.computing.values()) == A.size * Y.shape[1]
    assert report.moved == 0


def test_a_worker_adds_up_neighbouring_groups_before_it_uploads():
    simulation, stored = placed("2")
    product = A.shape[1] * Y.shape[1]
    assert sorted(report_of(simulation, stored).upload.values()) == [*[product] * 5, 2 * product]


@pytest.mark.parametrize("name", REDUNDANT)
@pytest.mark.parametrize("late", list(combinations(range(1, 7), 2)))
def test_nobody_waits_for_s_stragglers_and_nothing_moves(name, late):
    simulation, stored = placed(name, tolerance=(2, 2, 0))
    simulation.sent.clear()
    simulation.delay(500, *late)
    for _ in range(3):
        assert report_of(simulation, stored).moved == 0
    assert simulation.now < 1
    assert not simulation.messages(m.Piece)


def test_a_late_worker_is_left_out_until_it_recovers():
    simulation, stored = placed("2")
    simulation.delay(500, 3)
    report_of(simulation, stored)
    began = simulation.now
    assert sum(report_of(simulation, stored).computing.values()) == A.size * Y.shape[1]
    assert simulation.now == began
    simulation.delay(0, 3)
    reports = [report_of(simulation, stored) for _ in range(20)]
    assert any(3 in group.decoded_from for group in reports[-1].groups)


@pytest.mark.parametrize("name", REDUNDANT)
@pytest.mark.parametrize("victim", range(1, 7))
def test_a_loss_in_mid_round_and_a_straggler_after_it_move_nothing(name, victim):
    simulation, stored = placed(name)
    ticket = simulation.submit(stored, Y, transposed=True)
    simulation.kill(victim)
    product, report = simulation.product(ticket)
    assert_equal(product, exact(A.T, Y, PRIME))
    simulation.delay(500, victim % 6 + 1)
    assert (report.moved, report_of(simulation, stored).moved) == (0, 0)
    assert simulation.now < 1


@pytest.mark.parametrize("name", ABLE)
@pytest.mark.parametrize("dtype", [None, "float32", "float64"])
def test_a_liar_is_caught_and_the_product_is_right(name, dtype):
    field, options = (None, {"dtype": np.dtype(dtype)}) if dtype else (PRIME, {})
    matrix, B = (A / PRIME, Y / PRIME) if dtype else (A, Y)
    simulation, stored = placed(name, matrix, field, **options)
    simulation.workers[2].lies = True
    product, report = simulation.multiply(stored, B, transposed=True)
    assert report.rejected == (2,)
    if dtype:
        assert relative_error(product, matrix.T, B) <= report.error_bound < 1e-3
    else:
        assert_equal(product, exact(A.T, Y, PRIME))


@pytest.mark.parametrize("dtype", ["float32", "float64"])
@pytest.mark.parametrize("scaled", ["nothing", "rows", "columns", "B", "rows against B"])
@pytest.mark.parametrize(("workers", "threshold"), [(6, 2), (12, 4)])
def test_the_error_bound_holds_at_any_scale_with_and_without_stand_ins(dtype, scaled, workers, threshold):
    rng, scales = np.random.default_rng(0), np.logspace(-8, 8, 80)[:, None]
    matrix = rng.normal(size=(80, 80)) * {"rows": scales, "rows against B": scales, "columns": scales.T}.get(
        scaled, 1
    )
    B = rng.normal(size=(80, 3)) * {"B": scales, "rows against B": 1 / scales}.get(scaled, 1)
    simulation, stored = placed("2", matrix, None, (threshold, 1, 1), workers, dtype=np.dtype(dtype))
    for late in range(1, workers + 1):
        product, report = simulation.multiply(stored, B, transposed=True)
        error = relative_error(product, matrix.T, B)
        assert error <= report.error_bound
        assert error < 1000 * np.finfo(dtype).eps
        simulation.delay(0, *range(1, workers + 1))
        simulation.delay(500, late)


def test_a_lie_too_small_to_be_caught_leaves_a_column_of_zeros_exact():
    matrix = A / PRIME * (np.arange(A.shape[1]) < A.shape[1] - 1)
    simulation, stored = placed("2", matrix, None)
    simulation.workers[2].lies, simulation.workers[2].lie = True, 1e-15
    product, report = simulation.multiply(stored, Y / PRIME, transposed=True)
    assert not report.rejected and not product[-1].any()


@pytest.mark.parametrize("size", np.logspace(-16, -2, 15))
def test_no_lie_that_gets_past_the_check_exceeds_the_tolerance(size):
    rng = np.random.default_rng(0)
    matrix, B = rng.normal(size=(200, 30)), rng.normal(size=(200, 2))
    simulation, stored = placed("2", matrix, None)
    simulation.workers[2].lies, simulation.workers[2].lie = True, size
    product, report = simulation.multiply(stored, B, transposed=True)
    assert relative_error(product, matrix.T, B) <= report.tolerance < 1e-8
