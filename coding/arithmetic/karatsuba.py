"""Large products modulo the widest primes, in six BLAS calls instead of eight or nine.

With three limbs on each side, a_i·b_j + a_j·b_i = (a_i + a_j)(b_i + b_j) − a_i·b_i − a_j·b_j. The
stored piece has to be cut afresh for it, which pays only when the operand is wide.
"""

from itertools import combinations

import numpy as np

from lcsud.coding.arithmetic import limbs
from lcsud.coding.arithmetic.base import Array
from lcsud.coding.spans import slabs

PLANES = 6
LEAST_EFFORT = 8

_PAIRS = list(combinations(range(3), 2))
_LONGEST = 1 << 17  # 64 chunks, so that the sums and their differences stay far inside int64


def pays(effort: int, inner: int, columns: int) -> bool:
    return effort >= LEAST_EFFORT and columns >= 128 and 128 <= inner <= _LONGEST


class Multiplier:
    def __init__(self, stored: limbs.Split, operand: Array) -> None:
        self._stored, self._split = stored, limbs.Split(stored.prime, 3)
        self._chunk = limbs.chunk_length(self._split, self._split) // 4  # both factors may be sums of two
        self._right = self._planes(operand)

    def __call__(self, prepared: Array) -> Array:
        prime, (inner, columns) = self._split.prime, self._right.shape[1:]
        out = np.empty((prepared.shape[1], columns), np.int64)
        for rows in slabs(len(out), min(max(inner, columns), 1024), 1 << 18):
            centred = sum(
                limb.astype(np.int64) << (place * self._stored.width)
                for place, limb in enumerate(prepared[:, rows])
            )
            block = out[rows]
            scratch, sums = np.empty(block.shape), np.empty((PLANES, *block.shape), np.int64)
            for left, right, total in zip(self._planes(np.asarray(centred)), self._right, sums, strict=True):
                limbs.sum_chunks(left, right, self._chunk, prime, scratch, total)
            for part in slabs(len(block), columns, limbs.IN_CACHE):
                p0, p1, p2, p01, p02, p12 = sums[:, part]
                terms = [p0, p01 - p0 - p1, p02 - p0 - p2 + p1, p12 - p1 - p2, p2]
                total = limbs.horner(terms, self._split.width, prime)
                block[part] = total + ((total >> 63) & prime)
        return out

    def _planes(self, residues: Array) -> Array:
        planes = np.empty((PLANES, *residues.shape))
        self._split.cut(residues, planes[:3])
        for plane, (first, second) in zip(planes[3:], _PAIRS, strict=True):
            np.add(planes[first], planes[second], out=plane)
        return planes
