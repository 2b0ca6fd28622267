"""Large products modulo the widest primes, in six BLAS calls instead of eight or nine.

With three limbs on each side, a_i·b_j + a_j·b_i = (a_i + a_j)(b_i + b_j) − a_i·b_i − a_j·b_j. Six planes
of each factor have to be made for it, which pays only when the product is large on every side.
"""

from itertools import combinations

import numpy as np

from lcsud.coding.numbers.arithmetic import limbs
from lcsud.coding.numbers.arithmetic.base import Array, is_transposed
from lcsud.coding.spans import slabs

PLANES = 6
LEAST_EFFORT = 8

_PAIRS = list(combinations(range(3), 2))
_LONGEST = 1 << 17  # 64 chunks, so that the sums and their differences stay far inside int64


def pays(effort: int, rows: int, inner: int, columns: int) -> bool:
    return effort >= LEAST_EFFORT and min(rows, inner, columns) >= 128 and inner <= _LONGEST


class Multiplier:
    def __init__(self, prime: int, operand: Array) -> None:
        self._split = limbs.Split(prime, 3)
        self._chunk = limbs.chunk_length(self._split, self._split) // 4  # both factors may be sums of two
        self._right = self._planes(operand)

    def __call__(self, left: Array) -> Array:
        prime, (inner, columns) = self._split.prime, self._right.shape[1:]
        out = np.empty((len(left), columns), np.int64)
        for rows in slabs(len(out), min(max(inner, columns), 1024), 1 << 18):
            block = out[rows]
            sums = np.zeros((PLANES, *block.shape), np.int64)
            for run in slabs(inner, 1, self._chunk):
                for a, b, total in zip(self._planes(left[rows, run]), self._right[:, run], sums, strict=True):
                    limbs.add_product(a, b, total)
            for part in slabs(len(block), columns, limbs.IN_CACHE):
                p0, p1, p2, p01, p02, p12 = sums[:, part]
                terms = [p0, p01 - p0 - p1, p02 - p0 - p2 + p1, p12 - p1 - p2, p2]
                total = limbs.horner(terms, self._split.width, prime)
                block[part] = total + ((total >> 63) & prime)
        return out

    def _planes(self, residues: Array) -> Array:
        if is_transposed(residues):
            return self._planes(residues.T).transpose(0, 2, 1)
        planes = np.empty((PLANES, *residues.shape))
        self._split.cut(residues, planes[:3])
        for plane, (first, second) in zip(planes[3:], _PAIRS, strict=True):
            np.add(planes[first], planes[second], out=plane)
        return planes
