"""The work of an errand: reading slabs, coding pieces from them, and examining them for the master."""

from collections.abc import Callable, Iterator
from typing import Any

from lcsud.coding import spans
from lcsud.coding.check.witnesses import testify
from lcsud.coding.codes.base import StoredCode
from lcsud.coding.codes.lagrange import multiplications
from lcsud.coding.numbers.passes import FIRST_PASSES, Pass, Surveying
from lcsud.coding.numbers.source import Slab, Source
from lcsud.coding.recipes import Recipe
from lcsud.coding.spans import Spans
from lcsud.protocol import messages as m
from lcsud.worker.errands import Errand

_STEPS_IN_A_PIECE = 4  # so that a step's arrays stay in the cache


class Runner:
    def __init__(self, errand: Errand) -> None:
        self._errand, self._order = errand, errand.order
        self._worker, self._tuning = errand.worker, errand.tuning

    def steps(self, open_source: Callable[[bytes], Source], host: str) -> Iterator[None]:
        """Each takes a few milliseconds, if the source is quick. It raises nothing."""
        order, source = self._order, None
        try:
            source = _Followed(open_source(order.description))
            for _ in self._read(source, host):
                if self._errand.is_over:
                    break
                yield
        except Exception as error:
            self._errand.fail(error, host, source.row if source else 0)
        finally:
            if source:
                source.follower = None  # which refers to it in turn
                source.rest()

    def _read(self, source: "_Followed", host: str) -> Iterator[None]:
        order, spent_before = self._order, multiplications.get()
        code, whole, examining = self._begin_passes(source)
        source.follower = examining
        duty = spans.union(order.examined + order.witnessed)
        behind = code.source_rows(self._worker, order.pieces) if code else ()
        wanted = spans.union(behind + duty)
        source.expect_pass(wanted)
        for _ in self._steps_in(code, whole, duty):
            unread = spans.size(spans.common(wanted, whole.left))
            self._errand.share_done = 1 - unread / max(1, spans.size(wanted))
            yield
        self._errand.answer = m.HasRead(
            matrix_id=order.matrix_id,
            number=order.number,
            host=host,
            sees_same_files=bool(duty) and source.sees_same_files(),
            multiplications=multiplications.get() - spent_before,
            arrays=testify(whole, examining, order.examined),
        )

    def _begin_passes(self, source: Source) -> tuple[StoredCode | None, Pass[Any], Pass[Any]]:
        """Everything is read through the first. The second has the findings that the master wants."""
        order = self._order
        if first := FIRST_PASSES.get(order.recipe):
            return None, first(source), first(source, order.examined)
        recipe = Recipe.unpacked(order.recipe)
        code = recipe.code_of(source)
        encoding = code.encoded.encoding
        examining = Surveying(source, encoding, order.examined)
        if deepened := tuple((top * encoding.depth, end * encoding.depth) for top, end in order.examined):
            examining.use(recipe.probes_of(code, deepened))
        return code, code.encoded.surveying, examining

    def _steps_in(self, code: StoredCode | None, whole: Pass[Any], duty: Spans) -> Iterator[object]:
        if code and self._order.pieces:
            yield from self._make_pieces(code, self._order.pieces)
        for rows in spans.common(duty, whole.left):
            yield from whole.slabs(slice(*rows))

    def _make_pieces(self, code: StoredCode, pieces: Spans) -> Iterator[None]:
        worker, (height, _) = self._worker, code.shard_shape
        step = code.rows_in(self._tuning.piece_bytes // _STEPS_IN_A_PIECE, 0, pieces)
        step += -step % code.rows_together
        for first, last in code.lines_behind(worker, pieces) if code.travels_by_lines else [(0, height)]:
            for top in range(first, last, step):
                for part in code.parts((top, min(last, top + step)), {worker: pieces}):
                    self._errand.stage(part.rows[0], part.column, part.arrays)
                yield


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
