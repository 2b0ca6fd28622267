"""What the benchmark needs from a way of multiplying, and the two that need no helper: ours, and NumPy."""

import time
from abc import abstractmethod
from collections.abc import Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import asdict, dataclass
from typing import Any, Self

from threadpoolctl import ThreadpoolController

from lcsud.cluster import Cluster
from lcsud.coding.layout.arrangement import DEFAULT_ARRANGEMENT, Arrangement
from lcsud.coding.links import UNLIMITED, Links
from lcsud.coding.numbers.arithmetic import Array
from lcsud.coding.schemes import scheme_label
from lcsud.coding.tolerance import Tolerance
from lcsud.experiments.trial import SHORT_TURN
from lcsud.host.environment import cores
from lcsud.master.core.reports import RoundReport
from lcsud.stored import StoredMatrix, client_of


@dataclass(frozen=True, slots=True)
class Setup:
    workers: int
    tolerance: Tolerance
    arrangement: Arrangement = DEFAULT_ARRANGEMENT
    balance: str = "equal"
    rescue: bool = True
    cancel: bool = True
    links: Links = UNLIMITED

    def cluster(self, **more: Any) -> Cluster:
        return Cluster(
            self.workers,
            **asdict(self.tolerance),
            **asdict(self.links),
            balance=self.balance,
            rescue=self.rescue,
            **more,
        )


STANDARD = Setup(6, Tolerance(2, 1, 1))


@dataclass(frozen=True, slots=True)
class Details:
    """Of one round."""

    traffic: int | None
    """Bytes through the master."""
    phases: dict[str, float]
    report: RoundReport | None = None


class Contender(AbstractContextManager["Contender"]):
    """Its constructor starts the workers, and returns when they are ready. The defaults suit having none."""

    name: str
    lingers = 0.02
    """Seconds for which it may go on using the cores after a round."""
    least_turn = 1
    """Rounds that it must do in a row, for their times to be those of a long run."""
    _details = Details(0, {})

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    @abstractmethod
    def place(self, A: Array, field: Any = None) -> None:
        """Replaces any matrix that was placed before."""

    def ready(self) -> AbstractContextManager[object]:
        """Surrounds each round, outside the timed span, for what a user would set only once."""
        return nullcontext()

    @abstractmethod
    def multiply(self, B: Array, timeout: float) -> Array:
        """Raises TimeoutError, or any other error, if the round fails."""

    def timed(self, B: Array, timeout: float) -> tuple[Array, float]:
        """The product, and the seconds that its round took."""
        with self.ready():
            began = time.perf_counter()
            product = self.multiply(B, timeout)
            return product, time.perf_counter() - began

    def details(self) -> Details:
        return self._details

    def pids(self) -> dict[int, int]:
        return {}

    def delay(self, worker: int, seconds: float) -> None:
        raise ValueError(f"{self.name} has no workers")

    def mend(self, wait: bool) -> None:
        """Do what a careful user would between rounds, after a fault. `wait` for full strength."""

    def close(self) -> None:
        """Stop the workers."""


def throttle(clusters: Sequence[Cluster], factor: float, slow: Sequence[int] = (), slower: float = 1) -> None:
    """Every worker, and the `slow` ones so many times more."""
    for cluster in clusters:
        for worker in range(1, cluster.workers + 1):
            cluster.throttle(worker, factor * (slower if worker in slow else 1))


def transferred(report: RoundReport) -> int:
    """Elements of B and of results."""
    return sum(report.download.values()) + sum(report.upload.values())


def element_bytes(stored: StoredMatrix) -> int:
    """As they travel. Reports count elements, so this is not public."""
    return client_of(stored).arithmetic.dtype.itemsize


class Ours(Contender):
    def __init__(self, setup: Setup, scheme: str, **more: Any) -> None:
        self.name = scheme_label(scheme)
        self.least_turn = SHORT_TURN if setup.links.are_slowed else 1
        self.cluster = setup.cluster(**more)
        self._options: dict[str, Any] = {
            "scheme": scheme,
            "cancel_spare": setup.cancel,
            **setup.arrangement.arguments(),
        }
        self.stored: StoredMatrix

    def place(self, A: Array, field: Any = None) -> None:
        if hasattr(self, "stored"):
            self.stored.release()
        self.stored = self.cluster.place(A, field=field, **self._options)

    def multiply(self, B: Array, timeout: float) -> Array:
        product: Array = self.stored @ B  # the cluster's own timeout applies
        return product

    def details(self) -> Details:
        report = self.stored.last_round
        assert report
        return Details(
            (transferred(report) + report.moved) * element_bytes(self.stored), report.phases, report
        )

    def pids(self) -> dict[int, int]:
        return self.cluster.pids

    def delay(self, worker: int, seconds: float) -> None:
        self.cluster.delay(worker, seconds)

    def mend(self, wait: bool) -> None:
        if wait:
            self.cluster.wait_for_workers()

    def close(self) -> None:
        self.cluster.close()


class InProcess(Contender):
    """NumPy on every core, with no workers to go wrong."""

    name = "numpy"
    lingers = 0.12  # BLAS threads spin for a while

    def __init__(self) -> None:
        self._threads = ThreadpoolController()

    def place(self, A: Array, field: Any = None) -> None:
        self._A = A

    def ready(self) -> AbstractContextManager[object]:
        limit: AbstractContextManager[object] = self._threads.limit(limits=cores())
        return limit

    def multiply(self, B: Array, timeout: float) -> Array:
        product: Array = self._A @ B
        return product
