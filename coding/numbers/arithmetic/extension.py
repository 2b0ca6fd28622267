"""The extension field GF(p**m).

A matrix over the field is a polynomial in x whose m coefficients are matrices over GF(p). One product
over GF(p) multiplies each coefficient of the left by each of the right. The terms are gathered by powers
of x, and the powers from m up are replaced by what the field's polynomial makes of them. That is done a
tile at a time, so the m² terms never take much memory. The compiled kernel has a far quicker way
of its own for GF(2**m).

galois is not used: it takes seconds to import and to compile, and is not safe in threads.
"""

from collections.abc import Callable, Sequence
from itertools import accumulate

import numpy as np

from lcsud.coding.numbers.arithmetic import compiled, kernel
from lcsud.coding.numbers.arithmetic.base import Array, FiniteField, products_of_others
from lcsud.coding.numbers.arithmetic.coefficients import Packing, coefficient_field
from lcsud.coding.numbers.arithmetic.polynomials import Polynomial, Polynomials
from lcsud.coding.spans import slabs

_TILE = 1 << 21  # coefficients in any one array
_SIDE = 1 << 10  # of them, along a tile's columns or its inner axis
_LONG = 256  # an inner axis along which the sums outweigh gathering them


class ExtensionField(FiniteField):
    def __init__(self, prime: int, polynomial: Sequence[int]) -> None:
        """`polynomial` is irreducible, and has its highest coefficient first."""
        self._prime, self._degree = prime, len(polynomial) - 1
        self._base = coefficient_field(prime)
        self._scalars = Polynomials(prime, polynomial[::-1])
        self.packing = Packing(prime, self._degree, self._base.dtype)
        self.order, self.spec = prime**self._degree, (prime, *polynomial)
        self.modulus: int = sum(digit * prime**power for power, digit in enumerate(polynomial[::-1]))
        """The polynomial, numbered as the elements are."""
        self.dtype = self.packing.dtype
        self._is_binary = prime == 2 and self.dtype.kind == "u"
        """A sum of elements is their exclusive or."""
        self._compiled = None
        if prime == 2 and self._degree <= compiled.HIGHEST_DEGREE and (instructions := kernel.in_use()):
            self._compiled = compiled.Field(
                instructions, self.modulus, is_binary=True, size=self.dtype.itemsize
            )
            self.reading = 2
        self.effort = self._compiled.effort if self._compiled else self._degree**2 * self._base.effort
        powers = accumulate([[0, 1]] * (2 * self._degree - 2), self._scalars.multiply, initial=[1])
        self._powers = self._coefficients_of(list(powers))
        """Column k has the coefficients of x**k."""

    def multiplier(self, operand: Array) -> Callable[[Array], Array]:
        return compiled.Multiplier(self._compiled, operand) if self._compiled else super().multiplier(operand)

    def product(self, left: Array, right: Array) -> Array:
        if self._compiled:
            return compiled.Multiplier(self._compiled, right)(left)
        (rows, inner), columns, degree = left.shape, right.shape[1], self._degree
        out = np.zeros((rows, columns), self.dtype)
        if not inner:
            return out
        if 4 * inner < min(columns, _LONG):
            self._weighted_sums(left, right, out)
            return out
        terms = self._terms_by_xor if self._is_binary and inner >= _LONG else self._terms
        for across in slabs(columns, degree, _SIDE):
            width = degree * (across.stop - across.start)
            for down in slabs(rows, degree * max(width, min(inner, _SIDE)), _TILE):
                out[down, across] = self.gather(terms(left[down], right[:, across]))
        return out

    def add(self, left: Array, right: Array) -> Array:
        if self._is_binary:
            return np.asarray(left ^ right)
        return self.packing.pack(self._base.add(self.packing.unpack(left), self.packing.unpack(right)))

    def gather(self, terms: Array) -> Array:
        """The elements Σ terms[i, :, j, :] · x**(i+j)."""
        degree, rows, _, columns = terms.shape
        by_power = np.zeros((2 * degree - 1, rows, columns), self._base.dtype)
        for j, shifted in enumerate(terms.transpose(2, 0, 1, 3).astype(self._base.dtype, order="C")):
            by_power[j : j + degree] = self._base.add(by_power[j : j + degree], shifted)
        return self.packing.pack(self._reduced(by_power))

    def multiples(self, elements: Array) -> Array:
        """At [i, :, j, :], coefficient i of x**j times each element of a matrix."""
        degree, (rows, columns) = self._degree, elements.shape
        coefficients = self.packing.unpack(elements)
        by_power = np.zeros((2 * degree - 1, rows, degree, columns), self._base.dtype)
        for j in range(degree):
            by_power[j : j + degree, :, j] = coefficients
        return self._reduced(by_power)

    def lagrange(self, blocks: int, known: Sequence[int], wanted: Sequence[int]) -> Array:
        scalars = self._scalars
        points = [scalars.numbered(point) for point in known]

        def vanishing(at: int) -> list[Polynomial]:
            distances = [scalars.subtract(scalars.numbered(at), point) for point in points]
            return products_of_others(distances, scalars.multiply, one=[1])

        inverses = [scalars.invert(vanishing(point)[index]) for index, point in enumerate(known)]
        weights = [weight for at in wanted for weight in map(scalars.multiply, vanishing(at), inverses)]
        return self.packing.pack(self._coefficients_of(weights)).reshape(len(wanted), len(known))

    def probes(self, rng: np.random.Generator, length: int) -> Array:
        shape = self._degree, self.probe_count, length
        return self.packing.pack(rng.integers(self._prime, size=shape, dtype=self._base.dtype))

    def contains(self, array: Array) -> bool:
        return self.packing.is_valid(array)

    def _terms(self, left: Array, right: Array) -> Array:
        """At [i, :, j, :], coefficient i of the left times coefficient j of the right."""
        degree, rows, columns = self._degree, len(left), right.shape[1]
        total = None
        for run in slabs(len(right), degree * max(rows, columns), _TILE):
            a = self.packing.unpack(left[:, run]).reshape(degree * rows, -1)
            b = self.packing.unpack(right[run].T).reshape(degree * columns, -1)
            part = self._base.product(a, b.T)
            total = part if total is None else self._base.add(total, part)
        assert total is not None
        return total.reshape(degree, rows, degree, columns)

    def _terms_by_xor(self, left: Array, right: Array) -> Array:
        """Two to seven times as fast: a bit of the right picks whole elements of the left, still packed."""
        sums = np.zeros((len(left), self._degree, right.shape[1]), self.dtype)
        left = np.ascontiguousarray(left)
        for column, elements in enumerate(right.T):
            bits = int(elements.max()).bit_length()  # only one, where this field carries GF(2)
            masks = -self.packing.unpack(elements)[:bits].astype(self.dtype)
            for down in slabs(len(left), masks.nbytes, _TILE // 4):
                picked = left[down, None] & masks
                sums[down, :bits, column] = np.bitwise_xor.reduce(picked, axis=2)
        return self.packing.unpack(sums)

    def _weighted_sums(self, weights: Array, right: Array, out: Array) -> None:
        """For a short inner axis, as in coding: the weights times powers of x leave nothing to gather."""
        degree, inner = self._degree, len(right)
        for down in slabs(len(out), 2 * degree**2 * inner, _TILE):
            rows = down.stop - down.start
            left = self.multiples(weights[down]).reshape(degree * rows, degree * inner)
            for across in slabs(out.shape[1], degree * max(rows, inner), _TILE // 8):
                sums = self._base.product(
                    left, self.packing.unpack(right[:, across]).reshape(degree * inner, -1)
                )
                out[down, across] = self.packing.pack(sums.reshape(degree, rows, -1))

    def _reduced(self, by_power: Array) -> Array:
        reduced = self._base.product(self._powers, by_power.reshape(len(by_power), -1))
        return reduced.reshape(self._degree, *by_power.shape[1:])

    def _coefficients_of(self, elements: list[Polynomial]) -> Array:
        coefficients = np.zeros((self._degree, len(elements)), self._base.dtype)
        for column, element in zip(coefficients.T, elements, strict=True):
            column[: len(element)] = element
        return coefficients
