"""The Lagrange code.

L blocks are taken as the values of a polynomial of degree L−1 at β_1..β_L, and worker n gets its
value at α_n. Multiplying by a fixed matrix keeps the degree, so the results of any L workers
determine the product's polynomial, and its values at the β are the blocks of the product.

Where each worker has several points, what is called a worker here is one of those.
"""

from collections.abc import Mapping, Sequence
from contextvars import ContextVar
from functools import lru_cache

import numpy as np

from lcsud.coding.numbers.arithmetic.base import SMALL_PRODUCT, Arithmetic, Array
from lcsud.coding.spans import slabs

multiplications = ContextVar("multiplications", default=0)
"""All that the current thread has spent on encoding and decoding."""

_LEAST_SLAB = 4096
_MANY_RESPONDERS = 16
_WEIGHT_COST = 400  # elements that could be decoded in the time that one weight takes


class Lagrange:
    def __init__(self, arithmetic: Arithmetic, blocks: int) -> None:
        self._arithmetic = arithmetic
        self._blocks = blocks

    def encode(self, worker: int, blocks: Sequence[Array]) -> Array:
        [weights] = _encodings(self._arithmetic, self._blocks, (worker,))
        return self.mix(weights, blocks)

    def encode_for_all(self, workers: tuple[int, ...], blocks: Sequence[Array], out: Array) -> None:
        """`out` has a matrix for each worker."""
        self._combine(_encodings(self._arithmetic, self._blocks, workers), blocks, out, add=False)

    def mix(self, weights: Array, blocks: Sequence[Array], out: Array | None = None) -> Array:
        """Σ weights[l] · blocks[l]."""
        out = np.empty(blocks[0].shape, self._arithmetic.dtype) if out is None else out
        self._combine(weights[None], blocks, out[None], add=False)
        return out

    def decode(self, results: Mapping[int, Array], out: Array, add: bool = False) -> None:
        """Write the L blocks behind some workers' results to `out`, or add them to it."""
        self._combine(self.weights(tuple(results)), list(results.values()), out, add)

    def weights(self, responders: tuple[int, ...]) -> Array:
        """Blocks × responders, for a polynomial whose degree is one less than the responders' number."""
        decoding = _decoding if len(responders) <= _MANY_RESPONDERS else _large_decoding
        return decoding(self._arithmetic, self._blocks, responders)

    def weights_for(self, worker: int, others: tuple[int, ...]) -> Array:
        """With which the results of L others add up to what this worker's would be."""
        *known, wanted = _alphas(self._blocks, (*others, worker))
        return self._arithmetic.lagrange(self._blocks, known, [wanted]).ravel()

    def amplification(self, responders: tuple[int, ...]) -> float:
        """How much encoding for these workers and decoding from them can magnify a rounding error."""
        return _amplification(self._arithmetic, self._blocks, responders)

    def _combine(self, weights: Array, blocks: Sequence[Array], out: Array, add: bool) -> None:
        _, height, width = out.shape
        multiplications.set(multiplications.get() + weights.size * height * width)
        if height * width <= _LEAST_SLAB:
            self._combine_slab(weights, blocks, out, add)
            return
        for rows in slabs(height, width, max(_LEAST_SLAB, SMALL_PRODUCT // (2 * weights.size))):
            self._combine_slab(weights, [block[rows] for block in blocks], out[:, rows], add)

    def _combine_slab(self, weights: Array, blocks: Sequence[Array], out: Array, add: bool) -> None:
        arithmetic, stacked = self._arithmetic, np.array(blocks).reshape(len(blocks), -1)
        if add:
            arithmetic.add_to(out, arithmetic.product(weights, stacked).reshape(out.shape))
        else:
            arithmetic.product_into(weights, stacked, out)


def weighing_cost(responders: int) -> int:
    """Of working out the weights that decode from so many, in elements. For a few, they are remembered."""
    return _WEIGHT_COST * responders**2 if responders > _MANY_RESPONDERS else 0


def _alphas(blocks: int, workers: tuple[int, ...]) -> list[int]:
    return [blocks - 1 + worker for worker in workers]


@lru_cache(maxsize=4096)
def _encodings(arithmetic: Arithmetic, blocks: int, workers: tuple[int, ...]) -> Array:
    return arithmetic.lagrange(blocks, range(blocks), _alphas(blocks, workers))


@lru_cache(maxsize=4096)
def _decoding(arithmetic: Arithmetic, blocks: int, responders: tuple[int, ...]) -> Array:
    return arithmetic.lagrange(blocks, _alphas(blocks, responders), range(blocks))


_large_decoding = lru_cache(maxsize=16)(_decoding.__wrapped__)  # these seldom come again, and would pile up


@lru_cache(maxsize=4096)
def _amplification(arithmetic: Arithmetic, blocks: int, responders: tuple[int, ...]) -> float:
    there = _encodings(arithmetic, blocks, responders)
    both_ways = np.abs(_decoding(arithmetic, blocks, responders)) @ np.abs(there)
    return float(max(both_ways.sum(axis=0).max(), both_ways.sum(axis=1).max()))
