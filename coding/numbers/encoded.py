"""A in an arithmetic: a source to read it from, an encoding to convert it by, and a survey of it."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from lcsud.coding.numbers.arithmetic import Array
from lcsud.coding.numbers.encodings.base import Field, Lifted
from lcsud.coding.numbers.encodings.extensions import over_field
from lcsud.coding.numbers.encodings.floats import Floats
from lcsud.coding.numbers.encodings.integers import Integers, Sums
from lcsud.coding.numbers.encodings.small_integers import Ranges, narrowest
from lcsud.coding.numbers.entries import Entries
from lcsud.coding.numbers.passes import FirstPass, Ranging, Summing, Surveying
from lcsud.coding.numbers.source import Source, SparseSource
from lcsud.coding.numbers.survey import Probe
from lcsud.coding.spans import shifted
from lcsud.coding.tolerance import CodeSize

BeginPass = Callable[[FirstPass[Any]], object]
"""It may have others do any part of the pass."""


class Factor(NamedTuple):
    """What B is multiplied by: A, its transpose or AᴴA, in the arithmetic."""

    shape: tuple[int, int]
    scratch: int
    operand_columns: Callable[[Array], int]
    lift: Callable[[Array, bool], Lifted]
    """These three are as in `Encoding`."""


class EncodedMatrix:
    """A stays in its source, in the user's own type, and is converted block by block.

    Each slab is surveyed when it is first read, so that placing A from a file takes one pass over it.
    """

    def __init__(self, surveying: Surveying) -> None:
        self.surveying, self.survey = surveying, surveying.total
        self.source, self.encoding = source, encoding = surveying.source, surveying.encoding
        self.arithmetic, self.shape = encoding.arithmetic, (source.shape[0] * encoding.depth, source.shape[1])

    def factor(self, transposed: bool) -> Factor:
        encoding, scales, (rows, columns) = self.encoding, self.survey.scales, self.shape

        def lift(B: Array, mixed: bool) -> Lifted:
            return encoding.lift_transposed(B, scales) if transposed else encoding.lift(B, scales, mixed)

        if transposed:
            return Factor((columns, rows), encoding.scratch, encoding.transposed_columns, lift)
        return Factor((rows, columns), encoding.scratch, encoding.operand_columns, lift)

    def gram_factor(self) -> Factor:
        encoding, scales, (_, columns) = self.encoding, self.survey.scales, self.shape
        return Factor(
            (columns, columns),
            encoding.scratch,
            encoding.gram_columns,
            lambda B, _: encoding.lift_gram(B, scales),
        )

    def survey_entries(self, entries: Entries) -> Entries:
        """In place of the survey of slabs, for sparse pieces. It returns the entries in the arithmetic."""
        self.surveying.left = ()
        return self.encoding.first_look_at_entries(self.source.name, entries, self.survey.scales)

    def begin_survey(self, probes: Sequence[Probe] = ()) -> None:
        """This comes before any `block`. If A is in memory, the survey is also finished."""
        self.surveying.use(probes)
        self.source.expect_pass(self.surveying.left)
        if not self.source.is_streamed:
            self.finish_survey()

    def finish_survey(self) -> None:
        """Read whatever coding the pieces has not. No round may begin before this has returned."""
        self.surveying.finish()

    def block(self, rows: slice, columns: slice) -> Array:
        """A part of A in the arithmetic. The slices may run past the end."""
        depth, (height, _) = self.encoding.depth, self.source.shape
        own = slice(min(height, rows.start // depth), min(height, -(-rows.stop // depth)))
        parts = self._parts(own, columns)
        block = self.encoding.convert(
            parts[0] if len(parts) == 1 else np.concatenate(parts), own, self.survey.scales
        )
        return block[shifted(rows, -own.start * depth)]

    def own_rows(self, rows: slice, dtype: np.dtype[Any]) -> Array:
        """As the source has them, in a type that is known to hold them. The slice may run past the end."""
        own = slice(*rows.indices(self.source.shape[0])[:2])
        return np.concatenate(self._parts(own, slice(None)), dtype=dtype, casting="unsafe")

    def ranges(self, begin_pass: BeginPass, of_parity: bool = True) -> Ranges | None:
        """None unless A is integers that are taken as floats. This may take a pass over it.

        Without `of_parity`, they need only be good for plain rows.
        """
        source = self.source
        if not (isinstance(self.encoding, Floats) and source.dtype.kind in "biu" and all(source.shape)):
            return None
        if source.dtype.itemsize == 1 and not of_parity:
            return Ranges.of_type(source.dtype)
        begin_pass(ranging := Ranging(source))
        ranges = ranging.finish()
        self.surveying.digests.update(ranging.digests)
        return ranges

    def narrowed(self, ranges: Ranges, size: CodeSize) -> "EncodedMatrix":
        """For a code with plain rows. This comes before the survey."""
        assert isinstance(self.encoding, Floats)
        surveying = Surveying(self.source, narrowest(self.encoding, ranges, size, self.shape[1]))
        surveying.digests.update(self.surveying.digests)
        return EncodedMatrix(surveying)

    def _parts(self, rows: slice, columns: slice) -> list[Array]:
        parts = [
            slab.array[max(0, rows.start - slab.top) : rows.stop - slab.top, columns]
            for slab in self.surveying.slabs(rows)
        ]
        return parts or [np.empty((0, self.source.shape[1]), self.source.dtype)[:, columns]]


def encode(
    source: Source,
    field: Field | None,
    points: int,
    dtype: np.dtype[Any] | None = None,
    sparse: bool = False,
    begin_pass: BeginPass = lambda first: None,
) -> EncodedMatrix:
    """Choose the encoding for a code that needs so many points.

    `dtype` is the kind of float that A is to be treated as, if the user has named one. With `sparse`, the
    arithmetic is one that has a sparse kernel. Integers take a pass over A, which `begin_pass` begins.
    """
    digests: dict[int, bytes] = {}
    if field:
        encoding = over_field(field, source.shape, points, sparse)
    elif dtype is not None or source.dtype.kind in "fc":
        encoding = Floats.of(source.dtype, dtype)
    elif isinstance(source, SparseSource):
        encoding = Integers.of(source.dtype, source.shape, Sums.of_entries(source.name, source.entries))
    else:
        begin_pass(summing := Summing(source))
        encoding, digests = Integers.of(source.dtype, source.shape, summing.finish()), summing.digests
    surveying = Surveying(source, encoding)
    surveying.digests.update(digests)
    return EncodedMatrix(surveying)
