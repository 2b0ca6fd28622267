"""Products modulo a prime."""

from typing import Any

import numpy as np

from lcsud.coding.numbers.arithmetic import Array, PrimeField
from lcsud.coding.numbers.arithmetic.base import FiniteField
from lcsud.coding.numbers.arithmetic.prime import next_prime, require_prime
from lcsud.coding.numbers.encodings.base import Domain, Lifted, refuse_entry
from lcsud.coding.numbers.encodings.subfields import binary_host, has_room
from lcsud.coding.numbers.source import Source

_LEAST_HOST = 1 << 15  # so that a cluster has room to grow, and elements still take two bytes


class Residues(Domain):
    """A prime with too few elements for `points` is carried in a larger field.

    For 2 that is a binary field, if there is one to use. Otherwise it is a prime above every entry of the
    integer product, which is reduced at the end.
    """

    dtype = np.dtype(np.int64)

    def __init__(self, A: Source, prime: int, points: int, sparse: bool, depth: int = 1) -> None:
        require_prime(prime)
        self._prime, self.is_carried = prime, not has_room(prime, points)
        terms = max(A.shape[0] * depth, A.shape[1])  # in an entry of Aᵀ·B or of A·B
        host: FiniteField | None = None
        if not self.is_carried:
            host = PrimeField(prime)
        elif prime == 2 and not sparse:
            host = binary_host(1, points)
        host = host or PrimeField(next_prime(max(_LEAST_HOST, 2 * points, terms * (prime - 1) ** 2)))
        super().__init__(A, host, depth)
        self.scratch = 1 + 8 // host.dtype.itemsize  # users' integers are wider than the field's

    def _convert(self, block: Array, rows: slice) -> Array:
        return reduce(block, self._prime, self.arithmetic.dtype)

    def _first_look(self, block: Array, rows: slice) -> Array:
        require_integers(self.source.name, block, rows.start)
        return self._convert(block, rows)

    def lift_transposed(self, B: Array) -> Lifted:
        return self.lift(B, mixed=False)

    def lift(self, B: Array, mixed: bool) -> Lifted:
        require_integers("B", B)
        return Lifted(reduce(B, self._prime, self.arithmetic.dtype), self._lower)

    def _lower(self, product: Array) -> Array:
        return np.ascontiguousarray(self._reduced(product), np.int64)

    def _reduced(self, product: Array) -> Array:
        is_unreduced = self.is_carried and isinstance(self.arithmetic, PrimeField)
        return product % self._prime if is_unreduced else product


def require_integers(name: str, array: Array, first_row: int = 0) -> None:
    """Floats will do if each is a whole number that cannot have been rounded."""
    if array.dtype.kind in "fc":
        exact = (np.rint(array.real) == array) & (np.abs(array) < 2.0 ** (np.finfo(array.dtype).nmant + 1))
        reason = (
            ", but this field takes exact integers only, and no float so large that it may be rounded; "
            "convert the entries, or leave out the field"
        )
        refuse_entry(name, array, ~exact, reason, first_row)


def reduce(array: Array, prime: int, dtype: np.dtype[Any]) -> Array:
    """A new array of the entries modulo `prime`."""
    if array.dtype in (object, np.uint64):
        return np.array(array % prime, dtype, order="C")
    unsigned = array.view(np.uint64) if array.dtype == np.int64 else array  # a negative entry looks huge
    if unsigned.dtype.kind in "ub" and int(unsigned.max(initial=0)) < prime:
        return np.array(array, dtype, order="C")
    residues = np.array(array.real, np.int64, order="C")
    if int(residues.view(np.uint64).max(initial=0)) >= prime:
        residues %= prime
    return residues.astype(dtype, copy=False)
