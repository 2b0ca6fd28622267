"""Sparse pieces whose entries are scattered over an operand too long for the cache.

Line by line, every such entry would wait for memory. So lines are taken in panels, short enough for their own
part of the product to stay in the cache, and a panel's entries are sorted by index. Then the operand is read
from end to end. Where a task ends inside a panel, the panel is cut in two. It stays so for a while, since the
same tasks come round after round.
"""

from bisect import bisect_left, insort
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, ClassVar

import numpy as np

from lcsud.coding.codes.locality import LINE_IN_PANEL
from lcsud.coding.numbers.arithmetic import Array
from lcsud.coding.numbers.arithmetic.sparse import Lines, Section
from lcsud.coding.spans import Span
from lcsud.coding.tuning import Tuning
from lcsud.worker.shard import Reserved


class Panels:
    """Keeps a shard's entries in that order. Its `starts` then say where a line is only at a panel's edge."""

    def __init__(self, shard: Lines, tuning: Tuning) -> None:
        self._shard, self._tuning = shard, tuning
        self._memory = Reserved(shard.values.shape, LINE_IN_PANEL, huge_pages=False)
        self._line_of = self._memory.array
        """Each entry's, counted from its panel's first."""
        self._spans: list[Span] = []
        self._cuts: dict[int, None] = {}
        """Edges that only tasks have asked for, the stalest first."""

    def __getitem__(self, lines: slice) -> Lines:
        """Good until other lines are asked for or written. After that it can still be sliced."""
        for edge in (lines.start, lines.stop):
            if self._cut(edge) or edge in self._cuts:
                self._cuts.pop(edge, None)
                self._cuts[edge] = None
        while len(self._cuts) > self._tuning.panel_cuts:
            self._mend(next(iter(self._cuts)))
        own = self._shard[lines]
        return _InPanels(own.starts, own.indices, own.values, own.width, self, lines.start)

    def within(self, span: Span) -> list[Span]:
        return self._spans[self._positions(span)]

    def lines_of_entries(self, span: Span) -> Array:
        """For whole panels, and counted from the first line of them all."""
        (first, _), origin = span, self._entries(span).start
        lines = np.empty(self._shard[slice(*span)].count, self._shard.indices.dtype)
        for start, stop in self.within(span):
            own = self._entries((start, stop))
            out = lines[own.start - origin : own.stop - origin]
            np.add(self._line_of[own], start - first, out=out, dtype=lines.dtype)
        return lines

    def sections(self, span: Span) -> Iterator[Section]:
        """For whole panels, with lines counted from the first of them all."""
        first, _ = span
        for start, stop in self.within(span):
            entries = self._entries((start, stop))
            yield Section(slice(start - first, stop - first), entries, self._line_of[entries], False)

    def forget(self, span: Span) -> None:
        """Before lines are freed or overwritten."""
        start, stop = span
        self._cut(start)
        self._cut(stop)
        del self._spans[self._positions(span)]
        self._cuts = {edge: None for edge in self._cuts if not start <= edge <= stop}

    def free(self, first: int, last: int) -> None:
        """The entries of forgotten lines."""
        self._memory.free(first, last)

    def arrange(self, span: Span) -> None:
        """After lines have been written, one after the other. They first fill up the panel above them.

        Each panel costs a pass over the operand, so there should be as few as there can be.
        """
        (first, last), height = span, self._tuning.panel_lines
        top, above = first, bisect_left(self._spans, span) - 1
        if above >= 0:
            start, stop = self._spans[above]
            if stop == first and first - start < height and start not in self._cuts:
                top, _ = self._spans.pop(above)
        for start, stop in pairwise([*range(top, last, height), last]):
            new = max(start, first)
            lines = np.arange(new - start, stop - start, dtype=LINE_IN_PANEL)
            self._line_of[self._entries((new, stop))] = np.repeat(
                lines, np.diff(self._shard.starts[new : stop + 1])
            )
            self._sort_by_index((start, stop))
            insort(self._spans, (start, stop))

    def _cut(self, edge: int) -> bool:
        """Says whether there was a panel to cut."""
        position = bisect_left(self._spans, (edge,)) - 1
        if position < 0 or self._spans[position][1] <= edge:
            return False
        start, stop = self._spans[position]
        entries = self._entries((start, stop))
        self._sort(entries, self._line_of[entries] >= edge - start)
        self._line_of[self._entries((edge, stop))] -= edge - start
        self._spans[position : position + 1] = (start, edge), (edge, stop)
        return True

    def _mend(self, edge: int) -> None:
        del self._cuts[edge]
        position = bisect_left(self._spans, (edge,)) - 1
        (start, _), (_, stop) = self._spans[position : position + 2]
        self._line_of[self._entries((edge, stop))] += edge - start
        self._sort_by_index((start, stop))
        self._spans[position : position + 2] = [(start, stop)]

    def _sort_by_index(self, panel: Span) -> None:
        """By its top 16 bits, which NumPy sorts in linear time."""
        entries, dropped = self._entries(panel), max(0, self._shard.width.bit_length() - 16)
        self._sort(entries, (self._shard.indices[entries] >> dropped).astype(np.uint16))

    def _sort(self, entries: slice, keys: Array) -> None:
        order = np.argsort(keys, kind="stable")
        for array in (self._line_of, self._shard.indices, self._shard.values):
            array[entries] = array[entries].take(order)

    def _entries(self, span: Span) -> slice:
        start, stop = span
        return slice(int(self._shard.starts[start]), int(self._shard.starts[stop]))

    def _positions(self, span: Span) -> slice:
        return slice(*(bisect_left(self._spans, (edge,)) for edge in span))


@dataclass(frozen=True, slots=True)
class _InPanels(Lines):
    panels: Panels
    first: int
    """In the shard."""
    pattern_is_a_copy: ClassVar[bool] = True

    def __getitem__(self, lines: slice) -> Lines:
        return self.panels[self.first + lines.start : self.first + lines.stop]

    def runs(self, entries: int) -> Iterator[slice]:
        """Of whole panels."""
        first = 0
        for start, stop in self.panels.within((self.first, self.first + len(self))):
            if start > self.first + first and self.starts[stop - self.first] - self.starts[first] > entries:
                yield slice(first, start - self.first)
                first = start - self.first
        yield slice(first, len(self))

    def places(self) -> tuple[Array, bool]:
        return self.panels.lines_of_entries((self.first, self.first + len(self))), False

    def sections(self) -> Iterator[Section]:
        return self.panels.sections((self.first, self.first + len(self)))

    def pattern(self, across: bool) -> Any:
        from scipy.sparse import coo_array

        shape = len(self), self.width
        lines, _ = self.places()
        places = lines, self.indices[self.entries]
        matrix: Any = coo_array(shape[::-1] if across else shape)
        matrix.coords = places[::-1] if across else places
        return matrix
