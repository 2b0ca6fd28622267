"""Dense products by the compiled kernel, in whichever way is estimated to be quickest.

The kernel reads matrices along their rows. A transposed view can be copied into rows, or the product can be
found as (Bᵀ·Aᵀ)ᵀ, so those ways are weighed together with the methods. Costs are in float64 multiplications
at BLAS's full speed. They were measured with AVX2; those for AVX-512 come from its instructions' rates.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache
from math import inf, prod
from typing import NamedTuple

import numpy as np

from lcsud.coding.numbers.arithmetic import digit_planes, kernel
from lcsud.coding.numbers.arithmetic.base import Array
from lcsud.coding.numbers.arithmetic.kernel import Instructions

HIGHEST_DEGREE = 16
"""Of a binary field."""

_WORTH_A_THREAD = 8_000_000
_CACHE = 8 << 20  # bytes
_PER_DOT = {1: 2.0, 2: 1.7, 4: 1.9, 8: 17}  # for a multiplication of elements of so many bytes
_PER_SUM = {1: 2.2, 2: 2.6, 4: 5.0, 8: 14}


class _Pace(NamedTuple):
    vectors: float
    scalars: float
    """By how much plain loops of either kind cost more than on AVX2."""
    digits: float
    maps: float
    """For a multiplication in a tile: modulo a prime, and in a binary field."""
    panel: int
    """The columns of a binary field's tile."""


_PACES = {
    "portable": _Pace(vectors=3.0, scalars=1.0, digits=inf, maps=2.5, panel=16),
    "avx2": _Pace(vectors=1.0, scalars=1.0, digits=0.33, maps=0.4, panel=64),
    "avx512": _Pace(vectors=1.4, scalars=2.0, digits=0.13, maps=0.8, panel=64),
    "avx512-gfni": _Pace(vectors=1.4, scalars=2.0, digits=0.13, maps=0.25, panel=128),
}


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
        pace, per_dot = _PACES[instructions.name], _PER_DOT[self.size]
        if self.size == 4 and self.modulus > 1 << 31:
            per_dot *= 1.4
        per_dot *= pace.scalars if self.size == 8 else pace.vectors
        yield from self._dots("prime dots", shape, rows * columns * (inner * per_dot + 200))
        per_sum = _PER_SUM[self.size] * pace.vectors
        yield Method("prime sums", rows * (inner + 4) * (_padded(columns, 8) * per_sum + 100))
        if instructions.digit_bits:
            count, runs = len(self.plan.planes), -(-inner // self.plan.run)
            rows, columns = _padded(rows, instructions.tile_rows), _padded(columns, instructions.tile_columns)
            products = rows * inner * columns * count * pace.digits
            cutting = (rows * inner + _padded(inner, 16) * columns) * (10 + 9 * count)
            joining = rows * columns * runs * (35 + 10 * count)
            yield Method("prime tiles", products + (cutting + joining) * pace.vectors + 20_000 * count)

    def _binary_methods(self, shape: Shape) -> Iterator[Method]:
        (rows, inner, columns), maps, pace = shape, self.size**2, _PACES[self.instructions.name]
        yield from self._dots(
            "binary dots", shape, (rows + 8) * columns * (inner * 2 * maps + 500 * self.size)
        )
        products = rows * inner * (_padded(columns, pace.panel) * pace.maps + 30) * maps
        yield Method("binary tiles", products + (rows + inner) * columns * 3 * self.size + 10_000 * maps)

    def _dots(self, name: str, shape: Shape, cost: float) -> Iterator[Method]:
        """They read the right factor again and again, so it must be the smaller, and is best in the cache."""
        if shape.rows >= shape.columns:
            yield Method(name, cost if shape.inner * shape.columns * self.size <= _CACHE else 1.5 * cost)

    @property
    def plan(self) -> digit_planes.Plan:
        return digit_planes.plan_for(self.modulus, self.instructions.digit_bits)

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
        from lcsud.coding.numbers.arithmetic._kernel import multiply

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
    return rows * columns * (15 if min(rows, columns) <= 32 else 100)


def _padded(count: int, step: int) -> int:
    return -(-count // step) * step
