"""A pass reads each slab of A once, to find out something that adds up over the slabs.

The master may read the slabs itself, or take the findings of workers that have read some. Either way, the
pass keeps each slab's hash, and nothing is ever coded from other numbers than were read the first time.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Sequence
from threading import Lock
from typing import Any, ClassVar, Generic, TypeVar

import numpy as np
from xxhash import xxh3_64_digest

from lcsud.coding import spans
from lcsud.coding.errors import InputError
from lcsud.coding.numbers.arithmetic import Array
from lcsud.coding.numbers.encodings.base import Encoding, row_slabs
from lcsud.coding.numbers.encodings.integers import Sums
from lcsud.coding.numbers.encodings.small_integers import Ranges
from lcsud.coding.numbers.source import Slab, Source
from lcsud.coding.numbers.survey import Probe, Survey
from lcsud.coding.spans import Span, Spans, shifted

DIGEST_BYTES = 16
MARK_BYTES = DIGEST_BYTES + 8

Findings = TypeVar("Findings")


class Pass(ABC, Generic[Findings]):
    def __init__(self, source: Source, rows: Spans | None = None) -> None:
        """By default, it is over all the rows."""
        self.source, self._everything = source, slice(0, source.shape[0])
        self.left = spans.union([(0, source.shape[0])]) if rows is None else rows
        """The rows that `total` does not have yet."""
        self.total = self._blank(self._everything)
        self.digests: dict[int, bytes] = {}
        """By each slab's first row."""
        self.marks: dict[int, bytes] = {}
        """A mark is a slab's digest, and then a hash of those findings that no check of a product could
        show to be wrong. Whoever reads the slab rightly gets the same one."""
        self._lock = Lock()  # a slow worker may be filled while the caller finishes the pass

    def slabs(self, rows: slice) -> Iterator[Slab]:
        """The source's. Each is added to the total when it is first seen."""
        for slab in self.source.slabs(rows):
            self.meet(slab)
            yield slab

    def meet(self, slab: Slab) -> None:
        self._require_unchanged(slab)
        with self._lock:
            if spans.covers(self.left, rows := (slab.top, slab.rows.stop)):
                found = self.examine(slab)
                self._add(found)
                self.left = spans.subtract(self.left, (rows,))
                self.marks[slab.top] = self._mark(slab, found)

    def finish(self) -> Findings:
        """Read whatever is left."""
        try:
            for rows in self.left:
                for _ in self.slabs(slice(*rows)):
                    pass
        finally:
            self.source.rest()
        self.source.require_unwritten()
        return self.total

    def own_mark(self, row: int) -> bytes:
        """Read the slab that has this row, without adding it to the total."""
        [slab] = self.source.slabs(slice(row, row + 1))
        self._require_unchanged(slab)
        return self._mark(slab, self.examine(slab))

    def take(self, rows: Spans, arrays: Sequence[Array]) -> None:
        """Another process's findings. They are of no use if any of the rows has been counted already."""
        with self._lock:
            if not spans.subtract(rows, self.left):
                self._add_arrays(rows, arrays)
                self.left = spans.subtract(self.left, rows)

    def fits(self, rows: Spans, arrays: Sequence[Array]) -> bool:
        """Whether arrays can be the findings of these rows."""
        return [(one.shape, one.dtype) for one in arrays] == [
            (one.shape, one.dtype) for one in self.arrays(rows)
        ]

    @abstractmethod
    def examine(self, slab: Slab) -> Findings:
        """It also refuses any entry that cannot be carried."""

    @abstractmethod
    def arrays(self, rows: Spans) -> tuple[Array, ...]:
        """In which the total travels, if it is of these rows. They grow with the rows plus the columns."""

    @abstractmethod
    def _add_arrays(self, rows: Spans, arrays: Sequence[Array]) -> None: ...

    @abstractmethod
    def _blank(self, rows: slice) -> Findings: ...

    @abstractmethod
    def _add(self, found: Findings) -> None: ...

    @abstractmethod
    def _unchecked(self, found: Findings) -> bytes:
        """As in `marks`."""

    def _mark(self, slab: Slab, found: Findings) -> bytes:
        return slab.digest + xxh3_64_digest(self._unchecked(found))

    def _require_unchanged(self, slab: Slab) -> None:
        if slab.digest and self.digests.setdefault(slab.top, slab.digest) != slab.digest:
            self.source.rest()  # so that it is read again next time
            raise InputError(
                f"{self.source.name} has changed since it was placed, "
                f"in rows {slab.top} to {slab.rows.stop - 1}",
                "restore it, or place it again",
            )


class FirstPass(Pass[Findings]):
    """Over an integer A, before its encoding can be chosen."""

    name: ClassVar[bytes]
    """By which workers are asked for it."""


class Summing(FirstPass[Sums]):
    """For exact products."""

    name = b"sums"

    def examine(self, slab: Slab) -> Sums:
        sums = self._blank(slab.rows)
        for run in row_slabs(slab.array):
            sums = sums.plus(Sums.of_rows(self.source.name, slab.array[run], slab.top + run.start))
        return sums

    def arrays(self, rows: Spans) -> tuple[Array, ...]:
        largest_row, columns, largest_entry = self.total
        return np.array([[largest_row]]), columns[None], np.array([[largest_entry]], np.uint64)

    def _add_arrays(self, rows: Spans, arrays: Sequence[Array]) -> None:
        largest_row, [columns], largest_entry = arrays
        self._add(Sums(largest_row.item(), columns, largest_entry.item()))

    def _blank(self, rows: slice) -> Sums:
        return Sums(0.0, np.zeros(self.source.shape[1]), 0)

    def _add(self, found: Sums) -> None:
        self.total = self.total.plus(found)

    def _unchecked(self, found: Sums) -> bytes:
        return np.append(found.columns, [found.largest_row, float(found.largest_entry)]).tobytes()


class Ranging(FirstPass[Ranges]):
    """For products in floats."""

    name = b"ranges"

    def examine(self, slab: Slab) -> Ranges:
        return Ranges.of_rows(slab.array)

    def arrays(self, rows: Spans) -> tuple[Array, ...]:
        return (np.array([self.total]),)

    def _add_arrays(self, rows: Spans, arrays: Sequence[Array]) -> None:
        self._add(Ranges(*arrays[0][0].tolist()))

    def _blank(self, rows: slice) -> Ranges:
        return Ranges()

    def _add(self, found: Ranges) -> None:
        self.total = self.total.plus(found)

    def _unchecked(self, found: Ranges) -> bytes:
        """Hosts may round a long row's length differently."""
        *entries, shortest, longest = found
        return np.array([*entries, np.float32(shortest), np.float32(longest)]).tobytes()


FIRST_PASSES: dict[bytes, type[FirstPass[Any]]] = {kind.name: kind for kind in (Summing, Ranging)}


class Surveying(Pass[Survey]):
    def __init__(self, source: Source, encoding: Encoding, rows: Spans | None = None) -> None:
        self.encoding, self._arithmetic = encoding, encoding.arithmetic
        self._probes: Sequence[Probe] = ()
        super().__init__(source, rows)

    def use(self, probes: Sequence[Probe]) -> None:
        """Before any slab is read."""
        self._probes = probes
        self.total.probed[:] = [probe.blank(self.encoding.deepened(self._everything)) for probe in probes]

    def examine(self, slab: Slab) -> Survey:
        encoding, survey = self.encoding, self._blank(slab.rows)
        for run in row_slabs(slab.array):
            rows = shifted(run, slab.top)
            block = encoding.first_look(self.source.name, slab.array[run], rows, survey.scales)
            for total, probe in zip(survey.probed, self._probes, strict=True):
                term = probe.of_rows(encoding.deepened(rows), block, survey.scales)
                total.add(term, self._arithmetic.widest)
        return survey

    def arrays(self, rows: Spans) -> tuple[Array, ...]:
        scales, probed = self.total.scales, zip(self.total.probed, self._probes, strict=True)
        patches = (patch.array[self._reach(probe, rows)] for patch, probe in probed)
        return scales.exponents[self._scaled(rows)], *scales.summary(), *patches

    def fits(self, rows: Spans, arrays: Sequence[Array]) -> bool:
        return super().fits(rows, arrays) and all(map(self._arithmetic.widest.contains, arrays[3:]))

    def _add_arrays(self, rows: Spans, arrays: Sequence[Array]) -> None:
        exponents, squares, extremes, *terms = arrays
        self.total.scales.exponents[self._scaled(rows)] = exponents
        self.total.scales.add_summary(squares, extremes)
        for patch, probe, term in zip(self.total.probed, self._probes, terms, strict=True):
            reach = self._reach(probe, rows)
            patch.array[reach] = self._arithmetic.widest.add(patch.array[reach], term)

    def _scaled(self, rows: Spans) -> Array:
        """The places of some rows among the exponents."""
        runs = (self.encoding.deepened(slice(*run)) for run in rows if self._arithmetic.inexact)
        return _indices((run.start, run.stop) for run in runs)

    def _reach(self, probe: Probe, rows: Spans) -> tuple[Array, ...]:
        """The part of a probe's product that some rows add to."""
        patches = [probe.blank(self.encoding.deepened(slice(*run))) for run in rows]
        down = _indices((top, top + array.shape[0]) for top, _, array in patches)
        return np.ix_(down, _indices((left, left + array.shape[1]) for _, left, array in patches))

    def _blank(self, rows: slice) -> Survey:
        own = self.encoding.deepened(rows)
        return Survey.blank(own, self.source.shape[1], self._arithmetic, self._probes)

    def _add(self, found: Survey) -> None:
        self.total.add(found, self._arithmetic)

    def _unchecked(self, found: Survey) -> bytes:
        """The check comes before a product's rows are scaled back."""
        return found.scales.exponents.tobytes()


class Glancing(Surveying):
    """For a worker, which needs only enough of a survey to code its pieces, and to give the slabs' marks."""

    def examine(self, slab: Slab) -> Survey:
        survey = self._blank(slab.rows)
        for run in row_slabs(slab.array):
            self.encoding.glance(self.source.name, slab.array[run], shifted(run, slab.top), survey.scales)
        return survey


def _indices(runs: Iterable[Span]) -> Array:
    return np.concatenate([np.arange(0), *(np.arange(*run) for run in spans.union(runs))])
