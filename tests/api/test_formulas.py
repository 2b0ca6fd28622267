"""Sums, multiples, products and powers of stored matrices keep the promises of `stored @ B`."""

import operator
import random
from fractions import Fraction

import galois
import numpy as np
import pandas as pd
import pytest
import scipy.sparse
import xarray as xr
from helpers import assert_equal
from scipy.sparse.linalg import LinearOperator, aslinearoperator

import lcsud

SQUARE = np.array([[1, 2], [30, 40]])


def random_formula(rng, pairs, scalars, depth=3):
    """A pair: the formula of stored matrices, and its matrix."""
    if not depth:
        return rng.choice(pairs)
    (ours, theirs), (other, others) = (
        random_formula(rng, pairs, scalars, rng.randrange(depth)) for _ in "ab"
    )
    scalar, exponent = rng.choice(scalars), rng.randrange(4)
    identity = theirs * 0 + np.eye(len(theirs), dtype=int).astype(theirs.dtype).view(type(theirs))
    return rng.choice(
        [
            lambda: (ours + other, theirs + others),
            lambda: (ours - other, theirs - others),
            lambda: (ours @ other, theirs @ others),
            lambda: (scalar * ours, scalar * theirs),
            lambda: (ours * scalar, scalar * theirs),
            lambda: (-ours, -theirs),
            lambda: (ours.T, theirs.T),
            lambda: (ours.H, theirs.T.conj() if theirs.dtype.kind == "c" else theirs.T),
            lambda: (ours**exponent, [identity, theirs, theirs @ theirs, theirs @ theirs @ theirs][exponent]),
        ]
    )()


@pytest.mark.parametrize("prime", [2, 251, 2**61 - 1, 2**63 - 25])
def test_formulas_stay_in_a_prime_field(cluster, prime):
    rng = random.Random(prime)
    *matrices, B = (np.array([[rng.randrange(prime) for _ in "abc"] for _ in "abc"], object) for _ in "abc")
    pairs = [(cluster.place(matrix, field=prime), matrix) for matrix in matrices]
    for _ in range(25):
        formula, matrix = random_formula(rng, pairs, [1000, -1, 0, 10**30])
        assert_equal(product := formula @ -B, matrix @ -B % prime)
        assert_equal(B[0] @ formula, B[0] @ matrix % prime)
        assert product.dtype == formula.dtype == np.int64
    stored, matrix = pairs[0]
    assert_equal((stored / 7) @ (7 * B), matrix @ B % prime)


@pytest.mark.parametrize("order", [2**8, 3**4, 7])
def test_formulas_stay_in_a_galois_field(cluster, order):
    GF, rng = galois.GF(order, compile="python-calculate"), random.Random(order)
    *matrices, B = (GF.Random((3, 3), seed=seed) for seed in range(3))
    pairs = [(cluster.place(matrix), matrix) for matrix in matrices]
    for _ in range(25):
        formula, matrix = random_formula(rng, pairs, [GF(5), GF(2), 3, -1, 2])
        for found, expected in ((formula @ B, matrix @ B), (B[0] @ formula, B[0] @ matrix)):
            assert type(found) is GF and np.array_equal(found, expected)
    stored, matrix = pairs[0]
    assert np.array_equal((stored / GF(5)) @ B, matrix @ B / GF(5))


def test_integer_formulas_are_exact_or_say_that_they_overflow(cluster):
    rng, outcomes = random.Random(0), set()
    matrices = [
        np.array([[rng.randrange(-(2**bits), 2**bits) for _ in "ab"] for _ in "ab"], object)
        for bits in (9, 30)
    ]
    pairs, B = [(cluster.place(matrix), matrix) for matrix in matrices], np.array([[3], [-1]], np.int8)
    for _ in range(80):
        formula, matrix = random_formula(rng, pairs, [3, -(2**33), 2**70, True])
        try:
            product = formula @ B
        except lcsud.ResultOverflowError:
            outcomes.add("overflow")
        else:
            assert_equal(product, matrix @ B.astype(object))
            outcomes.add(product.dtype.name)
    assert outcomes == {"overflow", "int64"}
    large = cluster.place([[2**62]])
    assert ((4 * large - 3 * large) @ [1]).tolist() == [2**62]
    assert ((-2 * large) @ [1]).tolist() == [-(2**63)]
    with pytest.raises(lcsud.ResultOverflowError, match=r"entry \[0\] of the product is 9223372036854775808"):
        (large + large) @ [1]


def test_formulas_of_floats_and_integers_have_numpys_type(cluster):
    rng, normal = random.Random(0), np.random.default_rng(0).normal
    matrices = [normal(size=(3, 3)), normal(size=(3, 3)) * 1j + 1, np.arange(9).reshape(3, 3) % 4]
    pairs, B = [(cluster.place(matrix), matrix) for matrix in matrices], np.array([1, -2, 3])
    for _ in range(60):
        formula, matrix = random_formula(rng, pairs, [0.5, 2 - 1j, 3])
        product = formula @ B
        assert product.dtype == formula.dtype == matrix.dtype
        np.testing.assert_allclose(product, matrix @ B, atol=1e-9 * max(1, abs(matrix).max()))
    single = cluster.place(SQUARE, dtype="float32")
    assert ((2 * single / 3 + single**0) @ np.ones(2, "float32")).dtype == "float32"
    assert np.allclose((Fraction(1, 2) * cluster.place(SQUARE)) @ [1, 1], [1.5, 35])


FORMULAS = {
    "sum": lambda A: A + A,
    "multiple": lambda A: 2 * A,
    "product": lambda A: A @ A,
    "power": lambda A: A**2 if isinstance(A, LinearOperator) else A @ A,
    "transposed": lambda A: (A - 3 * A).T,
}


@pytest.mark.parametrize("make", FORMULAS.values(), ids=FORMULAS)
def test_masks_and_labels_are_honoured(cluster, make):
    frame = pd.DataFrame(SQUARE, ["a", "b"], ["b", "a"])
    formula, expected, x = make(cluster.place(frame)), make(frame), pd.Series({"a": 100, "b": 1})
    for B in (x, x[::-1]):
        for product in (formula @ B, formula.dot(B), formula.matvec(B), formula * B):
            assert product.tolist() == (expected @ B).tolist()
        for product in (formula.rdot(B), formula.rmatvec(B), formula.T @ B):
            assert product.tolist() == (B @ expected).tolist()
    for use in (formula.dot, formula.rdot, formula.matvec, formula.rmatvec):
        with pytest.raises(lcsud.InputError, match="masked"):
            use(np.ma.array([1, 1000], mask=[0, 1]))
    with pytest.raises(lcsud.InputError, match=r"B\[1\] is nan"):
        formula @ [1, np.nan]


def test_terms_are_added_by_their_labels_in_the_order_of_the_first(cluster):
    rng = np.random.default_rng(0)
    one, other = (pd.DataFrame(rng.integers(99, size=(3, 3)), list("abc"), list("xyz")) for _ in "ab")
    total, B = (
        cluster.place(one) + cluster.place(other.loc[list("cab"), list("yzx")]),
        rng.integers(9, size=(3, 2)),
    )
    for operand in (B, scipy.sparse.coo_array(B)):
        assert_equal(total @ operand, (one + other).to_numpy() @ B)
        assert_equal(total.T @ operand, (one + other).to_numpy().T @ B)


def test_other_libraries_operators_join_in_exactly(cluster):
    shift, stored = aslinearoperator(np.array([[100, 0], [0, 100]], np.int8)), cluster.place(SQUARE)
    x = np.array([2, 1], np.int8)
    assert ((stored - shift) @ x).tolist() == [-196, 0]
    assert ((stored @ shift).T @ x).tolist() == [3200, 4400]
    assert ((cluster.place(SQUARE, field=7) + shift) @ x).tolist() == [204 % 7, 200 % 7]
    with pytest.raises(lcsud.ResultOverflowError, match="the other operator"):
        (cluster.place(np.eye(2, dtype=int)) + shift) @ [2**60, 0]


@pytest.mark.parametrize(
    ("attempt", "words"),
    [
        (lambda place: place(SQUARE, field=7) + place(SQUARE), "GF.7., and the other with no field"),
        (lambda place: place(SQUARE, field=7) @ place(SQUARE, field=11), "place both with the same field"),
        (lambda place: 0.5 * place(SQUARE, field=7), "0.5 is not in GF"),
        (lambda place: place(SQUARE, field=7) / 14, "divided by zero"),
        (lambda place: place(SQUARE, field=7) + aslinearoperator(np.eye(2)), "does not compute in GF"),
        (lambda place: galois.GF(7)(3) * place(SQUARE, field=galois.GF(11)), "the scalar is in GF"),
        (lambda place: np.inf * place(SQUARE), "finite"),
        (lambda place: place(SQUARE) + place(SQUARE[:1]), "cannot be added"),
        (lambda place: place(SQUARE) @ place(SQUARE[:1]), "cannot be multiplied"),
        (lambda place: place(SQUARE[:1]) ** 2, "no powers"),
        (lambda place: place(SQUARE) ** -1, "exponent"),
        (lambda place: (2 * place(SQUARE)) @ [1], "B has shape"),
        (lambda place: (2 * place(SQUARE)) @ galois.GF(7)([1, 2]), "B is over GF"),
        (lambda place: place(SQUARE) + scipy.sparse.eye_array(2), "aslinearoperator"),
        (
            lambda place: place(pd.DataFrame(SQUARE, list("ab"))) + place(pd.DataFrame(SQUARE, list("ac"))),
            "second term's rows do not match",
        ),
        (
            lambda place: operator.add(
                *(place(xr.DataArray(SQUARE, dims=list(axes))) for axes in ("ij", "ji"))
            ),
            "transpose one of them",
        ),
    ],
)
def test_what_cannot_be_combined_is_refused_in_words(cluster, attempt, words):
    with pytest.raises(lcsud.Error, match=words):
        attempt(cluster.place)


@pytest.mark.parametrize("shape", [(4, 4), (5, 3)])
@pytest.mark.parametrize("batch", [(4,), (3,), (1,), (0,), (2, 3)])
def test_batches_are_as_in_scipy_118(cluster, shape, batch):
    rng = np.random.default_rng(0)
    A = rng.normal(size=shape) + 1j * rng.normal(size=shape)
    X, Y, stored = rng.normal(size=(*batch, shape[1])), rng.normal(size=(*batch, shape[0])), cluster.place(A)
    scipys_own = [(aslinearoperator(A) + stored, 2 * A)] if hasattr(LinearOperator, "rdot") else []
    for ours, matrix in [(stored, A), (2 * stored, 2 * A), *scipys_own]:
        np.testing.assert_allclose(ours.matvec(X), X @ matrix.T, atol=1e-11)
        np.testing.assert_allclose(ours.rmatvec(Y), Y @ matrix.conj(), atol=1e-11)
        np.testing.assert_allclose(ours.matmat(X.swapaxes(-1, -2)), matrix @ X.swapaxes(-1, -2), atol=1e-11)


def test_a_column_is_no_batch_and_rdot_is_a_product_on_the_left(cluster):
    stored = cluster.place(pd.DataFrame(SQUARE, ["a", "b"]))
    assert stored.matvec([[1], [0]]).tolist() == [[1], [30]]
    assert stored.rdot(pd.Series({"b": 1, "a": 0})).tolist() == [30, 40]
    assert (stored.rdot(aslinearoperator(SQUARE)) @ [1, 0]).tolist() == [61, 1230]


def test_a_formula_keeps_its_matrices_placed(cluster):
    formula = cluster.place(SQUARE) + cluster.place(SQUARE).T
    assert (formula @ [1, 0]).tolist() == [2, 32] and repr(formula) == "<lcsud operator 2×2 int64>"


def test_another_operators_own_matvec_gets_a_vector(cluster):
    fourier = LinearOperator((2, 2), matvec=np.fft.fft, dtype=complex)
    assert np.allclose((cluster.place(SQUARE) @ fourier) @ [1.0, 2], SQUARE @ [3, -1])


def test_a_sparse_matrix_may_stand_left_of_a_formula(cluster):
    assert (scipy.sparse.eye_array(2, dtype=int).tocsr() @ (2 * cluster.place(SQUARE))).tolist() == (
        2 * SQUARE
    ).tolist()
