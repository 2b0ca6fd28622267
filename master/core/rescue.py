"""What to do for a group that cannot get the results it needs from the workers that can be relied on.

Any worker's result is one more point on the group's polynomial, so there are three remedies:

1. Recruit workers that hold the group's piece. Nothing is lost and nothing moves.
2. Cut the interval where holders change and form new groups. Results are lost, but nothing moves.
   After at most U losses this always works, since every index still has K holders.
3. Recruit workers and send them the piece.
"""

from collections import Counter
from collections.abc import Set
from itertools import pairwise
from typing import NamedTuple

from lcsud.coding import spans
from lcsud.coding.spans import Span
from lcsud.master.core.round import Round
from lcsud.master.core.tasks import Group


class _Part(NamedTuple):
    start: int
    stop: int
    workers: tuple[int, ...]


def shortfall(round: Round, group: Group, reliable: Set[int]) -> int:
    """How many more workers the group needs."""
    return round.plan.shortfall(group.done.keys() | (group.owing() & reliable))


def rescue(round: Round, reliable: Set[int]) -> bool:
    """Says whether anyone got a task."""
    open_groups = round.open_groups()
    needy = [group for group in open_groups if shortfall(round, group, reliable)]
    if not needy:
        return False
    helpers, answered = round.matrix.usable(reliable), round.tally.answered()
    load = Counter(worker for group in open_groups for worker in group.owing())
    before = load.total()
    for group in needy:
        helpers.sort(key=lambda worker: (worker not in answered, load[worker]))
        load.update(_help(round, group, helpers, shortfall(round, group, reliable)))
    return load.total() > before


def _help(round: Round, group: Group, helpers: list[int], short: int) -> list[int]:
    """Apply the cheapest remedy that works, if any does, and return the workers given a task."""
    plan, involved = round.plan, group.done.keys() | group.owing()

    def lacks(worker: int) -> int:
        return spans.size(round.matrix.missing(worker, (group.spec.piece,)))

    fresh = [] if plan.fixed_groups else [worker for worker in helpers if worker not in involved]
    recruits = sorted(fresh, key=lacks)[:short]
    enough = len(recruits) == short
    if not enough or lacks(recruits[-1]):
        parts = _recut(round, group.spec.span, helpers)
        if not parts and plan.fixed_groups and len(helpers) >= plan.early_tasks:
            parts = [_Part(*group.spec.span, tuple(helpers[: plan.early_tasks]))]
        if parts:
            round.dissolve(group)
            for part in parts:
                round.form((part.start, part.stop), part.workers)
            return [worker for part in parts for worker in part.workers]
    if not enough:
        return []
    for worker in recruits:
        round.recruit(group, worker)
    return recruits


def _recut(round: Round, span: Span, helpers: list[int]) -> list[_Part]:
    """Groups that cover `span` with pieces already in place; none if some part has too few holders."""
    plan, (first, last) = round.plan, span
    held = {worker: round.matrix.holdings[worker].sent for worker in helpers}
    edges = {first, last}
    if plan.cuts_shard:
        edges |= {edge for own in held.values() for piece in own for edge in piece if first < edge < last}
    parts: list[_Part] = []
    for start, stop in pairwise(sorted(edges)):
        holders = [
            worker for worker in helpers if spans.covers(held[worker], plan.stored_span((start, stop)))
        ]
        if len(holders) < plan.early_tasks:
            return []
        if parts and set(parts[-1].workers) <= set(holders):
            parts[-1] = parts[-1]._replace(stop=stop)
        else:
            parts.append(_Part(start, stop, tuple(holders[: plan.early_tasks])))
    return parts
