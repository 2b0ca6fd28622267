"""Exact products modulo p < 2**63 on floating-point BLAS.

float64 holds every integer up to 2**53, so a product of integer matrices is exact as long as no
partial sum passes that, in whatever order BLAS adds. Three steps keep the sums that small:

1. Residues are centred into [−p/2, p/2], unless that costs a large left factor more than it saves.
2. Each operand is cut into limbs, x = Σ limb_i · 2**(i·width).
3. The inner axis is cut into chunks. Chunk results are added up in int64, which has room for
   hundreds of them, so a chunk costs one pass over the result and no reduction.

The limb products are then put together by Horner's rule, modulo p. More limbs mean more BLAS
calls and longer chunks; `choose` weighs one against the other. The left factor, which may be a worker's whole
piece, is cut a block at a time.
"""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from lcsud.coding.numbers.arithmetic.base import Array, is_transposed
from lcsud.coding.spans import slabs

IN_CACHE = 1 << 15  # elements that go through a run of NumPy passes together
_BLAS_RESULT = 1 << 19  # elements that one BLAS call produces
_CHUNKS_PER_SUM = 256  # adds at most 2**61 to a centred residue, which is below 2**62
_BLOCK = 512, 1024  # of a left factor, across and along memory, for BLAS to run at full speed
_THIN_BLOCK = 32, 2048  # to stay in the cache, where few columns make cutting it the main cost
_THIN = 32
_JUMP = 2000  # to another row's memory, in BLAS multiplications
_PASS = 30  # one NumPy pass over an element, in BLAS multiplications


@dataclass(frozen=True, slots=True)
class Split:
    """How residues modulo `prime` are cut into `count` limbs."""

    prime: int
    count: int
    is_centred: bool = True

    @property
    def width(self) -> int:
        return -(-self.prime.bit_length() // self.count)

    @property
    def largest(self) -> int:
        if not self.is_centred:
            return min(self.prime, 1 << self.width) - 1
        return min(self.prime // 2, 1 << (self.width - 1))

    def cut(self, residues: Array, out: Array) -> None:
        """Write the limbs of a matrix to `out`, which is count × rows × columns."""
        width = self.width
        if not self.is_centred:
            for limb in out[:-1]:
                limb[...], residues = residues & ((1 << width) - 1), residues >> width
            out[-1] = residues
            return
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
        if is_transposed(residues):
            return self.as_left(residues.T).transpose(0, 2, 1)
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
    """As a new int64 array."""
    residues = residues.astype(np.int64, copy=False)
    excess: Array = prime // 2 - residues
    excess >>= 63
    excess &= prime
    return np.subtract(residues, excess, out=excess)


def chunk_length(left: Split, right: Split) -> int:
    return (1 << 53) // (left.largest * right.largest)


def cost(left: Split, right: Split, rows: int, inner: int, columns: int) -> int:
    """In BLAS multiplications."""
    chunks = -(-inner // min(chunk_length(left, right), _BLOCK[1]))
    products = left.count * right.count * rows * columns * (inner + _PASS * (chunks + 5))
    cutting = _PASS * inner * ((4 if left.is_centred else 1) * left.count * rows + 4 * right.count * columns)
    return products + cutting + _JUMP * rows * chunks


@lru_cache(maxsize=1024)
def choose(prime: int, rows: int, inner: int, columns: int) -> tuple[Split, Split]:
    """The cheapest exact pair of splits."""
    rights = [Split(prime, count) for count in range(1, 7)]
    lefts = rights + [replace(split, is_centred=False) for split in rights]
    exact = ((a, b) for a in lefts for b in rights if chunk_length(a, b) >= 1)
    return min(exact, key=lambda pair: cost(pair[0], pair[1], rows, inner, columns))


class Multiplier:
    """Multiplies by one operand. Products are in [0, p), and of the operand's type."""

    def __init__(self, left: Split, right: Split, operand: Array) -> None:
        self._left, self._right = left, right
        self._operand, self._limbs = operand, right.as_right(operand)

    def __call__(self, left: Array) -> Array:
        a, b, columns = self._left, self._right, self._operand.shape[1]
        out = np.empty((len(left), columns), self._operand.dtype)
        for rows in slabs(len(out), min(b.count * columns, 2048), _BLAS_RESULT):
            sums = self._sums(left[rows])
            terms = sums.reshape(a.count, sums.shape[1], b.count, columns).transpose(0, 2, 1, 3)
            combine(terms, a.width, b.width, a.prime, out[rows])
        return out

    def _sums(self, left: Array) -> Array:
        """For each of the left's limbs, its product with all of the right's."""
        split, (inner, width) = self._left, self._limbs.shape
        height, length = _THIN_BLOCK if width <= _THIN else _BLOCK
        usual = height if is_transposed(left) else length
        filling = height * length // len(left)  # a block of few rows can be longer
        chunk = min(chunk_length(split, self._right), max(usual, filling), max(1, inner))
        sums = np.zeros((split.count, len(left), width), np.int64)
        for done, run in enumerate(slabs(inner, 1, chunk)):
            if done and done % _CHUNKS_PER_SUM == 0:
                sums = centre(sums % split.prime, split.prime)
            for rows in slabs(len(left), chunk, height * length):
                for limb, total in zip(split.as_left(left[rows, run]), sums[:, rows], strict=True):
                    add_product(limb, self._limbs[run], total)
        return sums


def add_product(left: Array, right: Array, total: Array) -> None:
    np.add(total, left @ right, out=total, dtype=np.int64, casting="unsafe")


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
