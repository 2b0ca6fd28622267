"""Dense products by the compiled kernel, in whichever way is estimated to be quickest.

The kernel reads matrices along their rows. A transposed view can be copied into rows, or the product can be
found as (Bᵀ·Aᵀ)ᵀ, so those ways are weighed together with the methods. Costs are in float64 multiplications
at BLAS's full speed, and were measured on AVX2 and on SSE2. On AVX-512, BLAS and the kernel are both taken to
gain alike, but for the digits of half the size.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache
from math import prod
from typing import NamedTuple

import numpy as np

from lcsud.coding.arithmetic import kernel, planes
from lcsud.coding.arithmetic.base import Array
from lcsud.coding.arithmetic.kernel import Instructions

HIGHEST_DEGREE = 16
"""Of a binary field."""

_WORTH_A_THREAD = 8_000_000
_PORTABLE = 3.5  # times slower than AVX2, in sums and tiles


class Shape(NamedTuple):
    rows: int
    inner: int
    columns: int


TYPICAL = Shape(1024, 1024, 1024)
"""By which a field's effort is judged."""


class Method(NamedTuple):
    name: str
    cost: float

    @property
    def takes_columns(self) -> bool:
        """Of the right factor, as rows."""
        return self.name.endswith("dots")


class Way(NamedTuple):
    method: Method
    flipped: bool
    """It finds the product's transpose."""
    cost: float
    """With any copies."""


class _Layout(NamedTuple):
    """Whether the kernel can read a matrix's rows where they are, and whether its columns."""

    by_rows: bool
    by_columns: bool


@dataclass(frozen=True, slots=True)
class Field:
    """A prime field, or GF(2**m) for m up to 16."""

    instructions: Instructions
    modulus: int
    """The prime, or the polynomial's bits."""
    is_binary: bool
    size: int
    """Of an element, in bytes."""

    def methods(self, shape: Shape) -> Iterator[Method]:
        return self._binary_methods(shape) if self.is_binary else self._prime_methods(shape)

    def _prime_methods(self, shape: Shape) -> Iterator[Method]:
        (rows, inner, columns), instructions = shape, self.instructions
        slowness = 1 if instructions.digit_bits else _PORTABLE
        per_dot, per_sum = {1: (2.2, 2.2), 2: (2.2, 2.6), 4: (4.5, 5.5), 8: (18, 15)}[self.size]
        if rows >= columns:  # the right factor is read again for each row
            yield Method("prime dots", rows * columns * (inner * per_dot * slowness**0.5 + 300))
        yield Method("prime sums", rows * (inner + 4) * (_padded(columns, 8) * per_sum * slowness + 100))
        if instructions.digit_bits:
            plan = self.plan
            count, runs = len(plan.planes), -(-inner // plan.run)
            rows, columns = _padded(rows, instructions.tile_rows), _padded(columns, instructions.tile_columns)
            products = rows * inner * columns * count * instructions.digit_bits / 45
            cutting = (rows * inner + _padded(inner, 16) * columns) * (12 + 10 * count)
            joining = rows * columns * runs * (40 + 12 * count)
            yield Method("prime tiles", products + cutting + joining + 20_000 * count)

    def _binary_methods(self, shape: Shape) -> Iterator[Method]:
        (rows, inner, columns), maps = shape, self.size**2
        slowness = 1 if self.instructions.digit_bits else _PORTABLE
        if rows >= columns:
            yield Method("binary dots", (rows + 8) * columns * (inner * 2.5 * maps + 400 * self.size))
        products = rows * inner * (_padded(columns, 64) * 0.5 * slowness + 30) * maps
        yield Method("binary tiles", products + (rows + inner) * columns * 3 * self.size + 10_000 * maps)

    @property
    def plan(self) -> planes.Plan:
        return planes.plan_for(self.modulus, self.instructions.digit_bits)

    @property
    def effort(self) -> int:
        return max(1, round(min(method.cost for method in self.methods(TYPICAL)) / prod(TYPICAL)))


class Multiplier:
    """Multiplies by one operand, and keeps any copy that it makes of that."""

    def __init__(self, field: Field, operand: Array) -> None:
        self._field, self._operand = field, operand
        self._layout = _layout_of(operand)
        self._forms: dict[bool, Array] = {}

    def way_for(self, left: Array) -> Way:
        return _best_way(self._field, Shape(len(left), *self._operand.shape), _layout_of(left), self._layout)

    def __call__(self, left: Array, way: Way | None = None) -> Array:
        from lcsud.coding.arithmetic._kernel import multiply

        field, shape = self._field, (len(left), self._operand.shape[1])
        if not (left.size and self._operand.size):
            return np.zeros(shape, left.dtype)
        method, flipped, cost = way or self.way_for(left)
        if flipped:
            first, second = self._form(transposed=True), in_rows(left if method.takes_columns else left.T)
        else:
            first, second = in_rows(left), self._form(transposed=method.takes_columns)
        out = np.empty(shape[::-1] if flipped else shape, left.dtype)
        plan = field.plan if method.name == "prime tiles" else None
        threads = max(1, min(kernel.threads.get(), int(cost / _WORTH_A_THREAD)))
        multiply(field.instructions.name, method.name, field.modulus, plan, first, second, out, threads)
        return out.T if flipped else out

    def _form(self, transposed: bool) -> Array:
        if transposed not in self._forms:
            self._forms[transposed] = in_rows(self._operand.T if transposed else self._operand)
        return self._forms[transposed]


def in_rows(matrix: Array) -> Array:
    """As the kernel reads it; a copy, if need be."""
    return matrix if _layout_of(matrix).by_rows else matrix.copy(order="C")


def _layout_of(matrix: Array) -> _Layout:
    (rows, columns), (down, across), is_aligned = matrix.shape, matrix.strides, matrix.flags.aligned
    return _Layout(
        by_rows=is_aligned and (across == matrix.itemsize or columns == 1),
        by_columns=is_aligned and (down == matrix.itemsize or rows == 1),
    )


@lru_cache(maxsize=4096)
def _best_way(field: Field, shape: Shape, left: _Layout, right: _Layout) -> Way:
    return min(_ways(field, shape, left, right), key=lambda way: way.cost)


def _ways(field: Field, shape: Shape, left: _Layout, right: _Layout) -> Iterator[Way]:
    rows, inner, columns = shape
    for flipped in (False, True):
        for method in field.methods(Shape(columns, inner, rows) if flipped else shape):
            has_left = left.by_columns if flipped and not method.takes_columns else left.by_rows
            has_right = right.by_columns if flipped or method.takes_columns else right.by_rows
            copies = (0 if has_left else _copy(rows, inner)) + (0 if has_right else _copy(inner, columns))
            if flipped and min(rows, columns) > 1:  # whoever takes the product will want its rows
                copies += _copy(rows, columns)
            yield Way(method, flipped, method.cost + copies)


def _copy(rows: int, columns: int) -> int:
    """Into transposed order, which is kinder to the cache if one side is short."""
    return rows * columns * (15 if min(rows, columns) <= 32 else 60)


def _padded(count: int, step: int) -> int:
    return -(-count // step) * step
