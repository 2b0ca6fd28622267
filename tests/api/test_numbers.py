"""`cluster.place(A) @ B` means what `A @ B` means."""

from concurrent.futures import ThreadPoolExecutor

import galois
import numpy as np
import pandas as pd
import psutil
import pytest
import scipy.sparse
from helpers import assert_equal, exact, relative_error
from hypothesis import given
from hypothesis import strategies as st
from scipy.sparse.linalg import aslinearoperator, cg, eigsh
from simulation import Simulation

import lcsud
from lcsud.coding.schemes import SCHEMES
from lcsud.coding.tolerance import Tolerance

RNG = np.random.default_rng(0)
INTEGERS = [np.bool_, np.int8, np.uint8, np.int16, np.int32, np.uint32, np.int64, np.uint64]
FLOATS = [np.float16, np.float32, np.float64, np.complex64, np.complex128]


def sample(dtype, shape):
    rng = np.random.default_rng(shape)
    if np.dtype(dtype).kind in "biu":
        return rng.integers(0 if np.dtype(dtype).kind == "u" else -9, 9, shape).astype(dtype)
    return (
        rng.normal(size=shape) + (1j * rng.normal(size=shape) if np.dtype(dtype).kind == "c" else 0)
    ).astype(dtype)


@pytest.mark.parametrize("left", INTEGERS + FLOATS)
def test_every_pair_of_types(cluster, left):
    A = sample(left, (13, 9))
    for scheme in (2, "zhong2023"):
        stored = cluster.place(A, scheme=scheme)
        for right in INTEGERS + FLOATS:
            B = sample(right, (9, 5))
            product = stored @ B
            if left in INTEGERS and right in INTEGERS:
                assert product.dtype == np.int64
                assert_equal(product, exact(A.astype(int), B.astype(int)))
                assert stored.last_round.error_bound == 0
            else:
                assert product.dtype == (A @ B).dtype
                bound = stored.last_round.error_bound
                assert relative_error(product, A, B) <= bound < 1e-12 + 2 * np.finfo(product.dtype).eps


def integer_matrix(rows, columns):
    entries = st.integers(0, 63).flatmap(lambda bits: st.integers(-(2**bits), 2**bits - 1))
    return st.lists(st.lists(entries, min_size=columns, max_size=columns), min_size=rows, max_size=rows)


@given(st.data())
def test_integers_of_any_size_are_exact_or_refused(data):
    q, v, r = data.draw(st.tuples(*[st.integers(1, 3)] * 3))
    A, B = np.array(data.draw(integer_matrix(q, v))), np.array(data.draw(integer_matrix(v, r)))
    simulation = Simulation(3, Tolerance(2, 1, 0))
    stored, expected = simulation.place(A, scheme=data.draw(st.sampled_from([1, 2, 3]))), exact(A, B)
    if all(-(2**63) <= entry < 2**63 for entry in expected.flat):
        assert_equal(simulation.multiply(stored, B)[0], expected)
    else:
        with pytest.raises(lcsud.ResultOverflowError):
            simulation.multiply(stored, B)
    product, report = simulation.multiply(stored, B / 3)
    assert relative_error(product, A, B / 3) <= report.error_bound < 1e-13


def test_the_edges_of_int64(cluster):
    top = 2**63 - 1
    stored = cluster.place([[top, 1], [-top, -1]])
    assert (stored @ [1, 0]).tolist() == [top, -top]
    assert (stored @ [1, -top]).tolist() == [0, 0]
    assert (cluster.place([[-top, -1]]) @ [1, 1]).tolist() == [-(2**63)]
    assert (cluster.place(np.array([[2**64 - 1, 2**64 - 2]], np.uint64)) @ [5, -5]).tolist() == [5]
    with pytest.raises(OverflowError, match=rf"entry \[0\] of the product is {2**63}"):
        stored @ [1, 1]
    with pytest.raises(lcsud.ResultOverflowError):
        stored.submit([2, 0]).result()
    with pytest.raises(lcsud.InputError, match=r"A\[0, 1\].*field="):
        cluster.place([[1, 2**70]])


@pytest.mark.parametrize("prime", [2, 7, 65537, 2**63 - 25])
def test_entries_outside_the_field_are_reduced(cluster, prime):
    A = [[-1, 2**63, 10**30], [-(10**25), prime, 5]]
    for B in (
        np.array([[-(2**63)], [2**63 - 1], [-7]]),
        np.full((3, 1), 2**64 - 1, np.uint64),
        [[3.0], [-4.0], [0.0]],
    ):
        expected = exact(np.array(A, object), [[int(x)] for [x] in np.asarray(B).tolist()], prime)
        assert_equal(cluster.place(A, field=prime) @ B, expected)
    assert (cluster.place([[-1, 2**63 + 1]], field=prime) @ [0, 1]).tolist() == [(2**63 + 1) % prime]


@pytest.mark.parametrize("scale", [1e-300, 1e-150, 1.0, 1e150, 1e300])
def test_floats_of_extreme_size(cluster, scale):
    A, B = RNG.normal(size=(9, 7)) * scale, RNG.normal(size=(7, 3)) / scale
    A[2] = 0
    assert relative_error(cluster.place(A) @ B, A, B) < 1e-12


def test_rows_that_differ_by_1e24_on_twenty_workers():
    A, B = RNG.normal(size=(50, 30)) * np.logspace(-12, 12, 50)[:, None], RNG.normal(size=(30, 4))
    simulation = Simulation(20, Tolerance(5, 3, 1))
    product, report = simulation.multiply(simulation.place(A, scheme=2), B)
    assert relative_error(product, A, B) <= report.error_bound < 1e-9


def test_an_ill_conditioned_code_is_refused_with_advice():
    simulation = Simulation(64, Tolerance(24, 1, 1))
    with pytest.raises(lcsud.InputError, match=r"ill-conditioned.*threshold of at most 9"):
        simulation.place(np.ones((3, 3)), scheme=2)
    assert simulation.multiply(simulation.place(np.array([[3]]), scheme=2), np.array([[2]]))[0] == 6


@pytest.mark.parametrize("bad", [np.nan, np.inf, complex(0, -np.inf)])
def test_nan_and_infinity_are_refused_with_their_position(cluster, bad):
    matrix = np.ones((600, 600), type(bad))
    matrix[599, 2] = bad
    with pytest.raises(lcsud.InputError, match=r"A\[599, 2\]"):
        cluster.place(matrix)
    for A in (np.ones((1, 600)), np.ones((1, 600), int)):
        with pytest.raises(lcsud.InputError, match=r"B\[599, 2\]"):
            cluster.place(A) @ matrix


@pytest.mark.parametrize("order", [2, 7, 65537, 2**61 - 1, 2**2, 3**2, 2**5, 3**12, 2**64, 2**100])
def test_galois_arrays_come_back_as_such(cluster, order):
    GF = galois.GF(order, compile="python-calculate")
    A, B = GF.Random((7, 5), seed=1), GF.Random((5, 3), seed=2)
    stored = cluster.place(A)
    for operand in (B, B[:, 0], np.asarray(B)):
        product = stored @ operand
        assert type(product) is GF
        assert np.array_equal(product, A @ GF(operand))
    for product in (stored.T @ A, A.T @ stored):
        assert type(product) is GF
        assert np.array_equal(product, A.T @ A)


def test_an_extension_field_on_the_workers():
    GF = galois.GF(2**8, irreducible_poly="x^8 + x^4 + x^3 + x + 1", compile="python-calculate")
    A, B = GF.Random((17, 9), seed=1), GF.Random((9, 8), seed=2)
    with lcsud.Cluster(3) as cluster:
        for scheme in (1, 2, 3):
            stored = cluster.place(np.asarray(A), field=GF, scheme=scheme)
            product = stored @ B
            assert type(product) is GF
            assert np.array_equal(product, A @ B)
            assert np.array_equal(stored.T @ A, A.T @ A)
        with pytest.raises(lcsud.InputError, match=r"B\[0\] is 256"):
            stored @ np.full(9, 256)
        with pytest.raises(TypeError, match="irreducible polynomial"):
            stored @ galois.GF(2**8, compile="python-calculate").Ones(9)
        mapped = [area.path for pid in cluster.pids.values() for area in psutil.Process(pid).memory_maps()]
        assert any("numpy" in path for path in mapped) and not any("numba" in path for path in mapped)


def test_threads_place_in_several_fields_at_once_without_galois_arithmetic(cluster, monkeypatch):
    fields = [galois.GF(order, compile="python-calculate") for order in (4, 3**5, 2**16, 2**100)]
    matrices = [GF.Random((6, 6), seed=1) for GF in fields]
    expected = [np.asarray(A @ A).tolist() for A in matrices]

    def square(A):
        stored = cluster.place(A)
        return [(stored @ A).tolist(), (stored.T @ A.T).T.tolist()]

    monkeypatch.setattr(galois.FieldArray, "__array_ufunc__", lambda *_, **__: pytest.fail("galois computed"))
    with ThreadPoolExecutor(len(fields)) as pool:
        assert list(pool.map(square, matrices)) == [[product, product] for product in expected]
    assert not cluster.faults


@pytest.mark.parametrize("scheme", SCHEMES)
def test_wide_elements_in_every_scheme(scheme):
    GF = galois.GF(2**100)
    A, B = GF.Random((5, 4), seed=1), GF.Random((4, 3), seed=2)
    simulation = Simulation(6, Tolerance(2, 0, 1))
    stored = simulation.place(np.asarray(A), GF, scheme=scheme)
    simulation.kill(2)
    assert np.array_equal(simulation.multiply(stored, np.asarray(B))[0], A @ B)


def test_a_wide_element_travels_as_one(cluster):
    stored = cluster.place(np.ones((8, 4), bool), field=galois.GF(2**100))
    assert (stored @ [1, 2, 4.0, 8]).tolist() == [15] * 8
    assert set(stored.last_round.download.values()) == {4}


def test_the_field_in_which_galois_overflows(cluster):
    GF = galois.GF(2**63, compile="python-calculate")
    assert (cluster.place([[2**62]], field=GF) @ [2]).tolist() == [int(GF.irreducible_poly) - 2**63]


def test_fields_are_never_mixed(cluster):
    GF = galois.GF(7)
    assert type(cluster.place([[3]], field=7) @ GF([5])) is GF
    with pytest.raises(lcsud.InputError, match=r"GF\(7\)"):
        cluster.place(GF([[1]]), field=11)
    with pytest.raises(lcsud.InputTypeError, match="no field"):
        cluster.place([[1]]) @ GF([1])


def read_only(matrix, folder):
    view = matrix.view()
    view.flags.writeable = False
    return view


def mapped(matrix, folder):
    np.save(folder / "matrix.npy", matrix)
    return np.load(folder / "matrix.npy", mmap_mode="r")


FORMS = {
    "fortran": lambda matrix, _: np.asfortranarray(matrix),
    "strided": lambda matrix, _: np.repeat(matrix, 2, axis=1)[:, ::2],
    "reversed": lambda matrix, _: matrix[::-1, ::-1].copy()[::-1, ::-1],
    "big-endian": lambda matrix, _: matrix.astype(matrix.dtype.newbyteorder(">")),
    "read-only": read_only,
    "mapped": mapped,
    "lists": lambda matrix, _: matrix.tolist(),
    "objects": lambda matrix, _: matrix.astype(object),
    "unmasked": lambda matrix, _: np.ma.array(matrix),
    "frame": lambda matrix, _: pd.DataFrame(matrix),
    "nullable frame": lambda matrix, _: pd.DataFrame(matrix).convert_dtypes(),
    "csr": lambda matrix, _: scipy.sparse.csr_matrix(matrix),
    "coo": lambda matrix, _: scipy.sparse.coo_array(matrix),
}


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("dtype", [np.int64, np.float64])
def test_whatever_numpy_users_hold(cluster, form, dtype, tmp_path):
    matrix = sample(dtype, (100, 100))
    held = FORMS[form](matrix, tmp_path)
    product = cluster.place(held) @ held
    assert (type(product), product.dtype) == (np.ndarray, dtype)
    assert relative_error(product, matrix, matrix) < 1e-14


def test_pandas_operands_are_matched_by_label(cluster):
    A, B = pd.DataFrame([[1, 2], [3, 4]], columns=["x", "y"]), pd.Series({"y": 10, "x": 1})
    stored = cluster.place(A)
    assert (stored @ B).tolist() == (A @ B).tolist() == [21, 43]
    with pytest.raises(lcsud.InputError, match="to_numpy"):
        stored @ pd.Series([1, 2])


def test_nothing_is_rounded_or_wrapped_on_the_way_in(cluster):
    repeated = scipy.sparse.coo_array((np.ones(300, np.uint8), ([0] * 300, [0] * 300)))
    assert (cluster.place(repeated) @ [1]).tolist() == [300]
    assert (cluster.place([np.array([2**60 + 1], np.uint64), np.array([-1])]) @ [1]).tolist() == [
        2**60 + 1,
        -1,
    ]
    with pytest.raises(lcsud.InputError, match="exact integers"):
        cluster.place([[2**53 + 1, 0.0]], field=65537)
    with pytest.raises(lcsud.InputError, match="too large for a float"):
        cluster.place(np.eye(1)) @ [10**400]


def test_broadcast_views_series_and_mixed_integer_columns(cluster):
    A = np.broadcast_to(np.arange(3), (4, 3))
    assert (cluster.place(A) @ pd.Series([1, 2, 3])).tolist() == [8] * 4
    frame = pd.DataFrame({"a": np.array([2**60 + 1], np.uint64), "b": [-1]})
    assert (cluster.place(frame) @ [1, 2]).tolist() == [2**60 - 1]


@pytest.mark.parametrize(
    ("value", "kind", "message"),
    [
        (b"matrix", TypeError, "bytes"),
        ({1: 2}, TypeError, "dict"),
        (None, TypeError, "NoneType"),
        ([["1"]], TypeError, "str"),
        ([[1, None]], TypeError, r"A\[0, 1\] is a NoneType"),
        (np.zeros((1, 1), "datetime64[s]"), TypeError, "datetime64"),
        (pd.DataFrame({"a": [1], "b": ["x"]}), TypeError, "a str in the column 'b'"),
        ([[np.timedelta64(1, "D"), 0.5]], TypeError, "timedelta64"),
        ([[1, 2], [3]], ValueError, "differ in length"),
        (np.ma.array([[1]], mask=True), ValueError, "masked"),
        (np.broadcast_to(1.0, (10**7, 10**7)), ValueError, "memory"),
    ],
    ids=lambda value: type(value).__name__,
)
def test_other_things_are_refused_by_name(cluster, value, kind, message):
    with pytest.raises(kind, match=message) as caught:
        cluster.place(value)
    assert isinstance(caught.value, lcsud.Error)


@pytest.mark.parametrize("dtype", [float, int])
def test_scipys_solvers(cluster, dtype):
    A = (4 * np.eye(40) - np.eye(40, k=1) - np.eye(40, k=-1)).astype(dtype)
    stored, b = cluster.place(A), RNG.normal(size=40)
    solution, status = cg(aslinearoperator(stored), b, rtol=1e-10)
    assert status == 0
    assert solution == pytest.approx(np.linalg.solve(A, b), abs=1e-8)
    assert stored.matmat(np.eye(40)) == pytest.approx(A, abs=1e-12)
    if dtype is float:
        assert eigsh(aslinearoperator(stored), k=1)[0] == pytest.approx(np.linalg.eigvalsh(A)[-1])
