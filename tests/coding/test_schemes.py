"""The conformance suite: every registered scheme must pass all of it."""

from itertools import combinations
from pathlib import Path

import numpy as np
import pytest
from helpers import PRIME, ROOT, assert_equal, exact, plan_for, relative_error, residues, surveyed
from hypothesis import given, settings
from hypothesis import strategies as st
from simulation import Simulation

from lcsud.coding.schemes import SCHEMES
from lcsud.coding.tolerance import Tolerance

pytestmark = pytest.mark.parametrize("name", SCHEMES)


def tolerance(name, threshold, stragglers, preemptions):
    return Tolerance(threshold, 0 if SCHEMES[name].plan.fixed_groups else stragglers, preemptions)


def by_hand(name, A, B, threshold, responders):
    """One group that owns the whole axis, decoded from `responders`."""
    matrix = surveyed(A, PRIME if A.dtype.kind == "i" else None)
    plan = plan_for(name, matrix, threshold)
    lifted = matrix.lift(B, plan.mixes_columns)
    span, out = (0, plan.extent(B.shape[1])), plan.blank(B.shape[1])
    results = {
        worker: matrix.arithmetic.product(
            plan.code.piece_rows(worker, plan.stored_span(span), slice(0, plan.task_shape(span, 1).rows)),
            plan.operand(lifted.operand, span, worker, responders),
        )
        for worker in responders
    }
    plan.decode(out, span, results)
    return lifted.lower(plan.product(out, B.shape[1]))


@pytest.mark.parametrize("threshold", [1, 2, 3, 4])
def test_every_choice_of_responders_decodes(name, threshold):
    A, B = residues((7, 5, 6))
    for responders in combinations(range(1, 7), threshold):
        assert_equal(by_hand(name, A, B, threshold, responders), exact(A, B, PRIME))


@pytest.mark.parametrize(("workers", "threshold", "limit"), [(6, 2, 1e-12), (20, 5, 1e-9)])
def test_floats_of_wildly_different_scales_survive_the_worst_responders(name, workers, threshold, limit):
    rng = np.random.default_rng(1)
    A = rng.normal(size=(25, 40)) * np.logspace(-12, 12, 25)[:, None]
    B = rng.normal(size=(40, 11)) * np.logspace(12, -12, 11)
    A[3], B[:, 4] = 0, 0
    round_the_circle = sorted(range(1, workers + 1), key=lambda worker: worker * 0.6180339887 % 1) * 2
    for first in range(workers):
        responders = tuple(round_the_circle[first : first + threshold])
        assert relative_error(by_hand(name, A, B, threshold, responders), A, B) < limit


@settings(max_examples=60)
@given(data=st.data())
def test_any_system_shape_and_prime(name, data):
    workers = data.draw(st.integers(1, 9))
    threshold = data.draw(st.integers(1, workers))
    stragglers = data.draw(st.integers(0, workers - threshold))
    prime = data.draw(st.sampled_from([2, 3, 13, 101, 65537, PRIME, 2**40 + 15, 2**61 - 1, 2**63 - 25]))
    A, B = residues(data.draw(st.tuples(*[st.integers(0, 14)] * 3)), prime)
    simulation = Simulation(workers, tolerance(name, threshold, stragglers, 0))
    product, _ = simulation.multiply(simulation.place(A, prime, scheme=name), B)
    assert_equal(product, exact(A, B, prime))


@pytest.mark.parametrize("placement", ["cyclic", "ring"])
@pytest.mark.parametrize("system", [(4, 1, 1, 2), (5, 2, 0, 3), (6, 2, 1, 2), (7, 3, 1, 1)])
def test_no_data_moves_for_any_availability_set(name, placement, system):
    workers, *rest = system
    A, B = residues((23, 17, 9))
    losses = SCHEMES[name].fit(tolerance(name, *rest)).preemptions
    for lost in (s for count in range(losses + 1) for s in combinations(range(1, workers + 1), count)):
        simulation = Simulation(workers, tolerance(name, *rest))
        stored = simulation.place(A, PRIME, scheme=name, placement=placement)
        for worker in lost:
            simulation.kill(worker)
        product, report = simulation.multiply(stored, B)
        assert_equal(product, exact(A, B, PRIME))
        assert report.moved == 0
        assert report.download.keys() == set(range(1, workers + 1)) - set(lost)


def test_any_tolerated_stragglers_hold_up_nothing(name):
    A, B = residues((12, 12, 12))
    system = tolerance(name, 2, 2, 0)
    for late in combinations(range(1, 7), SCHEMES[name].fit(system).stragglers):
        simulation = Simulation(6, system)
        stored = simulation.place(A, PRIME, scheme=name)
        for worker in late:
            simulation.workers[worker].frozen = True
        product, report = simulation.multiply(stored, B)
        assert_equal(product, exact(A, B, PRIME))
        assert simulation.now == 0
        assert all(set(group.decoded_from) <= set(group.workers) - set(late) for group in report.groups)


@pytest.mark.parametrize("field", [PRIME, None])
def test_a_liar_is_found_and_left_out(name, field):
    A, B = (matrix if field else matrix / PRIME for matrix in residues((12, 12, 12)))
    simulation = Simulation(6, tolerance(name, 2, 0, 1))
    stored = simulation.place(A, field, scheme=name)
    simulation.workers[4].lies = True
    product, report = simulation.multiply(stored, B)
    assert np.array_equal(product, exact(A, B, field)) if field else relative_error(product, A, B) < 1e-12
    assert report.rejected == (4,)
    assert simulation.expelled == [4]


def test_the_runtime_never_names_it(name):
    sources = [
        path for folder in ("master", "worker", "protocol") for path in Path(ROOT, folder).rglob("*.py")
    ]
    assert sources
    for text in map(Path.read_text, sources):
        assert SCHEMES[name].plan.__name__ not in text
        assert f'"{name}"' not in text
        assert "scheme.name" not in text and ".scheme" not in text
