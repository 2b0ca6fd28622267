"""A placed matrix: who should hold which pieces, who does, and the groups for the next round."""

from collections import Counter, defaultdict
from collections.abc import Set
from dataclasses import dataclass

from lcsud.coding import spans
from lcsud.coding.codes.sparse import SparseCode
from lcsud.coding.layout.assignments import Assignment, transition_waste
from lcsud.coding.layout.layout import Layout
from lcsud.coding.schemes.plans import RoundPlan
from lcsud.coding.spans import Span, Spans
from lcsud.master.core.pieces.sweeps import Need
from lcsud.master.core.rounds.schedule import Schedule
from lcsud.master.core.rounds.speeds import Speeds
from lcsud.master.core.spec import MatrixSpec
from lcsud.protocol import messages as m


@dataclass(slots=True)
class Stock:
    """One worker's pieces, from its answer to Define onwards."""

    sent: Spans
    """What it will hold once it has read its messages."""
    confirmed: Spans
    elements: int = 0
    unfinished: Spans = ()
    """Runs of columns of which it has been sent only the first `rows_sent` rows."""
    rows_sent: int = 0


@dataclass(frozen=True, slots=True)
class Counts:
    storage: dict[int, int]
    encoding: dict[int, int]


class PlacedMatrix:
    def __init__(self, number: int, spec: MatrixSpec, roster: tuple[int, ...]) -> None:
        self.number, self.spec, self.code = number, spec, spec.plan.code
        self.layout = spec.layout(roster)
        self.next_layout: Layout | None = None
        """Is being filled, during a change of size. Rounds do not use it yet."""
        self.holdings: dict[int, Stock] = {}
        self.ready: set[int] = set()
        """Workers that have confirmed all that the layout gives them."""
        self.speeds = Speeds()
        self.unheard: dict[RoundPlan, Set[int]] = defaultdict(frozenset)
        """Workers that sent nothing in the last round with a plan."""
        self.late: set[int] = set()
        """Workers that a round was rescued from, and that have not answered in time since."""
        self.usual_seconds = 0.5
        """How long the last round took."""
        self._encoding: Counter[int] = Counter()
        self._assignment: Assignment | None = None
        self._drawn_for: object = None
        self._schedules: dict[RoundPlan, Schedule] = {}

    # What workers hold.

    def definition(self) -> m.Define | m.DefineSparse:
        code, (rows, columns) = self.code, self.code.shard_shape
        if not isinstance(code, SparseCode):
            return m.Define(self.number, code.arithmetic.spec, rows, columns, code.axis)
        return m.DefineSparse(
            matrix=self.number,
            arithmetic=code.arithmetic.spec,
            rows=rows,
            columns=columns,
            axis=code.axis,
            entries=code.elements((0, code.length)),
            longest_line=code.longest_line,
            longest_across=code.longest_across,
            scattered=code.is_scattered,
        )

    def wanted(self, worker: int) -> Spans:
        own = self._target(self.layout, worker)
        return spans.union(own + self._target(self.next_layout, worker)) if self.next_layout else own

    def missing(self, worker: int, pieces: Spans) -> Spans:
        return spans.subtract(pieces, self.holdings[worker].sent)

    def need(self, worker: int, pieces: Spans, round: int | None) -> Need | None:
        """What to send next, so that the worker will hold these pieces."""
        stock, (height, _) = self.holdings.get(worker), self.code.shard_shape
        missing = spans.subtract(pieces, stock.sent) if stock else pieces
        if not missing:
            return None
        if self.code.travels_by_lines:
            return Need(rows=missing, pieces=missing, round=round)
        if stock and spans.subtract(missing, stock.unfinished) != missing:
            return Need(rows=((stock.rows_sent, height),), pieces=stock.unfinished, round=round)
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
        holding = self.holdings.setdefault(worker, Stock(sent=held, confirmed=held))
        holding.confirmed, holding.elements = held, report.elements
        if worker in self.layout and self._holds(worker, self._target(self.layout, worker)):
            self.ready.add(worker)

    def can_send(self, worker: int, rows: Span, pieces: Spans) -> bool:
        """Not if the rows above were taken back while these were being coded."""
        stock, (top, _) = self.holdings[worker], rows
        return self.code.travels_by_lines or not top or (stock.unfinished, stock.rows_sent) == (pieces, top)

    def note_sent(self, worker: int, rows: Span, pieces: Spans, multiplications: int) -> None:
        stock, (_, bottom) = self.holdings[worker], rows
        self._encoding[worker] += multiplications
        if self.code.travels_by_lines:
            stock.sent = spans.union((*stock.sent, rows))
        elif bottom == self.code.width:
            stock.sent, stock.unfinished = spans.union(stock.sent + pieces), ()
        else:
            stock.unfinished, stock.rows_sent = pieces, bottom

    def take_back(self, worker: int, surplus: Spans) -> m.Keep:
        holding = self.holdings[worker]
        holding.sent, holding.unfinished = spans.subtract(holding.sent, surplus), ()
        return m.Keep(self.number, holding.sent)

    def forget(self, worker: int) -> None:
        self.holdings.pop(worker, None)
        self.ready.discard(worker)
        self.late.discard(worker)
        self.speeds.forget(worker)

    def counts(self) -> Counts:
        return Counts(
            storage={worker: self.holdings[worker].elements for worker in sorted(self.holdings)},
            encoding={worker: self._encoding[worker] for worker in self.layout.roster},
        )

    def share_sent(self, up: Set[int]) -> float:
        """Of the pieces that the workers who are up should hold."""
        wanted, missing, elements = 0, 0.0, self.code.elements
        for worker in up:
            pieces, stock = self.wanted(worker), self.holdings.get(worker)
            wanted += sum(map(elements, pieces))
            missing += sum(map(elements, self.missing(worker, pieces) if stock else pieces))
            if stock and stock.unfinished:
                missing -= spans.size(stock.unfinished) * stock.rows_sent
        return 1 - missing / wanted if wanted else 0.0

    # Changes of size.

    def prepare_for(self, roster: tuple[int, ...] | None) -> None:
        """None gives the change up."""
        self.next_layout = self.spec.layout(roster) if roster else None

    def switch_layout(self) -> None:
        if self.next_layout and self.next_layout.roster != self.layout.roster:
            self.layout = self.next_layout
            self.ready = {n for n in self.layout.roster if self._holds(n, self._target(self.layout, n))}
        self.next_layout = None

    # Rounds.

    def present(self, up: Set[int]) -> int:
        """Workers that are up, in whichever layout has more."""
        layouts = filter(None, (self.layout, self.next_layout))
        return max(sum(worker in up for worker in layout.roster) for layout in layouts)

    def needs_no_borrowing(self, up: Set[int]) -> bool:
        return len(self.ready & up) >= len(self.layout.roster) - self.layout.tolerance.preemptions

    def usable(self, up: Set[int]) -> list[int]:
        """Workers that can be given a task, if need be with its piece."""
        return [worker for worker in self.layout.roster if worker in up and worker in self.holdings]

    def available(self, up: Set[int]) -> list[int]:
        """Workers for the next round. Those being filled are spared if groups can do without them."""
        ready = [worker for worker in self.layout.roster if worker in up and worker in self.ready]
        return ready if len(ready) >= self.layout.tolerance.group_size else self.usable(up)

    def doubted(self, plan: RoundPlan) -> Set[int]:
        """Workers that a round with this plan should not count on."""
        return self.unheard[plan] | self.late

    def schedule(self, plan: RoundPlan, available: list[int], columns: int) -> tuple[Schedule, float]:
        """The next round's groups and tasks, and the transition waste of changing to them."""
        speeds = self._measured_speeds(available) if self.spec.balance else None
        previous, drawn_for, waste = self._assignment, (self.layout, available, speeds), 0.0
        if not self._assignment or drawn_for != self._drawn_for:
            self._assignment, self._drawn_for = self.layout.assign(available, speeds, previous), drawn_for
            self._schedules.clear()
            waste = float(transition_waste(previous, self._assignment)) if previous else 0.0
        schedule = self._schedules.get(plan)
        late = self.doubted(plan) if plan.transposed and self.spec.cancel_spare else frozenset()
        if not schedule or (schedule.columns, schedule.late) != (columns, late):
            schedule = self._schedules[plan] = Schedule(plan, self._assignment, columns, late)
        return schedule, waste

    def note_round(self, plan: RoundPlan, unheard: Set[int], seconds: float) -> None:
        self.unheard[plan], self.usual_seconds = unheard, seconds

    def note_late(self, workers: Set[int]) -> None:
        self.late |= workers

    def note_punctual(self, worker: int) -> None:
        self.late.discard(worker)

    def _measured_speeds(self, workers: list[int]) -> dict[int, float] | None:
        """Speeds that the user gave count only until the workers have been timed."""
        speeds = self.speeds.current(workers)
        if speeds is None and self.spec.arrangement.speeds and self.speeds.are_known(workers):
            return dict.fromkeys(workers, 1.0)
        return speeds

    def _target(self, layout: Layout, worker: int) -> Spans:
        return layout.target(worker, self.code.ruler)

    def _holds(self, worker: int, pieces: Spans) -> bool:
        """An answer written before the worker read a Keep may still claim what it no longer has."""
        holding = self.holdings.get(worker)
        if not holding:
            return False
        return not (spans.subtract(pieces, holding.confirmed) or spans.subtract(pieces, holding.sent))
