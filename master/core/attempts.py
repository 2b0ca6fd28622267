"""How long requests wait. These times advance by ticks, so the master's own stalls don't count."""

from typing import Any

from lcsud.coding.errors import ClusterError, Error, InputError, InputTypeError
from lcsud.master.core.roster import Incarnation, Members

OVERDUE = 0.5
"""Nothing is overdue before it has been quiet for so many seconds."""


class Attempt:
    """A request that needs workers, and gives up if they are missing or keep dying."""

    def __init__(self, ticket: Any, what: str, members: Members, timeout: float) -> None:
        self.ticket, self._what, self._members, self._timeout = ticket, what, members, timeout
        self._starved = 0.0
        self._lost: set[Incarnation] = set()

    def note_loss(self, member: Incarnation) -> None:
        self._lost.add(member)

    def reason_to_give_up(
        self, seconds: float, needed: int, present: int, roster: tuple[int, ...]
    ) -> Error | None:
        """Let time pass, with so many workers of the roster present. Only time with too few counts."""
        if len(self._lost) > max(20, 5 * len(roster)):
            latest = "; ".join(map(str, self._members.latest_faults))
            return Error(f"it lost {len(self._lost)} workers, and may be what brings them down: {latest}")
        if present >= needed:
            return None
        self._starved += seconds
        if self._starved < self._timeout:
            return None
        remedy = "allow respawning or a longer timeout, or bring back any that were preempted"
        if self._members.listens:
            remedy = "start workers with this master's address and key, or allow a longer timeout"
        return Error(
            f"it needs {needed} worker{'s' * (needed > 1)} and has waited {self._timeout:g} s with only "
            f"{present}: {self._members.absences(roster)}",
            f"{remedy}. The cluster works again when workers return",
        )

    def failure_to_place(self, reason: str | Exception) -> Error:
        """What is wrong with A is no fault of the cluster's."""
        return reason if isinstance(reason, InputError | InputTypeError) else self.failure(reason)

    def failure(self, reason: str | Exception) -> ClusterError:
        """An exception that is not ours is that of a job."""
        if isinstance(reason, MemoryError):
            reason = Error("the master ran out of memory", "free some, or use smaller matrices")
        if isinstance(reason, Error):
            return ClusterError(f"the {self._what} failed: {reason.cause}", reason.remedy)
        if isinstance(reason, str):
            return self.failure(Error(reason))
        error = self.failure(f"the master's arithmetic raised {reason!r}")
        error.__cause__ = reason
        return error


class FillTimer:
    """When a placement, or a change of size, stops waiting for the workers that are behind.

    That is once at least half are done, and no more have been for as long again as those took.
    """

    def __init__(self) -> None:
        self._taken = self._quiet = 0.0
        self._done = 0

    def age(self, seconds: float, master_is_behind: bool) -> None:
        if master_is_behind:
            self._taken += seconds
        else:
            self._quiet += seconds

    def is_over(self, done: int, behind: int) -> bool:
        if done > self._done:
            self._taken, self._quiet = self._taken + self._quiet, 0.0
        self._done = done
        return not behind or (behind <= done and self.has_stalled)

    @property
    def has_stalled(self) -> bool:
        return self._quiet > max(OVERDUE, self._taken)
