"""Sparse pieces in panels, through any order of writes, tasks and losses."""

import numpy as np
import pytest
import scipy.sparse as sp
from helpers import PRIME, exact, scattered

from lcsud.coding import spans
from lcsud.coding.codes.locality import Pattern, is_scattered
from lcsud.coding.numbers.arithmetic import PrimeField
from lcsud.coding.tuning import DEFAULT_TUNING, Tuning
from lcsud.protocol import messages as m
from lcsud.worker import sparse

LINES, WIDTH = 60, 17


def shard_for(A):
    definition = m.Define(
        0, PrimeField(PRIME).spec, LINES, WIDTH, 0, Pattern(A.nnz, WIDTH, LINES, is_scattered=1)
    )
    return sparse.SparseShard(
        definition, Tuning(panel_lines=16, panel_cuts=4, sparse_slab=30, sparse_slice=200)
    )


def write(shard, A, start, stop):
    own = slice(A.indptr[start], A.indptr[stop])
    arrays = A.indptr[start : stop + 1].astype(np.int64), A.indices[own], A.data[own].astype(np.uint32)
    shard.write(start, 0, tuple(array[None] for array in arrays))


def span_in(rng, start, stop):
    return tuple(sorted(rng.choice(np.arange(start, stop + 1), 2, replace=False).tolist()))


@pytest.mark.parametrize("seed", range(10))
def test_products_are_right_whatever_happens_between_their_slices(seed, either_kernel):
    rng = np.random.default_rng(seed)
    dense = scattered(rng.integers(PRIME, size=(LINES, WIDTH)), rng.choice([0.03, 0.4]))
    A = sp.csr_array(dense)
    shard = shard_for(A)
    for _ in range(25):
        write(shard, A, *span_in(rng, 0, LINES))
        span, transposed = span_in(rng, *shard.held[rng.integers(len(shard.held))]), rng.random() < 0.5
        piece = dense[slice(*span)].T if transposed else dense[slice(*span)]
        B = rng.integers(PRIME, size=(piece.shape[1], rng.integers(1, 3)), dtype=np.uint32)
        products = shard.times(B, transposed)
        for part in products.in_slices((span,)):
            result = part.result
            write(shard, A, *span_in(rng, 0, LINES))
            shard.keep(spans.union([span, span_in(rng, 0, LINES)]))
        assert np.array_equal(result, exact(piece, B, PRIME))
        assert np.array_equal(products.whole((span,)), result)


def test_ever_new_tasks_do_not_crumble_the_panels():
    dense = scattered(np.random.default_rng(0).integers(PRIME, size=(LINES, WIDTH)), 0.4)
    A, x = sp.csr_array(dense), np.ones((WIDTH, 1), np.uint32)
    shard = shard_for(A)
    write(shard, A, 0, LINES)
    for stop in range(1, LINES + 1):
        assert np.array_equal(shard.times(x, False).whole(((0, stop),)), exact(dense[:stop], x, PRIME))
        assert len(shard._panels.within((0, LINES))) <= 4 + 4


def test_short_pieces_fill_up_whole_panels():
    A = sp.csr_array(scattered(np.random.default_rng(0).integers(PRIME, size=(LINES, WIDTH)), 0.4))
    shard = shard_for(A)
    for start in range(0, LINES, 6):
        write(shard, A, start, start + 6)
    assert shard._panels.within((0, LINES)) == [(0, 16), (16, 32), (32, 48), (48, 60)]


def test_only_entries_without_locality_are_sorted():
    side, rng = 10**6, np.random.default_rng(0)
    stencil = sp.diags_array([1.0] * 5, offsets=[-1000, -1, 0, 1, 1000], shape=(side, side), format="csr")
    assert not is_scattered(stencil.indices, side, DEFAULT_TUNING)
    assert not is_scattered(rng.integers(10**5, size=side), side, DEFAULT_TUNING)
    assert not is_scattered(rng.integers(side, size=1000), side, DEFAULT_TUNING)
    assert is_scattered(rng.integers(side, size=side), side, DEFAULT_TUNING)
