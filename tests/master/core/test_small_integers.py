"""Small integers that are multiplied as floats, in the simulation: what is kept, and how accurate it is."""

from itertools import combinations

import numpy as np
import pytest
from helpers import gram_error, relative_error
from shared_files import SharedFile
from simulation import Simulation

from lcsud.client.footprint import piece_bytes
from lcsud.coding.numbers.encodings.small_integers import generator, whole_weights
from lcsud.coding.products import FORWARD, GRAM, TRANSPOSED
from lcsud.coding.tolerance import CodeSize, Tolerance
from lcsud.coding.tuning import Tuning
from lcsud.protocol import messages as m

RNG = np.random.default_rng(0)
DOUBLE, SINGLE = np.dtype(np.float64), np.dtype(np.float32)


def between(least, greatest, dtype=np.int64, shape=(48, 300)):
    A = RNG.integers(least, greatest, shape, dtype, endpoint=True)
    A[:, :2] = least, greatest
    return A


def uneven():
    """Genotypes, with a row for each variant. Some variants are rare, and one is absent."""
    A = RNG.binomial(2, np.geomspace(0.5, 0.002, 47)[:, None], (47, 300)).astype(np.int8)
    A[-1], A[-2] = 0, np.arange(300) == 5
    return A


def placed(A, scheme="systematic", dtype=DOUBLE, tolerance=Tolerance(2, 1, 1), workers=6):  # noqa: B008
    simulation = Simulation(workers, tolerance)
    return simulation, simulation.place(A, scheme=scheme, dtype=dtype)


def bytes_sent(simulation, width):
    pieces = (message for _, message in simulation.messages(m.Piece))
    return sum(array.nbytes for piece in pieces for array in piece.arrays if array.shape[1] == width)


def require_accurate(simulation, stored, A, columns=2, dtype=DOUBLE):
    """Returns the forward product's error and its bound."""
    for kind in GRAM, TRANSPOSED, FORWARD:
        left = A.T if kind is TRANSPOSED else A
        B = RNG.normal(size=(left.shape[1], columns)).astype(dtype)
        product, report = simulation.multiply(stored, B, kind=kind)
        error = (gram_error if kind is GRAM else relative_error)(product, left, B)
        assert product.dtype == dtype and not report.rejected
        assert error <= min(report.error_bound, 20 * np.finfo(dtype).eps)
    return error, report.error_bound


@pytest.mark.parametrize(
    ("least", "greatest", "dtype", "plain", "parity"),
    [
        (0, 2, DOUBLE, 1, 1),
        (0, 63, DOUBLE, 1, 1),
        (-63, 63, SINGLE, 1, 1),
        (0, 64, DOUBLE, 1, 2),
        (-128, 127, DOUBLE, 1, 2),
        (0, 255, SINGLE, 1, 2),
        (-1, 128, DOUBLE, 2, 2),
        (0, 65535, DOUBLE, 2, 4),
        (0, 65535, SINGLE, 2, 4),
        (-(2**31), 2**31 - 1, DOUBLE, 4, 8),
        (0, 65536, SINGLE, 4, 4),
        (0, 2**31, DOUBLE, 8, 8),
    ],
)
def test_pieces_have_the_narrowest_type_that_holds_them(least, greatest, dtype, plain, parity):
    A = between(least, greatest)
    for scheme, each in ("replicated", 3 * plain), ("systematic", plain + parity):
        simulation, stored = placed(A, scheme, dtype)
        assert bytes_sent(simulation, 300) == each * A.size
        units = sum(stored.counts().storage.values()) // 300 * dtype.itemsize * (plain < dtype.itemsize)
        assert piece_bytes(stored.spec, simulation.roster) == each * A.size + units
        simulation.kill(1)
        require_accurate(simulation, stored, A, dtype=dtype)


@pytest.mark.parametrize("scheme", ["systematic", "replicated"])
@pytest.mark.parametrize("width", [1, 2, 3])
def test_the_units_of_short_rows_count_in_memory_and_in_messages(scheme, width):
    simulation = Simulation(3, Tolerance(2, 1, 0), tuning=Tuning(piece_bytes=800))
    stored = simulation.place(np.ones((600, width), np.int8), scheme=scheme, dtype=DOUBLE)
    rows = sum(stored.counts().storage.values()) // width
    assert piece_bytes(stored.spec, simulation.roster) == rows * min(8 * width, width + 8)
    sizes = [sum(array.nbytes for array in piece.arrays) for _, piece in simulation.messages(m.Piece)]
    assert max(sizes) <= 2 * 800  # with the factors for Gram products


def test_rows_on_both_sides_of_a_power_of_two_share_an_exponent():
    A = between(0, 63, shape=(48, 197))
    lengths = np.linalg.norm(A, axis=1)
    assert lengths.min() < 512 < lengths.max()
    simulation, stored = placed(A)
    assert bytes_sent(simulation, 197) == 2 * A.size
    simulation.kill(2)
    require_accurate(simulation, stored, A)


@pytest.mark.parametrize("dtype", [DOUBLE, SINGLE], ids=str)
@pytest.mark.parametrize("columns", [1, 6])
def test_a_short_row_is_as_accurate_as_in_floats_whoever_is_lost(dtype, columns, either_kernel):
    A = uneven()
    for lost in (), *combinations(range(1, 7), 2):
        simulation, stored = placed(A, dtype=dtype)
        assert bytes_sent(simulation, 300) == 2 * 48 * 300
        for worker in lost:
            simulation.kill(worker)
        _, bound = require_accurate(simulation, stored, A, columns, dtype)
    simulation, stored = placed(A.astype(float), dtype=dtype)
    for worker in lost:
        simulation.kill(worker)
    assert bound == pytest.approx(require_accurate(simulation, stored, A, columns, dtype)[1], rel=1e-5)


@pytest.mark.parametrize(
    "tolerance", [Tolerance(1, 1, 1), Tolerance(3, 1, 1), Tolerance(2, 2, 1), Tolerance(4, 2, 1)], ids=str
)
def test_other_codes_have_whole_parity_too(tolerance):
    A = between(0, 2, np.uint8)
    simulation, stored = placed(A, tolerance=tolerance, workers=8)
    spare = tolerance.stragglers + tolerance.preemptions
    assert bytes_sent(simulation, 300) == A.size + A.size * spare // tolerance.threshold
    for worker in range(1, spare + 1):
        simulation.kill(worker)
    require_accurate(simulation, stored, A)


@pytest.mark.parametrize(("blocks", "parities"), [(2, 1), (2, 2), (2, 5), (3, 3), (5, 2), (6, 4)])
def test_any_places_of_whole_parity_decode(blocks, parities):
    import flint

    weights = whole_weights(CodeSize(blocks, parities=parities))
    rows = [*np.eye(blocks, dtype=int).tolist(), *map(list, weights)]
    assert len(rows) == blocks + parities == len(generator(np.array(weights)))
    assert all(flint.fmpz_mat(list(some)).det() for some in combinations(rows, blocks))


def test_a_code_that_is_too_large_to_search_has_parity_in_floats():
    A, tolerance = between(0, 2, np.int8), Tolerance(12, 3, 2)
    simulation, stored = placed(A, tolerance=tolerance, workers=17)
    assert bytes_sent(simulation, 300) == A.size + A.size * 8 * 5 // 12
    simulation.kill(1)
    B = RNG.normal(size=(300, 2))
    product, report = simulation.multiply(stored, B)
    assert report.decoding and relative_error(product, A, B) <= report.error_bound < 1e-9


@pytest.mark.parametrize(
    "A",
    [np.eye(1, dtype=bool), np.zeros((5, 3), np.int8), np.ones((1, 7), np.uint64), np.ones((9, 1), np.int8)],
    ids=["one", "zeros", "row", "column"],
)
@pytest.mark.parametrize("scheme", ["systematic", "replicated", "uncoded"])
def test_the_least_matrices(A, scheme):
    require_accurate(*placed(A, scheme), A)


@pytest.mark.parametrize("scheme", ["systematic", "replicated"])
def test_a_liar_is_found_by_pieces_that_are_coded_again_as_floats(scheme):
    A, B = uneven(), RNG.normal(size=(300, 2))
    simulation, stored = placed(A, scheme)
    simulation.kill(1)
    simulation.workers[4].lies = True
    for _ in range(20):
        product, report = simulation.multiply(stored, B)
        assert relative_error(product, A, B) <= report.error_bound
    assert simulation.expelled == [4]


@pytest.mark.parametrize(
    ("scheme", "dtype", "passes"),
    [("replicated", np.int8, 0), ("replicated", np.int64, 1), ("systematic", np.int8, 1), (2, np.int8, 0)],
)
def test_workers_that_read_find_the_ranges_only_if_those_can_matter(scheme, dtype, passes):
    file = SharedFile(uneven().astype(dtype), slab_rows=5)
    simulation, stored = placed(file, scheme)
    orders = [message for _, message in simulation.messages(m.Read)]
    assert any(order.recipe == b"ranges" for order in orders) == bool(passes)
    assert not (file.reads or simulation.messages(m.Piece))
    assert bool(stored.definition().widths) == (scheme != 2)
    simulation.kill(3)
    product, report = simulation.multiply(stored, B := RNG.normal(size=(300, 1)))
    assert relative_error(product, file.array, B) <= report.error_bound
