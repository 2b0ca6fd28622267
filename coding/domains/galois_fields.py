"""Fields given as galois classes: arrays of that class come back."""

from dataclasses import replace
from typing import Any

import numpy as np

from lcsud.coding.arithmetic import Array
from lcsud.coding.arithmetic.extension import ExtensionField
from lcsud.coding.domains.base import Domain, Lifted, interleave, refuse_entry
from lcsud.coding.domains.residues import Residues, has_room, require_integers
from lcsud.coding.errors import InputError
from lcsud.coding.source import Source


def domain_over(field: Any, A: Source, points: int) -> Domain:
    if field.degree == 1:
        return _PrimeElements(A, field, points)
    if field.order == 1 << 63:
        raise InputError(
            "galois overflows when it multiplies in GF(2^63); use another field, such as GF(2^64)"
        )
    if has_room(field.order, points) and np.dtype(field.dtypes[0]) != object:
        return _ExtensionElements(A, field)
    return _Polynomials(A, field, points)


class _PrimeElements(Residues):
    def __init__(self, A: Source, field: Any, points: int) -> None:
        super().__init__(A, int(field.order), points)
        self._field = field
        self.dtype = np.dtype(field.dtypes[0])

    def _lower(self, product: Array) -> Any:
        return _wrap(super()._lower(product), self._field)


class _ExtensionElements(Domain):
    def __init__(self, A: Source, field: Any) -> None:
        super().__init__(A, ExtensionField(field))
        self._field = field
        self.dtype = self.arithmetic.dtype

    def _convert(self, block: Array, rows: slice) -> Array:
        return np.array(block.real, self.dtype, order="C")

    def _first_look(self, block: Array, rows: slice) -> Array:
        _require_elements(self.source.name, block, self._field, rows.start)
        return self._convert(block, rows)

    def lift_transposed(self, B: Array) -> Lifted:
        return self.lift(B, mixed=False)

    def lift(self, B: Array, mixed: bool) -> Lifted:
        _require_elements("B", B, self._field)
        return Lifted(self._convert(B, slice(None)), lambda product: _wrap(product, self._field))


class _Polynomials(Residues):
    """For a field with too few points for the code, or with elements too large for a machine word.

    An element is m coefficients over GF(p). One product over GF(p) multiplies each of A's m
    coefficient matrices by each of B's, and the master gathers the powers of x.
    """

    def __init__(self, A: Source, field: Any, points: int) -> None:
        super().__init__(A, int(field.characteristic), points, depth=field.degree)
        self._field = field
        self.dtype = np.dtype(field.dtypes[0])

    def _convert(self, block: Array, rows: slice) -> Array:
        return self._coefficients(block, axis=0)

    def _first_look(self, block: Array, rows: slice) -> Array:
        _require_elements(self.source.name, block, self._field, rows.start)
        return self._convert(block, rows)

    def operand_columns(self, B: Array) -> int:
        return int(B.shape[1]) * self._depth

    def lift(self, B: Array, mixed: bool) -> Lifted:
        _require_elements("B", B, self._field)
        return replace(super().lift(self._coefficients(B, axis=1), mixed), lower=self._gather)

    def lift_transposed(self, B: Array) -> Lifted:
        """The rows that hold A's coefficients of x**d meet x**d·B, so the sums are the product's own."""
        _require_elements("B", B, self._field)
        whole = B if B.dtype in (object, np.uint64) else B.real.astype(np.int64)
        multiples = [_wrap(whole, self._field)]
        for _ in range(self._depth - 1):
            multiples.append(multiples[-1] * self._field(self._prime))  # the element p is x
        operand = interleave([self._coefficients(np.asarray(one), axis=1) for one in multiples], axis=0)
        return Lifted(np.ascontiguousarray(operand), lambda product: self._elements(self._lower(product)))

    def _elements(self, coefficients: Array) -> Any:
        """From their coefficients, side by side."""
        rows, columns = coefficients.shape
        places = np.array([self._prime**place for place in range(self._depth)], object)
        each = coefficients.reshape(rows, columns // self._depth, self._depth).astype(object)
        return _wrap(each @ places, self._field)

    def _coefficients(self, elements: Array, axis: int) -> Array:
        rest = elements if elements.dtype in (object, np.uint64) else elements.real.astype(np.int64)
        lowest_first = []
        for _ in range(self._depth):
            lowest_first.append((rest % self._prime).astype(np.int64))
            rest = rest // self._prime
        return interleave(lowest_first, axis)

    def _gather(self, product: Array) -> Any:
        field, degree = self._field, self._depth
        product = self._lower(product)
        total = field.Zeros((product.shape[0] // degree, product.shape[1] // degree))
        for power in reversed(range(degree)):
            total = total * field(self._prime) + self._elements(product[power::degree])
        return total


def _require_elements(name: str, array: Array, field: Any, first_row: int = 0) -> None:
    require_integers(name, array, first_row)
    reason = f", which names no element of {field.name}; entries must be from 0 to {field.order - 1}"
    refuse_entry(name, array, (array.real < 0) | (array.real > field.order - 1), reason, first_row)


def _wrap(elements: Array, field: Any) -> Any:
    return np.ascontiguousarray(elements, field.dtypes[0]).view(field)
