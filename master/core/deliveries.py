"""Pieces have been made, or could not be: telling their feed, and all who were waiting for them."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass

from lcsud.coding.errors import Error
from lcsud.master.core.jobs import CodedPieces, CodePieces, Need, Vet, Vetted
from lcsud.master.core.members.resizes import Resizes
from lcsud.master.core.pieces.master_feed import MasterFeed
from lcsud.master.core.pieces.matrix import Registry
from lcsud.master.core.pieces.placing import Placing
from lcsud.master.core.pieces.refills import Refills
from lcsud.master.core.pieces.summing import Summings
from lcsud.master.core.pieces.worker_feed import WorkerFeed
from lcsud.master.core.roster import Members
from lcsud.master.core.rounds.running import Rounds


@dataclass(frozen=True, slots=True)
class Deliveries:
    members: Members
    registry: Registry
    refills: Refills
    master_feed: MasterFeed
    worker_feed: WorkerFeed
    summings: Summings
    placing: Placing
    rounds: Rounds
    resizes: Resizes

    def coded(self, job: CodePieces, coded: Mapping[int, CodedPieces]) -> None:
        self._note_moved(job.matrix_id, self.master_feed.deliver(job, coded))
        self._go_on(job.matrix_id, job.needs)

    def coding_failed(self, job: CodePieces, error: Exception) -> None:
        present = (self.members[worker] for worker in job.needs if worker in self.members)
        trouble = next(filter(None, (member.cannot_read.get(job.matrix_id) for member in present)), None)
        if trouble and isinstance(error, Error) and not error.entry:
            error = error.after(f"{trouble}, and the master cannot feed it: ")
        self._tell_those_waiting(job.matrix_id, job.needs.values(), error)
        self.master_feed.fail(job, _in_words(error))
        self._go_on(job.matrix_id, job.needs)

    def vetted(self, job: Vet, vetted: Vetted) -> None:
        if (orders := self.worker_feed.orders_in(job)) is not None:
            self._note_moved(job.matrix_id, self.worker_feed.deliver(job, vetted))
            self._go_on(job.matrix_id, [order.member.worker for order in orders])

    def vetting_failed(self, job: Vet, error: Exception) -> None:
        if (orders := self.worker_feed.orders_in(job)) is not None:
            self._tell_those_waiting(job.matrix_id, [order.need for order in orders if order.need], error)
            self.worker_feed.fail(job, _in_words(error))
            self._go_on(job.matrix_id, [order.member.worker for order in orders])

    def serve(self, workers: Iterable[int]) -> None:
        for worker in workers:
            self.rounds.dispatcher.serve(self.members[worker])

    def _note_moved(self, matrix_id: int, for_rounds: list[tuple[int, int]]) -> None:
        for round, elements in for_rounds:
            self.rounds.note_moved(round, elements)
            self.refills.lend(self.registry.matrices[matrix_id])

    def _tell_those_waiting(self, matrix_id: int, needs: Iterable[Need], error: Exception) -> None:
        rounds = {need.round for need in needs}
        for round in sorted(round for round in rounds if round is not None):
            self.rounds.pieces_failed(round, error)
        if matrix_id in self.summings.waiting:
            self.summings.fail(matrix_id, error)
        elif matrix_id in self.placing.waiting:
            self.placing.fail(matrix_id, error)
        elif None in rounds and matrix_id in self.registry.matrices:
            self.resizes.fail(error)

    def _go_on(self, matrix_id: int, workers: Iterable[int]) -> None:
        """Tasks, and the pieces that they wait for, come before this matrix's next step."""
        self.serve(worker for worker in workers if worker in self.members)
        self.refills.feed.advance(matrix_id)


def _in_words(error: Exception) -> str:
    return str(error) if isinstance(error, Error) else repr(error)
