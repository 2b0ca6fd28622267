"""One set of pieces on the workers, and the rounds on it, from the caller's thread."""

import contextlib
import copy
import logging
import time
from collections.abc import Callable, Hashable, Iterator
from concurrent.futures import Future
from functools import cache, partial
from typing import Any, NamedTuple

import numpy as np

from lcsud.client.algebra import algebra_of
from lcsud.client.choosing import Given
from lcsud.client.connection import Connection
from lcsud.client.footprint import round_bytes
from lcsud.client.holds import Hold
from lcsud.client.slabs import Operand, column_slabs, extremes
from lcsud.client.trimming import Axes, Axis, rows_of
from lcsud.coding.errors import ClusterError, Error, InputError, InputTypeError, relocated
from lcsud.coding.numbers.arithmetic import Array
from lcsud.coding.numbers.encodings.base import Lifted
from lcsud.coding.numbers.entries import Entries
from lcsud.coding.products import FORWARD, GRAM, TRANSPOSED, ProductKind
from lcsud.coding.schemes import require_transposable, scheme_label
from lcsud.coding.spans import slabs
from lcsud.host import memory
from lcsud.host.claims import Claim
from lcsud.host.memory import require_room, reserve
from lcsud.inputs.arrays import take_entries, take_input
from lcsud.inputs.fields import field_name, same_field
from lcsud.inputs.labels import NO_LABELS, Labels, Matching
from lcsud.inputs.sparse import is_sparse, made_dense
from lcsud.master.core import events
from lcsud.master.core.pieces.health import Health
from lcsud.master.core.pieces.matrix import Counts
from lcsud.master.core.reports import RoundReport
from lcsud.master.core.settings import CheckedPlan, MatrixSpec
from lcsud.master.shell.inbox import Ticket

_LEAST_COLUMNS = 64  # that are worth a pass over the pieces, where memory allows
_NAMES = {FORWARD: "A", TRANSPOSED: "A.T", GRAM: "A.gram"}
_INACCURATE = (
    "A's entries differ so much in scale that small entries of A.T @ B may have no right digit "
    "(see last_round.error_bound); if those matter, place A.T as well"
)

log = logging.getLogger("lcsud")


MakeReport = Callable[[], RoundReport]
"""A report is made only if someone asks for it."""


class View(NamedTuple):
    """The matrix that a round multiplies by."""

    kind: ProductKind = FORWARD
    conjugated: bool = False

    @property
    def transposed(self) -> bool:
        return self.kind is TRANSPOSED


class _Taken(NamedTuple):
    """Any kind of B, as a bare matrix with just the rows that A meets."""

    array: Array
    field: Any
    ndim: int
    rows: Axis


class _Call(NamedTuple):
    """A B that has been checked and copied, and what it takes to give its product the same form."""

    product: CheckedPlan
    view: View
    B: Lifted
    ndim: int
    field: Any
    called_at: float
    reports: list[MakeReport] | None


class RoundFuture(Future[Any]):
    """Of a product."""

    def __init__(self, reports: list[MakeReport]) -> None:
        """The list gets what makes the report, just before the product comes."""
        super().__init__()
        self._reports = reports

    @property
    def report(self) -> RoundReport | None:
        """None until the product is there, and if the round fails."""
        return self._reports[-1]() if self._reports else None


class MatrixClient:
    def __init__(
        self, hold: Hold, connection: Connection, spec: MatrixSpec, given: Given, name: str | None
    ) -> None:
        self.id, self._name = hold.matrix_id, name
        code, (rows, columns) = spec.code, given.axes
        self.shape, self.dtype = (rows.length, columns.length), np.dtype(code.encoded.encoding.dtype)
        self.scheme, self.arrangement, self.field = spec.scheme, spec.arrangement, given.field
        self.sparse, self.points = bool(code.pattern), code.points
        self.labels, self.algebra = given.labels, algebra_of(given.field)
        self.numbers, self.arithmetic = code.encoded.encoding, code.arithmetic
        self._connection, self._shell = connection, connection.shell
        self._group_size = spec.redundancy.group_size
        self._sides = {FORWARD: given.axes, TRANSPOSED: Axes(columns, rows), GRAM: Axes(columns, columns)}
        """The axes of what B is multiplied by."""
        self._spec: MatrixSpec | None = spec
        self._round_bytes: dict[tuple[ProductKind, int, int, int], int] = {}
        self.last_reports: dict[Hashable, MakeReport] = {}
        """By the kind of product. None stands for any round."""
        self._warn_once, self._gauge = cache(log.warning), memory.Gauge()
        self._hold: Hold | None = hold
        self._is_borrower = False

    @property
    def is_released(self) -> bool:
        return not self._hold or self._hold.is_released

    @property
    def name(self) -> str | None:
        """Unless a later matrix has taken it."""
        return self._name if self._name and self._connection.named.get(self._name) is self._hold else None

    @property
    def has_gram_round(self) -> bool:
        """Whether a Gram product takes just one round."""
        spec = self._require_placed()
        encoded = spec.code.encoded
        return GRAM in spec.products and encoded.encoding.can_lift_gram(encoded.survey.scales)

    def flipped(self, view: View, conjugate: bool) -> View:
        """The transpose of a view, or its conjugate transpose."""
        if not view.transposed:
            require_transposable(self.scheme)
        return View(
            FORWARD if view.transposed else TRANSPOSED,
            view.conjugated != (conjugate and self.dtype.kind == "c"),
        )

    def multiply(self, view: View, B: Any, reports: list[MakeReport] | None = None) -> Any:
        """Any `reports` get one more for each round."""
        if type(B) is np.ndarray or not is_sparse(B) or B.ndim != 2:
            return self._round(view, B, None, reports)
        self._require_shape(view, B.shape)
        entries, height = take_entries("B", B, self.field), self._sides[view.kind].rows.length
        what = f"the product, which is dense and {height}×{(width := B.shape[1])},"
        require_room(height * width * max(self.dtype.itemsize, B.dtype.itemsize), what, _how_to_fit(width))
        whole = None
        for columns, part in self.multiply_in_slabs(view, entries, None, reports):
            if part.shape[1] == width:
                return part
            whole = np.empty((height, width), part.dtype).view(type(part)) if whole is None else whole
            whole[:, columns] = part
        return whole

    def multiply_in_slabs(
        self, view: View, B: Operand, order: list[int] | None, reports: list[MakeReport] | None = None
    ) -> Iterator[tuple[slice, Any]]:
        """A round for each run of B's columns that fits in memory. Any `order` is that of its rows.

        If B is entries, they must be tidy.
        """
        if B.ndim == 1:
            yield slice(0, 1), self._round(view, B, order, reports)
            return
        runs = list(slabs(B.shape[1], 1, self._columns_at_once(view, B))) or [slice(0, 0)]
        for columns, slab in zip(runs, column_slabs(B, runs), strict=True):
            with relocated(lambda row, column: (row, columns.start + column)):  # noqa: B023
                part = self._round(view, slab, order, reports)
            yield columns, part

    def submit(self, view: View, B: Any, reports: list[MakeReport] | None = None) -> RoundFuture:
        reports = [] if reports is None else reports
        future, claim = RoundFuture(reports), Claim()
        shell, submissions = self._shell, self._connection.submissions

        def complete(ticket: Ticket) -> None:
            if future.set_running_or_notify_cancel():
                try:
                    product = self._product(call, ticket)
                except Exception as error:
                    future.set_exception(error)
                else:
                    future.set_result(product)

        ticket = Ticket(lambda ticket: submissions.finish(claim, partial(complete, ticket)))
        future.add_done_callback(
            lambda done: shell.post(events.Abandon(ticket)) if done.cancelled() else None
        )
        try:
            submissions.admit(claim)
            call = self._prepare(view, B, None, claim, reports)
            shell.post(events.Submit(ticket, self.id, call.product, call.B))
            return future
        except BaseException:
            self._abandon(claim, ticket)
            raise

    def storage(self) -> dict[int, int]:
        return self._counts().storage if self._spec and not self._shell.closed else {}

    def health(self) -> Health | None:
        """None if no worker has it any more, as it has been released or its cluster is closed."""
        with contextlib.suppress(ClusterError):
            health: Health | None = self._shell.ask(events.GetHealth, self.id) if self._spec else None
            return health
        return None

    def encoding(self) -> dict[int, int]:
        self._require_placed()
        return self._counts().encoding

    def last_report(self, kind: Hashable = None) -> RoundReport | None:
        return self.last_reports[kind]() if kind in self.last_reports else None

    def shared(self) -> "MatrixClient":
        """Another client for the same pieces, which stay at least until it is released."""
        other = copy.copy(self)
        other._is_borrower = True  # noqa: SLF001
        if self._hold:
            self._hold.lend(other)
        return other

    def release(self) -> None:
        self._spec = None
        if self._hold and self._is_borrower:
            self._hold.take_back(self)
        elif self._hold:
            self._hold.release()
        self._hold = None

    def _round(self, view: View, B: Any, order: list[int] | None, reports: list[MakeReport] | None) -> Any:
        claim, ticket = Claim(), Ticket()
        try:
            call = self._prepare(view, B, order, claim, reports)
            self._shell.post(events.Submit(ticket, self.id, call.product, call.B))
            product = self._product(call, ticket)
            claim.leave()
            return product
        except BaseException:
            self._abandon(claim, ticket)
            raise

    def _abandon(self, claim: Claim, ticket: Ticket) -> None:
        """However far the round had got."""
        claim.leave()
        self._shell.post(events.Abandon(ticket))

    def _prepare(
        self, view: View, B: Any, order: list[int] | None, claim: Claim, reports: list[MakeReport] | None
    ) -> _Call:
        """Check B, wait for the memory, and copy B into the arithmetic."""
        called_at = time.perf_counter()
        product = self._require_placed().products[view.kind]
        array, field, ndim, used = self._taken(view, B, order)
        if (size := self._bytes_for(view, array)) > memory.ALWAYS_FITS:
            reserve(claim, size, give_up=lambda: self._shell.closed)
            if not self._gauge.has_plenty_for(size):
                require_room(size, f"a round of scheme {self.scheme} on this B", _how_to_fit(array.shape[1]))
        if view.conjugated and array.dtype.kind == "c":
            array = array.conj()
        try:
            lifted = product.plan.factor.lift(array, product.plan.mixes_columns)
        except Error as error:
            raise used.naming_row(error, ndim) from None
        return _Call(product, view, lifted, ndim, field, called_at, reports)

    def _taken(self, view: View, B: Any, order: list[int] | None) -> _Taken:
        is_listed, (_, inner) = isinstance(B, Entries) or is_sparse(B), self._sides[view.kind]
        array, field, labels = (B, None, NO_LABELS) if is_listed else take_input("B", B, self.field)
        require_field(self.field, field)
        self._require_shape(view, shape := array.shape)
        if labels is not NO_LABELS:
            order = order_of_b(self.labels, labels, view.transposed, self._warn_once)
        used = inner if order is None else inner.reordered(order)
        if is_listed:
            entries = B if isinstance(B, Entries) else take_entries("B", B, self.field)
            array = made_dense("B", entries if used.kept is None else rows_of(entries, used.kept))
        else:
            array = array if used.kept is None else array[used.kept]
            array = array[:, None] if len(shape) == 1 else array
        return _Taken(array, field, len(shape), used)

    def _product(self, call: _Call, ticket: Ticket) -> Any:
        """Waits for the round."""
        outcome = ticket.result()
        view, (outer, _), tally = call.view, self._sides[call.view.kind], outcome.tally
        try:
            product = outer.spread(call.B.lower(outcome.array))
        except Error as error:
            raise outer.naming_row(error, call.ndim) from None
        if view.conjugated:
            np.conjugate(product, out=product)
        product = in_users_field(product, self.field, call.field)
        report = partial(tally.report, call.called_at, ticket.finished_at, now := time.perf_counter())
        for watcher in self._connection.watchers:
            watcher(self.name or scheme_label(self.scheme), now - call.called_at, report)
        self.last_reports[None] = self.last_reports[view.kind] = report
        if tally.error_bound >= 1 and view.transposed:
            self._warn_once(_INACCURATE)
        if tally.short_of_slack:
            self._connection.warn_of_slack(len(tally.available), self._group_size)
        if call.reports is not None:
            call.reports.append(report)
        return product[:, 0] if call.ndim == 1 else product

    def _require_shape(self, view: View, shape: tuple[int, ...]) -> None:
        outer, inner = self._sides[view.kind]
        require_shape(_NAMES[view.kind], (outer.length, inner.length), shape)

    def _bytes_for(self, view: View, B: Array) -> int:
        """That a round would take. Remembered, since working it out would take a fiftieth of a small one."""
        spec, (outer, _) = self._require_placed(), self._sides[view.kind]
        plan = spec.products[view.kind].plan
        sizes = plan.factor.operand_columns(B), len(self._shell.roster), self._connection.local_workers
        if (key := (view.kind, *sizes)) not in self._round_bytes:
            self._round_bytes[key] = round_bytes(spec, plan, *sizes)
        spread = 0 if outer.kept is None else outer.length * int(B.shape[1]) * self.dtype.itemsize
        return self._round_bytes[key] + spread

    def _columns_at_once(self, view: View, B: Operand) -> int:
        sample = extremes(B)[:, None].repeat(_LEAST_COLUMNS, axis=1)
        _, inner = self._require_placed().products[view.kind].plan.factor.shape
        each = self._bytes_for(view, sample) / _LEAST_COLUMNS + inner * sample.itemsize + 1
        usual = max(self._connection.settings.tuning.round_bytes / each, _LEAST_COLUMNS)
        return max(1, int(min(usual, memory.free_bytes() / 2 / each)))

    def _counts(self) -> Counts:
        counts: Counts = self._shell.ask(events.GetCounts, self.id)
        return counts

    def _require_placed(self) -> MatrixSpec:
        if not self._spec:
            raise ClusterError("this matrix was released", "place it again")
        return self._spec


def order_of_b(of_a: Labels, of_b: Labels, transposed: bool, note: Callable[[str], None]) -> list[int] | None:
    matching = Matching.of_product("A", "B", transposed, "pass B.to_numpy() to go by position", note)
    return matching.order_for(of_a, of_b)


def in_users_field(product: Array, of_a: Any, of_b: Any) -> Any:
    """A galois array, if A's field or B's is one of its classes."""
    if isinstance(of_a, type):
        return product.view(of_a)
    return of_b(product) if of_b else product


def require_field(of_a: Any, of_b: Any) -> None:
    if of_b and not same_field(of_a, of_b):
        raise InputTypeError(
            f"B is over {of_b.name}, but A was placed with {field_name(of_a)}",
            "use one field, with one irreducible polynomial, for both",
        )


def require_shape(name: str, own: tuple[int, ...], of_b: tuple[int, ...]) -> None:
    if len(of_b) not in (1, 2) or of_b[0] != own[1]:
        raise InputError(
            f"B has shape {of_b}, but {name} has shape {own}",
            f"B must be a matrix with {own[1]} rows, or a vector of that length",
        )


def _how_to_fit(columns: int) -> str:
    if columns > 1:
        return "pass fewer columns at a time"
    return "B and the product are dense, so make A's axes shorter, or give the master more memory"
