"""float64, with code points on a circle.

Points on a line make a badly conditioned code: some responders are always huddled at one end and
must extrapolate to the other. So a point here is a direction (cos φ, sin φ), and the code is a
homogeneous polynomial of degree L−1 in those two coordinates. Lagrange's formula is unchanged
but for sin(φ − φ_k) in place of z − z_k, all numbers stay real, and a circle has no ends.

The β are evenly spaced. Each worker's α is a golden section further round than the last, so any
run of workers is spread evenly, however many there are or will be.
"""

from collections.abc import Sequence
from functools import lru_cache
from itertools import cycle

import numpy as np

from lcsud.coding.arithmetic.base import Arithmetic, Array

UNIT_ROUNDOFF = 2.0**-53
MOST_AMPLIFICATION = 1e9
"""A code that could magnify rounding errors by more than this is refused."""

_HALF_TURN = 1 << 32  # angles are integers, so that their differences are exact
_GOLDEN = 2654435769
_PROBES = 3
_FEW = 1 << 12
"""Elements. Between rounds the caches go cold, and then NumPy's general machinery takes 20 µs to warm up.

That is more than a small round's arithmetic, in every process, so such arrays go by simpler ways.
"""
_VERY_FEW = 128


class Reals(Arithmetic):
    dtype = stored_dtype = np.dtype(np.float64)
    spec = ()
    inexact = True

    def product(self, left: Array, right: Array) -> Array:
        result: Array = left.dot(right) if left.size <= _FEW and left.ndim == 2 else left @ right
        return result

    def product_into(self, left: Array, right: Array, out: Array) -> None:
        if out.size > _FEW and out[0].flags.c_contiguous:
            np.matmul(left, right, out=out.reshape(len(out), -1))
        else:
            out[...] = left.dot(right).reshape(out.shape)

    def add(self, left: Array, right: Array) -> Array:
        result: Array = left + right
        return result

    def lagrange(self, blocks: int, known: Sequence[int], wanted: Sequence[int]) -> Array:
        sources, targets = _angles(blocks, known), _angles(blocks, wanted)
        itself = np.eye(len(known), dtype=bool)
        above = np.where(itself, 1.0, _sine(targets[:, None, None] - sources))
        below = np.where(itself, 1.0, _sine(sources[:, None] - sources))
        weights: Array = (above / below).prod(axis=2)
        return weights

    def why_cannot_code(self, blocks: int, workers: int) -> str | None:
        if _worst_amplification(blocks, workers) <= MOST_AMPLIFICATION:
            return None
        best = 1
        while _worst_amplification(best + 1, workers) <= MOST_AMPLIFICATION:
            best += 1
        return (
            f"threshold {blocks} on {workers} workers is too ill-conditioned for floats: decoding could "
            f"magnify rounding errors more than {MOST_AMPLIFICATION:.0e} times; use a threshold of at most "
            f"{best}, fewer workers, or integers, which are exact"
        )

    def probes(self, rng: np.random.Generator, length: int) -> Array:
        """Entries of size 1/2 to 1: none is near zero, so a lone wrong entry cannot hide."""
        shape = (_PROBES, length)
        return np.copysign(rng.uniform(0.5, 1.0, shape), rng.standard_normal(shape))

    def contains(self, array: Array) -> bool:
        return True  # NaN and infinity do no harm on the way to the check, which they fail

    def rounding(self, terms: int) -> float:
        return terms * UNIT_ROUNDOFF

    def agree(self, left: Array, right: Array, slack: float, scales: Sequence[float]) -> bool:
        if left.size > _VERY_FEW:
            return bool((np.abs(left - right) <= slack * np.array(scales)).all())
        entries = zip(left.ravel().tolist(), right.ravel().tolist(), cycle(scales))
        return all(abs(one - other) <= slack * scale for one, other, scale in entries)


@lru_cache(maxsize=1024)
def _worst_amplification(blocks: int, workers: int) -> float:
    """The worst responders are neighbours on the circle; try the most crowded runs of them."""
    points = np.arange(blocks, blocks + max(workers, blocks))
    angles = _angles(blocks, points.tolist())
    order = np.argsort(angles)
    runs = order[(np.arange(len(order))[:, None] + np.arange(blocks)) % len(order)]
    arcs = (angles[runs[:, -1]] - angles[runs[:, 0]]) % _HALF_TURN
    worst = 0.0
    for run in runs[np.argsort(arcs)[:16]]:
        with np.errstate(over="ignore"):
            weights = Reals().lagrange(blocks, points[run].tolist(), range(blocks))
            worst = float(np.abs(weights).sum(axis=1).max(initial=worst))
        if not worst <= MOST_AMPLIFICATION:
            break
    return worst


def _angles(blocks: int, points: Sequence[int]) -> Array:
    index = np.array(points, np.int64)
    alphas = (index - blocks + 1) * _GOLDEN % _HALF_TURN
    return np.where(index < blocks, index * _HALF_TURN // blocks, alphas)


def _sine(angle: Array) -> Array:
    """Folded into the first quadrant, where the sine has a small relative error."""
    size = np.abs(angle)
    sine: Array = np.sign(angle) * np.sin(np.minimum(size, _HALF_TURN - size) * (np.pi / _HALF_TURN))
    return sine
