"""Fields given as galois classes: arrays of that class come back. None of galois's arithmetic is used."""

from dataclasses import replace
from typing import Any

import numpy as np

from lcsud.coding.errors import InputError
from lcsud.coding.numbers.arithmetic import Array, ExtensionField
from lcsud.coding.numbers.encodings.base import Domain, Lifted, refuse_entry
from lcsud.coding.numbers.encodings.residues import Residues, require_integers
from lcsud.coding.numbers.encodings.subfields import binary_host, embedding, has_room
from lcsud.coding.numbers.source import Source


def domain_over(field: Any, A: Source, points: int, sparse: bool) -> Domain:
    if field.degree == 1:
        return _PrimeElements(A, field, points, sparse)
    if field.characteristic >= 1 << 63:
        raise InputError(f"{field.name} is built on a prime above 2**63; use a field with a smaller one")
    if not sparse and has_room(field.order, points):
        return _ExtensionElements(A, field, _arithmetic_of(field))
    if not sparse and field.characteristic == 2 and (host := binary_host(field.degree, points)):
        return _SubfieldElements(A, field, host)
    return _Polynomials(A, field, points, sparse)


class _PrimeElements(Residues):
    def __init__(self, A: Source, field: Any, points: int, sparse: bool) -> None:
        super().__init__(A, int(field.order), points, sparse)
        self._field = field
        self.dtype = np.dtype(field.dtypes[0])

    def _lower(self, product: Array) -> Any:
        return _wrap(self._reduced(product), self._field)


class _ExtensionElements(Domain):
    def __init__(self, A: Source, field: Any, arithmetic: ExtensionField) -> None:
        super().__init__(A, arithmetic)
        self._field, self._packing = field, arithmetic.packing
        self.dtype = np.dtype(field.dtypes[0])
        if self.dtype == object:
            self.scratch = 8  # Python's integers

    def _convert(self, block: Array, rows: slice) -> Array:
        return self._packing.from_numbers(block.real)

    def _first_look(self, block: Array, rows: slice) -> Array:
        _require_elements(self.source.name, block, self._field, rows.start)
        return self._convert(block, rows)

    def lift_transposed(self, B: Array) -> Lifted:
        return self.lift(B, mixed=False)

    def lift(self, B: Array, mixed: bool) -> Lifted:
        _require_elements("B", B, self._field)
        return Lifted(self._convert(B, slice(None)), self._lower)

    def _lower(self, product: Array) -> Any:
        return _wrap(self._packing.to_numbers(product), self._field)


class _SubfieldElements(_ExtensionElements):
    """A binary field with too few points for the code, inside a larger one."""

    is_carried = True

    def __init__(self, A: Source, field: Any, host: ExtensionField) -> None:
        super().__init__(A, field, host)
        self._images = embedding(int(field.irreducible_poly), host)
        self._originals = np.zeros(host.order, self.dtype)
        self._originals[self._images] = np.arange(field.order)

    def _convert(self, block: Array, rows: slice) -> Array:
        return np.ascontiguousarray(self._images[super()._convert(block, rows)])

    def _lower(self, product: Array) -> Any:
        return _wrap(self._originals[product], self._field)


class _Polynomials(Residues):
    """For any other field with too few points for the code, and for sparse pieces.

    An element is m coefficients over GF(p). One product over GF(p) multiplies each of A's m
    coefficient matrices by each of B's, and the master gathers the powers of x.
    """

    def __init__(self, A: Source, field: Any, points: int, sparse: bool) -> None:
        super().__init__(A, int(field.characteristic), points, sparse, depth=field.degree)
        self._field, self._extension = field, _arithmetic_of(field)
        self._packing = self._extension.packing
        self.dtype = np.dtype(field.dtypes[0])

    def _convert(self, block: Array, rows: slice) -> Array:
        coefficients = self._packing.unpack(self._packing.from_numbers(block.real)).transpose(1, 0, 2)
        shape = len(block) * self._depth, block.shape[1]
        return coefficients.astype(self.arithmetic.dtype, order="C").reshape(shape)

    def _first_look(self, block: Array, rows: slice) -> Array:
        _require_elements(self.source.name, block, self._field, rows.start)
        return self._convert(block, rows)

    def operand_columns(self, B: Array) -> int:
        return int(B.shape[1]) * self._depth

    def lift(self, B: Array, mixed: bool) -> Lifted:
        _require_elements("B", B, self._field)
        return replace(super().lift(self._convert(B.T, slice(None)).T, mixed), lower=self._gather)

    def lift_transposed(self, B: Array) -> Lifted:
        """The rows that hold A's coefficients of x**j meet x**j·B, so the sums are the product's own."""
        _require_elements("B", B, self._field)
        (rows, columns), degree = B.shape, self._depth
        multiples = self._extension.multiples(self._packing.from_numbers(B.real)).transpose(1, 2, 3, 0)
        operand = multiples.astype(self.arithmetic.dtype, order="C").reshape(rows * degree, columns * degree)

        def lower(product: Array) -> Any:
            coefficients = self._lower(product).reshape(len(product), columns, degree).transpose(2, 0, 1)
            return _wrap(self._packing.pack(coefficients), self._field)

        return Lifted(operand, lower)

    def _gather(self, product: Array) -> Any:
        (rows, columns), degree = product.shape, self._depth
        terms = self._lower(product).reshape(rows // degree, degree, columns // degree, degree)
        return _wrap(self._extension.gather(terms.transpose(1, 0, 3, 2)), self._field)


def _arithmetic_of(field: Any) -> ExtensionField:
    prime, number = int(field.characteristic), int(field.irreducible_poly)
    return ExtensionField(prime, [number // prime**place % prime for place in range(field.degree, -1, -1)])


def _require_elements(name: str, array: Array, field: Any, first_row: int = 0) -> None:
    require_integers(name, array, first_row)
    numbers = array if array.dtype.kind in "iuO" else array.real.astype(np.int64)
    reason = f", which names no element of {field.name}; entries must be from 0 to {field.order - 1}"
    refuse_entry(name, array, (numbers < 0) | (numbers >= field.order), reason, first_row)


def _wrap(elements: Array, field: Any) -> Any:
    return np.ascontiguousarray(elements, field.dtypes[0]).view(field)
