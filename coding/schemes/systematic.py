"""The systematic scheme, which is ours: Scheme 2's round, on a code whose first L places are plain rows of A.

The plain holders of a segment do its early tasks, and their results are the product's own rows. The holders
of parity do the spare tasks. So only the rows of a worker that is late or lost are ever decoded.
"""

from collections.abc import Iterable, Mapping, Set
from fractions import Fraction
from functools import cached_property

from lcsud.coding.codes.base import StoredCode
from lcsud.coding.codes.dense import PlainBlocks
from lcsud.coding.codes.folding import Fill
from lcsud.coding.codes.narrow import NarrowSystematic
from lcsud.coding.codes.systematic import DenseSystematic, SparseSystematic, SystematicCode
from lcsud.coding.numbers.arithmetic import Array
from lcsud.coding.numbers.encoded import EncodedMatrix
from lcsud.coding.numbers.encodings.small_integers import SmallIntegers
from lcsud.coding.numbers.entries import Entries
from lcsud.coding.schemes.base import Scheme
from lcsud.coding.schemes.plans import AssignedGroup, PlannedGroup, ProductPlan, RoundPlan
from lcsud.coding.schemes.transposed import SumOfTerms
from lcsud.coding.spans import Span
from lcsud.coding.tolerance import CodeSize, Tolerance
from lcsud.coding.tuning import Tuning


class PlainFirst(ProductPlan):
    """The output has the product's rows in order, and then any padding."""

    code: SystematicCode
    operand_per_group = False
    operand_is_view = prefers_early_results = True

    @cached_property
    def for_short_rounds(self) -> RoundPlan:
        return PlainOnly(self.code)

    def blank(self, columns: int) -> Array:
        return self._output(self.code.blocks * self.code.extent, columns)

    def decode(self, out: Array, span: Span, results: Mapping[int, Array]) -> None:
        (start, stop), lagrange, together = span, self.code.lagrange, self.code.rows_together
        blocks = self.code.by_block(out)[:, start // together : stop // together]
        if together > 1:
            results = {place: result.reshape(blocks.shape[1:]) for place, result in results.items()}
        for place in range(1, self.code.blocks + 1):
            if place in results:
                blocks[place - 1] = results[place]
            elif self.code.blocks == 1:
                [blocks[0]] = results.values()
            else:
                lagrange.value_at(place, results, blocks[place - 1])


class PlainOnly(PlainFirst):
    """It has no spare tasks. Beside short early ones they would often come first, and need decoding."""

    has_spare_tasks = False

    def groups(self, assigned: Iterable[AssignedGroup], in_order: bool, late: Set[int]) -> list[PlannedGroup]:
        """A late worker keeps its tasks beside those who stand in for it, so that it can recover."""
        needed = self.code.blocks
        groups: list[PlannedGroup] = []
        for group in assigned:
            (start, stop), team, _ = group.team(needed, late)
            places = dict(zip(group.workers, group.places, strict=True))
            workers = tuple(dict.fromkeys(team + group.workers[:needed]))
            members = workers, tuple(map(places.__getitem__, workers))
            if groups and (groups[-1].workers, groups[-1].places) == members:
                start, _ = groups.pop().span
            groups.append(PlannedGroup(self, (start, stop), *members))
        return groups


class _Systematic(Scheme):
    def size(self, tolerance: Tolerance, workers: int) -> CodeSize:
        return CodeSize(tolerance.threshold, parities=tolerance.stragglers + tolerance.preemptions)

    def dense_code(self, encoded: EncodedMatrix, size: CodeSize) -> StoredCode:
        if isinstance(encoded.encoding, SmallIntegers):
            return NarrowSystematic(encoded, encoded.encoding, size)
        return DenseSystematic(encoded, size)

    def has_plain_rows(self, size: CodeSize) -> bool:
        return True

    def sparse_code(
        self, encoded: EncodedMatrix, entries: Entries, size: CodeSize, workers: int, tuning: Tuning
    ) -> StoredCode:
        return SparseSystematic(encoded, entries, size, workers, tuning)

    def early_entries(self, fill: Fill, threshold: int) -> Fraction:
        return Fraction(fill.entries, threshold)


SYSTEMATIC = _Systematic(
    name="systematic",
    formulas=("K/(Lm)", "qvS/m", "vr", "qvrK/(Lm)", "qrK/(Lm)", "0"),
    code=PlainBlocks,
    plan=PlainFirst,
    transposed=SumOfTerms,
    placement="systematic",
)
