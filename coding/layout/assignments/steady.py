"""The steady assignment: the least transition waste that the storage allows. The method is ours.

1. The axis is cut into atoms, on each of which the holders and the old group are the same throughout.
2. A min-cost flow divides the atoms, with loads as even as the shared assignment's. Work costs nothing to a
   worker that had it before. With the loads fixed, the least new work is also the least waste.
3. Among equally cheap flows it takes the one nearest to home, the assignment of the full cluster. So a
   worker that comes back gets its old work, and the cuts that were made in its absence heal.

Each change may still cut more atoms. Beyond a limit, short ones are first joined to their neighbours, which
wastes a little.
"""

from bisect import bisect_right
from collections import Counter
from collections.abc import Callable, Mapping
from heapq import heapify, heappop, heappush
from itertools import groupby, pairwise
from typing import NamedTuple

import numpy as np

from lcsud.coding.layout.assignments.base import Assignment, AssignmentRule, Segments, Situation
from lcsud.coding.layout.assignments.sharing import finest_unit, with_early_first
from lcsud.coding.layout.flow import Network, wrapped
from lcsud.coding.schemes.plans import Group

_SPARE_ATOMS = 6  # for each worker, beyond those that the segments and home make
_MOST_TAKERS = 24  # that are offered work which nobody has lost; or the program would grow as N²


class _Cell(NamedTuple):
    """A run of the axis that is in one segment, and one of home's groups."""

    segment: int
    home: tuple[int, ...]


class _Atom(NamedTuple):
    start: int
    stop: int
    cell: _Cell
    old: frozenset[int]

    @property
    def length(self) -> int:
        return self.stop - self.start


def steady(situation: Situation) -> Assignment:
    speeds, group_size, previous = situation.speeds, situation.group_size, situation.previous
    segments, home = situation.segments(), situation.home()
    unit = finest_unit(segments, group_size)
    edges = [edge * unit for edge in segments.edges]
    atoms = _atoms(edges, previous or home, home, spare=_SPARE_ATOMS * len(home.intervals()))
    holders = _candidates(atoms, segments, speeds, group_size)
    wishes = [dict.fromkeys(atom.old, atom.length) for atom in atoms]
    network = Network(holders, [atom.length for atom in atoms], group_size, speeds, wishes)
    capacity, flow = network.balanced(speeds.values())
    if previous and not np.array_equal(flow, network.wished):
        new = 2 * len(speeds) + 1  # more than any exchange of work can gain by coming nearer home
        costs = [
            new * (worker not in atom.old) + (worker not in atom.cell.home)
            for atom, own in zip(atoms, holders, strict=True)
            for worker in own
        ]
        cheapest = network.cheapest(capacity, costs)
        flow = flow if cheapest is None else cheapest
    groups = [
        group
        for atom, shares in zip(atoms, network.shares(flow), strict=True)
        for group in wrapped(shares, atom.start, atom.length)
    ]
    return Assignment(edges[-1], with_early_first(_joined(groups), situation.needed, speeds))


def _atoms(edges: list[int], previous: Assignment, home: Assignment, spare: int) -> list[_Atom]:
    old_edges, old_at = _on_scale(previous, edges[-1])
    home_edges, home_at = _on_scale(home, edges[-1])
    atoms: list[_Atom] = []
    for start, stop in pairwise(sorted({*edges, *old_edges, *home_edges})):
        cell, old = _Cell(bisect_right(edges, start) - 1, home_at(start)), frozenset(old_at(start))
        if atoms and (atoms[-1].cell, atoms[-1].old) == (cell, old):
            start = atoms.pop().start
        atoms.append(_Atom(start, stop, cell, old))
    return _fewer([list(own) for _, own in groupby(atoms, key=lambda atom: atom.cell)], spare)


def _on_scale(assignment: Assignment, scale: int) -> tuple[list[int], Callable[[int], tuple[int, ...]]]:
    """Where its groups start, and a function that gives the workers at any place."""
    starts = [start * scale // assignment.scale for (start, _), _ in assignment.groups]
    members = [workers for _, workers in assignment.groups]
    return starts, lambda place: members[bisect_right(starts, place) - 1]


def _fewer(cells: list[list[_Atom]], spare: int) -> list[_Atom]:
    """Join neighbours until each cell has one atom, and all have only `spare` more between them."""
    joins = [(*_cheapest_join(own), number) for number, own in enumerate(cells) if len(own) > 1]
    heapify(joins)
    for _ in range(sum(map(len, cells)) - len(cells) - spare):
        _, at, number = heappop(joins)
        own = cells[number]
        left, right = own[at : at + 2]
        longer = left if left.length > right.length else right
        own[at : at + 2] = [longer._replace(start=left.start, stop=right.stop)]
        if len(own) > 1:
            heappush(joins, (*_cheapest_join(own), number))
    return [atom for own in cells for atom in own]


def _cheapest_join(atoms: list[_Atom]) -> tuple[int, int]:
    """How much work it would move, and the position of the first of the two."""
    return min(
        (min(left.length, right.length) * len(left.old ^ right.old), at)
        for at, (left, right) in enumerate(pairwise(atoms))
    )


def _candidates(
    atoms: list[_Atom], segments: Segments, speeds: Mapping[int, float], group_size: int
) -> list[list[int]]:
    """Each atom's holders, with those of home first. Of very many, only the likely ones."""
    loads: Counter[int] = Counter()
    for atom in atoms:
        loads.update(dict.fromkeys(atom.old, atom.length))
    idlest = sorted(speeds, key=lambda worker: loads[worker] / speeds[worker])[:_MOST_TAKERS]
    held = [set(own) for own in segments.holders]
    candidates = []
    for atom in atoms:
        segment = atom.cell.segment
        is_whole = len(atom.old & held[segment]) >= group_size
        others = idlest if is_whole and len(held[segment]) > _MOST_TAKERS else segments.holders[segment]
        everyone = dict.fromkeys([*atom.cell.home, *sorted(atom.old), *others])
        candidates.append([worker for worker in everyone if worker in held[segment]])
    return candidates


def _joined(groups: list[Group]) -> list[Group]:
    """Neighbours that have the same workers, as one."""
    joined: list[Group] = []
    for (start, stop), workers in groups:
        if joined and set(joined[-1][1]) == set(workers):
            (start, _), workers = joined.pop()
        joined.append(((start, stop), workers))
    return joined


STEADY = AssignmentRule("steady", steady, more_groups=_SPARE_ATOMS, libraries=("scipy.optimize",))
