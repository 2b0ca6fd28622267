"""Sets of indices along one axis, kept as sorted, disjoint, half-open ranges."""

from bisect import bisect_left, bisect_right
from collections.abc import Iterable, Iterator, Sequence
from fractions import Fraction
from math import floor
from operator import itemgetter

from numpy import arange, int64
from numpy.typing import NDArray

ROWS, COLUMNS = 0, 1

Span = tuple[int, int]
Spans = tuple[Span, ...]
Ruler = int | NDArray[int64]
"""An axis's length. Or, if its indices differ in weight, the weight before each of them, and that of all."""

_STOP = itemgetter(1)


def union(spans: Iterable[Span]) -> Spans:
    merged: list[Span] = []
    reach = 0
    for start, stop in sorted(spans):
        if start >= stop:
            continue
        if merged and start <= reach:
            start, _ = merged.pop()
            stop = max(stop, reach)
        merged.append((start, stop))
        reach = stop
    return tuple(merged)


def subtract(spans: Spans, holes: Spans) -> Spans:
    rest: list[Span] = []
    for start, stop in spans:
        for hole_start, hole_stop in holes[bisect_right(holes, start, key=_STOP) :]:
            if hole_start >= stop:
                break
            if start < hole_start:
                rest.append((start, hole_start))
            start = hole_stop
        if start < stop:
            rest.append((start, stop))
    return tuple(rest)


def common(spans: Spans, others: Spans) -> Spans:
    return subtract(spans, subtract(spans, others))


def covers(spans: Spans, span: Span) -> bool:
    first, last = span
    if first >= last:
        return True
    index = bisect_right(spans, first, key=_STOP)
    return index < len(spans) and spans[index][0] <= first and last <= spans[index][1]


def segments_in(edges: Sequence[int], span: Span) -> range:
    """The numbers of the segments between these edges that a span reaches into."""
    start, stop = span
    return range(bisect_right(edges, start) - 1, bisect_right(edges, stop - 1))


def size(spans: Iterable[Span]) -> int:
    return sum(stop - start for start, stop in spans)


def rescale(span: Span, scale: int, ruler: Ruler) -> Span:
    """Turn the interval [start/scale, stop/scale) into indices on an axis.

    This is the only place where fractions become indices. The rule is monotone, so an interval
    inside another stays inside it, and what is assigned is always stored.
    """
    start, stop = span
    if isinstance(ruler, int):
        return start * ruler // scale, stop * ruler // scale
    length, total = len(ruler) - 1, int(ruler[-1])
    start, stop = (length if edge == scale else bisect_left(ruler, edge * total // scale) for edge in span)
    return start, stop


def length_of(ruler: Ruler) -> int:
    return ruler if isinstance(ruler, int) else len(ruler) - 1


def in_runs(ruler: Ruler, together: int) -> Ruler:
    """A ruler that cuts the same axis only at multiples of `together`."""
    if together == 1:
        return ruler
    cuts = arange(length_of(ruler) + 1, dtype=int64) // together * together
    return cuts if isinstance(ruler, int) else ruler[cuts]


def apportion(exact: Sequence[Fraction]) -> list[int]:
    """Round lengths up or down so that they keep their sum, which is whole."""
    rounded = [floor(length) for length in exact]
    by_remainder = sorted(range(len(exact)), key=lambda index: rounded[index] - exact[index])
    for index in by_remainder[: int(sum(exact)) - sum(rounded)]:
        rounded[index] += 1
    return rounded


def slabs(length: int, width: int, elements: int) -> Iterator[slice]:
    """Cut `length` rows, each `width` wide, into runs of about `elements` elements."""
    step = max(1, elements // max(1, width))
    for start in range(0, length, step):
        yield slice(start, min(length, start + step))


def shifted(run: slice, by: int) -> slice:
    return slice(run.start + by, run.stop + by)
