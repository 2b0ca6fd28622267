"""Assignments: the live workers turned into groups, each owning an interval of the cut axis."""

from lcsud.coding.layout.assignments.base import Assignment, AssignmentRule, transition_waste
from lcsud.coding.layout.assignments.hierarchical import HIERARCHICAL
from lcsud.coding.layout.assignments.shifted import SHIFTED
from lcsud.coding.layout.assignments.steady import STEADY

__all__ = ["ASSIGNMENTS", "Assignment", "AssignmentRule", "transition_waste"]

ASSIGNMENTS = {rule.name: rule for rule in (HIERARCHICAL, SHIFTED, STEADY)}
