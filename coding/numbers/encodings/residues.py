"""Products modulo a prime."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from lcsud.coding.numbers.arithmetic import Array, PrimeField
from lcsud.coding.numbers.arithmetic.prime import next_prime, require_prime
from lcsud.coding.numbers.encodings.base import Encoding, Field, Lifted, refuse_entry
from lcsud.coding.numbers.encodings.subfields import binary_host, has_room
from lcsud.coding.numbers.scales import Scales
from lcsud.coding.numbers.turn import Turn

_LEAST_HOST = 1 << 15  # so that a cluster has room to grow, and elements still take two bytes


@dataclass(frozen=True, kw_only=True)
class Residues(Encoding):
    """A prime with too few elements for the code's points is carried in a larger field.

    For 2 that is a binary field, if there is one to use. Otherwise it is a prime above every entry of the
    integer product, which is reduced at the end.
    """

    prime: int

    @classmethod
    def of(cls, field: Field, shape: tuple[int, int], points: int, sparse: bool) -> "Residues":
        """For a matrix over the field's prime, of this shape."""
        require_prime(prime := field.prime)
        is_carried, terms = not has_room(prime, points), max(shape)  # in an entry of Aᵀ·B or of A·B
        spec: tuple[int, ...] | None = (prime,)
        if is_carried:
            spec = binary_host(1, points) if prime == 2 and not sparse else None
        spec = spec or (next_prime(max(_LEAST_HOST, 2 * points, terms * (prime - 1) ** 2)),)
        return cls(spec=spec, dtype=field.dtype, is_carried=is_carried, prime=prime)

    @property
    def scratch(self) -> int:
        return 1 + 8 // self.arithmetic.dtype.itemsize  # users' integers are wider than the field's

    @property
    def turn(self) -> Turn | None:
        return Turn(modulus=self.prime if self._is_unreduced else 0)

    @property
    def _is_unreduced(self) -> bool:
        return self.is_carried and isinstance(self.arithmetic, PrimeField)

    def require_valid(self, name: str, block: Array, top: int = 0) -> None:
        require_integers(name, block, top)

    def convert(self, block: Array, rows: slice, scales: Scales) -> Array:
        return reduce(block, self.prime, self.arithmetic.dtype)

    def lift(self, B: Array, scales: Scales, mixed: bool) -> Lifted:
        require_integers("B", B)
        return Lifted(reduce(B, self.prime, self.arithmetic.dtype), self._lower)

    def _lower(self, product: Array) -> Array:
        return np.ascontiguousarray(self._reduced(product), self.dtype)

    def _reduced(self, product: Array) -> Array:
        return product % self.prime if self._is_unreduced else product


def require_integers(name: str, array: Array, top: int = 0) -> None:
    """Floats will do if each is a whole number that cannot have been rounded."""
    if array.dtype.kind in "fc":
        exact = (np.rint(array.real) == array) & (np.abs(array) < 2.0 ** (np.finfo(array.dtype).nmant + 1))
        reason = "but this field takes exact integers only, and no float so large that it may be rounded"
        refuse_entry(name, array, ~exact, reason, "convert the entries, or leave out the field", top)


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
