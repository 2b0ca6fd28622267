"""One set of pieces on the workers, and the rounds on it, from the caller's thread."""

import logging
import time
import weakref
from collections.abc import Callable
from concurrent.futures import Future
from dataclasses import dataclass
from functools import cache, partial
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from lcsud.client.preparing import require_transposable, round_bytes
from lcsud.client.trimming import Axes, Axis, rows_of
from lcsud.coding.codes.sparse import SparseCode
from lcsud.coding.errors import ClusterError, InputError, InputTypeError, relocated
from lcsud.coding.numbers.arithmetic import Array
from lcsud.coding.numbers.encodings import Lifted
from lcsud.coding.numbers.entries import Entries
from lcsud.coding.spans import slabs
from lcsud.host import memory
from lcsud.host.memory import require_room, reserve
from lcsud.inputs.arrays import take_entries, take_input
from lcsud.inputs.fields import field_name, galois_field, same_field
from lcsud.inputs.labels import NO_LABELS, Labels, Matching
from lcsud.inputs.sparse import is_sparse, made_dense
from lcsud.master.core import events
from lcsud.master.core.pieces.matrix import Counts
from lcsud.master.core.reports import RoundReport
from lcsud.master.core.spec import Direction, MatrixSpec
from lcsud.master.shell.tickets import Ticket

if TYPE_CHECKING:
    from lcsud.cluster import Cluster

ROUND_BYTES = 512 << 20
"""A wider B is multiplied in slabs of columns, if it is sparse or in a file. Larger rounds are no faster."""

_LEAST_COLUMNS = 64  # that are worth a pass over the pieces, where memory allows
_INACCURATE = (
    "A's entries differ so much in scale that small entries of A.T @ B may have no right digit "
    "(see last_round.error_bound); if those matter, place A.T as well"
)

log = logging.getLogger("lcsud")


class View(NamedTuple):
    transposed: bool = False
    conjugated: bool = False


class _Operand(NamedTuple):
    """A B that has been checked, as a matrix of just the rows that meet A's pieces, in their order."""

    matrix: Array | Entries
    is_vector: bool
    field: Any
    called_at: float


@dataclass(slots=True)
class _Call:
    """A B that has been checked and copied, and what it takes to give its product the same form."""

    direction: Direction
    view: View
    B: Lifted
    is_vector: bool
    field: Any
    called_at: float
    free_memory: Callable[[], object]


class RoundFuture(Future[Any]):
    """Of a product."""

    _make_report: Callable[[], RoundReport] | None = None

    @property
    def report(self) -> RoundReport | None:
        """None until the product is there, and if the round fails."""
        return self._make_report() if self._make_report else None


class Placed:
    def __init__(
        self, cluster: "Cluster", number: int, spec: MatrixSpec, field: Any, labels: Labels, axes: Axes
    ) -> None:
        matrix = spec.plan.code.matrix
        self.shape, self.dtype, self.field = (axes.rows.length, axes.columns.length), matrix.dtype, field
        self.sparse, self._axes = isinstance(spec.plan.code, SparseCode), axes
        self.scheme, self.arrangement = spec.scheme, spec.arrangement
        self.points = spec.plan.code.points
        self._cluster = cluster  # kept alive for as long as one of its matrices is
        self._shell = cluster._shell
        self._number, self._labels, self._group_size = number, labels, spec.tolerance.group_size
        self.element_bytes = spec.plan.code.arithmetic.dtype.itemsize
        self._spec: MatrixSpec | None = spec
        self._round_bytes: dict[tuple[bool, int, int, int], int] = {}
        self._last_report: Callable[[], RoundReport] | None = None
        self._last_transposed_report: Callable[[], RoundReport] | None = None
        self._warn_once = cache(log.warning)
        self._free = weakref.finalize(self, self._shell.post, events.Release(number))

    @property
    def is_released(self) -> bool:
        return self._spec is None

    def require_direction(self, view: View) -> None:
        if view.transposed:
            require_transposable(self.scheme)

    def multiply(self, view: View, B: Any) -> Any:
        operand = self._checked(view, B)
        if isinstance(operand.matrix, Entries):
            return self._multiply_in_slabs(view, operand, operand.matrix)
        return self._round(view, operand)

    def _multiply_in_slabs(self, view: View, operand: _Operand, B: Entries) -> Any:
        width, height = B.shape[1], self._outer(view).length
        require_room(
            height * width * max(self.dtype.itemsize, B.dtype.itemsize),
            f"the product, which is dense and {height}×{width},",
            _how_to_fit(width),
        )
        extremes = np.array([B.values.min(initial=0), B.values.max(initial=0)], B.dtype)
        at_once = self.columns_at_once(view, extremes)
        if width <= at_once:
            return self._round(view, operand)
        runs, whole = list(slabs(width, 1, at_once)), None
        for run, slab in zip(runs, B.column_slabs(runs), strict=True):
            with relocated(lambda row, column: (row, run.start + column)):  # noqa: B023
                part = self._round(view, operand._replace(matrix=slab))
            whole = np.empty((height, width), part.dtype) if whole is None else whole
            whole[:, run] = part
        assert whole is not None
        return whole.view(type(part))

    def _round(self, view: View, operand: _Operand) -> Any:
        ticket = Ticket()
        call = self._prepare(view, operand)
        try:
            self._start(call, ticket)
            product, _ = self._product(call, ticket)
            return product
        except BaseException:
            self._shell.post(events.Abandon(ticket))
            raise
        finally:
            call.free_memory()

    def submit(self, view: View, B: Any) -> RoundFuture:
        future = RoundFuture()
        shell, submissions = self._shell, self._cluster._submissions
        admission = submissions.admit()
        try:
            call = self._prepare(view, self._checked(view, B))
        except BaseException:
            submissions.withdraw(admission)
            raise

        def complete(ticket: Ticket) -> None:
            if future.set_running_or_notify_cancel():
                try:
                    product, future._make_report = self._product(call, ticket)
                except Exception as error:
                    future.set_exception(error)
                else:
                    future.set_result(product)

        def finished(ticket: Ticket) -> None:
            call.free_memory()
            submissions.finish(admission, lambda: complete(ticket))

        ticket = Ticket(finished)
        future.add_done_callback(
            lambda done: shell.post(events.Abandon(ticket)) if done.cancelled() else None
        )
        self._start(call, ticket)
        return future

    def storage(self) -> dict[int, int]:
        return self._counts().storage if self._spec and not self._shell.closed else {}

    def encoding(self) -> dict[int, int]:
        self._require_placed()
        return self._counts().encoding

    def last_report(self, transposed_only: bool) -> RoundReport | None:
        report = self._last_transposed_report if transposed_only else self._last_report
        return report() if report else None

    def release(self) -> None:
        self._spec = None
        self._free()

    def bytes_for(self, view: View, B: Array) -> int:
        """That a round would take. Remembered, since working it out would take a fiftieth of a small one."""
        spec, plan = self._require_placed(), self._direction(view).plan
        sizes = plan.matrix.operand_columns(B), self._cluster.workers, self._cluster._local
        key = view.transposed, *sizes
        if key not in self._round_bytes:
            self._round_bytes[key] = round_bytes(spec, plan, *sizes)
        outer = self._outer(view)
        return self._round_bytes[key] + (
            0 if outer.kept is None else outer.length * B.shape[1] * self.dtype.itemsize
        )

    def columns_at_once(self, view: View, extremes: Array) -> int:
        """For a B that has to be copied slab by slab. Its least and greatest entries are among `extremes`."""
        sample = extremes[:, None].repeat(_LEAST_COLUMNS, axis=1)  # large integers are cut into more digits
        _, inner = self._direction(view).plan.matrix.shape
        each = self.bytes_for(view, sample) / _LEAST_COLUMNS + inner * extremes.itemsize + 1
        return max(1, int(min(max(ROUND_BYTES / each, _LEAST_COLUMNS), memory.free_bytes() / 2 / each)))

    def _inner(self, view: View) -> Axis:
        """The axis of A that meets B's rows."""
        return self._axes.rows if view.transposed else self._axes.columns

    def _outer(self, view: View) -> Axis:
        return self._axes.columns if view.transposed else self._axes.rows

    def _counts(self) -> Counts:
        counts: Counts = self._shell.ask(events.GetCounts, self._number)
        return counts

    def _require_placed(self) -> MatrixSpec:
        if not self._spec:
            raise ClusterError("this matrix was released; place it again")
        return self._spec

    def _direction(self, view: View) -> Direction:
        spec = self._require_placed()
        direction = spec.transposed if view.transposed else spec.forward
        assert direction
        return direction

    def _prepare(self, view: View, operand: _Operand) -> _Call:
        direction, (array, is_vector, field, called_at) = self._direction(view), operand
        array, plan = made_dense("B", array) if isinstance(array, Entries) else array, direction.plan
        size = self.bytes_for(view, array)
        free_memory = reserve(size, give_up=lambda: self._shell.closed)
        try:
            require_room(size, f"a round of scheme {self.scheme} on this B", _how_to_fit(array.shape[1]))
            if view.conjugated and array.dtype.kind == "c":
                array = array.conj()
            with self._inner(view).naming_rows():
                lifted = plan.matrix.lift(array, plan.mixes_columns)
        except BaseException:
            free_memory()
            raise
        return _Call(direction, view, lifted, is_vector, field, called_at, free_memory)

    def _checked(self, view: View, B: Any) -> _Operand:
        called_at = time.perf_counter()
        self._require_placed()
        is_listed = type(B) is not np.ndarray and (isinstance(B, Entries) or is_sparse(B))
        array, field, labels = (B, None, NO_LABELS) if is_listed else take_input("B", B, self.field)
        if field and not same_field(self.field, field):
            raise InputTypeError(
                f"B is over {field.name}, but A was placed with {field_name(self.field)}; "
                "use one field, with one irreducible polynomial, for both"
            )
        inner = self._inner(view)
        length, is_vector = inner.length, array.ndim == 1
        if array.ndim not in (1, 2) or array.shape[0] != length:
            name, shape = ("A.T", self.shape[::-1]) if view.transposed else ("A", self.shape)
            raise InputError(
                f"B has shape {array.shape}, but {name} has shape {shape}; "
                f"B must be a matrix with {length} rows, or a vector of that length"
            )
        if is_listed:
            entries = take_entries("B", B, self.field)
            entries = entries if inner.kept is None else rows_of(entries, inner.kept)
            return _Operand(entries, is_vector, None, called_at)
        if labels is not NO_LABELS:
            own, axis = (self._labels.transposed(), "rows") if view.transposed else (self._labels, "columns")
            matching = Matching(
                f"A's {axis}", "B's rows", "pass B.to_numpy() to go by position", self._warn_once
            )
            if (order := matching.order_for(own, labels)) is not None:
                array = array[order]
        array = array if inner.kept is None else array[inner.kept]
        return _Operand(array[:, None] if is_vector else array, is_vector, field, called_at)

    def _start(self, call: _Call, ticket: Ticket) -> None:
        direction = call.direction
        self._shell.post(events.Submit(ticket, self._number, direction.plan, direction.checker, call.B))

    def _product(self, call: _Call, ticket: Ticket) -> tuple[Any, Callable[[], RoundReport]]:
        """Waits for the round. Its report is made only if someone asks."""
        outcome = ticket.result()
        outer, tally = self._outer(call.view), outcome.tally
        with outer.naming_rows():
            product = call.B.lower(outcome.array)
        if call.view.conjugated:
            np.conjugate(product, out=product)
        if call.field and not galois_field(product):
            product = call.field(product)
        product = outer.spread(product)
        report = partial(tally.report, call.called_at, ticket.finished_at, time.perf_counter())
        self._last_report = report
        if call.view.transposed:
            self._last_transposed_report = report
            if tally.error_bound >= 1:
                self._warn_once(_INACCURATE)
        if tally.short_of_slack:
            self._cluster._warn_of_slack(len(tally.available), self._group_size)
        return product[:, 0] if call.is_vector else product, report


def _how_to_fit(columns: int) -> str:
    if columns > 1:
        return "pass fewer columns at a time"
    return "B and the product are dense, so make A's axes shorter, or give the master more memory"
