"""Placements: which part of the cut axis each worker stores. Workers are known here by rank, from 0."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache

from lcsud.coding.layout.assignments.base import AssignmentRule
from lcsud.coding.layout.assignments.custom import CustomAssignment
from lcsud.coding.layout.assignments.steady import STEADY
from lcsud.coding.layout.placements import arcs, unequal
from lcsud.coding.layout.placements.base import Fleet, Placement
from lcsud.coding.layout.placements.decentralised import decentralised
from lcsud.coding.layout.placements.spread import spread
from lcsud.coding.layout.placements.union import UnionSearch
from lcsud.coding.tolerance import Redundancy

__all__ = [
    "BY_NAME",
    "CYCLIC",
    "PLACEMENTS",
    "PLACES",
    "RING",
    "UNION",
    "WHOLE",
    "Fleet",
    "Placement",
    "PlacementRule",
    "union_of",
]


@dataclass(frozen=True, slots=True)
class PlacementRule:
    name: str
    place: Callable[[Fleet, Redundancy], Placement]
    suits_cyclic: bool = False
    """It stores all that the cyclic assignment needs, so equal workers get their groups without a flow."""
    keeps_to_capacities: bool = False
    is_plain: bool = False
    """The planner may recommend it unasked, and a scheme with whole shards accepts it, for its assignment."""
    assignment: AssignmentRule | None = None
    """If it is made for one."""


CYCLIC = PlacementRule("cyclic", arcs.cyclic, suits_cyclic=True, is_plain=True)
RING = PlacementRule("ring", unequal.ring, keeps_to_capacities=True, is_plain=True)
SPREAD = PlacementRule("spread", spread, assignment=STEADY)
DECENTRALISED = PlacementRule("decentralised", decentralised, keeps_to_capacities=True)
WHOLE = PlacementRule("whole", arcs.whole, suits_cyclic=True, is_plain=True)
PLACEMENTS = {rule.name: rule for rule in (CYCLIC, RING, SPREAD, DECENTRALISED, WHOLE)}
"""For any scheme in which each worker has a shard of its own."""
PLACES = PlacementRule("systematic", arcs.ring, is_plain=True)
"""For the systematic scheme alone. Workers hold as much as on the ring, and `places.py` says just what."""
BY_NAME = PLACEMENTS | {PLACES.name: PLACES}
UNION = "union"
"""The name of the placement that a user's assignment brings with it."""


@lru_cache(maxsize=64)  # so that the planner, the schemes and the matrices share one search
def union_of(assignment: CustomAssignment) -> PlacementRule:
    return PlacementRule(UNION, UnionSearch(assignment), is_plain=True)
