"""Generated matrices, with their products worked out by code that shares nothing with the runtime."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from lcsud.coding.numbers.arithmetic import Array
from lcsud.host.memory import require_room
from lcsud.inputs.arrays import INTEGER, REAL

Shape = tuple[int, int, int]

_POOL = 3
_QUICK_TABLES = 1 << 12  # elements of a field: galois takes a minute to fill the tables of a large one
_TOLERANCE = 1e-9


@dataclass(frozen=True, slots=True)
class Case:
    B: Array
    expected: Array
    scale: Array | None
    """For floats: ‖row of A‖·‖column of B‖ is this, times the row's length."""


class Workload:
    """`numbers` is REAL, INTEGER, a prime or a galois field class.

    A few products are worked out in full. Each round takes the next B with its columns in a new
    order, so every entry is compared at little cost, and a stale result cannot pass for a new one.
    """

    def __init__(self, shape: Shape, numbers: Any, seed: int) -> None:
        q, v, r = shape
        self.shape, self._numbers = shape, numbers
        self.field = None if numbers in (REAL, INTEGER) else numbers
        require_room(
            8 * (3 * q * v + 4 * _POOL * (v + q) * r),
            f"a job of shape {q},{v},{r}",
            "choose a smaller --shape",
        )
        if "jit-calculate" in getattr(numbers, "ufunc_modes", ()):
            self._numbers.compile("auto" if self._numbers.order <= _QUICK_TABLES else "jit-calculate")
        self._rng = np.random.default_rng(seed)
        self.A = self._random(q, v)
        self._pool: list[tuple[Array, Array]] = []
        self._rows = np.sqrt(np.einsum("ij,ij->i", self.A, self.A))[:, None] if numbers == REAL else None
        self._turn = 0

    def prepare(self) -> None:
        """Work out the products now, which can take long, rather than for the first case."""
        while len(self._pool) < _POOL:
            B = self._random(*self.shape[1:])
            self._pool.append((B, self._product(B)))

    def next_case(self) -> Case:
        self.prepare()
        self._turn += 1
        B, expected = self._pool[self._turn % _POOL]
        order = self._rng.permutation(B.shape[1])
        B = B.take(order, axis=1)
        return Case(
            B, expected.take(order, axis=1), None if self._rows is None else np.linalg.norm(B, axis=0)
        )

    def is_right(self, case: Case, product: Any, error_bound: float = 0.0) -> bool:
        """Floats may be off by 1e-9, or by the round's own bound if that is larger."""
        if product.shape != case.expected.shape:
            return False
        if self._rows is None:
            return bool(np.array_equal(np.asarray(product), case.expected))
        return bool(
            (np.abs(product - case.expected) <= max(_TOLERANCE, error_bound) * self._rows * case.scale).all()
        )

    def _random(self, rows: int, columns: int) -> Array:
        if self._numbers == REAL:
            return self._rng.standard_normal((rows, columns))
        if self._numbers == INTEGER:
            return self._rng.integers(-999, 1000, (rows, columns))
        if isinstance(self._numbers, int):
            return self._rng.integers(self._numbers, size=(rows, columns))
        return np.asarray(self._numbers.Random((rows, columns), seed=self._rng))

    def _product(self, B: Array) -> Array:
        if self._numbers == REAL:
            return np.asarray(self.A @ B)
        if self._numbers == INTEGER:
            return np.asarray(self.A.astype(float) @ B.astype(float), np.int64)  # far below 2**53, so exact
        if isinstance(self._numbers, int):
            return _modular_product(self.A, B, self._numbers)
        return np.asarray(self._numbers(self.A) @ self._numbers(B))


def _modular_product(A: Array, B: Array, prime: int) -> Array:
    """Schoolbook multiplication of digits small enough for floats, summed in Python's integers."""
    width = (53 - len(B).bit_length()) // 2
    shifts, mask = range(0, prime.bit_length(), width), (1 << width) - 1
    total = np.zeros((len(A), B.shape[1]), object)
    for left in shifts:
        digits = (A >> left & mask).astype(float)
        for right in shifts:
            total += (digits @ (B >> right & mask).astype(float)).astype(np.int64).astype(object) << (
                left + right
            )
    return (total % prime).astype(np.int64)
