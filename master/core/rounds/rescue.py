"""What to do for a group that cannot get the results it needs from the workers that can be relied on.

Any worker's result is one more point on the group's polynomial, so there are three remedies:

1. Recruit workers that hold the group's piece. Nothing is lost and nothing moves.
2. Cut the interval where holders change and form new groups. Results are lost, but nothing moves.
   After at most U losses this always works, since every index still has K holders.
3. Recruit workers and send them the piece. If the group can take no more members, it is formed anew.

Where A is not in memory, the third is slow and may fail. There the first two also serve the groups that
were drawn with workers who would have to be sent a piece.
"""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Iterator, Set
from itertools import islice, pairwise
from typing import NamedTuple

from lcsud.coding import spans
from lcsud.coding.schemes.plans import GroupPlan, PlannedGroup
from lcsud.coding.spans import Span
from lcsud.master.core.rounds.round import Round
from lcsud.master.core.rounds.tasks import OPEN, GroupProgress, Task


def rescue(round: Round, reliable: Set[int], may_move: bool = True) -> bool:
    """Says whether anyone got a task."""
    needy = [group for group in round.open_groups() if group.shortfall(reliable)]
    if not needy:
        return False
    helpers = _Helpers(round, reliable)
    helped = [group for group in needy if helpers.help(group, reliable, may_move)]
    return bool(helped)


def do_without_moving(round: Round, up: Set[int]) -> bool:
    """Drop the tasks that wait for a piece, where their groups can do without. Says whether all could."""
    waiting: dict[int, list[Task]] = defaultdict(list)
    for task in round.tasks_without_pieces():
        waiting[task.step.group_number].append(task)
    if not waiting:
        return True
    helpers, all_could = _Helpers(round, up), True
    for number, tasks in waiting.items():
        group, others = round.groups[number], up - {task.owner.worker for task in tasks}
        is_short = group.state is OPEN and group.shortfall(others)
        if not is_short or helpers.help(group, others, may_move=False):
            round.drop(tasks)
        else:
            all_could = False
    return all_could


class _Candidate(NamedTuple):
    worker: int
    place: int
    lacks: int
    """Lines that it would have to be sent."""


class _Helpers:
    def __init__(self, round: Round, reliable: Set[int]) -> None:
        self._round, self._workers = round, round.matrix.usable(reliable)
        self._code, self._answered = round.plan.code, round.lateness.answered
        self._load = Counter(worker for group in round.open_groups() for worker in group.owing())

    def help(self, group: GroupProgress, counted_on: Set[int], may_move: bool) -> bool:
        """Apply the cheapest remedy that works, and say whether any does."""
        round, recruits = self._round, self._recruits(group, counted_on)
        if not recruits or recruits[-1].lacks:
            if others := self._in_place_of(group.planned, may_move and not recruits):
                round.dissolve(group)
                for other in others:
                    round.form(other)
                    self._load.update(other.workers)
                return True
            if not (recruits and may_move):
                return False
        for worker, place, _ in recruits:
            round.recruit(group, worker, place)
            self._load[worker] += 1
        return True

    def _recruits(self, group: GroupProgress, counted_on: Set[int]) -> list[_Candidate]:
        """Enough for the group, with those last that lack most. There are none if there are too few."""
        (plan, span, *_), recruits, points = group.planned, [], group.points_expected(counted_on)
        self._workers.sort(key=lambda worker: (worker not in self._answered, self._load[worker]))
        if plan.fixed_groups or plan.parts:
            return []
        for recruit in self._candidates(plan, span, lambda worker: self._round.places_open(group, worker)):
            recruits.append(recruit)
            points += [step.point(recruit.place) for step in group.steps_left(recruit.place)]
            if not plan.shortfall(points):
                return recruits
        return []

    def _in_place_of(self, group: PlannedGroup, may_move: bool) -> list[PlannedGroup]:
        """New groups that do all of its work, if there are workers for them."""
        parts = [(part, part.whole_span(self._round.columns)) for part in group.plan.parts]
        groups = []
        for plan, span in parts or [(group.plan, group.span)]:
            own = self._recut(plan, span)
            if not own and may_move:
                own = _group_of(plan, span, self._candidates(plan, span, self._code.places_for))
            if not own:
                return []
            groups += own
        return groups

    def _recut(self, plan: GroupPlan, span: Span) -> list[PlannedGroup]:
        """Groups that cover `span` with pieces already in place; none if some part has too few holders."""
        (first, last), code, holdings = span, self._code, self._round.matrix.holdings
        held = [
            (worker, *lines)
            for worker in self._workers
            for lines in code.by_place(worker, holdings[worker].sent)
        ]
        edges = {first, last}
        if plan.cuts_shard:
            edges |= {edge for *_, lines in held for edge in lines if first < edge < last}
        parts: list[PlannedGroup] = []
        for start, stop in pairwise(sorted(edges)):
            used = plan.stored_span((start, stop))
            holders = [
                _Candidate(worker, place, 0) for worker, place, own in held if spans.covers((own,), used)
            ]
            if parts and all(
                (*one, 0) in holders for one in zip(parts[-1].workers, parts[-1].places, strict=True)
            ):
                begun, _ = parts[-1].span
                parts[-1] = parts[-1]._replace(span=(begun, stop))
            elif group := _group_of(plan, (start, stop), _distinct(holders)):
                parts += group
            else:
                return []
        return parts

    def _candidates(
        self, plan: GroupPlan, span: Span, places_for: Callable[[int], Iterable[int]]
    ) -> Iterator[_Candidate]:
        missing = self._round.matrix.missing
        return _distinct(
            [
                _Candidate(worker, place, lacks=spans.size(missing(worker, plan.stored(span, place))))
                for worker in self._workers
                for place in places_for(worker)
            ]
        )


def _distinct(candidates: list[_Candidate]) -> Iterator[_Candidate]:
    """With no worker and no place twice. Those who lack least come first, and then those with no choice."""
    choices = Counter(one.worker for one in candidates if not one.lacks)
    workers, places = set(), set()
    for one in sorted(candidates, key=lambda one: (one.lacks, choices[one.worker])):
        if one.worker not in workers and one.place not in places:
            workers.add(one.worker)
            places.add(one.place)
            yield one


def _group_of(plan: GroupPlan, span: Span, candidates: Iterable[_Candidate]) -> list[PlannedGroup]:
    """One of just enough workers, or none if there are too few."""
    members = list(islice(candidates, needed := plan.size.workers_needed))
    if len(members) < needed:
        return []
    workers, places, _ = zip(*members, strict=True)
    return [PlannedGroup(plan, span, workers, places)]
