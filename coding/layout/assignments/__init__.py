"""Assignments: the live workers turned into groups, each owning an interval of the cut axis."""

from lcsud.coding.layout.assignments.base import Assignment, Group, transition_waste

__all__ = ["Assignment", "Group", "transition_waste"]
