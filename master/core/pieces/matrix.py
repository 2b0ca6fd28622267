"""The placed matrices: for each, who should hold which pieces, and who does."""

from collections import Counter
from collections.abc import Set
from dataclasses import dataclass
from functools import lru_cache
from typing import Protocol

from lcsud.coding import spans
from lcsud.coding.layout.layout import Layout
from lcsud.coding.spans import Span, Spans
from lcsud.master.core.jobs import Need
from lcsud.master.core.roster import Incarnation
from lcsud.master.core.settings import MatrixSpec
from lcsud.protocol import messages as m

_missing = lru_cache(maxsize=1024)(spans.subtract)  # every round asks the same of every worker


@dataclass(slots=True)
class Holdings:
    """One worker's pieces, from its answer to Define onwards."""

    sent: Spans
    """What it will hold once it has read its messages."""
    confirmed: Spans
    elements: int = 0
    unfinished: Spans = ()
    """Runs of columns of which it has been sent only the first `rows_sent` rows."""
    rows_sent: int = 0
    survey: int = 0
    shares: tuple[int, ...] = ()
    """These two are as in `Holding`."""
    tag: m.Tag | None = None
    """That it was last sent."""


@dataclass(frozen=True, slots=True)
class Counts:
    storage: dict[int, int]
    encoding: dict[int, int]


class PieceUser(Protocol):
    """A round, as far as pieces are concerned."""

    def pieces_awaited(self, worker: int) -> Spans:
        """That the tasks which it has yet to send to a worker will use."""

    def pieces_in_use(self, member: Incarnation) -> list[Span]:
        """By the tasks that a worker still owes."""


class PlacedMatrix:
    def __init__(self, matrix_id: int, spec: MatrixSpec, roster: tuple[int, ...]) -> None:
        self.id, self.spec, self.code = matrix_id, spec, spec.code
        self.layout = spec.layout(roster)
        self.redundancy = spec.redundancy_on(len(self.layout.roster))
        """That it should have. The layout has less if it has too few workers."""
        self.next_layout: Layout | None = None
        """Is being filled, during a change of size. Rounds do not use it yet."""
        self.holdings: dict[int, Holdings] = {}
        self.ready: set[int] = set()
        """Workers that have confirmed all that the layout gives them."""
        self.users: dict[int, PieceUser] = {}
        """The rounds in flight on it, by number."""
        self._encoding: Counter[int] = Counter()
        self._targets: dict[tuple[Layout, int], Spans] = {}

    # What workers hold.

    def definition(self) -> m.Define:
        code = self.code
        pattern, turn, widths = tuple(code.pattern), tuple(code.turn or ()), tuple(code.widths)
        return m.Define(self.id, code.arithmetic.spec, *code.shard_shape, code.axis, pattern, turn, widths)

    def wanted(self, worker: int) -> Spans:
        own = self._target(self.layout, worker)
        return spans.union(own + self._target(self.next_layout, worker)) if self.next_layout else own

    def missing(self, worker: int, pieces: Spans) -> Spans:
        return _missing(pieces, self.holdings[worker].sent)

    def need(self, worker: int, pieces: Spans, round: int | None) -> Need | None:
        """What to send next, so that the worker will hold these pieces."""
        held, (height, _) = self.holdings.get(worker), self.code.shard_shape
        missing = spans.subtract(pieces, held.sent) if held else pieces
        if not missing:
            return None
        if self.code.travels_by_lines:
            return Need(rows=self.code.lines_behind(worker, missing), pieces=missing, round=round)
        if held and spans.subtract(missing, held.unfinished) != missing:
            return Need(rows=((held.rows_sent, height),), pieces=held.unfinished, round=round)
        return Need(rows=((0, height),), pieces=missing, round=round)

    def unfilled(self, up: Set[int]) -> set[int]:
        """Workers that are up, and have yet to confirm some of their pieces."""
        behind = set(self.layout.roster) - self.ready
        if self.next_layout:
            behind.update(n for n in self.next_layout.roster if not self._holds(n, self.wanted(n)))
        return behind.intersection(up)

    def note_holding(self, worker: int, report: m.Holding) -> None:
        """Take a worker's word for what it holds."""
        held = spans.union(report.spans)
        if spans.subtract(held, ((0, self.code.length),)):
            raise m.ProtocolError("it claims pieces outside its shard")
        holding = self.holdings.setdefault(
            worker, Holdings(sent=held, confirmed=held, survey=report.survey, shares=report.shares)
        )
        holding.confirmed, holding.elements = held, report.elements
        if worker in self.layout and self._holds(worker, self._target(self.layout, worker)):
            self.ready.add(worker)

    def can_send(self, worker: int, need: Need) -> bool:
        """Not if the rows above were taken back while these were being coded."""
        held, top = self.holdings[worker], need.rows[0][0]
        return (
            self.code.travels_by_lines or not top or (held.unfinished, held.rows_sent) == (need.pieces, top)
        )

    def note_sent(self, worker: int, need: Need, multiplications: int) -> None:
        held, (_, bottom) = self.holdings[worker], need.rows[-1]
        self._encoding[worker] += multiplications
        if self.code.travels_by_lines:
            held.sent = spans.union(held.sent + self.code.pieces_along(worker, need.pieces, need.rows))
        elif bottom == self.code.width:
            held.sent, held.unfinished = spans.union(held.sent + need.pieces), ()
        else:
            held.unfinished, held.rows_sent = need.pieces, bottom

    def note_adopted(self, worker: int, pieces: Spans, multiplications: int) -> None:
        """It has coded these itself."""
        held = self.holdings[worker]
        held.sent = spans.union(held.sent + pieces)
        self._encoding[worker] += multiplications

    def take_back(self, worker: int, surplus: Spans) -> m.Keep:
        holding = self.holdings[worker]
        holding.sent, holding.unfinished = spans.subtract(holding.sent, surplus), ()
        return m.Keep(self.id, holding.sent)

    def forget(self, worker: int) -> None:
        self.holdings.pop(worker, None)
        self.ready.discard(worker)

    def counts(self) -> Counts:
        return Counts(
            storage={worker: self.holdings[worker].elements for worker in sorted(self.holdings)},
            encoding={worker: self._encoding[worker] for worker in self.layout.roster},
        )

    def share_sent(self, up: Set[int], on_the_way: float) -> float:
        """Of the pieces that the workers who are up should hold. So many more elements count as sent."""
        wanted, missing, elements = 0, -on_the_way, self.code.elements
        for worker in up:
            pieces, held = self.wanted(worker), self.holdings.get(worker)
            wanted += sum(map(elements, pieces))
            missing += sum(map(elements, self.missing(worker, pieces) if held else pieces))
            if held and held.unfinished:
                missing -= spans.size(held.unfinished) * held.rows_sent
        return min(1.0, 1 - missing / wanted) if wanted else 0.0

    # Changes of size.

    def carry_on_from(self, roster: tuple[int, ...], history: tuple[int, ...]) -> None:
        """An earlier master's layout. This comes before any worker has said what it holds."""
        self.layout = self.layout.after(self.spec.layout(roster).with_history(history))

    def prepare_for(self, roster: tuple[int, ...] | None) -> None:
        """None gives the change up."""
        self.next_layout = self.spec.layout(roster).after(self.layout) if roster else None
        self._targets.clear()

    def switch_layout(self) -> None:
        if self.next_layout and self.next_layout.roster != self.layout.roster:
            self.layout = self.next_layout
            self.redundancy = self.spec.redundancy_on(len(self.layout.roster))
            self.ready = {n for n in self.layout.roster if self._holds(n, self._target(self.layout, n))}
        self.next_layout = None

    # Who can work.

    def present(self, up: Set[int]) -> int:
        """Workers that are up, in whichever layout has more."""
        layouts = filter(None, (self.layout, self.next_layout))
        return max(sum(worker in up for worker in layout.roster) for layout in layouts)

    def needs_no_borrowing(self, up: Set[int]) -> bool:
        return len(self.ready & up) >= len(self.layout.roster) - self.layout.redundancy.preemptions

    def usable(self, up: Set[int]) -> list[int]:
        """Workers that can be given a task, if need be with its piece."""
        return [worker for worker in self.layout.roster if worker in up and worker in self.holdings]

    def available(self, up: Set[int]) -> list[int]:
        """Workers for the next round. Those being filled are spared if groups can do without them."""
        ready = [worker for worker in self.layout.roster if worker in up and worker in self.ready]
        return ready if len(ready) >= self.layout.redundancy.group_size else self.usable(up)

    def _target(self, layout: Layout, worker: int) -> Spans:
        if (layout, worker) not in self._targets:
            self._targets[layout, worker] = layout.target(worker, self.code.ruler)
        return self._targets[layout, worker]

    def _holds(self, worker: int, pieces: Spans) -> bool:
        """An answer written before the worker read a Keep may still claim what it no longer has."""
        holding = self.holdings.get(worker)
        if not holding:
            return False
        return not (spans.subtract(pieces, holding.confirmed) or spans.subtract(pieces, holding.sent))


class Registry:
    """One that is released stays until its last round is over."""

    def __init__(self) -> None:
        self.matrices: dict[int, PlacedMatrix] = {}
        """By id, released ones included."""
        self._released: set[int] = set()
        self.named_before: set[int] = set()
        """The ids of all that have had names. Messages about one may still come, so none is used again."""

    def usable(self, matrix_id: int) -> PlacedMatrix | None:
        return None if matrix_id in self._released else self.matrices.get(matrix_id)

    def release(self, matrix_id: int) -> None:
        if matrix_id in self.matrices:
            self._released.add(matrix_id)

    def take_unused(self) -> list[PlacedMatrix]:
        """Remove those that are released and have no round in flight."""
        if not self._released:
            return []
        unused = [matrix_id for matrix_id in self._released if not self.matrices[matrix_id].users]
        self._released.difference_update(unused)
        return [self.matrices.pop(matrix_id) for matrix_id in unused]
