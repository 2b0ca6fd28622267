"""Reading A for oneself: the slabs behind some pieces, and any others that the master wants looked at.

An errand runs in the background, and writes to a part of the shard that no task may use yet. The pieces count
as held only once the master has compared the slabs' marks with those of other readers, and has adopted them.
"""

import threading
from collections.abc import Callable, Iterator
from typing import Any

from lcsud.coding import spans
from lcsud.coding.check.witnesses import testify
from lcsud.coding.codes.base import StoredCode
from lcsud.coding.codes.lagrange import multiplications
from lcsud.coding.errors import Error
from lcsud.coding.numbers.passes import Pass, Summing, Surveying
from lcsud.coding.numbers.source import Slab, Source
from lcsud.coding.recipes import Recipe
from lcsud.coding.spans import Spans
from lcsud.coding.tuning import Tuning
from lcsud.protocol import messages as m
from lcsud.protocol.frames import MAX_TEXT
from lcsud.worker.dense import DenseShard
from lcsud.worker.shard import Shard

_STEPS_IN_A_PIECE = 4  # so that a step's arrays stay in the cache
_BETWEEN_NEWS = 0.2  # seconds


class Errand:
    def __init__(self, order: m.Read, worker: int, shard: DenseShard | None, tuning: Tuning) -> None:
        """It needs the shard if there are pieces to make."""
        self.order, self.shard = order, shard
        self.share_done = 0.0
        self.answer: m.HasRead | m.CannotRead | None = None
        """For the engine to send."""
        self._worker, self._tuning = worker, tuning
        self._is_over, self._writing = False, threading.Lock()

    def end(self) -> None:
        """Once this returns, it never touches the shard again, even if a read of its is hanging."""
        with self._writing:
            self._is_over, self.shard = True, None

    def steps(self, open_source: Callable[[bytes], Source], host: str) -> Iterator[None]:
        """Each takes a few milliseconds, if the source is quick. It raises nothing."""
        order, source = self.order, None
        try:
            source = _Followed(open_source(order.description))
            for _ in self._read(source, host):
                if self._is_over:
                    break
                yield
        except Exception as error:
            reason = str(error) if isinstance(error, Error) else f"{type(error).__name__}: {error}"
            reason = reason.encode(errors="backslashreplace").decode()[:MAX_TEXT]
            self.answer = m.CannotRead(
                order.matrix_id, order.number, host, source.row if source else 0, reason
            )
        finally:
            if source:
                source.follower = None  # which refers to it in turn
                source.rest()

    def _read(self, source: "_Followed", host: str) -> Iterator[None]:
        order, spent_before = self.order, multiplications.get()
        code, whole, examining = self._begin_passes(source)
        source.follower = examining
        duty = spans.union(order.examined + order.witnessed)
        behind = code.source_rows(self._worker, order.pieces) if code else ()
        wanted = spans.union(behind + duty)
        source.expect_pass(wanted)
        for _ in self._steps_in(code, whole, duty):
            self.share_done = 1 - spans.size(spans.common(wanted, whole.left)) / max(1, spans.size(wanted))
            yield
        self.answer = m.HasRead(
            matrix_id=order.matrix_id,
            number=order.number,
            host=host,
            sees_same_files=bool(duty) and source.sees_same_files(),
            multiplications=multiplications.get() - spent_before,
            arrays=testify(whole, examining, order.examined),
        )

    def _begin_passes(self, source: Source) -> tuple[StoredCode | None, Pass[Any], Pass[Any]]:
        """Everything is read through the first. The second has the findings that the master wants."""
        order = self.order
        if not order.recipe:
            return None, Summing(source), Summing(source, order.examined)
        recipe = Recipe.unpacked(order.recipe)
        code = recipe.code_of(source)
        examining, depth = (
            Surveying(source, code.encoded.encoding, order.examined),
            code.encoded.encoding.depth,
        )
        if order.examined:
            examining.use(
                recipe.probes_of(code, tuple((top * depth, end * depth) for top, end in order.examined))
            )
        return code, code.encoded.surveying, examining

    def _steps_in(self, code: StoredCode | None, whole: Pass[Any], duty: Spans) -> Iterator[object]:
        if code and self.order.pieces:
            yield from self._make_pieces(code, self.order.pieces)
        for rows in spans.common(duty, whole.left):
            yield from whole.slabs(slice(*rows))

    def _make_pieces(self, code: StoredCode, pieces: Spans) -> Iterator[None]:
        worker, (height, _) = self._worker, code.shard_shape
        step = code.rows_in(self._tuning.piece_bytes // _STEPS_IN_A_PIECE, 0, pieces)
        step += -step % code.rows_together
        for first, last in code.lines_behind(worker, pieces) if code.travels_by_lines else [(0, height)]:
            for top in range(first, last, step):
                for part in code.parts((top, min(last, top + step)), {worker: pieces}):
                    with self._writing:
                        if self.shard:
                            self.shard.stage(part)
                yield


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


class _Followed(Source):
    """It shows each slab to a further pass, and remembers which row is being read."""

    is_streamed = True

    def __init__(self, source: Source) -> None:
        self.name, self.shape, self.dtype = source.name, source.shape, source.dtype
        self._source, self.row = source, 0
        self.follower: Pass[Any] | None = None

    def slabs(self, rows: slice) -> Iterator[Slab]:
        self.row = rows.start
        for slab in self._source.slabs(rows):
            if self.follower:
                self.follower.meet(slab)
            yield slab
            self.row = slab.rows.stop

    def expect_pass(self, rows: Spans) -> None:
        self._source.expect_pass(rows)

    def rest(self) -> None:
        self._source.rest()

    def sees_same_files(self) -> bool:
        return self._source.sees_same_files()
