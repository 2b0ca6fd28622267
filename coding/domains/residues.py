"""Products modulo a prime."""

import numpy as np

from lcsud.coding.arithmetic import Array, PrimeField
from lcsud.coding.arithmetic.prime import next_prime, require_prime
from lcsud.coding.domains.base import Domain, Lifted, refuse_entry
from lcsud.coding.source import Source


def has_room(order: int, points: int) -> bool:
    """Whether a field has the points for a code, and for its cluster to grow to twice the size."""
    return order >= max(64, 2 * points)


class Residues(Domain):
    """A prime with too few elements for `points` is served by the integer product, reduced at the end."""

    dtype = np.dtype(np.int64)

    def __init__(self, A: Source, prime: int, points: int, depth: int = 1) -> None:
        require_prime(prime)
        terms = max(A.shape[0] * depth, A.shape[1])  # in an entry of Aᵀ·B or of A·B
        self._prime = prime
        self._host = prime if has_room(prime, points) else next_prime(max(1 << 20, terms * (prime - 1) ** 2))
        super().__init__(A, PrimeField(self._host), depth)

    def _convert(self, block: Array, rows: slice) -> Array:
        return reduce(block, self._prime)

    def _first_look(self, block: Array, rows: slice) -> Array:
        require_integers(self.source.name, block, rows.start)
        return self._convert(block, rows)

    def lift_transposed(self, B: Array) -> Lifted:
        return self.lift(B, mixed=False)

    def lift(self, B: Array, mixed: bool) -> Lifted:
        require_integers("B", B)
        return Lifted(reduce(B, self._prime), self._lower)

    def _lower(self, product: Array) -> Array:
        return np.ascontiguousarray(product if self._host == self._prime else product % self._prime)


def require_integers(name: str, array: Array, first_row: int = 0) -> None:
    """Floats will do if each is a whole number that cannot have been rounded."""
    if array.dtype.kind in "fc":
        exact = (np.rint(array.real) == array) & (np.abs(array) < 2.0 ** (np.finfo(array.dtype).nmant + 1))
        reason = ", but this field takes exact integers only; convert the entries, or leave out the field"
        refuse_entry(name, array, ~exact, reason, first_row)


def reduce(array: Array, prime: int) -> Array:
    """A new int64 array of the entries modulo `prime`."""
    if array.dtype in (object, np.uint64):
        return np.array(array % prime, np.int64, order="C")
    residues = np.array(array.real, np.int64, order="C")
    if int(residues.view(np.uint64).max(initial=0)) >= prime:
        residues %= prime
    return residues
