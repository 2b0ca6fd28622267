"""A worker's term of AᴴA·B: the sum of Pᴴ·(P·B) over some plain pieces P.

It goes through a piece a few rows at a time, and multiplies by each run twice while that is in the cache.
"""

from collections.abc import Iterator

from lcsud.coding.numbers.arithmetic import Array
from lcsud.coding.spans import Span, Spans
from lcsud.protocol.messages import ProtocolError
from lcsud.worker.shard import Products, Shard, Slice


class GramProducts(Products):
    def __init__(self, shard: Shard, operand: Array) -> None:
        if not shard.turn or operand.shape[1] % shard.turn.rows_together:
            raise ProtocolError("the master asked for a Gram product that these pieces cannot give")
        self._shard, self._turn, self._columns = shard, shard.turn, operand.shape[1]
        self._forward = shard.times(operand, transposed=False)

    def whole(self, pieces: Spans) -> Array:
        *_, (_, result) = self.in_slices(pieces)
        assert result is not None
        return result

    def in_slices(self, pieces: Spans) -> Iterator[Slice]:
        shard, widest = self._shard, self._shard.arithmetic.widest
        first, *rest = [run for piece in pieces for run in shard.runs(piece, self._columns)]
        elements = max(1, sum(map(shard.elements, pieces)))
        total = self._term(first).astype(widest.dtype, copy=False)
        share, cost = shard.elements(first) / elements, shard.cost(first, self._columns)
        for run in rest:
            if 2 * cost * shard.arithmetic.effort >= shard.tuning.dense_slice:
                yield Slice(share, None)
                share, cost = 0, 0
            widest.add_to(total, self._term(run))
            share += shard.elements(run) / elements
            cost += shard.cost(run, self._columns)
        yield Slice(share, total.astype(shard.arithmetic.dtype, copy=False))

    def _term(self, run: Span) -> Array:
        turned = self._turn.applied(self._forward.whole((run,)), self._shard.factors(run))
        return self._shard.times(turned, transposed=True).whole((run,))
