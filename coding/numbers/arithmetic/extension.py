"""The extension field GF(p**m).

A matrix over the field is a polynomial in x whose m coefficients are matrices over GF(p). One product
over GF(p) multiplies each coefficient of the left by each of the right. The terms are gathered by powers
of x, and the powers from m up are replaced by what the field's polynomial makes of them. That is done a
tile at a time, so the m² terms never take much memory. The compiled kernel has a far quicker way
of its own for GF(2**m).

galois is not used: it takes seconds to import and to compile, and is not safe in threads.
"""

from collections.abc import Callable, Iterable, Sequence
from itertools import accumulate

import numpy as np

from lcsud.coding.numbers.arithmetic import compiled, kernel
from lcsud.coding.numbers.arithmetic.base import Array, FiniteField
from lcsud.coding.numbers.arithmetic.coefficients import Packing, coefficient_field
from lcsud.coding.numbers.arithmetic.polynomials import Polynomial, Polynomials
from lcsud.coding.spans import slabs
from lcsud.coding.tuning import DEFAULT_TUNING, Tuning

_SIDE = 1 << 10  # coefficients along a tile's columns or its inner axis
_LONG = 256  # an inner axis along which the sums outweigh gathering them


class ExtensionField(FiniteField):
    def __init__(self, prime: int, polynomial: Sequence[int], tuning: Tuning = DEFAULT_TUNING) -> None:
        """`polynomial` is irreducible, and has its highest coefficient first."""
        self._prime, self._degree, self._tile = prime, len(polynomial) - 1, tuning.tile_coefficients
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
        self._powers = self._coefficients_of(powers)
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
            for down in slabs(rows, degree * max(width, min(inner, _SIDE)), self._tile):
                out[down, across] = self.gather(terms(left[down], right[:, across]))
        return out

    def add(self, left: Array, right: Array) -> Array:
        if self._is_binary:
            return np.asarray(left ^ right)
        return self.packing.pack(self._base.add(self.packing.unpack(left), self.packing.unpack(right)))

    def inverse(self, element: int) -> int:
        coefficients = self._scalars.invert(self._scalars.numbered(element))
        return sum(int(digit) * self._prime**power for power, digit in enumerate(coefficients))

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
        """A code may have a hundred points, so all weights are worked out together, with a single division.

        The arrays here have each element's coefficients along their first axis.
        """
        count, points = len(known), self._coefficients_of(map(self._scalars.numbered, [*known, *wanted]))
        negated = (self._prime - points[:, None, :count]) % self._prime
        numerators = self._products_of_others(self._base.add(points[:, :, None], negated))
        denominators = numerators[:, range(count), range(count)]
        others = self._products_of_others(denominators)
        product_of_all = self._times(others[:, :1], denominators[:, :1])[:, 0].tolist()
        inverses = self._times(others, self._coefficients_of([self._scalars.invert(product_of_all)]))
        return self.packing.pack(self._times(numerators[:, count:], inverses[:, None]))

    def _products_of_others(self, factors: Array) -> Array:
        """For each factor along the last axis: its partner in a pair, times all the other pairs."""
        one, count = np.zeros_like(factors[..., :1]), factors.shape[-1]
        one[0] = 1
        if count == 1:
            return one
        factors = np.concatenate([factors, one], axis=-1) if count % 2 else factors
        pairs = factors.reshape(*factors.shape[:-1], -1, 2)
        other_pairs = self._products_of_others(self._times(pairs[..., 0], pairs[..., 1]))
        return self._times(pairs[..., ::-1], other_pairs[..., None]).reshape(factors.shape)[..., :count]

    def _times(self, left: Array, right: Array) -> Array:
        """Element by element, and without BLAS, whose threads the master must not wake."""
        degree, prime, shape = self._degree, self._prime, left.shape
        wide = np.min_scalar_type(degree * (prime - 1) ** 2 + 1)  # Python's integers, if need be
        left, right = (
            np.broadcast_to(one, shape).astype(wide, order="C").reshape(degree, -1) for one in (left, right)
        )
        by_power = np.zeros((2 * degree - 1, left.shape[1]), wide)
        for power, coefficient in enumerate(right):
            by_power[power : power + degree] += coefficient * left
        by_power -= by_power // prime * prime
        total = by_power[:degree]
        for power, coefficient in zip(self._powers.T[degree:].astype(wide), by_power[degree:], strict=True):
            total += power[:, None] * coefficient
        return np.reshape(total - total // prime * prime, shape).astype(self._base.dtype)

    def probes(self, rng: np.random.Generator, length: int) -> Array:
        shape = self._degree, self.probe_count, length
        return self.packing.pack(rng.integers(self._prime, size=shape, dtype=self._base.dtype))

    def contains(self, array: Array) -> bool:
        return self.packing.is_valid(array)

    def _terms(self, left: Array, right: Array) -> Array:
        """At [i, :, j, :], coefficient i of the left times coefficient j of the right."""
        degree, rows, columns = self._degree, len(left), right.shape[1]
        total = None
        for run in slabs(len(right), degree * max(rows, columns), self._tile):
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
            for down in slabs(len(left), masks.nbytes, self._tile // 4):
                picked = left[down, None] & masks
                sums[down, :bits, column] = np.bitwise_xor.reduce(picked, axis=2)
        return self.packing.unpack(sums)

    def _weighted_sums(self, weights: Array, right: Array, out: Array) -> None:
        """For a short inner axis, as in coding: the weights times powers of x leave nothing to gather."""
        degree, inner = self._degree, len(right)
        for down in slabs(len(out), 2 * degree**2 * inner, self._tile):
            rows = down.stop - down.start
            left = self.multiples(weights[down]).reshape(degree * rows, degree * inner)
            for across in slabs(out.shape[1], degree * max(rows, inner), self._tile // 8):
                sums = self._base.product(
                    left, self.packing.unpack(right[:, across]).reshape(degree * inner, -1)
                )
                out[down, across] = self.packing.pack(sums.reshape(degree, rows, -1))

    def _reduced(self, by_power: Array) -> Array:
        reduced = self._base.product(self._powers, by_power.reshape(len(by_power), -1))
        return reduced.reshape(self._degree, *by_power.shape[1:])

    def _coefficients_of(self, polynomials: Iterable[Polynomial]) -> Array:
        elements = list(polynomials)
        coefficients = np.zeros((self._degree, len(elements)), self._base.dtype)
        for column, element in zip(coefficients.T, elements, strict=True):
            column[: len(element)] = element
        return coefficients
