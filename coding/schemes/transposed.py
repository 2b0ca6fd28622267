"""Aᵀ·B, from the pieces of an A that was split by rows and coded.

Split B's rows as A's were, into B_1…B_L, so that Aᵀ·B = Σ_l A_lᵀ·B_l. A group's first L workers are its
team. With W the weights that decode from the team, A_l = Σ_n W[l,n]·X(α_n), and so

    Aᵀ·B = Σ_n X(α_n)ᵀ·o_n,    where o_n = Σ_l W[l,n]·B_l.

Each worker makes one term of that sum, which is no more work than it does for A·B. Where an interval cuts
the shard's rows, a worker's neighbouring intervals make one term, so that it uploads one result for them all.

Every term is needed, but not every worker. X(z)ᵀ·o_n is a polynomial of degree L−1, so any L other holders
of the piece can stand in for worker n: each multiplies by the same o_n, and that gives the value at α_n.

If a team's pieces are all plain, W is the identity, and each o_n is simply some of B's rows.
"""

from collections import defaultdict
from collections.abc import Collection, Hashable, Iterable, Mapping, Set
from functools import cached_property

import numpy as np

from lcsud.coding.codes.base import StoredCode
from lcsud.coding.numbers.arithmetic import Array
from lcsud.coding.products import TRANSPOSED
from lcsud.coding.schemes.plans import AssignedGroup, Buffers, GroupPlan, PlannedGroup, RoundPlan, TaskShape
from lcsud.coding.spans import ROWS, Span, shifted


class Term(GroupPlan):
    """What the worker at one place, its owner, adds to the product."""

    kind = TRANSPOSED

    def __init__(self, code: StoredCode, owner: int, teams: list[AssignedGroup]) -> None:
        """The teams' spans follow each other, and the owner is a place in each team."""
        self.code, self._owner, self._teams = code, owner, teams
        start, _ = teams[0].span
        self.span = start, _end(teams)
        self.operand_is_view = code.blocks == 1

    def shortfall(self, points: Collection[int]) -> int:
        return 0 if self._owner in points else super().shortfall(points)

    def whole_span(self, columns: int) -> Span:
        return self.span

    def task_shape(self, span: Span, columns: int) -> TaskShape:
        inner, rows = self.code.piece_shape(span)
        return TaskShape(rows, inner, columns)

    def operand_key(self, span: Span, worker: int, members: tuple[int, ...]) -> Hashable:
        return self, span if self.code.axis == ROWS else None

    def operand(self, B: Array, span: Span, worker: int, members: tuple[int, ...]) -> Array:
        code, (height, _) = self.code, self.code.shard_shape
        first, last = span if code.axis == ROWS else (0, height)
        if self.operand_is_view:
            return B[first:last]
        out = np.empty((last - first, B.shape[1]), B.dtype)
        for (start, stop), _, team in self._teams:
            rows = slice(max(start, first), min(stop, last)) if code.axis == ROWS else slice(first, last)
            if rows.start >= rows.stop:
                continue
            blocks, own = code.blocks_of(B, rows), out[shifted(rows, -first)]
            plain = [block for block in map(code.lagrange.plain_block, team) if block is not None]
            if len(plain) == len(team):
                own[...] = blocks[plain[team.index(self._owner)]]
            else:
                code.lagrange.mix(self._weights(team), blocks, own)
        return out

    def decode(self, out: Array, span: Span, results: Mapping[int, Array]) -> None:
        owner = self._owner
        term = results[owner] if owner in results else self.code.lagrange.value_at(owner, results)
        self.code.arithmetic.add_to(out if self.code.axis == ROWS else out[slice(*span)], term)

    def amplification(self, responders: tuple[int, ...]) -> float:
        """An entry of A is in L terms. The squares of the weights that a shard is coded with sum to 1."""
        if self._owner in responders:
            return self._own_amplification
        stand_ins = self.code.lagrange.weights_for(self._owner, responders)
        return self._own_amplification * float(np.abs(stand_ins).sum())

    @cached_property
    def _own_amplification(self) -> float:
        return self.code.blocks * max(float(np.linalg.norm(self._weights(one.places))) for one in self._teams)

    def _weights(self, team: tuple[int, ...]) -> Array:
        return self.code.lagrange.weights(team)[:, team.index(self._owner)]


class SumOfTerms(RoundPlan):
    kind = TRANSPOSED
    sums_groups = True
    has_spare_tasks = False

    def groups(self, assigned: Iterable[AssignedGroup], in_order: bool, late: Set[int]) -> list[PlannedGroup]:
        """Late workers are left out of every team that can do without them.

        One that is in no team is still sent its usual terms, as its chance to show that it has recovered.
        """
        assigned = list(assigned)
        terms = self._terms(assigned, late)
        if idle := late - {worker for term in terms for worker in term.workers}:
            usual = self._terms(assigned, late=frozenset())
            terms += [term._replace(is_needed=False) for term in usual if not idle.isdisjoint(term.workers)]
        return terms

    def _terms(self, groups: list[AssignedGroup], late: Set[int]) -> list[PlannedGroup]:
        runs: dict[tuple[int, int], list[list[AssignedGroup]]] = defaultdict(list)
        for group in sorted(groups):
            team, (start, _) = group.team(self.code.blocks, late), group.span
            for member in zip(team.workers, team.places, strict=True):
                own = runs[member]
                if not (own and self.code.axis == ROWS and _end(own[-1]) == start):
                    own.append([])
                own[-1].append(team)
        return [
            PlannedGroup(term := Term(self.code, place, run), term.span, (worker,), (place,))
            for (worker, place), own in runs.items()
            for run in own
        ]

    def buffers(self, columns: int, workers: int, groups: int, group_size: int) -> Buffers:
        """With room for the stand-ins of as many workers as a group has to spare."""
        code, (height, width) = self.code, self.code.shard_shape
        terms = max(1, min(groups, code.extent)) * code.blocks
        if code.axis == ROWS:
            # On the cyclic assignment, each worker has one term, and those at the axis's ends another.
            operands = code.blocks * code.extent
            results = width * (terms if groups > workers else workers + code.blocks)
        else:
            operands, results = terms * height, code.blocks * width
        redone = 1 + (group_size - code.blocks) * code.blocks / workers
        return Buffers(
            operands_made=0 if code.blocks == 1 else operands * columns,
            operands_sent=int(redone * operands * columns),
            results=int(redone * results * columns),
        )


def _end(teams: list[AssignedGroup]) -> int:
    _, stop = teams[-1].span
    return stop
