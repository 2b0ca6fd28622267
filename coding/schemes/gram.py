"""AᴴA·B in one round, from plain pieces.

The product is a sum over A's rows. So a worker that holds a plain piece P makes that piece's term, Pᴴ·(P·B),
by itself, and it adds up the terms of all its plain pieces. What it uploads is the size of B, however tall
A is.

Parity cannot make a term in one go. If the holder of P is late or lost, L other holders of those lines cover
for it in two stages. First they multiply by B, and the master decodes P·B from that. Then they multiply
their transposes by P·B, and the master decodes the term. Only P's own rows pass through the master.
"""

from collections import defaultdict
from collections.abc import Collection, Hashable, Iterable, Mapping, Set
from functools import cached_property
from math import sqrt

import numpy as np

from lcsud.coding import spans
from lcsud.coding.codes.base import StoredCode
from lcsud.coding.numbers.arithmetic import Array
from lcsud.coding.products import FORWARD, GRAM, TRANSPOSED
from lcsud.coding.schemes.plans import AssignedGroup, Buffers, GroupPlan, PlannedGroup, RoundPlan, TaskShape
from lcsud.coding.spans import Span, Spans


class _ForLines(GroupPlan):
    """For the term of some lines at one plain place. Its operand is B, unless it says otherwise."""

    operand_is_view = True

    def __init__(self, code: StoredCode, place: int, span: Span) -> None:
        self.code, self.place, self.span = code, place, span

    def whole_span(self, columns: int) -> Span:
        return self.span

    def operand_key(self, span: Span, worker: int, members: tuple[int, ...]) -> Hashable:
        return None

    def _weight(self, responders: tuple[int, ...]) -> float:
        return float(np.abs(self.code.lagrange.weights_for(self.place, responders)).sum())


class AnyCopy(_ForLines):
    """With L=1, every holder of the lines has them plain."""

    kind = GRAM

    def task_shape(self, span: Span, columns: int) -> TaskShape:
        return TaskShape(self.code.width, self.code.width, columns)

    def amplification(self, responders: tuple[int, ...]) -> float:
        return 1.0

    def decode(self, out: Array, span: Span, results: Mapping[int, Array]) -> None:
        [term] = results.values()
        self.code.arithmetic.add_to(out, term)


class WorkersTerm(AnyCopy):
    """All that one worker adds to the product. Nobody else holds just these pieces."""

    results_needed = 1

    def __init__(self, code: StoredCode, lines: list[tuple[int, Span]]) -> None:
        """Each of the `lines` is a place and a span."""
        super().__init__(code, *lines[0])
        self._lines = lines
        self._pieces = spans.union(code.piece_at(*one) for one in lines)

    @cached_property
    def parts(self) -> tuple[GroupPlan, ...]:
        cover = AnyCopy if self.code.blocks == 1 else FirstStage
        return tuple(cover(self.code, *one) for one in self._lines)

    def pieces(self, span: Span, place: int, step: int) -> Spans:
        return self._pieces

    def stored(self, span: Span, place: int) -> Spans:
        return self._pieces


class FirstStage(_ForLines):
    """It gives P·B, which adds nothing to the product yet."""

    kind = FORWARD
    has_sequel = True

    def task_shape(self, span: Span, columns: int) -> TaskShape:
        return TaskShape(*self.code.piece_shape(span), columns)

    def amplification(self, responders: tuple[int, ...]) -> float:
        return 1.0

    def decode(self, out: Array, span: Span, results: Mapping[int, Array]) -> None:
        """Its sequel takes the results."""

    def sequel(self, span: Span, results: Mapping[int, Array]) -> GroupPlan:
        return SecondStage(self.code, self.place, span, results)


class SecondStage(_ForLines):
    kind = TRANSPOSED
    operand_is_view = False
    is_sequel = True

    def __init__(self, code: StoredCode, place: int, span: Span, first_results: Mapping[int, Array]) -> None:
        super().__init__(code, place, span)
        self._first_results = first_results

    def task_shape(self, span: Span, columns: int) -> TaskShape:
        inner, rows = self.code.piece_shape(span)
        return TaskShape(rows, inner, columns)

    def operand_key(self, span: Span, worker: int, members: tuple[int, ...]) -> Hashable:
        return self, span

    def operand(self, B: Array, span: Span, worker: int, members: tuple[int, ...]) -> Array:
        code, (start, stop), (top, _) = self.code, span, self.span
        results = {point: result[start - top : stop - top] for point, result in self._first_results.items()}
        if not all(map(code.arithmetic.contains, results.values())):  # decoding will find their sender
            return np.zeros((stop - start, B.shape[1]), B.dtype)
        assert code.turn
        return code.turn.applied(
            code.lagrange.value_at(self.place, results), code.row_factors(self.place, span)
        )

    def amplification(self, responders: tuple[int, ...]) -> float:
        """No row of parity is longer than √L."""
        return sqrt(self.code.blocks) * (self._weight(tuple(self._first_results)) + self._weight(responders))

    def decode(self, out: Array, span: Span, results: Mapping[int, Array]) -> None:
        self.code.arithmetic.add_to(out, self.code.lagrange.value_at(self.place, results))


class SumOfGrams(RoundPlan):
    kind = GRAM
    sums_groups = True
    has_spare_tasks = False

    def __init__(self, code: StoredCode) -> None:
        self.code, self.factor = code, code.encoded.gram_factor()

    def roundings(self) -> int:
        in_task = self.code.arithmetic.roundings_in_task
        return in_task(self.code.terms(False)) + in_task(self.code.terms(True)) + 32 * self.workers_needed

    def groups(self, assigned: Iterable[AssignedGroup], in_order: bool, late: Set[int]) -> list[PlannedGroup]:
        """A late worker is still sent its usual term, as its chance to show that it has recovered."""
        assigned = sorted(assigned)
        covers, terms = self._covers(assigned, late), self._terms(assigned, late)
        if idle := late - {worker for group in covers + terms for worker in group.workers}:
            usual = self._terms(assigned, late=frozenset())
            terms += [term._replace(is_needed=False) for term in usual if not idle.isdisjoint(term.workers)]
        return covers + terms

    def buffers(self, columns: int, workers: int, groups: int, group_size: int) -> Buffers:
        """With room to cover for one worker more than a group has to spare."""
        code, each = self.code, self.code.width * columns
        covered = 0 if code.blocks == 1 else min(workers, group_size - code.blocks + 1) / workers
        rows, stages = (
            int(covered * code.blocks * code.extent),
            int(covered * code.blocks * groups) * code.blocks,
        )
        return Buffers(
            operands_made=rows * columns,
            operands_sent=workers * each + code.blocks * rows * columns,
            results=(workers + stages) * each + code.blocks * rows * columns,
        )

    def _terms(self, assigned: list[AssignedGroup], late: Set[int]) -> list[PlannedGroup]:
        held: dict[int, dict[int, list[Span]]] = defaultdict(lambda: defaultdict(list))
        for group in assigned:
            span, workers, places = group.team(self.code.blocks, late)
            for worker, place in zip(workers, places, strict=True):
                if self.code.lagrange.plain_block(place) is not None:
                    held[worker][place].append(span)
        terms = {
            worker: WorkersTerm(self.code, [(at, span) for at in own for span in spans.union(own[at])])
            for worker, own in held.items()
        }
        return [PlannedGroup(term, term.span, (worker,), (term.place,)) for worker, term in terms.items()]

    def _covers(self, assigned: list[AssignedGroup], late: Set[int]) -> list[PlannedGroup]:
        """For the blocks that nobody in a team holds plain."""
        teams = (group.team(self.code.blocks, late) for group in assigned)
        return [
            PlannedGroup(FirstStage(self.code, place, team.span), *team)
            for team in teams
            for place in self._absent(team.places)
        ]

    def _absent(self, places: Collection[int]) -> list[int]:
        """In a systematic code, the plain places are the first."""
        present = set(map(self.code.lagrange.plain_block, places))
        return [block + 1 for block in range(self.code.blocks) if block not in present]
