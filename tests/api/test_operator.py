"""A stored matrix from both sides, and among NumPy's, SciPy's and pylops's own."""

import copy
import os
import pickle
import signal

import numpy as np
import pandas as pd
import pylops
import pytest
import scipy.linalg
import scipy.sparse
from helpers import PRIME, assert_equal, await_available, exact, relative_error, residues, send_signal
from scipy.sparse import linalg

import lcsud

RNG = np.random.default_rng(0)
TALL = RNG.normal(size=(90, 20))
SQUARE = RNG.normal(size=(30, 30)) / 8 + 2 * np.eye(30)


def normal(*shape, kind="f"):
    return RNG.normal(size=shape) + (1j * RNG.normal(size=shape) if kind == "c" else 0)


@pytest.mark.parametrize("scheme", [1, 2, 3, "systematic", "replicated", "uncoded"])
@pytest.mark.parametrize("kinds", ["ff", "fc", "cf", "cc"])
def test_every_spelling_means_what_it_does_for_an_array(cluster, scheme, kinds):
    A, Y, X = normal(31, 17, kind=kinds[0]), normal(31, 4, kind=kinds[1]), normal(17, 3, kind=kinds[1])
    stored, y = cluster.place(A, scheme=scheme), Y[:, 0]
    for found, expected in [
        (stored.T @ Y, A.T @ Y),
        (stored.T @ y, A.T @ y),
        (stored.H @ Y, A.conj().T @ Y),
        (stored.T.H @ X, A.conj() @ X),
        (stored.H.H @ X, A @ X),
        (Y.T @ stored, Y.T @ A),
        (y.tolist() @ stored, y @ A),
        (X.T @ stored.H, X.T @ A.conj().T),
        (stored.rmatvec(y), A.conj().T @ y),
        (stored.rmatmat(Y), A.conj().T @ Y),
        (stored.T.submit(Y).result(), A.T @ Y),
        (np.matmul(stored, X), A @ X),
        (np.matmul(Y.T, stored), Y.T @ A),
        (np.dot(stored, X), A @ X),
        (np.dot(y, stored), y @ A),
        (np.transpose(stored) @ y, A.T @ y),
        ((stored.H @ stored) @ X, A.conj().T @ A @ X),
        ((np.float64(2) * stored) @ X, 2 * A @ X),
    ]:
        assert (found.shape, found.dtype) == (expected.shape, expected.dtype)
        np.testing.assert_allclose(found, expected, atol=1e-11)


def test_views_share_the_pieces_and_keep_them_alive(cluster):
    view = cluster.place(TALL).T
    assert (view.shape, view.T.shape, view.last_round) == ((20, 90), (90, 20), None)
    assert view.T.T.T is view.T and view.storage == view.T.storage
    view @ TALL
    transposed_round = view.last_round
    view.T @ TALL[0]
    assert view.last_round.download == transposed_round.download != view.T.last_round.download
    view.release()
    with pytest.raises(lcsud.ClusterError, match="released"):
        view.T @ TALL[0]


@pytest.mark.parametrize("bits", [1, 7, 20, 28, 40, 50])
def test_integers_are_exact_where_column_sums_dwarf_row_sums(cluster, bits):
    A = np.full((3000, 2), 2**bits - 1) * [1, -1]
    Y = np.ones((3000, 1), int) * [1, -(2 ** (51 - bits))]
    assert_equal(cluster.place(A).T @ Y, exact(A.T, Y))


def test_small_integers_and_what_they_meet(cluster):
    A, Y = RNG.integers(3, size=(500, 9), dtype=np.int8), RNG.integers(-99, 99, size=(500, 2))
    stored = cluster.place(A)
    assert_equal(stored.T @ Y, exact(A.T, Y))
    assert_equal(stored.T @ (Y / 2), exact(A.T, Y) / 2)
    floats = normal(500, 2, kind="c")
    assert relative_error(stored.T @ floats, A.T, floats) <= stored.last_round.error_bound < 1e-12
    with pytest.raises(lcsud.ResultOverflowError):
        stored.T @ np.full(500, 2**62)


def test_labels_are_matched_to_the_rows(cluster):
    A, y = pd.DataFrame([[1, 2], [30, 40]], index=["a", "b"]), pd.Series({"b": 1, "a": 0})
    assert (cluster.place(A).T @ y).tolist() == [30, 40]


@pytest.mark.parametrize(
    ("attempt", "words"),
    [
        (lambda stored: stored.T @ np.ones(20), r"A\.T has shape \(20, 90\).*90 rows"),
        (lambda stored: np.ones((2, 20)) @ stored, "on the left.*90 columns"),
        (lambda stored: stored.T @ np.full(90, np.nan), r"B\[0\] is nan"),
        (lambda stored: np.where(np.eye(1, 90, 5), np.inf, 0) @ stored, r"B\[0, 5\] is inf"),
        (lambda stored: np.matmul(stored, np.ones(20), out=np.ones(3)), "out has shape"),
        (np.asarray, "cannot become an array.*use A itself"),
        (np.sum, "cannot"),
        (np.exp, "numpy.exp cannot.*multiply with @"),
        (pickle.dumps, "cannot be pickled.*place it again"),
        (lambda stored: scipy.sparse.eye_array(90) @ stored, r"stored\.T @ B\.T"),
    ],
)
def test_refusals_say_why(cluster, attempt, words):
    with pytest.raises(lcsud.Error, match=words):
        attempt(cluster.place(TALL))


def test_a_scheme_without_a_transposed_product_says_which_have_one(cluster):
    stored = cluster.place(TALL, scheme="zhong2023")
    for attempt in (lambda: stored.T, lambda: TALL.T @ stored, lambda: stored.rmatvec(TALL[:, 0])):
        with pytest.raises(lcsud.InputError, match=r"zhong2023 has no transposed product.*1, 2, 3"):
            attempt()


def test_asking_about_it_needs_no_entries(cluster):
    stored = cluster.place(TALL)
    assert (np.shape(stored), np.ndim(stored), np.iscomplexobj(stored)) == ((90, 20), 2, False)
    assert copy.deepcopy([stored])[0] is stored
    out = np.empty(90)
    assert np.matmul(stored, TALL[0], out=out) is out and np.allclose(out, TALL @ TALL[0])


@pytest.mark.parametrize("solve", [linalg.lsqr, linalg.lsmr])
def test_least_squares(cluster, solve):
    b = normal(90)
    x = solve(cluster.place(TALL), b, atol=1e-13, btol=1e-13, conlim=1e12)[0]
    np.testing.assert_allclose(x, np.linalg.lstsq(TALL, b)[0], atol=1e-5)


@pytest.mark.parametrize("solve", [linalg.bicg, linalg.qmr, linalg.gmres])
@pytest.mark.parametrize("kind", "fc")
def test_square_systems(cluster, solve, kind):
    A, b = SQUARE + normal(30, 30, kind=kind) / 50, normal(30, kind=kind)
    x, failed = solve(cluster.place(A), b, rtol=1e-11)
    assert not failed and np.allclose(x, np.linalg.solve(A, b))


@pytest.mark.parametrize("solver", ["arpack", "propack", "lobpcg"])
def test_singular_values(cluster, solver):
    A = TALL * np.logspace(0, -6, 20)
    found = linalg.svds(cluster.place(A), k=3, solver=solver, random_state=0)[1]
    np.testing.assert_allclose(sorted(found), sorted(scipy.linalg.svdvals(A)[:3]), rtol=1e-6)


def test_the_exponential(cluster):
    B = normal(30, 2)
    found = linalg.expm_multiply(cluster.place(SQUARE), B, traceA=np.trace(SQUARE))
    np.testing.assert_allclose(found, scipy.linalg.expm(SQUARE) @ B, atol=1e-9)


def test_a_matrix_is_one_round_for_scipy(cluster):
    stored, X, Y = cluster.place(TALL), normal(20, 7), normal(90, 7)
    for operator in (linalg.aslinearoperator(stored), 1 * stored):
        assert np.allclose(operator @ X, TALL @ X)
        assert sum(stored.last_round.computing.values()) >= 7 * TALL.size
        assert np.allclose(operator.H @ Y, TALL.T @ Y)
        assert sum(stored.T.last_round.computing.values()) >= 7 * TALL.size


@pytest.mark.slow
def test_pylops_solves_with_it(cluster):
    stored, b = cluster.place(TALL), normal(90)
    assert pylops.utils.dottest(stored, 90, 20, rtol=1e-9)
    damped = pylops.optimization.leastsquares.regularized_inversion(
        stored, b, [pylops.Identity(20)], atol=1e-12
    )
    np.testing.assert_allclose(damped[0], np.linalg.solve(TALL.T @ TALL + np.eye(20), TALL.T @ b), atol=1e-5)
    combined = [join([stored]) for join in (pylops.VStack, pylops.HStack, pylops.BlockDiag)]
    combined += [stored @ pylops.Identity(20), stored * pylops.Identity(20), stored + pylops.Zero(90, 20)]
    for operator in (stored, pylops.aslinearoperator(stored), pylops.Identity(90) @ stored, *combined):
        x = pylops.optimization.basic.cgls(operator, b, x0=np.zeros(20), niter=60, tol=1e-24)[0]
        np.testing.assert_allclose(x, np.linalg.lstsq(TALL, b)[0], atol=1e-8)


@pytest.mark.parametrize("join", [pylops.VStack, pylops.HStack, pylops.BlockDiag])
def test_pylops_users_are_warned_of_an_integer_matrix(cluster, join):
    with pytest.warns(RuntimeWarning, match="dtype=float"):
        join([cluster.place([[1, 2], [0, 1]])])
    np.testing.assert_allclose(
        join([cluster.place([[1, 2], [0, 1]], dtype=float)]) @ np.full(2, 0.25), [0.75, 0.25]
    )


@pytest.mark.parametrize("scheme", [1, 2, 3])
@pytest.mark.parametrize(("dtype", "kind"), [("float32", "f"), ("complex64", "f"), ("complex64", "c")])
def test_single_precision_is_within_its_bound(cluster, scheme, dtype, kind):
    A = normal(3000, 40, kind=kind) * np.logspace(-3, 3, 3000)[:, None]
    stored = cluster.place(A, scheme=scheme, dtype=dtype, cancel_spare=False)  # so nobody covers for another
    for view, matrix in ((stored, A), (stored.T, A.T)):
        B = normal(matrix.shape[1], 3).astype(np.float32)
        product = view @ B
        assert product.dtype == stored.dtype == dtype
        assert 1e-10 < relative_error(product, matrix, B) <= stored.last_round.error_bound < 2e-3


@pytest.mark.parametrize(
    ("A", "dtype"),
    [
        ([[1e30, 1e-14], [1e30, 2e-14]], "float32"),
        ([[1e300, 1e-300], [1e300, 2e-300]], "float64"),
        (np.diag([1e-8, 1, 1e8]), "float32"),
    ],
)
def test_a_transposed_product_that_scaling_spoils_says_so_once(cluster, caplog, A, dtype):
    A, y = np.array(A, dtype), np.ones((len(A), 1), dtype)
    stored = cluster.place(A, dtype=dtype)
    for _ in range(2):
        assert relative_error(stored.T @ y, A.T, y) <= stored.last_round.error_bound
    assert caplog.text.count("may have no right digit") == 1


def test_genotypes_are_treated_as_floats(cluster):
    A, B = RNG.integers(3, size=(400, 50), dtype=np.int8), normal(50, 4)
    stored = cluster.place(A, dtype=np.float64, copy=False)
    assert relative_error(stored @ B, A, B) <= stored.last_round.error_bound < 1e-12
    assert (stored @ np.ones(50, int)).dtype == np.float64


@pytest.mark.parametrize(
    ("A", "options", "words"),
    [
        ([[1]], {"dtype": "int32"}, "one of float32"),
        ([[1]], {"dtype": "fast"}, "one of float32"),
        ([[1]], {"dtype": "float32", "field": 7}, "leave one of them out"),
        ([[1j]], {"dtype": "float64"}, "imaginary"),
        ([[1.0, 1e39]], {"dtype": "float32"}, r"A\[0, 1\].*float32 cannot hold"),
    ],
)
def test_a_dtype_that_cannot_be_is_refused(cluster, A, options, words):
    with pytest.raises(lcsud.Error, match=words):
        cluster.place(A, **options)


def test_transposed_rounds_go_through_a_real_kill_and_a_real_freeze():
    transposed, Y = residues((40, 300, 3))
    with lcsud.Cluster(respawn=False) as cluster:
        views = [cluster.place(transposed.T, scheme=s, field=PRIME).T for s in (1, 2, 3, "replicated")]
        futures = [view.submit(Y) for view in views]
        send_signal(cluster, signal.SIGKILL, 2)
        for future in futures:
            assert_equal(future.result(), exact(transposed, Y, PRIME))
        await_available(cluster, [1, 3, 4, 5, 6])
        pids = send_signal(cluster, signal.SIGSTOP, 3)
        for view in views:
            assert_equal(view @ Y, exact(transposed, Y, PRIME))
            assert view.last_round.moved == 0
        os.kill(pids[3], signal.SIGCONT)
