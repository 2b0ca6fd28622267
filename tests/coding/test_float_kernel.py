"""The compiled kernel's products in doubles. The numbers are whole, so Python's integers give them too.

tests/support/checked_kernel.py runs this file again under the sanitisers.
"""

from itertools import product

import numpy as np
import pytest
from helpers import assert_equal, exact

from lcsud.coding.numbers.arithmetic import REALS, SINGLES, kernel, thin
from lcsud.coding.numbers.arithmetic.real import INTEGER_TYPES

_kernel = pytest.importorskip("lcsud.coding.numbers.arithmetic._kernel", reason="the kernel was not built")
needs_floats = pytest.mark.skipif(not kernel.available()[-1].has_floats, reason="this processor has no AVX2")

RNG = np.random.default_rng(0)
EDGES = 1, 3, 4, 7, 8, 9, 19  # around the sizes of vectors and tiles


def whole(*shape):
    return RNG.integers(-99, 100, shape).astype(float)


def extreme(dtype, shape):
    limits = np.iinfo(dtype if dtype.kind != "f" else np.int32)
    return RNG.choice([limits.min, limits.max, 0, 1, limits.max // 3], shape).astype(dtype)


def by(method, piece, left, right, shape, threads=1, band=0):
    out = np.full(shape, np.nan)
    _kernel.multiply_reals("avx2", method, piece.dtype.name, left, right, out, threads, band)
    return out


def of_integers(left, right):
    return exact(left.astype(np.int64), right.astype(np.int64))


@needs_floats
@pytest.mark.parametrize("dtype", [*INTEGER_TYPES, REALS.dtype], ids=str)
def test_dots_and_sums_widen_every_type(dtype):
    for rows, inner, columns in product(EDGES, EDGES, (1, 3)):
        piece = extreme(dtype, (rows, inner + 2))[:, 1:-1]
        B, C = whole(inner, columns), whole(columns, rows)
        assert_equal(by("dots", piece, piece, B.T.copy(), (rows, columns)), of_integers(piece, B))
        assert_equal(by("sums", piece, C, piece, (columns, inner)), of_integers(C, piece))


@needs_floats
def test_tiles_of_every_height_and_width():
    for rows, inner, columns in product((1, 5, 6, 7, 25), (1, 9), range(1, 18)):
        piece, B = whole(rows, inner + 1)[:, 1:], whole(inner, columns)
        assert_equal(by("tiles", piece, piece, B, (rows, columns)), of_integers(piece, B))


@needs_floats
@pytest.mark.parametrize("threads", [2, 3])
def test_threads_share_the_rows_or_the_columns(threads):
    piece, B, C = extreme(np.dtype(np.int16), (70, 300)), whole(300, 2), whole(2, 70)
    floats = piece.astype(float)
    assert_equal(by("dots", piece, piece, B.T.copy(), (70, 2), threads), of_integers(piece, B))
    assert_equal(by("tiles", floats, floats, B, (70, 2), threads), of_integers(piece, B))
    assert_equal(by("sums", piece, C, piece, (2, 300), threads), of_integers(C, piece))


@needs_floats
@pytest.mark.parametrize("band", [1, 8, 20, 21, 99])
def test_each_band_has_its_own_product(band):
    X, C = whole(3, 21), whole(21, 6)
    expected = [of_integers(X[:, top : top + band], C[top : top + band]) for top in range(0, 21, band)]
    assert_equal(thin.in_bands(X, C, band), np.vstack(expected))


@pytest.mark.parametrize("count", [1, 2, 3, 8, 9])
@pytest.mark.parametrize("rows", [3, 2000])
def test_mixtures_go_into_a_view(count, rows, either_kernel):
    weights, blocks, out = whole(2, count), whole(count, rows, 3), np.zeros((2, rows + 2, 3))
    REALS.mix_into(weights, list(blocks), out[:, 1:-1], add=False)
    assert_equal(out[:, 1:-1].reshape(2, -1), of_integers(weights, blocks.reshape(count, -1)))
    assert not out[:, [0, -1]].any()


@pytest.mark.parametrize("arithmetic", [REALS, SINGLES], ids=["float64", "float32"])
@pytest.mark.parametrize("shape", [(1, 1), (1, 9), (9, 1), (70, 2100), (2100, 70)])
@pytest.mark.parametrize("columns", [1, 4, 5, 20])
def test_integers_are_widened_for_either_direction(arithmetic, shape, columns, either_kernel):
    piece = RNG.integers(-3, 4, shape, dtype=np.int8)
    for left in piece, piece.T:
        B = whole(left.shape[1], columns)
        found = arithmetic.widened_product(left, B.astype(arithmetic.dtype))
        assert np.array_equal(found, left.astype(np.int64) @ B.astype(np.int64))


@pytest.mark.parametrize(
    ("index", "line"), [(np.int32, np.uint16), (np.int32, np.int32), (np.int64, np.int64)]
)
@pytest.mark.parametrize("columns", [0, 1, 3])
def test_a_sparse_product_is_added_to_what_is_there(index, line, columns):
    A = whole(40, 70) * (RNG.random((40, 70)) < RNG.choice([0, 0.1, 1], (40, 1)))
    (rows, indices), values = np.nonzero(A), A[A != 0]
    starts = np.searchsorted(rows, np.arange(41)) + 17
    for (across, matrix), lines in product(((False, A), (True, A.T)), (starts, rows)):
        B, out = whole(matrix.shape[1], columns), np.ones((len(matrix), columns))
        _kernel.multiply_lines(
            0, lines.astype(line), lines is starts, indices.astype(index), values, across, B, out
        )
        assert_equal(out, 1 + of_integers(matrix, B))


@needs_floats
@pytest.mark.parametrize(
    ("change", "complaint"),
    [
        ({"instructions": "portable"}, "no such method"),
        ({"type": "int64"}, "cannot hold"),
        ({"type": "int16"}, "sizes"),
        ({"left": np.ones((4, 4), np.float32)}, "sizes"),
        ({"method": "tiles", "left": np.ones((4, 4), np.int8), "right": np.ones((4, 4))}, "only doubles"),
        ({"out": np.ones((3, 4))}, "shapes"),
        ({"band": 3}, "shapes"),
        ({"band": -1}, "bands"),
        ({"band": 4, "threads": 2}, "bands"),
    ],
)
def test_doubles_that_do_not_fit_are_refused(change, complaint):
    arguments = {"instructions": "avx2", "method": "sums", "type": "int8", "left": np.ones((4, 4))}
    arguments |= {"right": np.ones((4, 4), np.int8), "out": np.ones((4, 4)), "threads": 1, "band": 0}
    with pytest.raises(ValueError, match=complaint):
        _kernel.multiply_reals(*(arguments | change).values())


@pytest.mark.parametrize("lengths", [(), (4,), (4, 3), (4,) * 9])
def test_arrays_that_do_not_fit_are_not_mixed(lengths):
    with pytest.raises(ValueError, match=r"shapes|too many"):
        _kernel.mix_reals(np.ones((2, 2)), tuple(map(np.ones, lengths)), np.ones((2, 4)))
