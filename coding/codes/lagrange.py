"""The Lagrange code.

L blocks are taken as the values of a polynomial of degree L−1 at β_1..β_L, and worker n gets its
value at α_n. Multiplying by a fixed matrix keeps the degree, so the results of any L workers
determine the product's polynomial, and its values at the β are the blocks of the product.

Points are numbered from 1. In the paper, point n is α_n, and belongs to worker n.
"""

from collections.abc import Mapping, Sequence
from contextvars import ContextVar
from functools import lru_cache

import numpy as np

from lcsud.coding.numbers.arithmetic.base import Arithmetic, Array
from lcsud.coding.tolerance import CodeSize

multiplications = ContextVar("multiplications", default=0)
"""All that the current thread has spent on encoding and decoding."""

_MANY_RESPONDERS = 16
_WEIGHT_COST = 400  # elements that could be decoded in the time that one weight takes


class Lagrange:
    def __init__(self, arithmetic: Arithmetic, blocks: int) -> None:
        self._arithmetic = arithmetic
        self._blocks = blocks

    def plain_block(self, point: int) -> int | None:
        """The block that the value at a point simply is, if there is one. A code of one block is a copy."""
        return 0 if self._blocks == 1 else None

    def encode(self, point: int, blocks: Sequence[Array]) -> Array:
        [weights] = _weights(self, None, (point,))
        return self.mix(weights, blocks)

    def encode_for_all(self, points: tuple[int, ...], blocks: Sequence[Array], out: Array) -> None:
        """`out` has a matrix for each point."""
        self._combine(_weights(self, None, points), blocks, out, add=False)

    def mix(self, weights: Array, blocks: Sequence[Array], out: Array | None = None) -> Array:
        """Σ weights[l] · blocks[l]."""
        out = np.empty(blocks[0].shape, self._arithmetic.dtype) if out is None else out
        self._combine(weights[None], blocks, out[None], add=False)
        return out

    def decode(self, results: Mapping[int, Array], out: Array, add: bool = False) -> None:
        """Write the L blocks behind the results at some points to `out`, or add them to it."""
        self._combine(self.weights(tuple(results)), list(results.values()), out, add)

    def value_at(self, point: int, results: Mapping[int, Array], out: Array | None = None) -> Array:
        """The result at a point, from those at L others."""
        return self.mix(self.weights_for(point, tuple(results)), list(results.values()), out)

    def weights(self, responders: tuple[int, ...]) -> Array:
        """Blocks × responders, for a polynomial whose degree is one less than the responders' number."""
        return (_weights if len(responders) <= _MANY_RESPONDERS else _large_weights)(self, responders, None)

    def weights_for(self, point: int, others: tuple[int, ...]) -> Array:
        """With which the results at L other points add up to the result at this one."""
        return _weights(self, others, (point,)).ravel()

    def amplification(self, responders: tuple[int, ...]) -> float:
        """How much encoding for these points and decoding from them can magnify a rounding error."""
        return _amplification(self, responders)

    def carrying(self, known: tuple[int, ...] | None, wanted: tuple[int, ...] | None) -> Array:
        """Weights, wanted × known, that carry values from some points to others. None stands for the β."""

        def indices(points: tuple[int, ...] | None) -> Sequence[int]:
            return range(self._blocks) if points is None else [self._blocks - 1 + point for point in points]

        return self._arithmetic.lagrange(self._blocks, indices(known), indices(wanted))

    def _combine(self, weights: Array, blocks: Sequence[Array], out: Array, add: bool) -> None:
        multiplications.set(multiplications.get() + len(blocks) * out.size)
        self._arithmetic.mix_into(weights, blocks, out, add)


class SystematicLagrange(Lagrange):
    """Points 1 to L are the β themselves, so the values there are the plain blocks. The rest are parity."""

    def __init__(self, arithmetic: Arithmetic, size: CodeSize) -> None:
        super().__init__(arithmetic, size.blocks)
        self._size = size

    def plain_block(self, point: int) -> int | None:
        return point - 1 if point <= self._blocks else super().plain_block(point)

    def encode_for_all(self, points: tuple[int, ...], blocks: Sequence[Array], out: Array) -> None:
        for point, own in zip(points, out, strict=True):
            if (block := self.plain_block(point)) is None:
                super().encode_for_all((point,), blocks, own[None])
            else:
                own[...] = blocks[block]

    def carrying(self, known: tuple[int, ...] | None, wanted: tuple[int, ...] | None) -> Array:
        def indices(points: tuple[int, ...] | None) -> Sequence[int]:
            return range(self._blocks) if points is None else [point - 1 for point in points]

        return self._arithmetic.systematic_lagrange(self._size, indices(known), indices(wanted))


def weighing_cost(responders: int) -> int:
    """Of working out the weights that decode from so many, in elements. For a few, they are remembered."""
    return _WEIGHT_COST * responders**2 if responders > _MANY_RESPONDERS else 0


@lru_cache(maxsize=4096)
def _weights(code: Lagrange, known: tuple[int, ...] | None, wanted: tuple[int, ...] | None) -> Array:
    return code.carrying(known, wanted)


_large_weights = lru_cache(maxsize=16)(_weights.__wrapped__)  # these seldom come again, and would pile up


@lru_cache(maxsize=4096)
def _amplification(code: Lagrange, responders: tuple[int, ...]) -> float:
    both_ways = np.abs(code.weights(responders)) @ np.abs(_weights(code, None, responders))
    return float(max(both_ways.sum(axis=0).max(), both_ways.sum(axis=1).max()))
