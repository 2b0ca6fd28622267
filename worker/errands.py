"""Reading A for oneself: the slabs behind some pieces, and any others that the master wants looked at.

An errand runs in the background, and writes to a part of the shard that no task may use yet. The pieces count
as held only once the master has compared the slabs' marks with those of other readers, and has adopted them.
"""

import threading
from collections.abc import Callable

from lcsud.coding.errors import Error
from lcsud.coding.spans import Spans
from lcsud.coding.tuning import Tuning
from lcsud.protocol import messages as m
from lcsud.protocol.fields import MAX_TEXT
from lcsud.worker.dense import DenseShard
from lcsud.worker.shard import Shard

_BETWEEN_NEWS = 0.2  # seconds


class Errand:
    def __init__(self, order: m.Read, worker: int, shard: DenseShard | None, tuning: Tuning) -> None:
        """It needs the shard if there are pieces to make."""
        self.order, self.shard = order, shard
        self.share_done = 0.0
        self.answer: m.HasRead | m.CannotRead | None = None
        """For the engine to send."""
        self.worker, self.tuning = worker, tuning
        self.is_over, self._writing = False, threading.Lock()

    def end(self) -> None:
        """Once this returns, it never touches the shard again, even if a read of its is hanging."""
        with self._writing:
            self.is_over, self.shard = True, None

    def fail(self, error: Exception, host: str, row: int) -> None:
        reason = str(error) if isinstance(error, Error) else f"{type(error).__name__}: {error}"
        reason = reason.encode(errors="backslashreplace").decode()[:MAX_TEXT]
        self.answer = m.CannotRead(self.order.matrix_id, self.order.number, host, row, reason)

    def stage(self, row: int, column: int, arrays: m.Arrays) -> None:
        with self._writing:
            if self.shard:
                self.shard.stage(row, column, arrays)


class Errands:
    """Those that the master has not ended yet."""

    def __init__(self, begin: Callable[[Errand], None], tuning: Tuning) -> None:
        self.unanswered: dict[Errand, float] = {}
        """With the share of each that the master has been told is done."""
        self._begin, self._tuning = begin, tuning
        self._by_number: dict[int, Errand] = {}
        self._told_at = 0.0

    def begin(self, order: m.Read, worker: int, shard: Shard | None) -> None:
        if order.number in self._by_number or not isinstance(shard, DenseShard | None):
            raise m.ProtocolError("the master gave an order to read that cannot be one")
        if shard:
            shard.set_aside(order.pieces)
        errand = self._by_number[order.number] = Errand(order, worker, shard, self._tuning)
        self.unanswered[errand] = 0.0
        self._begin(errand)

    def end(self, number: int, adopted: Spans) -> int:
        """Returns the id of its matrix."""
        errand = self._by_number.pop(number, None)
        if not errand or (adopted and not isinstance(errand.answer, m.HasRead)):
            raise m.ProtocolError("the master adopted pieces that were never made")
        self.unanswered.pop(errand, None)
        shard = errand.shard
        errand.end()
        if shard:
            shard.adopt(adopted)
        return errand.order.matrix_id

    def end_all(self) -> None:
        for number in list(self._by_number):
            self.end(number, adopted=())

    def news(self, now: float) -> list[m.FromWorker]:
        """Answers that have not been sent yet, and now and then the progress of the rest."""
        news: list[m.FromWorker] = []
        for errand, told in list(self.unanswered.items()):
            if errand.answer:
                news.append(errand.answer)
                del self.unanswered[errand]
            elif (share := errand.share_done) > told and now >= self._told_at + _BETWEEN_NEWS:
                news.append(m.Progress(errand.order.matrix_id, errand.order.number, share))
                self.unanswered[errand] = share
        self._told_at = now if news else self._told_at
        return news
