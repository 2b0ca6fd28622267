"""Sparse matrices on real workers."""

import signal
import tracemalloc
from dataclasses import replace
from pathlib import Path

import dask.array
import galois
import numpy as np
import psutil
import pytest
import scipy.io
import scipy.sparse as sp
from helpers import (
    MATRICES,
    PRIME,
    assert_equal,
    await_replacement,
    exact,
    needs_matrices,
    relative_error,
    scattered,
    send_signal,
    slow,
    until,
)
from scipy.sparse.linalg import cg

import lcsud
from lcsud.coding.schemes import SCHEMES
from lcsud.coding.tuning import Tuning

MAIN = ["1", "2", "3", "systematic", "replicated", "uncoded"]
RNG = np.random.default_rng(0)

TUNING = Tuning(round_bytes=1)


def normal(shape, dtype=float):
    rng = np.random.default_rng(shape)
    imaginary = 1j * rng.normal(size=shape) if np.dtype(dtype).kind == "c" else 0
    return (rng.normal(size=shape) + imaginary).astype(dtype)


def both_ways(stored, A):
    return [(stored, A), (stored.T, A.T)] if SCHEMES[stored.scheme].transposed else [(stored, A)]


@pytest.mark.parametrize("prime", [None, 2, 3, 65537, PRIME, 2**63 - 25])
@pytest.mark.parametrize("scheme", [name for name in SCHEMES if name not in ("yang-matmul", "bicec")])
def test_exact_products(cluster, scheme, prime):
    A = scattered(
        RNG.integers(-(10**6), 10**6, (53, 41)) if prime is None else RNG.integers(prime, size=(53, 41))
    )
    stored = cluster.place(sp.csr_array(A), scheme=scheme, field=prime, sparse=True)
    assert stored.sparse
    for operator, M in both_ways(stored, A):
        B = RNG.integers(prime or 10**9, size=(M.shape[1], 7))
        assert_equal(operator @ B, exact(M, B, prime))
        assert_equal(operator @ B[:, 0], exact(M, B[:, 0], prime))


def test_the_scheme_that_tolerates_no_straggler():
    A, B = scattered(RNG.integers(999, size=(53, 41))), RNG.integers(999, size=(41, 7))
    A[:, 3] = 5
    with lcsud.Cluster(4, stragglers=0) as cluster:
        for kind in ({"field": PRIME}, {"field": 2}, {}, {"dtype": float}):
            stored = cluster.place(sp.csr_array(A), scheme="yang-matmul", sparse=True, **kind)
            assert stored.sparse
            assert np.allclose(stored @ B, exact(A, B, kind.get("field")).astype(float), rtol=0, atol=1e-3)


@pytest.mark.parametrize("dtype", [np.float32, np.float64, np.complex64, np.complex128])
@pytest.mark.parametrize("scheme", MAIN)
def test_float_products(cluster, scheme, dtype):
    A = scattered(normal((53, 41), dtype))
    stored = cluster.place(sp.coo_array(A), scheme=scheme)
    assert stored.sparse
    for operator, M in both_ways(stored, A):
        B = normal((M.shape[1], 3), dtype)
        product = operator @ B
        assert type(product) is np.ndarray and product.dtype == dtype
        assert relative_error(product, M, B) <= operator.last_round.error_bound < 1e5 * np.finfo(dtype).eps


def test_rows_of_very_different_sizes_keep_their_own_accuracy(cluster):
    A, B = scattered(normal((60, 40))) * 10.0 ** RNG.integers(-150, 150, (60, 1)), normal((40, 2))
    assert relative_error(cluster.place(sp.csr_array(A)) @ B, A, B) < 1e-14


def test_integers_beyond_int64(cluster, tmp_path):
    (tmp_path / "a.sms").write_text(f"2 3 M\n1 1 {10**30}\n2 3 -7\n0 0 0\n")
    stored = cluster.place(tmp_path / "a.sms", field=PRIME, sparse=True)
    assert (stored @ [1, 1, 1]).tolist() == [10**30 % PRIME, PRIME - 7]
    A = scattered(RNG.integers(-(2**61), 2**61, (20, 20)), 0.05)
    stored, B = cluster.place(sp.csr_array(A)), np.eye(20, dtype=int)
    assert_equal(stored @ B, A)
    assert_equal(stored.T @ B, A.T)
    with pytest.raises(OverflowError, match="int64"):
        stored @ (B * 2**20)


@pytest.mark.parametrize("order", [2, 2**4, 3**2])
def test_a_galois_field(cluster, order):
    field = galois.GF(order, compile="python-calculate")
    A, B = scattered(RNG.integers(order, size=(14, 14))), field.Random((14, 2), seed=0)
    stored = cluster.place(sp.csr_array(A), field=field, sparse=True)
    assert stored.sparse
    for operator, M in both_ways(stored, field(A)):
        assert type(operator @ B) is field and np.array_equal(operator @ B, M @ B)


@pytest.mark.parametrize("kind", ["bsr", "coo", "csc", "csr", "dia", "dok", "lil"])
def test_every_format_of_scipy(cluster, kind):
    A, x = scattered(RNG.integers(9, size=(12, 30))).astype(np.uint8), np.arange(30)
    for family in ("array", "matrix"):
        stored = cluster.place(getattr(sp, f"{kind}_{family}")(A))
        assert stored.sparse and "sparse" in repr(stored)
        assert_equal(stored @ x, exact(A, x))


@needs_matrices
def test_the_real_matrices(cluster):
    for path in sorted(MATRICES.glob("*.mtx")):
        A = scipy.io.mmread(path).toarray()
        for operator, M in both_ways(cluster.place(path, dtype=float, sparse=True), A):
            B = normal((M.shape[1], 2))
            assert relative_error(operator @ B, M, B) <= operator.last_round.error_bound


def test_a_solver_runs_on_it(cluster):
    A = sp.diags_array([-1.0, 2.5, -1.0], offsets=[-1, 0, 1], shape=(500, 500))
    x, failure = cg(cluster.place(A), np.ones(500), rtol=1e-10)
    assert not failure and np.allclose(A @ x, 1)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::lcsud.SlackWarning")
@pytest.mark.parametrize("scheme", MAIN[:4])
def test_workers_are_killed_frozen_added_and_removed(scheme):
    A = scattered(RNG.integers(PRIME, size=(90, 90)))
    A[7] = A[:, 3] = 1  # so that lines are split
    B = RNG.integers(PRIME, size=(90, 6))

    def check():
        for operator, M in both_ways(stored, A):
            assert_equal(operator @ B, exact(M, B, PRIME))

    with lcsud.Cluster(4) as cluster:
        stored = cluster.place(sp.csr_array(A), field=PRIME, scheme=scheme)
        storage = stored.storage
        pids = send_signal(cluster, signal.SIGKILL, 1, 2)
        check()
        await_replacement(cluster, pids, 1, 2)
        until(lambda: stored.storage == storage, "the refills")
        assert stored.sparse
        send_signal(cluster, signal.SIGSTOP, 3)
        check()
        send_signal(cluster, signal.SIGCONT, 3)
        cluster.scale(5)
        check()
        cluster.preempt(2)
        check()
        cluster.scale(4)
        check()


@pytest.mark.parametrize("prime", [None, PRIME])
@pytest.mark.parametrize("scheme", ["2", *slow("1", "3", "systematic", "replicated")])
def test_entries_scattered_over_a_long_operand(cluster, scheme, prime):
    side, entries = 600_000, 700_000
    values = RNG.integers(-1000, 1000, entries).astype(int if prime else np.float32)
    A = sp.csr_array((values, RNG.integers(side, size=(2, entries))), (side, side))
    for operator, M in both_ways(cluster.place(A, scheme=scheme, field=prime), A.astype(int)):
        B = RNG.integers(9, size=(side, 2))
        if prime:
            assert np.array_equal(operator @ B, M @ B % prime)
        else:
            assert np.abs(operator @ B.astype(np.float32) - M @ B).max() < 0.1


def test_nothing_is_made_dense(cluster):
    side = 200_000
    A = sp.coo_array((np.ones(side), (np.arange(side), RNG.permutation(side))))
    x = normal(side)
    tracemalloc.start()
    try:
        stored = cluster.place(A)
        assert np.allclose(stored @ x, A @ x) and np.allclose(x @ stored, x @ A)
        assert tracemalloc.get_traced_memory()[1] < 1000 * side
    finally:
        tracemalloc.stop()


def test_workers_load_scipy_only_for_sparse_pieces():
    def has_scipy():
        return ["scipy" in Path(f"/proc/{pid}/maps").read_text().replace("libscipy", "") for pid in pids]

    if not psutil.LINUX:
        pytest.skip("it reads /proc")
    with lcsud.Cluster(2, threshold=1, stragglers=0, preemptions=0) as cluster:
        pids = cluster.pids.values()
        cluster.place(sp.eye_array(40), sparse=False) @ np.ones(40)
        assert has_scipy() == [False, False]
        cluster.place(sp.eye_array(40)) @ np.ones(40)
        assert has_scipy() == [True, True]


def test_dense_pieces_are_used_only_where_they_are_faster(cluster):
    def is_sparse(density, **options):
        A = scattered(normal((80, 80)), density)
        stored = cluster.place(sp.csr_array(A), scheme="replicated", **options)
        assert np.allclose(stored @ np.ones(80), A.sum(axis=1))
        assert sum(stored.storage.values()) == 3 * (np.count_nonzero(A) if stored.sparse else A.size)
        return stored.sparse

    assert [is_sparse(0.02), is_sparse(0.25), is_sparse(0.9)] == [True, True, False]
    assert [is_sparse(0.02, columns=500), is_sparse(0.25, columns=500)] == [True, False]
    assert [is_sparse(0.02, sparse=False), is_sparse(0.9, sparse=True)] == [False, True]
    assert [cluster.place(np.eye(9), sparse=choice).sparse for choice in (None, True)] == [False, True]


def test_a_new_code_gets_dense_pieces(cluster, monkeypatch):
    class NewCode(SCHEMES["2"].code):
        pass

    monkeypatch.setitem(SCHEMES, "2", replace(SCHEMES["2"], code=NewCode))
    stored = cluster.place(sp.eye_array(900))
    assert not stored.sparse
    assert np.allclose(stored @ np.arange(900), np.arange(900))
    with pytest.raises(lcsud.InputError, match="scheme 2 has no sparse pieces"):
        cluster.place(sp.eye_array(900), sparse=True)


def test_auto_codes_only_where_the_blocks_overlap(cluster):
    half = sp.eye_array(30000, 60000) + sp.eye_array(30000, 60000, k=70)
    overlapping, disjoint = (
        cluster.place(sp.vstack([half, 2 * half]), scheme="auto"),
        cluster.place(sp.eye_array(6000), scheme="auto"),
    )
    assert overlapping.scheme in "23" and sum(overlapping.storage.values()) < 3 * 120000
    assert (disjoint.scheme, sum(disjoint.storage.values())) == ("replicated", 3 * 6000)
    coded = cluster.place(sp.eye_array(6000), placement="ring")
    assert sum(coded.storage.values()) == 4 * 6000


@pytest.mark.parametrize("scheme", MAIN[1:])
@pytest.mark.parametrize("graph", ["sorted degrees", "one huge row", "one huge column"])
def test_work_and_storage_are_shared_by_entries(cluster, scheme, graph):
    side = 6000
    degrees = side // np.arange(1, side + 1) if graph == "sorted degrees" else [side, *[1] * (side - 1)]
    columns = np.concatenate([RNG.choice(side, degree, replace=False) for degree in degrees])
    A = sp.coo_array(
        (np.ones(len(columns), int), (np.repeat(np.arange(side), degrees), columns)), (side, side)
    )
    A = A.T if graph == "one huge column" else A
    stored, x = cluster.place(A, scheme=scheme, cancel_spare=False), RNG.integers(99, size=side)
    for operator, M in both_ways(stored, A):
        assert_equal(operator @ x, M @ x)
        for loads in (operator.last_round.computing, stored.storage):
            assert len(loads) == 6 and max(loads.values()) <= 1.1 * np.mean(list(loads.values()))


def test_repeats_add_up_and_zeros_are_not_stored(cluster):
    rows, columns = [0, 0, 1, 2, 2, 29, 29], [5, 5, 1, 7, 7, 29, 29]
    A = sp.coo_array((np.array([100, 100, 0, 3, -3, 1, 1], np.int8), (rows, columns)), (30, 30))
    stored = cluster.place(A, scheme="uncoded", sparse=True)
    assert (stored @ np.ones(30, int)).tolist() == [200, *[0] * 28, 2]
    assert sum(stored.storage.values()) == 2 and A.nnz == 7
    A = sp.coo_array((np.array([1e8, 1, -1e8, 1e8, 1, -1e8], np.float32), ([0] * 6, [0] * 6)))
    assert cluster.place(A) @ np.ones(1, np.float32) == pytest.approx([2])


def test_repeats_are_refused_where_the_fields_sum_is_not_the_integers(cluster):
    twice, field = sp.coo_array(([1, 1], ([1, 1], [0, 0])), (2, 2)), galois.GF(4)
    with pytest.raises(lcsud.InputError, match=r"A\[1, 0\] is given more than once"):
        cluster.place(twice, field=field)
    with pytest.raises(lcsud.InputError, match=r"B\[1, 0\] is given more than once"):
        cluster.place(field.Identity(2)) @ twice
    inside = dask.array.from_delayed(dask.delayed(twice), twice.shape, twice.dtype)
    stored = cluster.place(field.Identity(2))
    for use in (
        lambda: cluster.place(inside, field=field),
        lambda: cluster.place(inside, field=field, copy=False),
        lambda: stored @ inside,
        lambda: stored.__rmatmul__(inside),
    ):
        with pytest.raises(lcsud.InputError, match="is given more than once"):
            use()
    assert (cluster.place(twice, field=galois.GF(2)) @ [1, 1]).tolist() == [0, 0]


@pytest.mark.parametrize("shape", [(0, 0), (0, 5), (5, 0), (5, 7)])
@pytest.mark.parametrize("dtype", [int, float])
def test_a_matrix_without_entries(cluster, shape, dtype):
    for scheme in MAIN:
        for operator, M in both_ways(
            cluster.place(sp.csr_array(shape, dtype=dtype), scheme=scheme), np.zeros(shape)
        ):
            assert_equal(operator @ np.ones((M.shape[1], 2), dtype), np.zeros((len(M), 2)))


def test_more_than_2_to_the_31_columns(cluster):
    width, far = 2**40, 2**31 + 5
    A = sp.coo_array(([2, 3, 4], ([0, 0, 2], [1, far, width - 1])), (3, width))
    B = sp.coo_array(([10, 100, 7, 1000], ([1, far, 9, width - 1], [0, 0, 0, 1])), (width, 2))
    stored = cluster.place(A)
    assert stored.shape == A.shape and (stored @ B).tolist() == [[320, 0], [0, 0], [0, 4000]]
    assert (stored @ np.broadcast_to(1, width)).tolist() == [5, 0, 4]
    with pytest.raises(lcsud.InputError, match="make A's axes shorter"):
        stored.T @ np.ones(3, int)


def test_empty_rows_and_columns_keep_their_numbers(cluster):
    A = sp.coo_array(([2.0, 3.0], ([70, 90], [40, 10])), (100, 50))
    stored, x = cluster.place(A), np.arange(50.0)
    assert np.allclose(stored @ x, A @ x) and np.allclose(stored.T @ np.arange(100), A.T @ np.arange(100))
    x[40] = np.nan
    with pytest.raises(lcsud.InputError, match=r"B\[40\] is nan"):
        stored @ x
    A.data[1] = np.inf
    with pytest.raises(lcsud.InputError, match=r"A\[90, 10\] is inf"):
        cluster.place(A)


@pytest.mark.parametrize(
    ("kind", "array", "value"),
    [
        ("csr", "indices", 9),
        ("csc", "indices", -1),
        ("csr", "indptr", 7),
        ("coo", "row", 4),
        ("coo", "col", -1),
    ],
)
def test_indices_out_of_range_are_refused(cluster, kind, array, value):
    broken = sp.eye_array(4, format=kind)
    getattr(broken, array)[2] = value
    with pytest.raises(lcsud.InputError, match="A is not a valid sparse matrix"):
        cluster.place(broken)
    with pytest.raises(lcsud.InputError, match="B is not a valid sparse matrix"):
        cluster.place(np.eye(4)) @ broken


@pytest.mark.parametrize("sparse", [False, True])
def test_a_sparse_b_goes_in_slabs(cluster, sparse):
    A, B = scattered(RNG.integers(99, size=(20, 30))), scattered(RNG.integers(99, size=(30, 150)))
    stored = cluster.place(A, sparse=sparse)
    assert_equal(stored @ sp.csr_array(B), exact(A, B))
    assert max(stored.last_round.download.values()) == 30 * (150 % 64)
    assert_equal(stored.T @ sp.csr_array(B[:20]), exact(A.T, B[:20]))
    assert_equal(stored.submit(sp.csr_array(B)).result(), exact(A, B))
    with pytest.raises(lcsud.InputError, match=r"B\[3, 140\] is 0.5"):
        cluster.place(A, field=PRIME) @ sp.coo_array(([0.5], ([3], [140])), B.shape)


def test_a_product_that_cannot_fit_is_refused(cluster):
    identity = sp.eye_array(300_000)
    with pytest.raises(lcsud.InputError, match="the product, which is dense and 300000×300000"):
        cluster.place(identity) @ identity
    with pytest.raises(lcsud.InputError, match="made dense, needs 720 GB"):
        cluster.place(identity).submit(identity)
