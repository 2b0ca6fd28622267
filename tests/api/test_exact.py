"""Exact numbers on either kernel: their size, small binary fields, and hosts that differ."""

import galois
import numpy as np
import psutil
import pytest
import scipy.sparse
from click.testing import CliRunner
from helpers import assert_equal, events, exact, residues, run_cli, scattered, until
from simulation import Simulation

import lcsud
from lcsud.cli.plan import plan
from lcsud.coding.numbers.arithmetic import kernel
from lcsud.coding.numbers.encoded import encode
from lcsud.coding.numbers.encodings import subfields
from lcsud.coding.numbers.source import InMemory
from lcsud.coding.schemes import SCHEMES
from lcsud.coding.tolerance import Tolerance
from lcsud.host.environment import threads_for_each
from lcsud.inputs.fields import plain_field
from lcsud.master.core import events as e
from lcsud.protocol import messages as m

needs_kernel = pytest.mark.skipif(not kernel.available(), reason="the kernel was not built")


@pytest.fixture
def compiled(use_kernel):
    use_kernel("")


@pytest.mark.parametrize("scheme", SCHEMES)
@pytest.mark.parametrize(("prime", "size"), [(3, 2), (251, 1), (65521, 2), (2**32 - 5, 4), (2**32 + 15, 8)])
def test_elements_travel_in_as_few_bytes_as_they_need(either_kernel, scheme, prime, size):
    A, B = residues((9, 7, 5), prime)
    simulation = Simulation(6, Tolerance(2, 0, 1))
    stored = simulation.place(A, prime, scheme=scheme)
    simulation.kill(2)
    product, _ = simulation.multiply(stored, B)
    assert product.dtype == np.int64
    assert_equal(product, exact(A, B, prime))
    for kind in (m.Piece, m.Work):
        assert {array.itemsize for _, sent in simulation.messages(kind) for array in sent.arrays} == {size}


@pytest.mark.slow
@needs_kernel
@pytest.mark.parametrize("masters", ["", "numpy"])
def test_the_master_and_the_workers_need_not_have_the_same_kernel(use_kernel, masters):
    use_kernel("" if masters else "numpy")
    with lcsud.Cluster(4) as cluster:
        use_kernel(masters)
        for field in (2, 251, 2**31 - 1, 2**61 - 1, None):
            A, B = residues((70, 300, 20), field or 1000)
            for matrix in (A, scipy.sparse.csr_array(scattered(A))):
                stored = cluster.place(matrix, field=field, sparse=matrix is not A)
                dense = A if matrix is A else scattered(A)
                assert_equal(stored @ B, exact(dense, B, field))
                assert_equal(stored.T @ A[:, :2], exact(dense.T, A[:, :2], field))
        GF = galois.GF(2**5, compile="python-calculate")
        A = GF.Random((9, 9), seed=1)
        assert np.array_equal(cluster.place(A) @ A, A @ A)
        for pid in cluster.pids.values():
            has_kernel = any("_kernel" in area.path for area in psutil.Process(pid).memory_maps())
            assert has_kernel == bool(masters)
        assert not cluster.faults


@needs_kernel
@pytest.mark.skipif(threads_for_each(1) < 2, reason="there is one core")
def test_a_worker_multiplies_in_the_threads_that_it_is_given(compiled):
    ones = np.ones((600, 600), int)
    with lcsud.Cluster(1) as cluster:
        stored, worker = cluster.place(ones, field=2**61 - 1), psutil.Process(cluster.pids[1])
        idle = worker.num_threads()

        def has_more_threads():
            future = stored.submit(ones)
            until(lambda: seen.append(worker.num_threads()) or future.done())
            assert (future.result() == 600).all()
            return max(seen) > idle

        seen = []
        until(has_more_threads, "the kernel's threads")


def test_the_hosts_polynomials_are_irreducible():
    for degree, bits in subfields._POLYNOMIALS.items():
        polynomial = galois.Poly([int(bit) for bit in f"{bits:b}"])
        assert polynomial.degree == degree and polynomial.is_irreducible()


@needs_kernel
@pytest.mark.parametrize(
    ("degree", "points", "host"),
    [(1, 8, 8), (2, 8, 8), (3, 8, 15), (4, 8, 8), (5, 8, 15), (6, 33, 12), (7, 65, 14), (8, 129, 16)],
)
def test_a_small_binary_field_is_carried_in_a_larger_one(compiled, degree, points, host):
    """Every product of two elements, with a polynomial that is not the usual one."""
    polynomial = {"irreducible_poly": galois.irreducible_poly(2, degree, method="max")} if degree > 1 else {}
    GF = galois.GF(2**degree, compile="python-calculate", **polynomial)
    column, row = GF.elements[:, None], GF.elements[None, -16:]
    matrix = encode(InMemory(np.asarray(column)), plain_field(GF), points)
    B = matrix.factor(transposed=False).lift(np.asarray(row), False)
    product = B.lower(matrix.arithmetic.product(matrix.block(slice(0, GF.order), slice(0, 1)), B.operand))
    assert matrix.arithmetic.order == 2**host
    assert product.dtype == GF.dtypes[0] and np.array_equal(product, column * row)


@needs_kernel
def test_a_cluster_grows_past_the_points_of_a_field_that_its_user_did_not_choose(compiled):
    A, B = residues((9, 7, 5), 2)
    simulation = Simulation(6, Tolerance(2, 1, 1))
    stored = simulation.place(A, 2, scheme=2)
    assert stored.code.element_bytes == 1
    simulation.ask(e.Scale, 260)
    product, report = simulation.multiply(stored, B)
    assert_equal(product, exact(A, B, 2))
    assert max(report.download) <= 254


def test_the_version_names_the_kernel(use_kernel):
    use_kernel("numpy")
    assert run_cli("--version").stdout.splitlines() == [
        f"lcsud, version {lcsud.__version__}",
        "kernel: numpy, as LCSUD_KERNEL asks",
    ]
    use_kernel("abacus")
    assert "choose from numpy" in run_cli("--version", status=2).stderr
    with pytest.raises(lcsud.InputError, match="LCSUD_KERNEL"):
        lcsud.Cluster(1)


@pytest.mark.parametrize("field", ["2", "3", "3^2", "251", "integer"])
def test_a_plan_counts_the_bytes_that_would_travel(field):
    done = CliRunner().invoke(plan, ["--shape", "60,9000,6", "--field", field, "--json"])
    planned = events(done.stdout, "option")[0]
    A, B = np.full((60, 9000), 999 if field == "integer" else 1), np.ones((9000, 6), int)
    numbers = galois.GF(9, compile="python-calculate") if field == "3^2" else None
    simulation = Simulation(6, Tolerance(2, 1, 1))
    stored = simulation.place(A, int(field) if field.isdigit() else numbers, scheme=planned["scheme"])
    _, report = simulation.multiply(stored, B)
    assert planned["stored"] == sum(stored.counts().storage.values()) * stored.code.element_bytes
    assert planned["download"] == sum(report.download.values()) * stored.code.element_bytes
