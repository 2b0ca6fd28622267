"""Memory for large arrays, which is used again once nobody refers to the array that had it.

Fresh memory costs a page fault for each page, and at the size of a tall product that takes longer than
decoding it. The C library would keep freed memory if it were told to, but that is the program's choice.

An array's base is a lease on its block, and every view of the array keeps that lease alive. So a block is
idle exactly when its lease is gone, and a product that the user holds any part of is never written to again.
Nothing runs when a lease ends, and there is no lock, so any thread may be interrupted anywhere in here.
"""

import weakref
from dataclasses import dataclass
from math import prod
from typing import Any

import numpy as np
from numpy.typing import NDArray

_LEAST = 1 << 20  # bytes. The C library itself uses smaller blocks again
_MOST_IDLE = 256 << 20  # bytes that are kept when a block of another size is needed
_KEPT_FOR = 2.0  # seconds, from when a block was last lent


class _Lease:
    def __init__(self, memory: NDArray[np.uint8]) -> None:
        self._memory, self.__array_interface__ = memory, memory.__array_interface__


@dataclass(slots=True, eq=False)
class _Block:
    memory: NDArray[np.uint8]
    lease: weakref.ref[_Lease]
    age: float = 0.0


_blocks: dict[_Block, bool] = {}  # in the order in which they were lent. Whoever pops one has it


def empty(shape: tuple[int, ...], dtype: np.dtype[Any]) -> NDArray[Any]:
    if (size := prod(shape) * dtype.itemsize) < _LEAST:
        return np.empty(shape, dtype)
    lease = _Lease(memory := _idle_memory(size))
    _blocks[_Block(memory, weakref.ref(lease))] = True
    return np.asarray(lease).view(dtype).reshape(shape)


def zeros(shape: tuple[int, ...], dtype: np.dtype[Any]) -> NDArray[Any]:
    if prod(shape) * dtype.itemsize < _LEAST:
        return np.zeros(shape, dtype)
    array = empty(shape, dtype)
    array.view(np.uint8).fill(0)
    return array


def age(seconds: float) -> None:
    """Let time pass. A block that is forgotten is freed as soon as it is idle."""
    for block in _blocks.copy():
        block.age += seconds
        if block.age > _KEPT_FOR:
            _blocks.pop(block, None)


def forget_all() -> None:
    _blocks.clear()


def _idle_memory(size: int) -> NDArray[np.uint8]:
    idle = [block for block in reversed(_blocks.copy()) if not block.lease()]
    for block in idle:
        if len(block.memory) == size and _blocks.pop(block, False):
            return block.memory
    total = 0
    for block in idle:
        if (total := total + len(block.memory)) > _MOST_IDLE:
            _blocks.pop(block, None)
    return np.empty(size, np.uint8)
