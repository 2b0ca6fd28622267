"""Placements: which part of the cut axis each worker stores. Workers are known here by rank, from 0."""

from collections.abc import Callable

from lcsud.coding.layout.placements import arcs, unequal
from lcsud.coding.layout.placements.base import Fleet, Placement
from lcsud.coding.layout.placements.decentralised import decentralised
from lcsud.coding.layout.placements.spread import spread
from lcsud.coding.tolerance import Tolerance

__all__ = ["CUT_TO_CAPACITY", "PLACEMENTS", "Fleet", "Placement"]

PLACEMENTS: dict[str, Callable[[Fleet, Tolerance], Placement]] = {
    "cyclic": arcs.cyclic,
    "ring": unequal.ring,
    "spread": spread,
    "decentralised": decentralised,
    "whole": arcs.whole,
}
CUT_TO_CAPACITY = ("ring", "decentralised")
"""The others take no notice of capacities."""
