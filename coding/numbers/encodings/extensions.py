"""Elements of GF(p**m), each of which the user gives as its number. None of galois's arithmetic is used."""

from dataclasses import asdict, dataclass, replace
from functools import cached_property

import numpy as np

from lcsud.coding.errors import InputError
from lcsud.coding.numbers.arithmetic import Array, ExtensionField
from lcsud.coding.numbers.encodings.base import Encoding, Field, Lifted, refuse_entry
from lcsud.coding.numbers.encodings.residues import Residues, require_integers
from lcsud.coding.numbers.encodings.subfields import binary_host, embedding, has_room
from lcsud.coding.numbers.scales import Scales


def over_field(field: Field, shape: tuple[int, int], points: int, sparse: bool) -> Encoding:
    """The encoding for any finite field."""
    if not field.polynomial:
        return Residues.of(field, shape, points, sparse)
    prime, (rows, columns), degree = field.prime, shape, len(field.polynomial) - 1
    own = prime, *field.polynomial
    if prime >= 1 << 63:
        raise InputError(
            f"GF({prime}^{degree}) is built on a prime above 2**63", "use a field with a smaller one"
        )
    if not sparse and has_room(prime**degree, points):
        return Elements(spec=own, dtype=field.dtype, own=own)
    if not sparse and prime == 2 and (host := binary_host(degree, points)):
        return SubfieldElements(spec=host, dtype=field.dtype, own=own, is_carried=True)
    base = Residues.of(field, (rows * degree, columns), points, sparse)
    return replace(Coefficients(**asdict(base), own=own), depth=degree)


def require_elements(name: str, block: Array, prime: int, degree: int, top: int = 0) -> None:
    require_integers(name, block, top)
    numbers, order = block if block.dtype.kind in "iuO" else block.real.astype(np.int64), prime**degree
    reason, remedy = (
        f"which names no element of GF({prime}^{degree})",
        f"entries must be from 0 to {order - 1}",
    )
    refuse_entry(name, block, (numbers < 0) | (numbers >= order), reason, remedy, top)


@dataclass(frozen=True, kw_only=True)
class Elements(Encoding):
    """The workers compute in the user's own field."""

    own: tuple[int, ...]
    """That field's spec: its prime, and then its polynomial."""

    @cached_property
    def _field(self) -> ExtensionField:
        return ExtensionField(self.own[0], self.own[1:])

    @property
    def scratch(self) -> int:
        return 8 if self.dtype == "object" else 1  # Python's integers are large

    def require_valid(self, name: str, block: Array, top: int = 0) -> None:
        require_elements(name, block, self.own[0], len(self.own) - 2, top)

    def convert(self, block: Array, rows: slice, scales: Scales) -> Array:
        return self._field.packing.from_numbers(block.real)

    def lift(self, B: Array, scales: Scales, mixed: bool) -> Lifted:
        self.require_valid("B", B)
        return Lifted(self.convert(B, slice(None), scales), self._numbers)

    def _numbers(self, elements: Array) -> Array:
        return np.ascontiguousarray(self._field.packing.to_numbers(elements), self.dtype)


class SubfieldElements(Elements):
    """A binary field with too few points for the code, inside a larger one."""

    @cached_property
    def _images(self) -> Array:
        return embedding(self._field.modulus, ExtensionField(2, self.spec[1:]))

    @cached_property
    def _originals(self) -> Array:
        originals = np.zeros(int(self._images.max()) + 1, self.dtype)
        originals[self._images] = np.arange(len(self._images))
        return originals

    def convert(self, block: Array, rows: slice, scales: Scales) -> Array:
        return np.ascontiguousarray(self._images[super().convert(block, rows, scales)])

    def _numbers(self, elements: Array) -> Array:
        return np.ascontiguousarray(self._originals[elements])


@dataclass(frozen=True, kw_only=True)
class Coefficients(Elements, Residues):
    """For any other field with too few points for the code, and for sparse pieces.

    An element is m coefficients over GF(p). One product over GF(p) multiplies each of A's m
    coefficient matrices by each of B's, and the master gathers the powers of x.
    """

    scratch = Residues.scratch

    @property
    def turn(self) -> None:
        """Only the master gathers."""

    def convert(self, block: Array, rows: slice, scales: Scales) -> Array:
        coefficients = self._field.packing.unpack(super().convert(block, rows, scales)).transpose(1, 0, 2)
        shape = len(block) * self.depth, block.shape[1]
        return coefficients.astype(self.arithmetic.dtype, order="C").reshape(shape)

    def operand_columns(self, B: Array) -> int:
        return int(B.shape[1]) * self.depth

    def lift(self, B: Array, scales: Scales, mixed: bool) -> Lifted:
        self.require_valid("B", B)
        return Lifted(np.ascontiguousarray(self.convert(B.T, slice(None), scales).T), self._gather)

    def lift_transposed(self, B: Array, scales: Scales) -> Lifted:
        """The rows that hold A's coefficients of x**j meet x**j·B, so the sums are the product's own."""
        self.require_valid("B", B)
        (rows, columns), degree, packing = B.shape, self.depth, self._field.packing
        multiples = self._field.multiples(packing.from_numbers(B.real)).transpose(1, 2, 3, 0)
        operand = multiples.astype(self.arithmetic.dtype, order="C").reshape(rows * degree, columns * degree)

        def lower(product: Array) -> Array:
            coefficients = self._reduced(product).reshape(len(product), columns, degree).transpose(2, 0, 1)
            return self._numbers(packing.pack(coefficients))

        return Lifted(operand, lower)

    def _gather(self, product: Array) -> Array:
        (rows, columns), degree = product.shape, self.depth
        terms = self._reduced(product).reshape(rows // degree, degree, columns // degree, degree)
        return self._numbers(self._field.gather(terms.transpose(1, 0, 3, 2)))
