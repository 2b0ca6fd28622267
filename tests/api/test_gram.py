"""`stored.gram` and the systematic scheme, on real workers."""

import signal
from concurrent.futures import wait

import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
from helpers import PRIME, assert_equal, exact, gram_error, residues, scattered, send_signal, until
from scipy.sparse.linalg import LinearOperator, aslinearoperator, cg, eigsh, lobpcg

import lcsud

RNG = np.random.default_rng(0)
A, X = RNG.normal(size=(300, 24)), RNG.normal(size=(24, 3))
ROUNDS = {"systematic": 1, "replicated": 1, "uncoded": 1, "1": 2, "2": 2, "3": 2}
both_ways = pytest.mark.parametrize("scheme", ["systematic", "2"])


def exact_gram(M, B, prime=None):
    return exact(M.T, exact(M, B), prime)


@pytest.mark.parametrize("is_sparse", [False, True])
@pytest.mark.parametrize("scheme", ROUNDS)
def test_only_the_report_shows_how_many_rounds_it_took(cluster, scheme, is_sparse):
    M = scattered(A, 0.2) * (1 + 2j) + scattered(A[::-1], 0.3)
    gram = cluster.place(sp.csr_array(M) if is_sparse else M, scheme=scheme, sparse=is_sparse).gram
    assert isinstance(gram, LinearOperator) and (gram.shape, gram.dtype) == ((24, 24), complex)
    assert gram.last_round is None
    for B in (X, X * 1j + X[::-1]):
        assert gram_error(gram @ B, M, B) <= gram.last_round.error_bound < 1e-10
    report = gram.last_round
    assert report.rounds == ROUNDS[scheme]
    assert sum(report.phases.values()) == pytest.approx(report.seconds)
    assert {n for one in report.arrivals for n in one.groups} == set(range(len(report.groups)))


@both_ways
def test_its_views_and_formulas(cluster, scheme):
    M = A[:30] + 1j * A[30:60]
    stored, G = cluster.place(M, scheme=scheme), M.conj().T @ M
    gram, Y = stored.gram, RNG.normal(size=(30, 2)) * (1 - 3j)
    assert gram.H is gram and repr(gram) == f"<lcsud Gram operator 24×24 complex128, scheme {scheme}>"
    for found, expected in [
        (gram.T @ X, G.T @ X),
        (X.T @ gram, X.T @ G),
        (np.matmul(gram, X), G @ X),
        (gram.rmatvec(X[:, 0]), G @ X[:, 0]),
        (gram @ sp.csr_array(X), G @ X),
        ((gram**2 - 3 * gram) @ X, (G @ G - 3 * G) @ X),
        ((stored @ gram).H @ Y, (M @ G).conj().T @ Y),
        (stored.H.gram @ Y, M @ M.conj().T @ Y),
        (stored.T.gram @ Y, M.conj() @ M.T @ Y),
        (stored.T.H.gram @ X, G.conj() @ X),
    ]:
        assert found.shape == expected.shape and np.allclose(found, expected)


@both_ways
def test_scipys_solvers_take_it(cluster, scheme):
    gram, G = cluster.place(A, scheme=scheme).gram, A.T @ A
    largest = np.linalg.eigvalsh(G)[-3:]
    assert np.sort(eigsh(gram, k=3, return_eigenvectors=False)) == pytest.approx(largest)
    assert np.sort(lobpcg(gram, X, tol=1e-6, maxiter=200)[0]) == pytest.approx(largest)
    ridge, status = cg(gram + 5 * aslinearoperator(sp.eye_array(24)), X[:, 0], rtol=1e-10)
    assert status == 0 and ridge == pytest.approx(np.linalg.solve(G + 5 * np.eye(24), X[:, 0]))


@pytest.mark.parametrize("is_sparse", [False, True])
@pytest.mark.parametrize("prime", [2, 3, 61, 65537, 2**63 - 25])
def test_it_is_exact_in_one_round_modulo_any_prime(cluster, prime, is_sparse):
    M, B = residues((500, 40, 3), prime)
    gram = cluster.place(M, scheme="systematic", field=prime, sparse=is_sparse).gram
    assert_equal(gram @ B, exact_gram(M, B, prime))
    assert gram.last_round.rounds == 1


@pytest.mark.slow
@pytest.mark.parametrize(("order", "rounds"), [(2**8, 1), (2**2, None), (3**5, 1), (3**2, 2)])
def test_it_is_exact_in_extension_fields(cluster, order, rounds):
    import galois

    field = galois.GF(order)
    M, B = field.Random((50, 9), seed=1), field.Random((9, 2), seed=2)
    gram = cluster.place(M, scheme="systematic").gram
    assert type(product := gram @ B) is field and np.array_equal(product, M.T @ (M @ B))
    assert np.array_equal(B.T @ gram, product.T)
    assert rounds in (None, gram.last_round.rounds)


@pytest.mark.parametrize(
    ("of_a", "of_b", "rounds"), [(9, 9, 1), (9, 2**40, 1), (2**20, 2**9, 1), (2**12, 9, 2)]
)
def test_integers_are_exact_whatever_it_takes(cluster, of_a, of_b, rounds):
    M, B = RNG.integers(-of_a, of_a, (200, 20)), RNG.integers(-of_b, of_b, (20, 3))
    gram = cluster.place(M, scheme="systematic").gram
    assert_equal(gram @ B, exact_gram(M, B))
    assert gram.last_round.rounds == rounds
    assert gram_error(gram @ X[:20], M, X[:20]) <= gram.last_round.error_bound < 1e-14
    with pytest.raises(lcsud.ResultOverflowError):
        gram @ np.full(20, 2**60)


@pytest.mark.parametrize(("scale", "rounds"), [(1e-80, 1), (1e80, 1), (1e-120, 2), (1e120, 2), (0, 1)])
def test_floats_of_any_size(cluster, scale, rounds):
    M, B = A * scale * np.logspace(0, -200, len(A))[:, None], X * [1e-50, 0, 1e50]
    gram = cluster.place(M, scheme="systematic").gram
    assert gram_error(gram @ B, M, B) < 1e-14 and gram.last_round.rounds == rounds
    with pytest.raises(lcsud.InputError, match=r"B\[2\] is nan"):
        gram @ np.where(np.arange(24) == 2, np.nan, 1)


@pytest.mark.parametrize("scheme", ["systematic", "replicated"])
def test_a_sparse_row_that_is_shared_among_workers_takes_two_rounds(cluster, scheme):
    M, x = sp.vstack([np.ones((1, 3000), int), sp.eye_array(3000, dtype=int)]), np.arange(3000)
    gram = cluster.place(M, scheme=scheme).gram
    assert np.array_equal(gram @ x, x + x.sum()) and gram.last_round.rounds == 2


@both_ways
def test_empty_rows_and_columns_and_labels(cluster, scheme):
    M = sp.coo_array(([2, 3, 5], ([7, 7, 900], [4, 800, 4])), (1000, 999))
    x = np.arange(999)
    assert np.array_equal(cluster.place(M, scheme=scheme).gram @ x, M.T @ (M @ x))
    frame = pd.DataFrame([[1, 2], [3, 4], [5, 6]], index=list("xyz"), columns=["a", "b"])
    gram = cluster.place(frame, scheme=scheme).gram
    assert (gram @ pd.Series({"b": 1, "a": 0})).tolist() == [44, 56]
    assert (cluster.place(np.zeros((0, 2)), scheme=scheme).gram @ [1, 2]).tolist() == [0, 0]


@both_ways
def test_submitted_products_overlap_and_can_be_cancelled(cluster, scheme):
    gram = cluster.place(A, scheme=scheme).gram
    futures = [gram.submit(X * number) for number in range(30)]
    for number, future in enumerate(futures):
        assert np.allclose(future.result(), A.T @ A @ X * number) and future.report.rounds == ROUNDS[scheme]
    try:
        for worker in range(1, 7):
            cluster.delay(worker, 1000)
        stuck = gram.submit(X)
        assert stuck.cancel() and wait([stuck], timeout=30).done == {stuck} and stuck.report is None
    finally:
        for worker in range(1, 7):
            cluster.delay(worker, 0)
    assert np.allclose(gram @ X, A.T @ A @ X)


@both_ways
def test_a_product_that_has_begun_outlasts_a_release(cluster, scheme):
    stored = cluster.place(A, scheme=scheme)
    gram = stored.gram
    try:
        for worker in range(1, 7):
            cluster.delay(worker, 0.2)
        future = gram.submit(X)
        stored.release()
        with pytest.raises(lcsud.ClusterError, match="was released"):
            gram @ X
        assert np.allclose(future.result(), A.T @ A @ X)
    finally:
        for worker in range(1, 7):
            cluster.delay(worker, 0)


def test_what_cannot_work_is_refused_in_words(cluster):
    with pytest.raises(TypeError, match="cannot become an array"):
        np.asarray(cluster.place(A).gram)
    with pytest.raises(
        lcsud.InputError, match="and so no Gram product; place A with one of 1, 2, 3, systematic"
    ):
        _ = cluster.place(A, scheme="dual2").gram
    with pytest.raises(lcsud.InputError, match="matrix with 24 rows"):
        cluster.place(A, scheme="systematic").gram @ np.ones(300)
    for name, value in {"placement": "ring", "assignment": "steady", "capacity": 1, "speeds": {1: 2}}.items():
        with pytest.raises(lcsud.InputError, match=f"so {name} cannot be used; leave out {name}, or use"):
            cluster.place(A, scheme="systematic", **{name: value})
    with pytest.raises(lcsud.InputError, match="is for the systematic scheme, and not for 2"):
        cluster.place(A, placement="systematic")


def test_a_banded_matrix_takes_fewer_entries_than_replication(cluster):
    def held(M, scheme):
        return sum(cluster.place(M, scheme=scheme).storage.values()) / M.nnz

    band, anywhere = (
        sp.diags_array([1.0] * 3, offsets=[-1, 0, 1], shape=(900, 900)),
        sp.csr_array(scattered(A)),
    )
    assert held(band, "systematic") == pytest.approx(7 / 3, abs=0.01) and held(band, "replicated") == 3
    assert held(anywhere, "systematic") <= 3
    assert cluster.place(sp.block_diag([band] * 50), scheme="auto").scheme == "systematic"


def test_a_file_is_read_once_and_stays_right_through_faults_and_changes_of_size():
    M, B = residues((4000, 30, 2))

    class Counted:
        shape, dtype, rows_read = M.shape, M.dtype, 0
        __array__ = M.__array__

        def __getitem__(self, index):
            Counted.rows_read += len(M[index])
            return M[index]

    with lcsud.Cluster(6, respawn=False) as cluster:
        stored = cluster.place(Counted(), scheme="systematic", field=PRIME, copy=False)
        cluster.wait_for_workers()
        assert Counted.rows_read == len(M) and sum(stored.storage.values()) == 2 * M.size

        def check():
            assert_equal(stored.gram @ B, exact_gram(M, B, PRIME))
            assert_equal(stored @ B, exact(M, B, PRIME))
            assert stored.gram.last_round.moved == stored.last_round.moved == 0

        cluster.scale(7)
        check()
        send_signal(cluster, signal.SIGSTOP, 2)
        send_signal(cluster, signal.SIGKILL, 5)
        check()
        until(lambda: 5 not in cluster.available)
        check()


@pytest.mark.slow
def test_auto_passes_it_over_where_work_follows_speed():
    with lcsud.Cluster(4, balance="speed") as cluster:
        assert cluster.place(A, scheme="auto").scheme != "systematic"
        with pytest.raises(lcsud.InputError, match='cannot be used; leave out balance="speed", or'):
            cluster.place(A, scheme="systematic")
