"""A matrix that has been placed."""

import time
import weakref
from collections.abc import Callable
from concurrent.futures import Future
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any

from lcsud.coding.domains import Lifted
from lcsud.coding.errors import ClusterError, InputError, InputTypeError
from lcsud.inputs import aligned, as_array, field_name, galois_field, same_field
from lcsud.master.core import events
from lcsud.master.core.matrix import Counts
from lcsud.master.core.reports import RoundReport
from lcsud.master.core.spec import MatrixSpec
from lcsud.master.shell.tickets import Ticket
from lcsud.memory import require_room, reserve
from lcsud.specs import round_bytes

if TYPE_CHECKING:
    from lcsud.cluster import Cluster


@dataclass(slots=True)
class _Call:
    """A B that has been checked and copied, and what it takes to give its product the same form."""

    spec: MatrixSpec
    B: Lifted
    is_vector: bool
    field: Any
    called_at: float
    free_memory: Callable[[], object]


class StoredMatrix:
    """Made by `Cluster.place`. `stored @ B` means what `A @ B` means."""

    __array_ufunc__ = None  # so that `B @ stored` is an error, not an attempt to make an array of this

    def __init__(
        self,
        cluster: "Cluster",
        number: int,
        spec: MatrixSpec,
        shape: tuple[int, int],
        field: Any,
        labels: Any,
    ) -> None:
        self.shape = shape
        self.dtype = spec.plan.matrix.dtype
        self.scheme = spec.scheme
        self.placement = spec.placement
        self._cluster = cluster  # kept alive for as long as one of its matrices is
        self._shell = cluster._shell
        self._number, self._field, self._labels = number, field, labels
        self._spec: MatrixSpec | None = spec
        self._round_bytes: dict[tuple[int, int, int], int] = {}
        self._last_report: Callable[[], RoundReport] | None = None
        self._free = weakref.finalize(self, self._shell.post, events.Release(number))

    def __repr__(self) -> str:
        numbers = field_name(self._field) if self._field else self.dtype
        state = "" if self._spec else ", released"
        return f"<lcsud.StoredMatrix {self.shape[0]}×{self.shape[1]} {numbers}, scheme {self.scheme}{state}>"

    def __matmul__(self, B: Any) -> Any:
        ticket = Ticket()
        call = self._prepare(B)
        try:
            self._start(call, ticket)
            return self._product(call, ticket)
        except BaseException:
            self._shell.post(events.Abandon(ticket))
            raise
        finally:
            call.free_memory()

    def __rmatmul__(self, B: Any) -> Any:
        raise InputTypeError(
            "a stored matrix multiplies from the left only; place A.T and use (stored @ B.T).T"
        )

    def matvec(self, x: Any) -> Any:
        return self @ x

    def matmat(self, B: Any) -> Any:
        return self @ B

    def submit(self, B: Any) -> Future[Any]:
        """Start a round and return a Future of its product. B is copied, and may be changed at once."""
        future: Future[Any] = Future()
        shell, submissions = self._shell, self._cluster._submissions
        admission = submissions.admit()
        try:
            call = self._prepare(B)
        except BaseException:
            submissions.withdraw(admission)
            raise

        def complete(ticket: Ticket) -> None:
            if future.set_running_or_notify_cancel():
                try:
                    product = self._product(call, ticket)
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

    @property
    def storage(self) -> dict[int, int]:
        """Elements held by each worker, as it last reported."""
        return self._counts().storage if self._spec and not self._shell.closed else {}

    @property
    def encoding(self) -> dict[int, int]:
        """Multiplications that the master has spent on coding each worker's pieces."""
        self._require_placed()
        return self._counts().encoding

    @property
    def last_round(self) -> RoundReport | None:
        """The report of the round that finished last, or None before the first."""
        return self._last_report() if self._last_report else None

    def release(self) -> None:
        """Free the pieces, once any rounds in flight are done. Dropping the last reference does the same."""
        self._spec = None
        self._free()

    def _counts(self) -> Counts:
        counts: Counts = self._shell.ask(events.GetCounts, self._number)
        return counts

    def _require_placed(self) -> MatrixSpec:
        if not self._spec:
            raise ClusterError("this matrix was released; place it again")
        return self._spec

    def _prepare(self, B: Any) -> _Call:
        called_at, spec = time.perf_counter(), self._require_placed()
        field, array = galois_field(B), as_array("B", B if self._labels is None else aligned(B, self._labels))
        if field and not same_field(self._field, field):
            raise InputTypeError(
                f"B is over {field.name}, but A was placed with {field_name(self._field)}; "
                "use one field, with one irreducible polynomial, for both"
            )
        if array.ndim not in (1, 2) or len(array) != self.shape[1]:
            raise InputError(
                f"B has shape {array.shape}, but A has shape {self.shape}; "
                f"B must be a matrix with {self.shape[1]} rows, or a vector of that length"
            )
        is_vector, matrix = array.ndim == 1, spec.plan.matrix
        if is_vector:
            array = array[:, None]
        size = self._bytes_for(spec, matrix.operand_columns(array))
        free_memory = reserve(size, give_up=lambda: self._shell.closed)
        try:
            require_room(size, f"a round of scheme {self.scheme} on this B", "pass fewer columns at a time")
            lifted = matrix.lift(array, spec.plan.mixes_columns)
        except BaseException:
            free_memory()
            raise
        return _Call(spec, lifted, is_vector, field, called_at, free_memory)

    def _bytes_for(self, spec: MatrixSpec, columns: int) -> int:
        """Remembered, since working it out would take a fiftieth of a small round."""
        sizes = columns, self._cluster.workers, self._cluster._local
        if sizes not in self._round_bytes:
            self._round_bytes[sizes] = round_bytes(spec, *sizes)
        return self._round_bytes[sizes]

    def _start(self, call: _Call, ticket: Ticket) -> None:
        self._shell.post(events.Submit(ticket, self._number, call.spec.plan, call.spec.checker, call.B))

    def _product(self, call: _Call, ticket: Ticket) -> Any:
        """Waits for the round."""
        outcome = ticket.result()
        product, tally = call.B.lower(outcome.array), outcome.tally
        if call.field and not galois_field(product):
            product = call.field(product)
        self._last_report = partial(tally.report, call.called_at, ticket.finished_at, time.perf_counter())
        if tally.short_of_slack:
            self._cluster._warn_of_slack(len(tally.available), call.spec.tolerance.group_size)
        return product[:, 0] if call.is_vector else product
