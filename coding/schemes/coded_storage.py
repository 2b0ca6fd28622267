"""Lagrange-coded storage with uncoded download: A is split by rows and coded, and B travels as it is."""

from collections.abc import Mapping
from dataclasses import replace

from lcsud.coding.codes.dense import RowBlocks
from lcsud.coding.numbers.arithmetic import Array
from lcsud.coding.schemes.base import Scheme
from lcsud.coding.schemes.plans import ProductPlan
from lcsud.coding.schemes.transposed import SumOfTerms
from lcsud.coding.spans import COLUMNS, Span
from lcsud.coding.tolerance import Tolerance


class _UncodedDownload(ProductPlan):
    """The output is L × q/L × r: one slab for each block of A's rows."""

    def blank(self, columns: int) -> Array:
        height, _ = self.code.shard_shape
        return self._output(self.code.blocks, height, columns)


class CutColumns(_UncodedDownload):
    """An interval cuts B's columns."""

    cuts_shard = False

    def operand(self, B: Array, span: Span, worker: int, members: tuple[int, ...]) -> Array:
        return B[:, slice(*span)]

    def decode(self, out: Array, span: Span, results: Mapping[int, Array]) -> None:
        self.code.lagrange.decode(results, out[:, :, slice(*span)])


class CutRows(_UncodedDownload):
    """An interval cuts the shard's rows."""

    operand_per_group = False
    operand_is_view = True

    def decode(self, out: Array, span: Span, results: Mapping[int, Array]) -> None:
        self.code.lagrange.decode(results, out[:, slice(*span)])


class CutInner(_UncodedDownload):
    """An interval cuts the shard's columns and B's rows, and the groups' blocks are summed."""

    operand_is_view = sums_groups = True

    def operand(self, B: Array, span: Span, worker: int, members: tuple[int, ...]) -> Array:
        return B[slice(*span)]

    def decode(self, out: Array, span: Span, results: Mapping[int, Array]) -> None:
        self.code.lagrange.decode(results, out, add=True)


SCHEME_1 = Scheme(
    name="1",
    formulas=("1/L", "qv", "vrK/m", "qvrK/(Lm)", "qrK/(Lm)", "qrL"),
    code=RowBlocks,
    plan=CutColumns,
    transposed=SumOfTerms,
    stores_whole=True,
)
SCHEME_2 = Scheme(
    name="2",
    formulas=("K/(Lm)", "qvK/m", "vr", "qvrK/(Lm)", "qrK/(Lm)", "qrL"),
    code=RowBlocks,
    plan=CutRows,
    transposed=SumOfTerms,
)
SCHEME_3 = Scheme(
    name="3",
    formulas=("K/(Lm)", "qvK/m", "vrK/m", "qvrK/(Lm)", "qrK/L", "qrLm"),
    code=RowBlocks,
    plan=CutInner,
    transposed=SumOfTerms,
    axis=COLUMNS,
)

YANG_2018 = replace(
    SCHEME_2, name="yang2018", formulas=("1/L", "qv", "vr", "qvrK/(Lm)", "qrK/(Lm)", "qrL"), stores_whole=True
)
"""Coded elastic computing (Yang et al.), reconstructed: Scheme 2's round on whole shards."""

REPLICATED = replace(
    SCHEME_2, name="replicated", placement="ring", fit=lambda asked: replace(asked, threshold=1)
)
"""Uncoded storage (Ji, Zhang, Wan): with L=1 the code is a copy, and the ring stores 1+S+U of them."""

UNCODED = replace(
    SCHEME_2, name="uncoded", fit=lambda asked: Tolerance(threshold=1, stragglers=0, preemptions=0)
)
"""One copy of each row."""
