"""An element of GF(p**m) is a polynomial over GF(p), whose m coefficients are the base-p digits of a number.

Here those numbers are packed for travel, and taken apart for arithmetic.
"""

from typing import Any

import numpy as np

from lcsud.coding.errors import InputError
from lcsud.coding.numbers.arithmetic.base import Array
from lcsud.coding.numbers.arithmetic.prime import PrimeField
from lcsud.coding.spans import slabs

MAX_WORDS = 256
"""In one element. The m² terms of a single multiplication would take gigabytes beyond that."""


class SmallPrime:
    """Coefficients as bytes, multiplied in float32. For these shapes that is faster than `PrimeField`."""

    LIMIT = 128  # so that a sum fits in a byte
    dtype = np.dtype(np.uint8)
    effort = 1

    def __init__(self, prime: int) -> None:
        self._prime = prime

    def product(self, left: Array, right: Array) -> Array:
        total = None
        for run in slabs(max(1, len(right)), (self._prime - 1) ** 2, 1 << 24):  # what float32 holds exactly
            sums = (left[:, run].astype(np.float32) @ right[run].astype(np.float32)).astype(np.int32)
            residues = sums.astype(np.uint8)
            if self._prime == 2:
                residues &= 1
            else:  # NumPy vectorises division by a scalar, but not the remainder
                residues -= (sums // self._prime).astype(np.uint8) * self._prime
            total = residues if total is None else self.add(total, residues)
        assert total is not None
        return total

    def add(self, left: Array, right: Array) -> Array:
        total = left + right
        smaller: Array = np.minimum(total, total - self._prime)  # the difference wraps round if negative
        return smaller


def coefficient_field(prime: int) -> SmallPrime | PrimeField:
    return SmallPrime(prime) if prime < SmallPrime.LIMIT else PrimeField(prime)


class Packing:
    """An element that fits in 64 bits is its number, in the smallest unsigned type.

    A wider one is several 64-bit words, each with as many digits as it can hold, the lowest first.
    """

    def __init__(self, prime: int, degree: int, coefficient_type: np.dtype[Any]) -> None:
        self._prime, self._degree, self._coefficient_type = prime, degree, coefficient_type
        self._digits = max(count for count in range(1, min(degree, 64) + 1) if prime**count <= 1 << 64)
        self._word_type = np.min_scalar_type(prime**self._digits - 1)
        self._limits: list[int] = [prime ** (run.stop - run.start) for run in slabs(degree, 1, self._digits)]
        words = len(self._limits)
        if words > MAX_WORDS:
            raise InputError(
                f"the elements of GF({prime}^{degree}) take over {8 * MAX_WORDS} bytes", "use a smaller field"
            )
        self.dtype: np.dtype[Any] = self._word_type if words == 1 else np.dtype(f"V{8 * words}")

    def from_numbers(self, numbers: Array) -> Array:
        """A new array. The numbers must lie below the field's order."""
        if len(self._limits) == 1:
            return np.array(numbers, self.dtype, order="C")
        rest = numbers.astype(np.uint64).astype(object) if numbers.dtype != object else numbers
        words = np.empty((len(self._limits), *numbers.shape), np.uint64)
        for place, limit in enumerate(self._limits):
            words[place], rest = rest % limit, rest // limit
        return self._joined(words)

    def to_numbers(self, elements: Array) -> Array:
        if len(self._limits) == 1:
            return elements
        numbers = np.zeros(elements.shape, object)
        for word in self._words(elements)[::-1]:
            numbers = numbers * self._limits[0] + word.astype(object)
        return numbers

    def unpack(self, elements: Array) -> Array:
        """A new first axis has the coefficients of 1, x, x² and so on."""
        rest = np.ascontiguousarray(self._words(elements))
        digits = np.empty((len(rest), self._digits, *elements.shape), self._coefficient_type)
        for place in range(self._digits):
            higher = rest // self._prime
            digits[:, place] = rest - higher * self._prime
            rest = higher
        return digits.reshape(len(rest) * self._digits, *elements.shape)[: self._degree]

    def pack(self, coefficients: Array) -> Array:
        words = np.zeros((len(self._limits), *coefficients.shape[1:]), self._word_type)
        for place in reversed(range(self._digits)):
            digits = coefficients[place :: self._digits]
            words *= self._prime
            words[: len(digits)] += digits.astype(self._word_type, copy=False)
        return self._joined(words)

    def is_valid(self, elements: Array) -> bool:
        words = zip(self._words(elements), self._limits, strict=True)
        return all(int(word.max(initial=0)) < limit for word, limit in words)

    def _words(self, elements: Array) -> Array:
        """Along a new first axis."""
        if len(self._limits) == 1:
            return elements[None]
        return np.moveaxis(elements[..., None].view(np.uint64), -1, 0)

    def _joined(self, words: Array) -> Array:
        return np.ascontiguousarray(np.moveaxis(words, 0, -1)).view(self.dtype)[..., 0]
