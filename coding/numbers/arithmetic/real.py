"""Floats, with code points on a circle.

Points on a line make a badly conditioned code: some responders are always huddled at one end and
must extrapolate to the other. So a point here is a direction (cos φ, sin φ), and the code is a
homogeneous polynomial of degree L−1 in those two coordinates. Lagrange's formula is unchanged
but for sin(φ − φ_k) in place of z − z_k, all numbers stay real, and a circle has no ends.

The β are evenly spaced. Each worker's α is a golden section further round than the last, so any
run of workers is spread evenly, however many there are or will be. A systematic code has a fixed
number of further points, and those are spread over the gaps between the β.
"""

from collections.abc import Callable, Sequence
from functools import lru_cache
from itertools import cycle
from typing import Any

import numpy as np

from lcsud.coding.errors import InputError
from lcsud.coding.numbers.arithmetic import thin
from lcsud.coding.numbers.arithmetic.base import Arithmetic, Array, is_transposed
from lcsud.coding.spans import slabs
from lcsud.coding.tolerance import CodeSize

_HALF_TURN = 1 << 32  # angles are integers, so that their differences are exact
_GOLDEN = 2654435769
_PROBES = 3
_FEW = 1 << 12
"""Elements. Between rounds the caches go cold, and then NumPy's general machinery takes 20 µs to warm up.

That is more than a small round's arithmetic, in every process, so such arrays go by simpler ways.
"""
VERY_FEW = 128
_RUN = 1024
"""Terms that are added up in float32. Shorter runs would be more accurate, but halve the speed."""
INTEGER_TYPES: tuple[np.dtype[np.integer[Any]], ...] = tuple(map(np.dtype, ("i1", "u1", "i2", "u2", "i4")))
"""In which a piece may be kept, the narrowest first."""
_WIDENED_FOR_A_COLUMN, _MOST_WIDENED, _LONGEST_WIDENED_ROW = 1 << 16, 1 << 19, 2048  # elements


class Reals(Arithmetic):
    dtype: np.dtype[Any] = np.dtype(np.float64)
    spec: tuple[int, ...] = ()
    inexact = True
    unit_roundoff = 2.0**-53
    most_amplification = 1e9
    """A code that could magnify rounding errors by more than this is refused."""
    moderate = 300
    """With lengths between 2**−moderate and 2**moderate, nothing in a round can overflow or underflow."""
    faintest = 2.0**-500
    """From a column so long, underflow in its products and squares takes less than rounding does."""

    def product(self, left: Array, right: Array) -> Array:
        result: Array = left.dot(right) if left.size <= _FEW and left.ndim == 2 else left @ right
        return result

    def mix_into(self, weights: Array, blocks: Sequence[Array], out: Array, add: bool) -> None:
        if out.size <= _FEW and not add:
            out[...] = weights.dot(np.concatenate(blocks).reshape(len(blocks), -1)).reshape(out.shape)
        elif not add and thin.mixes(blocks, out):
            thin.mix(weights, blocks, out)
        else:
            super().mix_into(weights, blocks, out, add)

    def _product_into(self, left: Array, right: Array, out: Array) -> None:
        if out.size > _FEW and out[0].flags.c_contiguous:
            np.matmul(left, right, out=out.reshape(len(out), -1))
        else:
            out[...] = left.dot(right).reshape(out.shape)

    def add(self, left: Array, right: Array) -> Array:
        result: Array = left + right
        return result

    def add_to(self, total: Array, term: Array) -> None:
        total += term

    def multiplier(self, operand: Array) -> Callable[[Array], Array]:
        return lambda piece: self._task_product(piece, operand)

    def widened_product(self, piece: Array, operand: Array) -> Array:
        """In float64, by a piece in any type that these floats hold exactly. BLAS gets a block at a time.

        For few columns, a block should stay in the cache. For many, BLAS is faster on a larger one.
        """
        (height, inner), columns = piece.shape, operand.shape[1]
        if thin.takes(piece, columns):
            return thin.product(piece, operand)
        elements = min(_MOST_WIDENED, _WIDENED_FOR_A_COLUMN * columns)
        if is_transposed(piece):
            out, rows_at_once = np.zeros((height, columns), order="F"), min(height, _LONGEST_WIDENED_ROW)
        else:
            out, rows_at_once = np.zeros((height, columns)), elements // min(inner, _LONGEST_WIDENED_ROW)
        for run in slabs(inner, rows_at_once, elements):
            for rows in slabs(height, 1, rows_at_once):
                out[rows] += self._task_product(piece[rows, run].astype(self.dtype, copy=False), operand[run])
        return out

    def _task_product(self, piece: Array, operand: Array) -> Array:
        if piece.size > _FEW and thin.takes(piece, operand.shape[1]):
            return thin.product(piece, operand)
        if is_transposed(piece) and len(operand) > VERY_FEW:
            return self.product(operand.T, piece.T).T  # BLAS reads a transposed piece twice as fast so
        return self.product(piece, operand)

    def lagrange(self, blocks: int, known: Sequence[int], wanted: Sequence[int]) -> Array:
        return _weights(_angles(blocks, known), _angles(blocks, wanted)).astype(self.dtype)

    def systematic_lagrange(self, size: CodeSize, known: Sequence[int], wanted: Sequence[int]) -> Array:
        angles = _systematic_angles(size)
        return _weights(angles[list(known)], angles[list(wanted)]).astype(self.dtype)

    def why_cannot_code(self, size: CodeSize, workers: int) -> InputError | None:
        if _worst_amplification(size, workers) <= self.most_amplification:
            return None
        best = 0
        while _worst_amplification(size._replace(threshold=best + 1), workers) <= self.most_amplification:
            best += 1
        results = size.results_needed
        decoding = (
            "decoding" if results == size.threshold else f"decoding from this scheme's {results} results"
        )
        remedy = f"a threshold of at most {best}" if best else "another scheme"
        return InputError(
            f"threshold {size.threshold} on {workers} workers is too ill-conditioned for floats: {decoding} "
            f"could magnify {self.dtype}'s rounding errors more than {self.most_amplification:.0e} times",
            f"use {remedy}, fewer workers, or integers, which are exact",
        )

    def probes(self, rng: np.random.Generator, length: int) -> Array:
        """Entries of size 1/2 to 1: none is near zero, so a lone wrong entry cannot hide."""
        halves = rng.uniform(-0.5, 0.5, (_PROBES, length))
        return halves + np.copysign(0.5, halves)

    def contains(self, array: Array) -> bool:
        return True  # NaN and infinity do no harm on the way to the check, which they fail

    def rounding(self, terms: int) -> float:
        return terms * self.unit_roundoff

    def agree(self, left: Array, right: Array, slack: float, scales: Sequence[float]) -> bool:
        if left.size > VERY_FEW:
            return bool((np.abs(left - right) <= slack * np.array(scales)).all())
        entries = zip(left.ravel().tolist(), right.ravel().tolist(), cycle(scales))
        return all(abs(one - other) <= slack * scale for one, other, scale in entries)


class Singles(Reals):
    """float32. A sum of a million terms could lose every digit, so long sums are finished in float64."""

    dtype = np.dtype(np.float32)
    spec = (0,)
    unit_roundoff = 2.0**-24
    most_amplification = 1e3
    moderate = 30
    faintest = 2.0**-70

    @property
    def widest(self) -> Arithmetic:
        return REALS

    def roundings_in_task(self, inner: int) -> int:
        return min(inner, _RUN + 2)

    def _task_product(self, piece: Array, operand: Array) -> Array:
        if len(operand) <= _RUN:
            return super()._task_product(piece, operand)
        first, *rest = slabs(len(operand), 1, _RUN)
        total = super()._task_product(piece[:, first], operand[first]).astype(np.float64)
        for run in rest:
            total += super()._task_product(piece[:, run], operand[run])
        return total.astype(self.dtype)


REALS, SINGLES = Reals(), Singles()


@lru_cache(maxsize=1024)
def _worst_amplification(size: CodeSize, workers: int) -> float:
    """The worst responders are neighbours on the circle; try the most crowded runs of them."""
    blocks, results = size.blocks, size.results_needed
    if size.parities is None:
        angles = _angles(blocks, range(blocks, blocks + max(workers * size.points, results)))
    else:
        angles = _systematic_angles(size)
    order = np.argsort(angles)
    runs = order[(np.arange(len(order))[:, None] + np.arange(results)) % len(order)]
    arcs = (angles[runs[:, -1]] - angles[runs[:, 0]]) % _HALF_TURN
    worst = 0.0
    for run in runs[np.argsort(arcs)[:16]]:
        with np.errstate(over="ignore"):
            weights = _weights(angles[run], _angles(blocks, range(blocks)))
            worst = float(np.abs(weights).sum(axis=1).max(initial=worst))
        if not worst <= Reals.most_amplification:
            break
    return worst


def _angles(blocks: int, points: Sequence[int]) -> Array:
    index = np.array(points, np.int64)
    alphas = (index - blocks + 1) * _GOLDEN % _HALF_TURN
    return np.where(index < blocks, index * _HALF_TURN // blocks, alphas)


def _systematic_angles(size: CodeSize) -> Array:
    """Parity is dealt out to evenly spaced gaps, and divides each of them evenly."""
    blocks, parities = size.blocks, size.parities or 0
    gaps = [number * blocks // parities for number in range(parities)]
    angles = _angles(blocks, range(blocks)).tolist()
    for number, gap in enumerate(gaps):
        parts = gaps.count(gap) + 1
        angles.append((gap * parts + gaps[: number + 1].count(gap)) * _HALF_TURN // (blocks * parts))
    return np.array(angles, np.int64)


def _weights(sources: Array, targets: Array) -> Array:
    """Lagrange's, between points that are given as angles."""
    itself = np.eye(len(sources), dtype=bool)
    above = np.where(itself, 1.0, _sine(targets[:, None, None] - sources))
    below = np.where(itself, 1.0, _sine(sources[:, None] - sources))
    weights: Array = (above / below).prod(axis=2)
    return weights


def _sine(angle: Array) -> Array:
    """Folded into the first quadrant, where the sine has a small relative error."""
    size = np.abs(angle)
    sine: Array = np.sign(angle) * np.sin(np.minimum(size, _HALF_TURN - size) * (np.pi / _HALF_TURN))
    return sine
