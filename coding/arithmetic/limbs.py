"""Exact products modulo p < 2**63 on floating-point BLAS.

float64 holds every integer up to 2**53, so a product of integer matrices is exact as long as no
partial sum passes that, in whatever order BLAS adds. Three steps keep the sums that small:

1. Residues are centred into [−p/2, p/2].
2. Each operand is cut into signed limbs, x = Σ limb_i · 2**(i·width).
3. The inner axis is cut into chunks. Chunk results are added up in int64, which has room for
   hundreds of them, so a chunk costs one pass over the result and no reduction.

The limb products are then put together by Horner's rule, modulo p. More limbs mean more BLAS
calls and longer chunks; `choose` weighs one against the other.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from lcsud.coding.arithmetic.base import Array
from lcsud.coding.spans import slabs

IN_CACHE = 1 << 15  # elements that go through a run of NumPy passes together
_BLAS_RESULT = 1 << 19  # elements that one BLAS call produces
_CHUNKS_PER_SUM = 256  # adds at most 2**61 to a centred residue, which is below 2**62
_PASS = 30  # one NumPy pass over an element, in BLAS multiplications


@dataclass(frozen=True, slots=True)
class Split:
    """How residues modulo `prime` are cut into `count` limbs."""

    prime: int
    count: int

    @property
    def width(self) -> int:
        return -(-self.prime.bit_length() // self.count)

    @property
    def largest(self) -> int:
        return min(self.prime // 2, 1 << (self.width - 1))

    def cut(self, residues: Array, out: Array) -> None:
        """Write the limbs of a matrix to `out`, which is count × rows × columns."""
        width = self.width
        for rows in slabs(len(residues), residues.shape[1], IN_CACHE):
            rest = centre(residues[rows], self.prime)
            for limb in range(self.count - 1):
                high = rest + (1 << (width - 1))
                high >>= width
                rest -= high << width
                out[limb, rows] = rest
                rest = high
            out[-1, rows] = rest

    def as_left(self, residues: Array) -> Array:
        limbs = np.empty((self.count, *residues.shape))
        self.cut(residues, limbs)
        return limbs

    def as_right(self, residues: Array) -> Array:
        """Limbs side by side, so that one BLAS call serves them all."""
        inner, columns = residues.shape
        limbs = np.empty((inner, self.count, columns))
        self.cut(residues, limbs.transpose(1, 0, 2))
        return limbs.reshape(inner, self.count * columns)


def centre(residues: Array, prime: int) -> Array:
    excess: Array = prime // 2 - residues
    excess >>= 63
    excess &= prime
    return np.subtract(residues, excess, out=excess)


def chunk_length(left: Split, right: Split) -> int:
    return (1 << 53) // (left.largest * right.largest)


@lru_cache(maxsize=1024)
def choose(prime: int, rows: int, inner: int, columns: int, left_limbs: int = 0) -> tuple[Split, Split]:
    """The cheapest exact pair of splits. `left_limbs` fixes the left one, for a stored piece."""

    def cost(pair: tuple[Split, Split]) -> int:
        left, right = pair
        chunks = -(-inner // chunk_length(left, right))
        products = left.count * right.count * rows * columns * (inner + _PASS * (chunks + 5))
        return products + 4 * _PASS * inner * (left.count * rows + right.count * columns)

    splits = [Split(prime, count) for count in range(1, 7)]
    lefts = [Split(prime, left_limbs)] if left_limbs else splits
    return min(((a, b) for a in lefts for b in splits if chunk_length(a, b) >= 1), key=cost)


def multiply(left_limbs: Array, right_limbs: Array, left: Split, right: Split) -> Array:
    """The product, in [0, p), of operands made by `as_left` and `as_right`."""
    prime, chunk, width = left.prime, chunk_length(left, right), right_limbs.shape[1]
    columns = width // right.count
    out = np.empty((left_limbs.shape[1], columns), np.int64)
    height = max(1, min(len(out), _BLAS_RESULT // max(1, min(width, 2048))))
    scratch, sums = np.empty((height, width)), np.empty((left.count, height, width), np.int64)
    for top in range(0, len(out), height):
        block = out[top : top + height]
        for limb, total in zip(left_limbs[:, top : top + height], sums[:, : len(block)], strict=True):
            sum_chunks(limb, right_limbs, chunk, prime, scratch[: len(block)], total)
        terms = sums.reshape(left.count, height, right.count, columns).transpose(0, 2, 1, 3)
        combine(terms, left.width, right.width, prime, block)
    return out


def combine(terms: Iterable[Iterable[Array]], left: int, right: int, prime: int, out: Array) -> None:
    """Σ terms[i][j] · 2**(i·left + j·right), in [0, p)."""
    for rows in slabs(len(out), out.shape[1], IN_CACHE):
        sums = [[term[rows] for term in own] for own in terms]
        per_left_limb = [horner(own, right, prime) if len(own) > 1 else own[0] for own in sums]
        is_reduced = len(sums) == 1 < len(sums[0])
        total = per_left_limb[0] if is_reduced else horner(per_left_limb, left, prime)
        if prime >= _WIDE:
            total += (total >> 63) & prime
        out[rows] = total


def sum_chunks(left: Array, right: Array, chunk: int, prime: int, scratch: Array, out: Array) -> None:
    out[...] = np.matmul(left[:, :chunk], right[:chunk], out=scratch)
    for done, start in enumerate(range(chunk, len(right), chunk), 1):
        if done % _CHUNKS_PER_SUM == 0:
            out[...] = centre(out % prime, prime)
        np.matmul(left[:, start : start + chunk], right[start : start + chunk], out=scratch)
        np.add(out, scratch, out=out, dtype=np.int64, casting="unsafe")


_WIDE = 1 << 40
"""Below this, a residue shifted by one limb (20 bits at most) and a sum still fit in int64."""


def horner(terms: list[Array], width: int, prime: int) -> Array:
    """Σ terms[i] · 2**(i·width) modulo p: in [0, p) for a narrow prime, about centred for a wide one."""
    if prime < _WIDE:
        total = _reduce(terms[-1], prime)
        for term in terms[-2::-1]:
            total <<= width
            total += term
            total = _reduce(total, prime)
        return total
    total = terms[-1]
    for index, term in enumerate(terms[-2::-1]):
        if index == 0 and prime < 1 << (width + 16):
            total = _reduce(total, prime)  # or the quotient below would be too large to estimate
        # The quotient, below 2**48, is estimated in floats. The remainder is then small enough for
        # int64, so computing it with wrap-around gives it exactly.
        estimate = total * float(1 << width)
        estimate += term
        estimate *= 1.0 / prime
        multiple = np.rint(estimate, out=estimate).astype(np.int64)
        multiple *= prime
        total = total << width
        total += term
        total -= multiple
    return total if len(terms) > 1 else _reduce(total, prime)


def _reduce(values: Array, prime: int) -> Array:
    multiple: Array = values // prime  # NumPy vectorises division by a scalar, but not the remainder
    multiple *= prime
    return np.subtract(values, multiple, out=multiple)
