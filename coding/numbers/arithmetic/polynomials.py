"""Single elements of GF(p**m), in Python's integers. They serve for powers of x, and for dividing."""

from collections.abc import Sequence
from itertools import zip_longest

Polynomial = list[int]
"""Its coefficients, the lowest first. The last is not zero."""


class Polynomials:
    """Over GF(prime), and modulo an irreducible one."""

    def __init__(self, prime: int, modulus: Sequence[int]) -> None:
        self._prime, self._modulus = prime, list(modulus)

    def numbered(self, number: int) -> Polynomial:
        digits = []
        while number:
            number, digit = divmod(number, self._prime)
            digits.append(digit)
        return digits

    def subtract(self, left: Polynomial, right: Polynomial) -> Polynomial:
        return self._tidied([a - b for a, b in zip_longest(left, right, fillvalue=0)])

    def multiply(self, left: Polynomial, right: Polynomial) -> Polynomial:
        terms = [0] * (len(left) + len(right))
        for i, a in enumerate(left):
            for j, b in enumerate(right if a else ()):
                terms[i + j] += a * b
        _, remainder = self._divide(self._tidied(terms), self._modulus)
        return remainder

    def invert(self, element: Polynomial) -> Polynomial:
        """By Euclid's algorithm, in which each remainder is its factor times the element."""
        earlier, remainder = self._modulus, self._tidied(element)
        earlier_factor: Polynomial = []
        factor = [1]
        while len(remainder) > 1:
            quotient, rest = self._divide(earlier, remainder)
            earlier, remainder = remainder, rest
            earlier_factor, factor = factor, self.subtract(earlier_factor, self.multiply(quotient, factor))
        return self.multiply(factor, [pow(remainder[0], -1, self._prime)])

    def _divide(self, dividend: Polynomial, divisor: Polynomial) -> tuple[Polynomial, Polynomial]:
        rest, quotient = list(dividend), [0] * (len(dividend) - len(divisor) + 1)
        scale = pow(divisor[-1], -1, self._prime)
        for shift in reversed(range(len(quotient))):
            quotient[shift] = factor = rest[shift + len(divisor) - 1] * scale % self._prime
            for place, coefficient in enumerate(divisor if factor else (), shift):
                rest[place] -= factor * coefficient
        return quotient, self._tidied(rest)

    def _tidied(self, terms: list[int]) -> Polynomial:
        terms = [term % self._prime for term in terms]
        while terms and not terms[-1]:
            terms.pop()
        return terms
