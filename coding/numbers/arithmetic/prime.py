"""The integers modulo a prime below 2**63."""

from collections.abc import Callable, Sequence
from functools import lru_cache
from itertools import accumulate, count

import numpy as np

from lcsud.coding.errors import InputError
from lcsud.coding.numbers.arithmetic import compiled, int64_limbs, karatsuba, kernel, limbs
from lcsud.coding.numbers.arithmetic.base import Array, FiniteField

_WITNESSES = (2, 3, 5, 7, 11, 13, 17, 19, 23, 29, 31, 37)
_LARGEST = 2**63 - 25
_HIGHEST_EXPONENT = 1000
_CALLS = 1_000_000  # what NumPy's many calls cost, however small the product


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
            f"field must be a prime, and {number} is not",
            f"for the field of that size, write --field {prime}^{exponent}, or in Python "
            f"galois.GF({prime}**{exponent}). Its arithmetic is not that modulo {number}: for that, take the "
            "integer product and reduce it",
        )
    if number > _LARGEST:
        raise InputError(f"field must be a prime below 2**63, not {number}", "the largest is 2**63 - 25")
    raise InputError(
        f"field must be a prime, and {number} is not", f"the next is {next_prime(max(1, number))}"
    )


class PrimeField(FiniteField):
    """Residues are of the narrowest unsigned type that holds them, or int64."""

    def __init__(self, prime: int) -> None:
        require_prime(prime)
        self.order = prime
        self.spec = (prime,)
        self.dtype = np.min_scalar_type(prime - 1) if prime < 1 << 32 else np.dtype(np.int64)
        instructions = kernel.in_use()
        self.compiled = instructions and compiled.Field(instructions, prime, False, self.dtype.itemsize)
        left, right = limbs.choose(prime, *compiled.TYPICAL)
        self.effort = left.count * right.count
        self.scratch_bytes = 8 * (karatsuba.PLANES if self.effort >= karatsuba.LEAST_EFFORT else right.count)
        if self.compiled:
            self.effort = min(self.effort, self.compiled.effort)
            self.reading = 2 * self.dtype.itemsize // self.effort

    def product(self, left: Array, right: Array) -> Array:
        return self.multiplier(right)(left)

    def multiplier(self, operand: Array) -> Callable[[Array], Array]:
        by_numpy = _ByNumPy(self.order, operand)
        if not self.compiled:
            return by_numpy
        by_kernel = compiled.Multiplier(self.compiled, operand)

        def multiply(left: Array) -> Array:
            way = by_kernel.way_for(left)
            return by_kernel(left, way) if way.cost <= by_numpy.cost(len(left)) else by_numpy(left)

        return multiply

    def add(self, left: Array, right: Array) -> Array:
        rest = self.order - right
        total: Array = left - rest  # which may wrap round, and then does so again
        total += (left < rest) * self.dtype.type(self.order)
        return total

    def probes(self, rng: np.random.Generator, length: int) -> Array:
        return rng.integers(self.order, size=(self.probe_count, length), dtype=self.dtype)

    def contains(self, array: Array) -> bool:
        unsigned = array.view(np.uint64) if array.dtype == np.int64 else array  # a negative one looks huge
        return int(unsigned.max(initial=0)) < self.order

    def lagrange(self, blocks: int, known: Sequence[int], wanted: Sequence[int]) -> Array:
        prime = self.order

        def times(left: int, right: int) -> int:
            return left * right % prime

        def vanishing(at: int) -> list[int]:
            """For each known point, the product of the distances to all the others."""
            distances = [at - point for point in known]
            after = list(accumulate(distances[:0:-1], times, initial=1))
            return list(map(times, accumulate(distances[:-1], times, initial=1), after[::-1]))

        inverses = [pow(vanishing(point)[index], -1, prime) for index, point in enumerate(known)]
        return np.array([list(map(times, vanishing(at), inverses)) for at in wanted], self.dtype)


class _ByNumPy:
    """Multiplies by one operand. That is cut into limbs when it is first needed, to suit that left factor."""

    def __init__(self, prime: int, operand: Array) -> None:
        self._prime, self._operand = prime, operand
        self._by_blas: Callable[[Array], Array] | None = None

    def cost(self, rows: int) -> float:
        return _cost_by_numpy(self._prime, rows, *self._operand.shape)

    def __call__(self, left: Array) -> Array:
        prime, operand, shape = self._prime, self._operand, (len(left), *self._operand.shape)
        if int64_limbs.is_thin(*shape):
            return int64_limbs.multiply(left, operand, prime)
        if not self._by_blas:
            a, b = limbs.choose(prime, *shape)
            if karatsuba.pays(a.count * b.count, *shape):
                self._by_blas = karatsuba.Multiplier(prime, operand)
            else:
                self._by_blas = limbs.Multiplier(a, b, operand)
        return self._by_blas(left)


@lru_cache(maxsize=4096)
def _cost_by_numpy(prime: int, rows: int, inner: int, columns: int) -> float:
    a, b = limbs.choose(prime, rows, inner, columns)
    products = a.count * b.count
    saved = products - karatsuba.PLANES if karatsuba.pays(products, rows, inner, columns) else 0
    return limbs.cost(a, b, rows, inner, columns) - saved * rows * inner * columns + _CALLS
