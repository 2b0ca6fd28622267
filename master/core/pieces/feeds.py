"""A feed is where a worker's pieces come from: from the master, or from its own reading of A."""

from collections.abc import Set
from typing import Protocol

from lcsud.master.core.pieces.backlog import Backlog
from lcsud.master.core.pieces.matrix import PlacedMatrix


class Feed(Protocol):
    """It notes what it delivers in the matrix's holdings and the worker's backlog."""

    def note(self, backlog: Backlog, matrix: PlacedMatrix) -> None:
        """What a worker needs of a matrix may have changed."""

    def advance(self, matrix_id: int) -> None:
        """Get on with those needs."""

    def reconsider(self, matrix_id: int) -> None:
        """What all workers should hold of it has changed."""

    def forget(self, backlog: Backlog) -> None: ...

    def drop(self, matrix_id: int) -> None: ...

    def tick(self, seconds: float) -> None: ...

    def is_behind(self, workers: Set[int]) -> bool:
        """Whether any of these is waiting for the feed, rather than the feed for it."""

    def holds_up(self, matrix_id: int, round: int) -> bool:
        """Whether a round is waiting for the feed."""


class Feeds:
    """Several as one. Each goes by `Backlog.reads_itself` to know which needs are its own."""

    def __init__(self, *feeds: Feed) -> None:
        self._feeds = feeds

    def note(self, backlog: Backlog, matrix: PlacedMatrix) -> None:
        for feed in self._feeds:
            feed.note(backlog, matrix)

    def advance(self, matrix_id: int) -> None:
        for feed in self._feeds:
            feed.advance(matrix_id)

    def reconsider(self, matrix_id: int) -> None:
        for feed in self._feeds:
            feed.reconsider(matrix_id)

    def forget(self, backlog: Backlog) -> None:
        for feed in self._feeds:
            feed.forget(backlog)

    def drop(self, matrix_id: int) -> None:
        for feed in self._feeds:
            feed.drop(matrix_id)

    def tick(self, seconds: float) -> None:
        for feed in self._feeds:
            feed.tick(seconds)

    def is_behind(self, workers: Set[int]) -> bool:
        return any(feed.is_behind(workers) for feed in self._feeds)

    def holds_up(self, matrix_id: int, round: int) -> bool:
        return any(feed.holds_up(matrix_id, round) for feed in self._feeds)
