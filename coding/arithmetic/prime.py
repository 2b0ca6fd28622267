"""The integers modulo a prime below 2**63."""

from collections.abc import Callable, Sequence
from itertools import count

import numpy as np

from lcsud.coding.arithmetic import int64_limbs, karatsuba, limbs
from lcsud.coding.arithmetic.base import Array, FiniteField, products_of_others
from lcsud.coding.errors import InputError

_WITNESSES = (2, 3, 5, 7, 11, 13, 17, 19, 23, 29, 31, 37)
_LARGEST = 2**63 - 25
_HIGHEST_EXPONENT = 1000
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


def as_prime_power(number: int) -> tuple[int, int] | None:
    """The prime, which is below 2**63, and an exponent of at least 2."""
    for exponent in range(min(number.bit_length(), _HIGHEST_EXPONENT), 1, -1):
        if number.bit_length() > 63 * exponent:
            break
        root = 0
        for bit in reversed(range(number.bit_length() // exponent + 1)):
            root += 1 << bit if (root + (1 << bit)) ** exponent <= number else 0
        if root**exponent == number:
            return (root, exponent) if is_prime(root) else None
    return None


def require_prime(number: int) -> None:
    if number <= _LARGEST and is_prime(number):
        return
    if power := as_prime_power(number):
        prime, exponent = power
        raise InputError(
            f"field must be a prime, and {number} is not; for the field of that size, write --field "
            f"{prime}^{exponent}, or in Python galois.GF({prime}**{exponent}). Its arithmetic is not that "
            f"modulo {number}: for that, take the integer product and reduce it"
        )
    if number > _LARGEST:
        raise InputError(f"field must be a prime below 2**63, not {number}; the largest is 2**63 - 25")
    raise InputError(f"field must be a prime, and {number} is not; the next is {next_prime(max(1, number))}")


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
        if int64_limbs.is_thin(len(left), *right.shape):
            return int64_limbs.multiply(left, right, self.order)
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

    def probes(self, rng: np.random.Generator, length: int) -> Array:
        return rng.integers(self.order, size=(self.probe_count, length))

    def contains(self, array: Array) -> bool:
        return int(array.view(np.uint64).max(initial=0)) < self.order  # a negative element looks huge

    def lagrange(self, blocks: int, known: Sequence[int], wanted: Sequence[int]) -> Array:
        prime = self.order

        def times(left: int, right: int) -> int:
            return left * right % prime

        def vanishing(at: int) -> list[int]:
            return products_of_others([at - point for point in known], times, one=1)

        inverses = [pow(vanishing(point)[index], -1, prime) for index, point in enumerate(known)]
        return np.array([list(map(times, vanishing(at), inverses)) for at in wanted], np.int64)
