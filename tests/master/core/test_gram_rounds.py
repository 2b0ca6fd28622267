"""Gram products in one round, in the simulation, against Python's integers and extended precision."""

from itertools import combinations, permutations

import numpy as np
import pytest
import scipy.sparse as sp
from helpers import PRIME, assert_equal, exact, gram_error, residues, scattered, slow
from hypothesis import given, settings
from hypothesis import strategies as st
from simulation import Simulation

from lcsud.coding.numbers.source import InMemory, SparseSource
from lcsud.coding.products import FORWARD, GRAM, TRANSPOSED
from lcsud.coding.tolerance import Tolerance
from lcsud.coding.tuning import Tuning
from lcsud.inputs.arrays import take_entries
from lcsud.master.core.jobs import Audit
from lcsud.protocol import messages as m

A, X = residues((120, 9, 4))
PLAIN = ["systematic", "replicated", "uncoded"]
SLICED = Tuning(
    tiny_cost=0, brief_cost=0, cached_elements=16, efficient_rows=1, sparse_slice=8, dense_slice=99
)


def placed(scheme="systematic", matrix=A, field=PRIME, tolerance=(2, 1, 1), seed=0, **options):
    simulation = Simulation(6, Tolerance(*tolerance), seed)
    return simulation, simulation.place(matrix, field, scheme=scheme, **options)


def report_of(simulation, stored, matrix=A, B=X, field=PRIME):
    """Of a round that must come out right."""
    product, report = simulation.multiply(stored, B, kind=GRAM)
    if field or product.dtype.kind == "i":
        assert_equal(product, exact(matrix.T, exact(matrix, B), field))
    else:
        assert gram_error(product, matrix, B) <= report.error_bound < 1e6 * np.finfo(product.dtype).eps
    return report


def numbers(rng, kind, shape):
    if kind in (2, 7, 65537, 2**61 - 1):
        return rng.integers(kind, size=shape)
    if kind == "integer":
        return rng.integers(-30, 30, shape)
    parts = rng.normal(size=(2, *shape)) * 10.0 ** rng.integers(-3, 4, (2, shape[0], 1))
    return (parts[0] + 1j * parts[1] if "complex" in kind else parts[0]).astype(kind)


@pytest.mark.parametrize("scheme", PLAIN)
@settings(max_examples=60)
@given(data=st.data())
def test_any_shape_and_kind_of_number_with_workers_lost_and_late(scheme, data):
    kinds = [2, 7, 65537, 2**61 - 1, "integer", "float64", "float32", "complex128", "complex64"]
    kind, is_sparse = data.draw(st.sampled_from(kinds)), data.draw(st.booleans())
    q, v, r, seed = data.draw(st.tuples(st.integers(0, 40), st.integers(1, 12), *[st.integers(1, 5)] * 2))
    rng, field = np.random.default_rng(seed), kind if isinstance(kind, int) else None
    matrix, B = scattered(numbers(rng, kind, (q, v)), 0.4 if is_sparse else 1), numbers(rng, kind, (v, r))
    source = SparseSource(take_entries("A", sp.coo_array(matrix), None)) if is_sparse else InMemory(matrix)
    tolerance = Tolerance(data.draw(st.integers(1, 4)), 1, 1)
    simulation = Simulation(6, tolerance, seed, tuning=data.draw(st.sampled_from([Tuning(), SLICED])))
    dtype = matrix.dtype if kind in ("float32", "complex64") else None
    stored = simulation.place(source, field, scheme=scheme, dtype=dtype, sparse=is_sparse)
    lost, late, *_ = data.draw(st.permutations(range(1, 7)))
    for fault in (lambda: None, lambda: simulation.delay(1000, late), lambda: simulation.kill(lost)):
        fault()
        report = report_of(simulation, stored, matrix, B, field)
        assert not (report.rejected or (report.moved and scheme != "uncoded"))


@pytest.mark.parametrize("scheme", PLAIN)
@pytest.mark.parametrize("rows", [60, 6000])
def test_each_worker_gets_and_returns_one_matrix_the_size_of_b(scheme, rows):
    tall, _ = residues((rows, 9, 1))
    report = report_of(*placed(scheme, tall), tall)
    assert report.download == report.upload == dict.fromkeys(range(1, 7), X.size)
    assert (report.decoding, sum(report.computing.values())) == (0, 2 * tall.size * X.shape[1])


@pytest.mark.parametrize("scheme", PLAIN[:2])
@pytest.mark.parametrize(("late", "lost"), list(permutations(range(1, 7), 2))[::4])
def test_a_late_worker_and_one_that_dies_in_the_round_move_nothing(scheme, late, lost):
    simulation, stored = placed(scheme)
    simulation.delay(1000, late)
    ticket = simulation.submit(stored, X, kind=GRAM)
    simulation.kill(lost)
    product, report = simulation.product(ticket)
    assert_equal(product, exact(A.T, exact(A, X), PRIME))
    assert report.moved == 0 and (waited := simulation.now) < 0.5
    assert report_of(simulation, stored).moved == 0 and simulation.now == waited


def test_only_the_missing_workers_rows_pass_through_the_master():
    simulation, stored = placed()
    simulation.kill(4)
    simulation.sent.clear()
    report_of(simulation, stored)
    tasks = [task for _, work in simulation.messages(m.Work) for task in work.tasks]
    for kind in (FORWARD, TRANSPOSED):
        rows = sum(stop - start for task in tasks if task.kind is kind for start, stop in task.pieces)
        assert rows == 2 * len(A) // 6


@pytest.mark.parametrize("lost", range(1, 7))
def test_the_noise_in_rows_of_padding_does_not_drown_a_tiny_matrix(lost):
    tiny = A[:119] * 1e-80
    simulation, stored = placed("systematic", tiny, None, tolerance=(3, 1, 1))
    simulation.kill(lost)
    assert report_of(simulation, stored, tiny, X / PRIME, None).decoding


@pytest.mark.parametrize("seed", range(12))
def test_those_who_cover_may_die_between_their_two_stages(seed):
    simulation, stored = placed(tolerance=(2, 1, 2), seed=seed)
    simulation.kill(1)
    ticket = simulation.submit(stored, X, kind=GRAM)
    for victim in simulation.rng.sample(range(2, 7), 2):
        for _ in range(simulation.rng.randint(5, 25)):
            simulation.step()
        simulation.kill(victim)
    product, report = simulation.product(ticket)
    assert_equal(product, exact(A.T, exact(A, X), PRIME))
    assert report.moved == 0


@pytest.mark.parametrize(("field", "lie"), [(PRIME, 0), (61, 0), (None, 1e-3), (None, 1e300), (None, np.nan)])
@pytest.mark.parametrize(("lost", "liar"), [(1, 2), (1, 3), (5, 2), *slow(*combinations(range(2, 7), 2))])
def test_a_liar_is_caught_and_not_those_who_built_on_its_lie(field, lie, lost, liar):
    matrix, B = (one % field if field else one / PRIME for one in (A, X))
    simulation, stored = placed("systematic", matrix, field)
    simulation.kill(lost)
    simulation.workers[liar].lies, simulation.workers[liar].lie = True, lie
    assert report_of(simulation, stored, matrix, B, field).rejected == (liar,)
    assert simulation.expelled == [liar]


@pytest.mark.parametrize("dtype", [np.float32, np.complex64])
@pytest.mark.parametrize("shape", [(3000, 40), (1500, 1500), (60, 9000)])
def test_the_check_notices_a_worker_of_zeros_and_audits_no_honest_round(shape, dtype):
    rng = np.random.default_rng(0)
    matrix, B = rng.normal(size=shape).astype(dtype), rng.normal(size=(shape[1], 1)).astype(dtype)
    simulation, stored = placed("systematic", matrix, None, dtype=np.dtype(dtype))
    seen, run_job = [], simulation.run_job
    simulation.run_job = lambda index: (seen.append(type(simulation.jobs[index])), run_job(index))
    honest, _ = simulation.multiply(stored, B, kind=GRAM)
    assert Audit not in seen
    simulation.workers[2].engine._shards[stored.id].store._whole[...] = 0
    simulation.workers[2].lies, simulation.workers[2].lie = True, 0
    product, report = simulation.multiply(stored, B, kind=GRAM)
    assert report.rejected == (2,)
    assert np.linalg.norm(product - honest) < 1e-5 * np.linalg.norm(honest)


@pytest.mark.parametrize("kind", ["float64", "float32", "complex128"])
def test_an_audit_finds_nothing_against_honest_workers(kind):
    """The check is made to fail once, so that all results are worked out again."""
    rng = np.random.default_rng(1)
    matrix, B = numbers(rng, kind, (90, 7)), numbers(rng, kind, (7, 3))
    simulation, stored = placed("systematic", matrix, None, dtype=matrix.dtype)
    simulation.kill(3)
    checker, calls = stored.spec.products[GRAM].checker, []
    real = checker.probes.found
    checker.probes.found = lambda product: (calls.append(0), real(product) * (len(calls) > 1))[1]
    assert not report_of(simulation, stored, matrix, B, None).rejected and len(calls) == 2
