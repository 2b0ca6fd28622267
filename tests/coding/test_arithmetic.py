from itertools import combinations, groupby

import galois
import numpy as np
import pytest
from helpers import assert_equal, exact, residues
from hypothesis import given
from hypothesis import strategies as st

import lcsud
from lcsud.coding.codes.lagrange import Lagrange
from lcsud.coding.numbers.arithmetic import PrimeField, Reals, karatsuba, limbs
from lcsud.coding.numbers.arithmetic.extension import ExtensionField
from lcsud.coding.numbers.arithmetic.prime import is_prime, next_prime
from lcsud.coding.tolerance import CodeSize

LONG = 70_000


@pytest.fixture(autouse=True)
def by_numpy(use_kernel):
    """The compiled kernel has test_kernel.py."""
    use_kernel("numpy")


def splits(prime, inner):
    pairs = limbs.choose(prime, 1024, inner, 4), limbs.choose(prime, 4, inner, 4)
    return [(split.count, split.is_centred) for pair in pairs for split in pair]


def boundary_primes():
    """On both sides of each size at which the number of limbs changes, and of the switch to wide primes."""
    edges = [p for bits in range(2, 64) for p in (next_prime(1 << (bits - 1)), galois.prev_prime(1 << bits))]
    runs = [list(run) for _, run in groupby(edges, lambda p: (splits(p, LONG), splits(p, 3), p >> 40 > 0))]
    return sorted({2, *(run[0] for run in runs), *(run[-1] for run in runs)})


def both_ways(prime, A, B):
    """As a worker multiplies a piece, and as it does a transposed one."""
    field = PrimeField(prime)
    multiply = field.multiplier(B.astype(field.dtype))
    products = [multiply(A.astype(field.dtype, order=order)) for order in "CF"]
    assert all(product.dtype == field.dtype for product in products)
    return [product.astype(np.int64) for product in products]


@pytest.mark.parametrize("prime", boundary_primes())
def test_extreme_entries_on_a_long_inner_axis(prime):
    values = [prime - 1, (1 << (prime.bit_length() - 1)) - 1, prime // 2, (prime // 2 + 1) % prime]
    for count in range(2, 7):  # and the residues whose every limb is as large as a limb can be
        width = limbs.Split(prime, count).width
        values.append(sum(((1 << (width - 1)) - 1) << (width * n) for n in range(count)) // 2 % prime)
        values.append(-sum(1 << (width * n + width - 1) for n in range(count - 1)) % prime)
    for inner in (1, 3, 257, LONG):
        A = np.repeat(np.array(values)[:, None], inner, axis=1)
        expected = np.outer(np.array(values, object), np.array(values, object)) * inner % prime
        for product in both_ways(prime, A, A.T):
            assert_equal(product, expected)
        if prime >> 57:  # a product that is large on every side takes another path
            assert_equal(karatsuba.Multiplier(prime, A.T)(A), expected)


@given(st.integers(1, 2**63 - 26), st.tuples(*[st.integers(0, 9)] * 3), st.integers(0, 99))
def test_products_agree_with_python_integers(floor, shape, seed):
    prime = next_prime(floor)
    A, B = residues(shape, prime, seed)
    for product in both_ways(prime, A, B):
        assert_equal(product, exact(A, B, prime))


@pytest.mark.parametrize(
    ("prime", "size"),
    [(2, 1), (251, 1), (257, 2), (65521, 2), (65537, 4), (2**32 - 5, 4), (2**32 + 15, 8), (2**63 - 25, 8)],
)
def test_elements_take_as_few_bytes_as_they_need_and_add_up_in_those(prime, size):
    field = PrimeField(prime)
    A = np.tile(np.array([0, 1, prime // 2, prime - 2, prime - 1], field.dtype), (5, 1))
    total = field.add(A, A.T)
    assert total.itemsize == size
    assert total.tolist() == ((A.astype(object) + A.T.astype(object)) % prime).tolist()
    assert field.contains(A) and not field.contains(A + 1) and not field.contains(A - 1)


@pytest.mark.slow
@pytest.mark.parametrize("prime", [65537, 2**31 - 1, 2**61 - 1, 2**63 - 25])
def test_a_product_of_many_slabs_agrees_with_flint(prime):
    flint = pytest.importorskip("flint")
    A, B = residues((700, 600, 530), prime)
    expected = flint.nmod_mat(A.tolist(), prime) * flint.nmod_mat(B.tolist(), prime)
    for product in both_ways(prime, A, B):
        assert product.ravel().tolist() == list(map(int, expected.entries()))


def test_primality_agrees_with_galois():
    pseudoprimes = [561, 3215031751, 341550071728321]
    for number in [*range(-2, 500), *pseudoprimes, *range(2**63 - 200, 2**63)]:
        assert is_prime(number) == (number > 1 and galois.is_prime(number))
    assert not is_prime(149491 * 747451 * 34233211)  # fools every witness up to 31, and galois


@pytest.mark.parametrize(
    ("modulus", "advice"),
    [
        (65535, "65537"),
        (36, "37"),
        (1, "2"),
        (2**64 - 59, r"2\*\*63 - 25"),
        (2**63 - 1, r"2\*\*63 - 25"),
        (256, r"--field 2\^8, or in Python galois.GF\(2\*\*8\)"),
        (3**4, r"3\^4"),
        (2**64, r"2\^64"),
        ((2**61 - 1) ** 2, rf"{2**61 - 1}\^2"),
    ],
)
def test_a_bad_modulus_is_refused_with_a_good_one(modulus, advice):
    with pytest.raises(lcsud.InputError, match=advice):
        PrimeField(modulus)


@pytest.mark.parametrize("threshold", [1, 2, 3, 4])
@pytest.mark.parametrize(
    "make", [lambda: PrimeField(11), lambda: ExtensionField(2, [1, 0, 0, 0, 1, 1, 0, 1, 1]), Reals]
)
def test_any_threshold_workers_give_the_blocks_back(make, threshold):
    arithmetic = make()
    code = Lagrange(arithmetic, threshold)
    blocks = np.random.default_rng(0).integers(11, size=(threshold, 3, 2)).astype(arithmetic.dtype)
    for responders in combinations(range(1, 8), threshold):
        out = np.empty_like(blocks)
        code.decode({worker: code.encode(worker, list(blocks)) for worker in responders}, out)
        assert np.abs(out.astype(float) - blocks).max() < 1e-11


def test_a_shard_is_the_value_of_the_lagrange_polynomial():
    GF = galois.GF(101, compile="python-calculate")
    polynomial = galois.lagrange_poly(GF([0, 1, 2]), GF([17, 4, 99]))
    code = Lagrange(PrimeField(101), 3)
    for worker in range(1, 9):
        assert code.encode(worker, [np.array([[x]]) for x in (17, 4, 99)])[0, 0] == polynomial(2 + worker)


@pytest.mark.parametrize(("workers", "threshold"), [(9, 3), (12, 6), (20, 5)])
def test_the_worst_responders_for_floats_are_neighbours_on_the_circle(workers, threshold, monkeypatch):
    code = Lagrange(Reals(), threshold)
    everyone = combinations(range(1, workers + 1), threshold)
    worst = max(np.abs(code.weights(responders)).sum(axis=1).max() for responders in everyone)
    for factor, trusted in ((1.001, True), (0.999, False)):
        monkeypatch.setattr("lcsud.coding.numbers.arithmetic.real.Reals.most_amplification", worst * factor)
        assert (Reals().why_cannot_code(CodeSize(threshold), workers) is None) == trusted
