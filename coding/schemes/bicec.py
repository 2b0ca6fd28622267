"""Bit-interleaved coded elastic computing (Kiani, Adikari, Draper), reconstructed.

A's rows are dealt out to Lc blocks under one code, and each worker has c of its points. All workers form one
group, and each multiplies by its points in turn. Any Lc results decode, whoever they come from. So a fast
worker does more than a slow one, and no work is ever assigned again.

A shard has its c coded blocks side by side, so that one pass down A makes them all.
"""

from collections.abc import Mapping, Sequence

import numpy as np

from lcsud.coding.codes.base import padded
from lcsud.coding.codes.dense import DenseCode, Share
from lcsud.coding.numbers.arithmetic import Array
from lcsud.coding.schemes.base import Scheme
from lcsud.coding.schemes.plans import Buffers, ProductPlan, TaskShape
from lcsud.coding.spans import COLUMNS, Span

_TURNS = 5
"""Tasks of each worker when all are alike. Making up for a late one then takes a sixth: a fifth more."""
_MOST_BLOCKS = 128  # the weights are worked out for each round, at a cost that grows as the square of this


class ManyPoints(DenseCode):
    def shape_of_shard(self) -> tuple[int, int]:
        rows, columns = self.encoded.shape
        return self.block_length(rows), self.points * columns

    def read(self, rows: slice, columns: slice) -> list[Array]:
        """`columns` are A's."""
        source = self.encoded.block(slice(rows.start * self.blocks, rows.stop * self.blocks), columns)
        return [source[n :: self.blocks] for n in range(self.blocks)]

    def shard_rows(self, rows: slice, shares: Sequence[Share]) -> list[Sequence[Array]]:
        """A share's columns are whole coded blocks."""
        height, (_, width) = rows.stop - rows.start, self.encoded.shape
        blocks = [padded(block, height, width) for block in self.read(rows, slice(0, width))]
        parts: list[Sequence[Array]] = []
        for workers, columns in shares:
            steps = range(columns.start // width, columns.stop // width)
            points = tuple(self.point(worker, step) for worker in workers for step in steps)
            coded = np.empty((len(points), height, width), self.arithmetic.dtype)
            self.lagrange.encode_for_all(points, blocks, coded)
            parts.append([np.hstack(list(own)) for own in np.split(coded, len(workers))])
        return parts


class AnyResults(ProductPlan):
    """The output is q/(Lc) × Lc × r, which read row by row has the product's rows in their order."""

    operand_per_group = False
    operand_is_view = True

    def task_pieces(self, span: Span) -> list[Span]:
        _, width = self.factor.shape
        return [(step * width, (step + 1) * width) for step in range(self.code.points)]

    def task_shape(self, span: Span, columns: int) -> TaskShape:
        return TaskShape(self.code.width, self.factor.shape[1], columns)

    def blank(self, columns: int) -> Array:
        return self._output(self.code.width, self.code.blocks, columns)

    def decode(self, out: Array, span: Span, results: Mapping[int, Array]) -> None:
        self.code.lagrange.decode(results, out.transpose(1, 0, 2))

    def buffers(self, columns: int, workers: int, groups: int, group_size: int) -> Buffers:
        rows, inner, _ = self.task_shape(self.whole_span(columns), columns)
        results = (self.results_needed + workers) * rows * columns
        return Buffers(operands_made=0, operands_sent=workers * inner * columns, results=results)


def _points(threshold: int, workers: int) -> range:
    """The rule is ours. With a single point each, this would be no more than a plain code."""
    return range(2, max(2, min(_TURNS * workers, _MOST_BLOCKS) // threshold) + 1)


BICEC = Scheme(
    name="bicec",
    formulas=("1/L", "qvc", "vr", "qvr/L", "qr/L", "qrLc"),
    code=ManyPoints,
    plan=AnyResults,
    axis=COLUMNS,
    stores_whole=True,
    placement="whole",
    points=_points,
    has_one_group=True,
)
