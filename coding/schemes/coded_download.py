"""Uncoded storage with Lagrange-coded download (Zhong, Kliewer, Ji), reconstructed.

B's columns are dealt out to L blocks in turn, and it is those blocks that are coded.
"""

from collections.abc import Mapping

from lcsud.coding.codes.base import padded
from lcsud.coding.codes.dense import Plain
from lcsud.coding.numbers.arithmetic import Array
from lcsud.coding.schemes.base import Scheme
from lcsud.coding.schemes.plans import ProductPlan, TaskShape
from lcsud.coding.spans import Span


class _CodedDownload(ProductPlan):
    """The output is q × r/L × L, which read row by row has B's columns in their order."""

    mixes_columns = True
    operand_per_worker = True

    def blank(self, columns: int) -> Array:
        return self._output(self.factor.shape[0], self.code.block_length(columns), self.code.blocks)

    def product(self, out: Array, columns: int) -> Array:
        return out.reshape(len(out), -1)[:, :columns]

    def _coded(self, B: Array, worker: int) -> Array:
        blocks = [B[:, first :: self.code.blocks] for first in range(self.code.blocks)]
        return self.code.lagrange.encode(worker, [padded(block, *blocks[0].shape) for block in blocks])


class CutCodedColumns(_CodedDownload):
    """An interval cuts the columns of B's blocks."""

    cuts_shard = False

    def extent(self, columns: int) -> int:
        return self.code.block_length(columns)

    def operand(self, B: Array, span: Span, worker: int, members: tuple[int, ...]) -> Array:
        start, stop = span
        return self._coded(B[:, start * self.code.blocks : stop * self.code.blocks], worker)

    def decode(self, out: Array, span: Span, results: Mapping[int, Array]) -> None:
        self.code.lagrange.decode(results, out[:, slice(*span)].transpose(2, 0, 1))


class CutPlainRows(_CodedDownload):
    """An interval cuts A's rows, and B is coded once for each worker."""

    operand_per_group = False

    def task_shape(self, span: Span, columns: int) -> TaskShape:
        return super().task_shape(span, self.code.block_length(columns))

    def operand(self, B: Array, span: Span, worker: int, members: tuple[int, ...]) -> Array:
        return self._coded(B, worker)

    def decode(self, out: Array, span: Span, results: Mapping[int, Array]) -> None:
        self.code.lagrange.decode(results, out[slice(*span)].transpose(2, 0, 1))


ZHONG_2023 = Scheme(
    name="zhong2023",
    formulas=("1", "vrK/m", "vrK/(Lm)", "qvrK/(Lm)", "qrK/(Lm)", "qrL"),
    code=Plain,
    plan=CutCodedColumns,
    stores_whole=True,
)
ZHONG_2024 = Scheme(
    name="zhong2024",
    formulas=("K/m", "vr", "vr/L", "qvrK/(Lm)", "qrK/(Lm)", "qrL"),
    code=Plain,
    plan=CutPlainRows,
)
