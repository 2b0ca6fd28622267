"""GF(p**m), through galois. Importing this module takes seconds, so only those who need it do."""

from collections.abc import Sequence
from typing import Any

import galois
import numpy as np

from lcsud.coding.arithmetic.base import Array, FiniteField


class ExtensionField(FiniteField):
    operand_copies = 1
    effort = 200
    thread_safe = False  # two threads in galois can abort the process, or compile each other's kernels

    def __init__(self, field: Any) -> None:
        self._field = field
        self.order = int(field.order)
        self.dtype = self.stored_dtype = np.dtype(field.dtypes[0])
        self.spec = (int(field.characteristic), *map(int, field.irreducible_poly.coeffs))
        # galois compiles on first use; better now than in the middle of a round.
        ones = np.ones((2, 2), self.dtype)
        self.add(self.product(self.lagrange(2, (0, 1), (2, 3)), ones), ones)

    @classmethod
    def from_polynomial(cls, characteristic: int, coefficients: Sequence[int]) -> "ExtensionField":
        polynomial = galois.Poly(list(coefficients), field=galois.GF(characteristic))
        return cls(galois.GF(characteristic**polynomial.degree, irreducible_poly=polynomial))

    def product(self, left: Array, right: Array) -> Array:
        return np.asarray(self._field(left) @ self._field(right), self.dtype)

    def add(self, left: Array, right: Array) -> Array:
        return np.asarray(self._field(left) + self._field(right), self.dtype)

    def lagrange(self, blocks: int, known: Sequence[int], wanted: Sequence[int]) -> Array:
        sources, targets = self._field(list(known)), self._field(list(wanted))
        weights = self._field.Ones((len(targets), len(sources)))
        for index in range(len(sources)):
            others = np.arange(len(sources)) != index
            weights[:, others] *= (targets - sources[index])[:, None] / (sources[others] - sources[index])
        return np.asarray(weights, self.dtype)
