"""Large arrays' memory is used again, but never while anyone can still see it."""

import gc
import pickle
import weakref

import numpy as np
import pytest

from lcsud.coding import buffers

SHAPE, FLOAT = (1 << 15, 8), np.dtype(float)


@pytest.fixture(autouse=True)
def no_blocks():
    buffers.forget_all()
    yield
    buffers.forget_all()


def address(array):
    return array.__array_interface__["data"][0]


def memory_of(array):
    while isinstance(array, np.ndarray):
        array = array.base
    return weakref.ref(array._memory)


def test_a_block_is_used_again_once_its_array_is_gone():
    first = buffers.empty(SHAPE, FLOAT)
    first.fill(7)
    memory = memory_of(first)
    del first
    second = buffers.zeros(SHAPE[::-1], np.dtype(np.int64))
    assert address(second) == address(memory()) and not second.any()


@pytest.mark.parametrize(
    "hold",
    [
        lambda array: array,
        lambda array: array[5:6, 1],
        lambda array: array.view(np.complex128).T[0],
        lambda array: array.view(np.ma.MaskedArray),
        lambda array: np.broadcast_to(array[0], (3, 8)),
        lambda array: np.frombuffer(array),
        lambda array: np.from_dlpack(array),
        lambda array: memoryview(array),
        lambda array: array.flat,
        lambda array: pickle.PickleBuffer(array),
    ],
)
def test_any_hold_on_an_array_keeps_its_block(hold):
    array = buffers.empty(SHAPE, FLOAT)
    taken, held = address(array), hold(array)
    del array
    gc.collect()
    assert address(buffers.empty(SHAPE, FLOAT)) != taken
    del held
    assert taken in [address(one) for one in [buffers.empty(SHAPE, FLOAT) for _ in range(2)]]


def test_a_block_is_freed_a_while_after_it_was_last_lent():
    memory = memory_of(buffers.empty(SHAPE, FLOAT))
    for _ in range(5):
        buffers.age(1.5)
        assert memory() is not None
        buffers.empty(SHAPE, FLOAT)
    buffers.age(2.5)
    assert memory() is None


def test_idle_blocks_of_other_sizes_do_not_pile_up():
    blocks = [memory_of(buffers.empty((n, 1 << 20), FLOAT)) for n in range(1, 30)]  # never touched
    kept = [len(block()) for block in blocks[:-1] if block() is not None]
    assert 0 < sum(kept) <= 256 << 20
