"""The integers modulo a prime below 2**63."""

from collections.abc import Callable, Sequence
from itertools import count

import numpy as np

from lcsud.coding.arithmetic import karatsuba, limbs
from lcsud.coding.arithmetic.base import Array, FiniteField
from lcsud.coding.errors import InputError

_WITNESSES = (2, 3, 5, 7, 11, 13, 17, 19, 23, 29, 31, 37)
_TYPICAL = 1024  # a piece is split before any B is known, so as for a cube of this size


def is_prime(number: int) -> bool:
    """Miller–Rabin, with witnesses that decide every number below 2**64.

    galois has such a test too, but importing it takes seconds.
    """
    if number < 2 or any(number % witness == 0 for witness in _WITNESSES):
        return number in _WITNESSES
    twos = ((number - 1) & (1 - number)).bit_length() - 1
    odd = (number - 1) >> twos
    return all(
        pow(witness, odd, number) == 1
        or any(pow(witness, odd << step, number) == number - 1 for step in range(twos))
        for witness in _WITNESSES
    )


def next_prime(number: int) -> int:
    """The smallest prime above `number`."""
    return next(filter(is_prime, count(number + 1)))


def require_prime(number: int) -> None:
    if number >= 1 << 63:
        raise InputError(f"field must be a prime below 2**63, not {number}; the largest is 2**63 - 25")
    if not is_prime(number):
        raise InputError(
            f"field must be a prime, and {number} is not; the next is {next_prime(max(1, number))}"
        )


class PrimeField(FiniteField):
    dtype = np.dtype(np.int64)
    stored_dtype = np.dtype(np.float64)

    def __init__(self, prime: int) -> None:
        require_prime(prime)
        self.order = prime
        self.spec = (prime,)
        left, right = limbs.choose(prime, _TYPICAL, _TYPICAL, _TYPICAL)
        self.limbs = left.count
        self.effort = left.count * right.count
        self.operand_copies = karatsuba.PLANES if self.effort >= karatsuba.LEAST_EFFORT else right.count

    def product(self, left: Array, right: Array) -> Array:
        a, b = limbs.choose(self.order, len(left), *right.shape)
        return limbs.multiply(a.as_left(left), b.as_right(right), a, b)

    def prepare(self, piece: Array) -> Array:
        return limbs.Split(self.order, self.limbs).as_left(piece)

    def multiplier(self, operand: Array) -> Callable[[Array], Array]:
        if karatsuba.pays(self.effort, *operand.shape):
            return karatsuba.Multiplier(limbs.Split(self.order, self.limbs), operand)
        a, b = limbs.choose(self.order, _TYPICAL, len(operand), operand.shape[1], self.limbs)
        right = b.as_right(operand)
        return lambda prepared: limbs.multiply(prepared, right, a, b)

    def add(self, left: Array, right: Array) -> Array:
        total: Array = left - self.order  # first, so that the sum cannot overflow
        total += right
        total += (total >> 63) & self.order
        return total

    def lagrange(self, blocks: int, known: Sequence[int], wanted: Sequence[int]) -> Array:
        prime = self.order

        def vanishing(at: int, but: int) -> int:
            value = 1
            for point in known:
                if point != but:
                    value = value * (at - point) % prime
            return value

        inverses = {point: pow(vanishing(point, point), -1, prime) for point in known}
        return np.array([[vanishing(z, k) * inverses[k] % prime for k in known] for z in wanted], np.int64)
