"""The matrix-matrix scheme of Yang et al., reconstructed.

A is split by columns and coded with weights G. With H the inverse of the group's rows of G, worker
n downloads Σ_l H[l,n]·B_l. The decoding is thereby done in advance: A·B is the sum of all results.
"""

from collections.abc import Mapping

from lcsud.coding.codes.base import row_blocks
from lcsud.coding.codes.dense import ColumnBlocks
from lcsud.coding.errors import InputError, Option
from lcsud.coding.numbers.arithmetic import Array
from lcsud.coding.schemes.base import Scheme
from lcsud.coding.schemes.plans import ProductPlan
from lcsud.coding.spans import COLUMNS, Span
from lcsud.coding.tolerance import Tolerance


class DecodeInAdvance(ProductPlan):
    fixed_groups = sums_groups = True
    operand_per_worker = True

    def operand(self, B: Array, span: Span, worker: int, members: tuple[int, ...]) -> Array:
        code = self.code
        blocks = row_blocks(B, slice(*span), code.length, code.blocks)
        return code.lagrange.mix(code.lagrange.weights(members)[:, members.index(worker)], blocks)

    def decode(self, out: Array, span: Span, results: Mapping[int, Array]) -> None:
        for result in results.values():
            self.code.arithmetic.add_to(out, result)


def _without_stragglers(asked: Tolerance) -> Tolerance:
    if asked.stragglers:
        raise InputError(
            "yang-matmul tolerates no straggler, because each download is coded for one fixed set of L "
            "workers and all their results are needed",
            ("use ", Option("stragglers", 0)),
        )
    return asked


YANG_MATMUL = Scheme(
    name="yang-matmul",
    formulas=("1/L", "qv + vrL/m", "vr/m", "qvr/m", "qrL", "0"),
    code=ColumnBlocks,
    plan=DecodeInAdvance,
    axis=COLUMNS,
    stores_whole=True,
    fit=_without_stragglers,
)
