"""A in an arithmetic: a source to read it from, an encoding to convert it by, and a survey of it."""

from collections.abc import Callable, Iterator, Sequence
from threading import Lock
from typing import Any, NamedTuple

import numpy as np

from lcsud.coding import spans
from lcsud.coding.errors import InputError
from lcsud.coding.numbers.arithmetic import Array
from lcsud.coding.numbers.encodings.base import Encoding, Field, Lifted, row_slabs
from lcsud.coding.numbers.encodings.extensions import over_field
from lcsud.coding.numbers.encodings.floats import Floats
from lcsud.coding.numbers.encodings.integers import Integers, Sums
from lcsud.coding.numbers.entries import Entries
from lcsud.coding.numbers.source import Slab, Source, SparseSource
from lcsud.coding.numbers.survey import Probe, Survey
from lcsud.coding.spans import Spans, shifted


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

    def __init__(self, source: Source, encoding: Encoding, digests: dict[int, bytes] | None = None) -> None:
        """`digests` are those of any slabs that have been read already."""
        self.source, self.encoding, self.arithmetic = source, encoding, encoding.arithmetic
        self.shape = source.shape[0] * encoding.depth, source.shape[1]
        self.survey = Survey.blank(slice(0, self.shape[0]), self.shape[1], self.arithmetic, probes=())
        self.survey.digests.update(digests or {})
        self._probes: Sequence[Probe] = ()
        self._unsurveyed: Spans = ()
        self._lock = Lock()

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
        return self.encoding.first_look_at_entries(self.source.name, entries, self.survey.scales)

    def begin_survey(self, probes: Sequence[Probe] = ()) -> None:
        """This comes before any `block`. If A is in memory, the survey is also finished."""
        self._probes, self._unsurveyed = probes, ((0, self.source.shape[0]),)
        self.survey.probed[:] = [probe.blank(slice(0, self.shape[0])) for probe in probes]
        self.source.expect_pass()
        if not self.source.is_streamed:
            self.finish_survey()

    def finish_survey(self) -> None:
        """Read whatever coding the pieces has not. No round may begin before this has returned."""
        for span in self._unsurveyed:
            for _ in self._slabs(slice(*span)):
                pass
        self.source.rest()
        self.source.require_unwritten()

    def survey_of(self, slab: Slab) -> Survey:
        """It also refuses any entry that cannot be carried."""
        encoding = self.encoding
        survey = Survey.blank(encoding.deepened(slab.rows), self.shape[1], self.arithmetic, self._probes)
        survey.digests[slab.top] = slab.digest
        for run in row_slabs(slab.array):
            rows = shifted(run, slab.top)
            block = encoding.first_look(self.source.name, slab.array[run], rows, survey.scales)
            for total, probe in zip(survey.probed, self._probes, strict=True):
                total.add(
                    probe.of_rows(encoding.deepened(rows), block, survey.scales), self.arithmetic.widest
                )
        return survey

    def block(self, rows: slice, columns: slice) -> Array:
        """A part of A in the arithmetic. The slices may run past the end."""
        depth, (height, width) = self.encoding.depth, self.source.shape
        own = slice(min(height, rows.start // depth), min(height, -(-rows.stop // depth)))
        parts = [
            slab.array[max(0, own.start - slab.top) : own.stop - slab.top, columns]
            for slab in self._slabs(own)
        ]
        parts = parts or [np.empty((0, width), self.source.dtype)[:, columns]]
        block = self.encoding.convert(
            parts[0] if len(parts) == 1 else np.concatenate(parts), own, self.survey.scales
        )
        return block[shifted(rows, -own.start * depth)]

    def _slabs(self, rows: slice) -> Iterator[Slab]:
        for slab in _unchanged(self.source, rows, self.survey.digests):
            with self._lock:  # a slow worker may be filled while the caller finishes the survey
                if spans.covers(self._unsurveyed, span := (slab.top, slab.rows.stop)):
                    self.survey.add(self.survey_of(slab), self.arithmetic)
                    self._unsurveyed = spans.subtract(self._unsurveyed, (span,))
            yield slab


def encode(
    source: Source, field: Field | None, points: int, dtype: np.dtype[Any] | None = None, sparse: bool = False
) -> EncodedMatrix:
    """Choose the encoding for a code that needs so many points. For integers, that takes a pass over A.

    `dtype` is the kind of float that A is to be treated as, if the user has named one. With `sparse`, the
    arithmetic is one that has a sparse kernel.
    """
    if field:
        return EncodedMatrix(source, over_field(field, source.shape, points, sparse))
    if dtype is not None or source.dtype.kind in "fc":
        return EncodedMatrix(source, Floats.of(source.dtype, dtype))
    digests: dict[int, bytes] = {}
    if isinstance(source, SparseSource):
        sums = Sums.of_entries(source.name, source.entries)
    else:
        sums = Sums(0.0, np.zeros(source.shape[1]), 0)
        for top, array, _ in _unchanged(source, slice(0, source.shape[0]), digests):
            for run in row_slabs(array):
                sums = sums.plus(Sums.of_rows(source.name, array[run], top + run.start))
    return EncodedMatrix(source, Integers.of(source.dtype, source.shape, sums), digests)


def _unchanged(source: Source, rows: slice, digests: dict[int, bytes]) -> Iterator[Slab]:
    """The source's slabs. Nothing is ever coded from other numbers than were read the first time."""
    for slab in source.slabs(rows):
        if slab.digest and digests.setdefault(slab.top, slab.digest) != slab.digest:
            source.rest()  # so that it is read again next time
            raise InputError(
                f"{source.name} has changed since it was placed, in rows {slab.top} to {slab.rows.stop - 1}",
                "restore it, or place it again",
            )
        yield slab
