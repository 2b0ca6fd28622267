"""The sparse kernels, and whole rounds in the simulation, against Python's integers."""

import numpy as np
import pytest
import scipy.sparse as sp
from helpers import PRIME, assert_equal, exact, relative_error, scattered
from hypothesis import given, settings
from hypothesis import strategies as st
from simulation import Simulation

from lcsud.coding.numbers.arithmetic import PrimeField, int64_limbs
from lcsud.coding.numbers.arithmetic import sparse as kernels
from lcsud.coding.numbers.entries import Entries
from lcsud.coding.numbers.source import SparseSource
from lcsud.coding.schemes import SCHEMES
from lcsud.coding.tolerance import Tolerance
from lcsud.coding.tuning import Tuning
from lcsud.inputs.arrays import take_entries

PRIMES = [67, 65537, PRIME, 2**32 + 15, 2**40 - 87, 2**40 + 15, 2**47 + 5, 2**61 - 1, 2**63 - 25]
WITH_TRANSPOSE = ["1", "2", "3", "systematic", "replicated"]


def listed(A):
    return SparseSource(take_entries("A", sp.coo_array(A), None))


@pytest.mark.parametrize("prime", PRIMES)
@pytest.mark.parametrize("terms", [1, 2, 3, 4, 5, 2**15, 2**15 + 1, 2**18 + 1])
def test_the_largest_sums_are_exact(prime, terms, either_kernel):
    field = PrimeField(prime)
    for left in (prime // 2, prime // 2 + 1, prime - 1):
        expected, row, column = (
            terms * left * (prime - 1) % prime,
            np.full(terms, left, field.dtype),
            np.full((terms, 1), prime - 1, field.dtype),
        )
        assert int64_limbs.multiply(row[None], column, prime).item() == expected
        for across, lines in (
            (False, kernels.Lines(np.array([0, terms]), np.arange(terms), row, terms)),
            (True, kernels.Lines(np.arange(terms + 1), np.zeros(terms, np.int64), row, 1)),
        ):
            multiply = kernels.multiplier(field, column, across, terms, min(left, prime - left))
            assert multiply(lines).item() == expected


@given(
    st.lists(st.tuples(st.integers(0, 2), st.integers(0, 2), st.integers(-(2**63), 2**63 - 1)), min_size=1)
)
def test_repeated_entries_add_up_without_overflow(triplets):
    expected = np.zeros((3, 3), object)
    for row, column, value in triplets:
        expected[row, column] += value
    tidy = Entries((3, 3), *np.array(triplets).T).tidied()
    assert_equal(tidy.dense(), expected)
    assert tidy.count == np.count_nonzero(expected)


@settings(max_examples=60)
@given(st.data())
def test_any_pattern_with_any_code_after_a_loss(data):
    q, v, r, seed = data.draw(st.tuples(*[st.integers(1, 40)] * 2, st.integers(1, 5), st.integers(0, 999)))
    rng, prime = np.random.default_rng(seed), data.draw(st.sampled_from([2, *PRIMES]))
    A = scattered(rng.integers(prime, size=(q, v)), data.draw(st.sampled_from([0, 0.03, 0.3, 1])))
    A[rng.random(q) < 0.05], A[:, rng.random(v) < 0.05] = 1, 1
    scheme = data.draw(st.sampled_from([name for name in SCHEMES if name not in ("uncoded", "bicec")]))
    simulation = Simulation(6, Tolerance(data.draw(st.integers(1, 4)), 0, 1))
    stored = simulation.place(listed(A), prime, scheme=scheme, sparse=True)
    simulation.kill(data.draw(st.integers(1, 6)))
    for transposed, M in [(False, A), (True, A.T)][: 2 if SCHEMES[scheme].transposed else 1]:
        B = rng.integers(prime, size=(M.shape[1], r))
        assert_equal(simulation.multiply(stored, B, transposed=transposed)[0], exact(M, B, prime))


@pytest.mark.parametrize("transposed", [False, True])
@pytest.mark.parametrize("prime", [None, PRIME])
@pytest.mark.parametrize("scheme", WITH_TRANSPOSE)
def test_a_liar_is_caught_and_nobody_else(scheme, prime, transposed):
    rng = np.random.default_rng(0)
    A, B = scattered(rng.integers(1, 9, (70, 70))), rng.integers(1, 9, (70, 6))
    A, B = (A, B) if prime else (A / 7, B / 7)
    simulation = Simulation(6, Tolerance(2, 0, 1))
    stored = simulation.place(listed(A), prime, scheme=scheme, sparse=True)
    simulation.workers[4].lies, simulation.workers[4].lie = True, 1e-6
    product, report = simulation.multiply(stored, B, transposed=transposed)
    assert relative_error(product, A.T if transposed else A, B) <= report.error_bound
    assert simulation.expelled == [4]


@pytest.mark.parametrize("transposed", [False, True])
@pytest.mark.parametrize("dtype", [np.float32, np.float64, np.int64])
def test_tasks_of_many_slabs_and_slices(dtype, transposed):
    rng, prime = np.random.default_rng(0), PRIME if dtype is np.int64 else None
    A = scattered(rng.integers(prime or 9, size=(9000, 40)), 0.5).astype(dtype)
    M = A.T if transposed else A
    B = rng.integers(prime or 9, size=(M.shape[1], 3)).astype(dtype)
    simulation = Simulation(6, Tolerance(2, 1, 1), tuning=Tuning(sparse_slab=500, sparse_slice=20_000))
    stored = simulation.place(listed(A), prime, scheme=2, sparse=True)
    product, report = simulation.multiply(stored, B, transposed=transposed)
    if prime:
        assert_equal(product, exact(M, B, prime))
    else:
        assert relative_error(product, M, B) <= report.error_bound
