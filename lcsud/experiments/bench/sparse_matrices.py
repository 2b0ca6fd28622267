"""The sparse suite's matrices, in CSR, and its oracle."""

from typing import Any

import numpy as np

from lcsud.coding.numbers.arithmetic import Array

PRIME = 2**31 - 1


def uniform(side: int, entries: int, prime: int | None = None) -> Any:
    rows, columns = np.random.default_rng(0).integers(side, size=(2, entries), dtype=np.int32)
    return _matrix(side, rows, columns, prime)


def power_law(side: int, entries: int) -> Any:
    """Row k has entries in proportion to 1/k, as far as it has room: sorted degrees, and a few huge rows."""
    rng = np.random.default_rng(0)
    rows = (side ** rng.random(entries)).astype(np.int32) - 1
    return _matrix(side, np.append(rows, np.arange(side)), rng.integers(side, size=entries + side), None)


def vector(length: int, prime: int | None = None) -> Array:
    rng = np.random.default_rng(1)
    return rng.integers(1, prime, length) if prime else rng.standard_normal(length)


def is_product(found: Array, A: Any, x: Array) -> bool:
    """Integers are modulo PRIME, with rows short enough for halves of x to give exact sums."""
    if A.dtype.kind == "f":
        return bool(np.abs(found - A @ x).max() < 1e-9)
    return bool(np.array_equal(found, ((A @ (x >> 16) % PRIME << 16) + A @ (x & 0xFFFF)) % PRIME))


def _matrix(side: int, rows: Array, columns: Array, prime: int | None) -> Any:
    from scipy.sparse import csr_array

    A = csr_array((vector(len(rows), prime), (rows, columns)), (side, side))
    if prime:
        A.data %= prime
    return A
