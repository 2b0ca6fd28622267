"""The float check goes by likely rounding, and looks closer when a product exceeds it."""

import numpy as np
import pytest
from helpers import relative_error, slow
from simulation import Simulation

from lcsud.coding.numbers.entries import Entries
from lcsud.coding.numbers.source import SparseSource
from lcsud.coding.tolerance import Tolerance
from lcsud.master.core import jobs

WIDTH = 100_000
RNG = np.random.default_rng(0)
WIDE = RNG.standard_normal((12, WIDTH), np.float32)


def placed(A, tolerance=(2, 1, 1), sparse=False, **options):
    """The simulation's `audits` lists every one that it runs."""
    simulation = Simulation(6, Tolerance(*tolerance))
    simulation.audits, run_job = [], simulation.run_job

    def counted(index):
        simulation.audits += [job for job in [simulation.jobs[index]] if isinstance(job, jobs.Audit)]
        run_job(index)

    simulation.run_job = counted
    source = SparseSource(Entries(A.shape, *np.nonzero(A), A[A != 0])) if sparse else A
    return simulation, simulation.place(source, dtype=A.dtype, sparse=sparse, **{"scheme": 2} | options)


def pieces_of(worker):
    [shard] = worker.engine._shards.values()
    return shard._lines.values if shard.definition.pattern else shard.store._whole


def error_of(product, A, B):
    """Relative to the product's own size, as a user would judge it."""
    true = A.astype(np.complex128) @ B
    return np.linalg.norm(product - true) / np.linalg.norm(true)


@pytest.mark.parametrize(
    "options",
    [
        *({"scheme": name} for name in (1, 2, 3, "systematic", "replicated", "zhong2024", "dual2", "bicec")),
        {"sparse": True},
        {"transposed": True},
        {"transposed": True, "sparse": True},
        {"factor": np.complex64(1 + 1j)},
    ],
    ids=str,
)
def test_a_worker_of_zeros_is_rejected_however_long_the_sums(options):
    options = dict(options)
    transposed, M = options.pop("transposed", False), WIDE * options.pop("factor", np.float32(1))
    simulation, stored = placed(M.T if transposed else M, (2, 0, 1), **options)
    simulation.workers[1].lies, simulation.workers[1].lie = True, 0.0
    pieces_of(simulation.workers[1])[...] = 0
    rejected = ()
    for _ in range(3):
        B = RNG.standard_normal((WIDTH, 6), np.float32)
        product, report = simulation.multiply(stored, B, transposed=transposed)
        assert error_of(product, M, B) < 1e-3
        rejected += report.rejected
    assert rejected == (1,)


def test_a_fault_that_rounding_could_explain_spoils_no_product_and_teaches_the_check_nothing():
    """The worker cannot be blamed, but its results are not used.

    Such a fault is under the check's tolerance, so about one seed in twenty would let it pass unnoticed.
    """
    simulation, stored = placed(WIDE, (2, 0, 0))
    row, _ = stored.holdings[1].sent[0]
    piece, rng = pieces_of(simulation.workers[1]), np.random.default_rng(1)
    for _ in range(3):
        B = rng.standard_normal((WIDTH, 1), np.float32)
        before = piece[row, 0].copy()
        piece[row, 0] += 2e-5 * np.linalg.norm(B) / B[0, 0]  # under 1% of a typical entry of the product
        simulation.audits.clear()
        product, report = simulation.multiply(stored, B)
        assert simulation.audits and not report.rejected and error_of(product, WIDE, B) < 1e-5
        piece[row, 0] = before
    [warning] = simulation.warnings
    assert "worker 1's results are much less accurate" in warning


def awkward(kind, dtype):
    """A matrix, and columns to multiply it by."""
    rng, width, eps = np.random.default_rng(1), 20_000, np.finfo(dtype).eps
    A, B = rng.standard_normal((24, width)), rng.standard_normal((width, 4))
    halves = np.where(np.arange(width) < width // 2, 1.0, -1.0)
    match kind:
        case "positive":
            A, B = abs(A), abs(B)
        case "constant":
            A, B = np.full(A.shape, 0.1), np.full(B.shape, 0.7)
        case "halves that cancel":
            A, B = np.full(A.shape, 0.1) * halves, np.full(B.shape, 0.7)
        case "large terms that cancel":
            A[:, [0, 900]], B[[0, 900]] = [1e4, -1e4], 1e4
        case "terms that are each rounded away":
            A, B = np.full(A.shape, 0.49 * eps), np.ones(B.shape)
            A[:, 0] = 1
        case "small terms between large ones that cancel":
            A, B = np.zeros(A.shape), np.zeros(B.shape)
            A[:, :200] = B[:200] = np.sqrt(0.24 * eps)
            A[:, [0, 199]], B[[0, 199]] = [1, -1], 1
        case "scaled rows and columns":
            A *= 10.0 ** rng.uniform(-8, 8, (24, 1)) * 10.0 ** rng.uniform(-8, 8, width)
            B *= 10.0 ** rng.uniform(-8, 8, (width, 1))
        case "in the null space":
            B -= np.linalg.lstsq(A, A @ B)[0]
    return A.astype(dtype), B.astype(dtype)


EVERYDAY = ["random", "positive", "constant", "scaled rows and columns", "in the null space"]
AWKWARD = [
    "halves that cancel",
    "large terms that cancel",
    "terms that are each rounded away",
    "small terms between large ones that cancel",
]


@pytest.mark.parametrize("kind", EVERYDAY + AWKWARD)
@pytest.mark.parametrize(
    ("dtype", "options"),
    [
        (np.float32, {"scheme": 2}),
        *slow(*((np.float32, {"scheme": name}) for name in (3, "replicated", "dual2"))),
        *slow((np.float32, {"sparse": True}), (np.float32, {"transposed": True}), (np.float64, {})),
    ],
    ids=str,
)
def test_honest_workers_stay_and_are_not_audited_round_after_round(kind, dtype, options):
    """The simulation itself fails if one is expelled."""
    (M, B), options = awkward(kind, dtype), dict(options)
    transposed = options.pop("transposed", False)
    simulation, stored = placed(M.T if transposed else M, **options)
    audited = 0
    for _ in range(6):
        simulation.audits.clear()
        product, report = simulation.multiply(stored, B, transposed=transposed)
        assert relative_error(product, M, B) <= report.error_bound
        audited += bool(simulation.audits)
    assert audited <= (0 if kind in EVERYDAY else 2) and not simulation.faults


def test_the_check_learns_what_rounding_a_matrix_has_and_still_catches_a_fault():
    M, B = awkward(AWKWARD[-1], np.float32)
    simulation, stored = placed(M, (2, 0, 1), scheme="replicated")
    ordinary = RNG.standard_normal(B.shape, np.float32)
    _, before = simulation.multiply(stored, ordinary)
    simulation.multiply(stored, B)
    assert simulation.audits
    _, after = simulation.multiply(stored, ordinary)
    assert before.tolerance < after.tolerance < 1e-3  # with other seeds, it can reach 1.4e-3
    simulation.workers[2].lies, simulation.workers[2].lie = True, 1e-3 * np.linalg.norm(B[:, -1])
    assert simulation.multiply(stored, B)[1].rejected == (2,)
