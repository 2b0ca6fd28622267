"""What to do for a group that cannot get the results it needs from the workers that can be relied on.

Any worker's result is one more point on the group's polynomial, so there are three remedies:

1. Recruit workers that hold the group's piece. Nothing is lost and nothing moves.
2. Cut the interval where holders change and form new groups. Results are lost, but nothing moves.
   After at most U losses this always works, since every index still has K holders.
3. Recruit workers and send them the piece.

Where A is not in memory, the third is slow and may fail. There the first two also serve the groups that
were drawn with workers who would have to be sent a piece.
"""

from collections import Counter, defaultdict
from collections.abc import Set
from itertools import pairwise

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
    helped = [group for group in needy if helpers.help(group, group.shortfall(reliable), may_move)]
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
        group = round.groups[number]
        short = group.shortfall(up - {task.owner.worker for task in tasks}) if group.state is OPEN else 0
        if not short or helpers.help(group, short, may_move=False):
            round.drop(tasks)
        else:
            all_could = False
    return all_could


class _Helpers:
    def __init__(self, round: Round, reliable: Set[int]) -> None:
        self._round, self._workers = round, round.matrix.usable(reliable)
        self._answered = round.lateness.answered
        self._load = Counter(worker for group in round.open_groups() for worker in group.owing())

    def help(self, group: GroupProgress, short: int, may_move: bool) -> bool:
        """Apply the cheapest remedy that works, and say whether any does."""
        round, plan, helpers = self._round, group.planned.plan, self._workers
        helpers.sort(key=lambda worker: (worker not in self._answered, self._load[worker]))
        needed = plan.size.workers_needed

        def lacks(worker: int) -> int:
            return spans.size(round.matrix.missing(worker, (group.steps[0].stored,)))

        recruits = []
        for worker in [] if plan.fixed_groups else sorted(filter(group.steps_left, helpers), key=lacks):
            if short > 0:
                recruits.append(worker)
                short -= len(group.steps_left(worker))
        enough = short <= 0
        if not enough or lacks(recruits[-1]):
            parts = self._recut(plan, group.planned.span)
            if not parts and may_move and plan.fixed_groups and len(helpers) >= needed:
                parts = [PlannedGroup(plan, group.planned.span, tuple(helpers[:needed]))]
            if parts:
                round.dissolve(group)
                for part in parts:
                    round.form(part)
                    self._load.update(part.workers)
                return True
            if not (enough and may_move):
                return False
        for worker in recruits:
            round.recruit(group, worker)
        self._load.update(recruits)
        return True

    def _recut(self, plan: GroupPlan, span: Span) -> list[PlannedGroup]:
        """Groups that cover `span` with pieces already in place; none if some part has too few holders."""
        (first, last), needed = span, plan.size.workers_needed
        held = {worker: self._round.matrix.holdings[worker].sent for worker in self._workers}
        edges = {first, last}
        if plan.cuts_shard:
            edges |= {edge for own in held.values() for piece in own for edge in piece if first < edge < last}
        parts: list[PlannedGroup] = []
        for start, stop in pairwise(sorted(edges)):
            piece = plan.stored_span((start, stop))
            holders = [worker for worker in self._workers if spans.covers(held[worker], piece)]
            if len(holders) < needed:
                return []
            if parts and set(parts[-1].workers) <= set(holders):
                begun, _ = parts[-1].span
                parts[-1] = parts[-1]._replace(span=(begun, stop))
            else:
                parts.append(PlannedGroup(plan, (start, stop), tuple(holders[:needed])))
        return parts
