"""How well a matrix is held just now."""

from collections import defaultdict
from typing import NamedTuple

from lcsud.coding import spans
from lcsud.master.core.pieces.matrix import PlacedMatrix
from lcsud.master.core.roster import Members


class Health(NamedTuple):
    spare: int
    """Workers that could be lost, whichever they are, with the rest still holding enough to decode from.

    It is negative if they do not hold enough now.
    """
    full_spare: int
    """The least that it is when nothing is amiss, which is S+U."""
    ready: int
    workers: int
    """Those that are up and have all their pieces, and all that the layout has."""
    leaving: int
    """Of those that are ready."""


def health(matrix: PlacedMatrix, members: Members) -> Health:
    fewest, ready = _fewest_holders(matrix, matrix.usable(members.up)), matrix.ready & members.up
    needed, stragglers, preemptions = matrix.redundancy
    return Health(
        fewest - needed,
        stragglers + preemptions,
        len(ready),
        len(matrix.layout.roster),
        sum(members[worker].has_notice for worker in ready),
    )


def _fewest_holders(matrix: PlacedMatrix, workers: list[int]) -> int:
    """Of any line. Workers that hold it at the same place count as one, as does one that has two places."""
    code, held = matrix.code, []
    for worker in workers:
        holdings = matrix.holdings[worker]
        pieces = spans.common(holdings.confirmed, holdings.sent)
        own = spans.common(pieces, matrix.layout.target(worker, code.ruler))
        for is_own, part in ((False, spans.subtract(pieces, own)), (True, own)):
            held += [(is_own, worker, place, lines) for place, lines in code.by_place(worker, part)]
    _, end = spans.rescale((0, 1), 1, code.ruler)
    edges = sorted({0, end, *(edge for *_, lines in held for edge in lines)})
    places: dict[int, dict[int, int]] = defaultdict(dict)  # by segment and worker
    for _, worker, place, lines in sorted(held):  # the layout's own places are distinct, so they win
        for segment in spans.segments_in(edges, lines):
            places[segment][worker] = place
    counts = (len(set(places[segment].values())) for segment in range(edges.index(end)))
    return min(counts, default=len(workers))
