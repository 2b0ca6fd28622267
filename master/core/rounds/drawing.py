"""One matrix's assignment from round to round, and the transition waste of each change.

Our own assignments are drawn at once. A user's function is called in a job, since it may be slow or hang, and
rounds wait for that job.
"""

from typing import NamedTuple

from lcsud.coding.layout.assignments import transition_waste
from lcsud.coding.layout.assignments.base import Assignment
from lcsud.coding.layout.layout import Layout
from lcsud.master.core.jobs import DrawGroups


class Occasion(NamedTuple):
    """All that an assignment depends on, besides the one before it."""

    layout: Layout
    available: list[int]
    speeds: dict[int, float] | None = None


class Drawing:
    def __init__(self) -> None:
        self.job: DrawGroups | None = None
        """The latest, until it has ended."""
        self.waited = 0.0
        """Seconds for which that job has run."""
        self._occasion: Occasion | None = None
        self._assignment: Assignment | None = None
        self._answer: tuple[Occasion, Assignment] | None = None  # of the latest job that succeeded

    def can_draw(self, occasion: Occasion) -> bool:
        """Without calling a user's function."""
        is_answered = self._answer is not None and occasion == self._answer[0]
        return not occasion.layout.is_custom or occasion == self._occasion or is_answered

    def ask(self, matrix_id: int, occasion: Occasion) -> list[DrawGroups]:
        """The job for it, unless that is running already."""
        if self.job and Occasion(self.job.layout, self.job.available) == occasion:
            return []
        self.job, self.waited = DrawGroups(matrix_id, occasion.layout, occasion.available), 0.0
        return [self.job]

    def take_answer(self, job: DrawGroups, assignment: Assignment) -> None:
        self.job, self._answer = None, (Occasion(job.layout, job.available), assignment)

    def draw(self, occasion: Occasion) -> tuple[Assignment, float]:
        """And the waste of changing to it. `can_draw` must be true."""
        previous = self._assignment
        if previous and occasion == self._occasion:
            return previous, 0.0
        if self._answer and occasion == self._answer[0]:
            _, assignment = self._answer
        else:
            assignment = occasion.layout.assign(occasion.available, occasion.speeds, previous)
        self._occasion, self._assignment = occasion, assignment
        return assignment, float(transition_waste(previous, assignment)) if previous else 0.0
