"""A master and its workers."""

import contextlib
import inspect
import logging
import os
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self, TypeVar

from lcsud.client import placing
from lcsud.client.choosing import source_for
from lcsud.client.connection import Connection
from lcsud.client.footprint import piece_bytes
from lcsud.client.wishes import Wishes
from lcsud.coding.errors import InputError, InputTypeError, Option, one_of, real_number, whole_number
from lcsud.coding.layout.arrangement import Arrangement
from lcsud.coding.layout.assignments.custom import Function
from lcsud.coding.links import Links
from lcsud.coding.numbers.arithmetic import kernel
from lcsud.coding.tolerance import Asked, Tolerance
from lcsud.coding.tuning import DEFAULT_TUNING, Tuning
from lcsud.host.descriptors import FOR_LOCAL_WORKER, FOR_MASTER, require_descriptors
from lcsud.host.environment import cores
from lcsud.host.memory import require_room
from lcsud.inputs.arrays import float_type
from lcsud.master.core import events
from lcsud.master.core.members.processes import FIRST_START
from lcsud.master.core.reports import ClusterStatus, Fault
from lcsud.master.core.settings import MatrixSpec, Settings
from lcsud.protocol.keys import DEFAULT_FILE
from lcsud.watching import standing

if TYPE_CHECKING:
    from lcsud.stored import StoredMatrix

BALANCES = ("equal", "speed")

FaultCallback = TypeVar("FaultCallback", bound=Callable[[Fault], object])

_WORKER_BYTES = 20 << 20  # that an idle worker does not share with the others

log = logging.getLogger("lcsud")


class Cluster:
    """A master in this process, and N workers in processes of their own.

    The work of each product is shared among groups of L+S workers. Any L results from a group are enough, so
    S of its workers may be late. U workers can be lost before any part of A has to be sent again.

    >>> with lcsud.Cluster(workers=4) as small:
    ...     small.place([[1, 2], [3, 4]]) @ [5, 6]
    array([17, 39])

    `threshold`, `stragglers` and `preemptions` are L, S and U. They default to 2, 1 and 1, and shrink to fit
    a small N. With `respawn`, a worker that dies is replaced. `timeout` is how many seconds a round may wait
    while it has too few workers. `balance="speed"` gives faster workers more of the work. With
    `rescue=False`, a round waits for its own groups however late they are, as in the paper.

    `bandwidth` makes the master's link pretend to be that slow in each direction, and `worker_bandwidth`
    does so for each worker's link. Each is a number of bytes a second, or text such as "100Mbit/s".

    With `listen="tcp://HOST:PORT"`, workers join from other hosts, with the key that is written to
    `key_file`. `local` says how many of the workers to start on this host all the same. N then follows the
    workers that come and go, and defaults that had to shrink grow back with it.
    """

    def __init__(
        self,
        workers: int = 6,
        *,
        threshold: int | None = None,
        stragglers: int | None = None,
        preemptions: int | None = None,
        respawn: bool = True,
        timeout: float = 30.0,
        balance: str = "equal",
        rescue: bool = True,
        bandwidth: float | str | None = None,
        worker_bandwidth: float | str | None = None,
        listen: str | None = None,
        local: int | None = None,
        key_file: str | os.PathLike[str] | None = DEFAULT_FILE,
        _tuning: Tuning | None = None,
    ) -> None:
        self._asked = Asked(threshold, stragglers, preemptions)
        tolerance = self._asked.on(workers)
        timeout, balance = real_number("timeout", timeout, 0), one_of("balance", balance, BALANCES)
        local = whole_number("local", (0 if listen else workers) if local is None else local, 0)
        if local > workers:
            raise InputError(f"local must be at most workers, {workers}, not {local}")
        if local < workers and listen is None:
            raise InputError(
                "there are fewer local workers than workers", ("the rest need ", Option("listen"), " to join")
            )
        kernel.in_use()  # so that a wrong choice of one is refused before any worker starts
        require_room(local * _WORKER_BYTES, f"starting {local} workers", "use fewer")
        require_descriptors(FOR_MASTER + FOR_LOCAL_WORKER * local + workers - local, f"{workers} workers")

        self._settings = Settings(
            workers=int(workers),
            tolerance=tolerance,
            least=Tolerance.least(threshold, stragglers, preemptions),
            growing=None if listen is None else self._asked,
            local=local,
            listens=listen is not None,
            cores=cores(),
            timeout=timeout,
            respawn=respawn,
            balance=balance == "speed",
            rescue=bool(rescue),
            links=Links.asked(bandwidth, worker_bandwidth),
            tuning=_tuning or DEFAULT_TUNING,
        )
        self._connection = Connection(self._settings, listen, None if key_file is None else Path(key_file))
        self._shell = self._connection.shell
        try:
            self._shell.start()
            self._shell.ask(events.StartWorkers)
        except BaseException:
            self.close()
            raise

    @classmethod
    def on_dask(
        cls, client: Any, *, workers: int | None = None, listen: str | None = None, **options: Any
    ) -> Self:
        """Make a cluster with one worker beside each present and future worker of a Dask client.

            with lcsud.Cluster.on_dask(client, threshold=2) as cluster:
                C = cluster.place(A) @ B

        `workers` is how many to wait for, and to ask of an adaptive cluster. By default it is as many as Dask
        has now. `listen` defaults to a free port on the address by which this host reaches the scheduler. The
        other options are those of `Cluster`.
        """
        from lcsud.on_dask import client_side

        if workers is None:
            workers = client_side.count(client)
        cluster = cls(workers, listen=listen or client_side.own_address(client), key_file=None, **options)
        try:
            client_side.deploy(client, cluster._connection)
        except BaseException:
            cluster.close()
            raise
        return cluster

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def __repr__(self) -> str:
        size = f"N={self.workers} {self._connection.settings_now.tolerance}"
        return f"<lcsud.Cluster {', '.join([size, *standing.cluster_in_words(self._shell)])}>"

    def _repr_html_(self) -> str:
        return standing.workers_in_html(repr(self), self.status().workers)

    @property
    def workers(self) -> int:
        """N, the number of workers. It counts any that are lost for the moment, and follows `scale`."""
        return len(self._shell.roster)

    @property
    def threshold(self) -> int:
        """L, the number of results that it takes to decode a group."""
        return self._connection.settings_now.tolerance.threshold

    @property
    def stragglers(self) -> int:
        """S, the number of late or dead workers that a group of L+S can do without."""
        return self._connection.settings_now.tolerance.stragglers

    @property
    def preemptions(self) -> int:
        """U, the number of workers that can be lost before any part of A has to be sent again."""
        return self._connection.settings_now.tolerance.preemptions

    @property
    def pids(self) -> dict[int, int]:
        """The process id of each live local worker, as {worker: pid}.

        A replacement has the same worker number, and a new process id. This kills worker 3:

            os.kill(cluster.pids[3], signal.SIGKILL)
        """
        return {} if self._shell.closed else self._shell.ask(events.GetPids)

    @property
    def available(self) -> list[int]:
        """The numbers of the workers that the next round would use, in rising order.

        >>> cluster.available
        [1, 2, 3, 4, 5, 6]
        """
        return [] if self._shell.closed else self._shell.ask(events.GetAvailable)

    @property
    def faults(self) -> list[Fault]:
        """The last thousand faults, oldest first.

        A fault has the number of its `worker`, a `detail` in words, and the `time.time()` `at` which the
        master noticed it. Its `kind` is "lost", "frozen", "rejected" or "crashing".
        """
        return list(self._shell.faults)

    @property
    def address(self) -> str | None:
        """The address at which workers on other hosts can join. It is None without `listen`."""
        return self._shell.network.address if self._shell.network else None

    def status(self) -> ClusterStatus:
        """Say how things stand with each worker, and how many bytes the master has sent and received.

        >>> worker = cluster.status().workers[3]
        >>> worker.state, worker.filled, worker.pid == cluster.pids[3]
        ('ready', 1.0, True)

        The snapshot has `workers`, `sent` and `received`. `workers` is {worker: record}, and a record has
        `state`, `host`, `pid`, `bytes`, `filled` and `late`. The `help` of either explains each of those.
        """
        return standing.status_of(self._shell)

    @contextlib.contextmanager
    def watch(self) -> Iterator[None]:
        """Show the live view of the workers, their groups and the latency, for as long as a block runs.

            with cluster.watch():
                x, info = scipy.sparse.linalg.cg(stored, b)

        It is drawn on stderr, or in a notebook's cell. If stderr is no terminal, as in a batch job, it
        prints only a line for each worker that comes or goes.
        """
        from lcsud.watching.screens import screen_here
        from lcsud.watching.view import LiveView

        connection, view = self._connection, LiveView(self._shell, self.threshold)
        try:
            connection.watchers += (view.add,)
            with view.shown_on(screen_here()):
                yield
        finally:
            connection.watchers = tuple(one for one in connection.watchers if one != view.add)

    def place(
        self,
        A: Any,
        *,
        scheme: int | str = 2,
        field: Any = None,
        placement: str | None = None,
        columns: int = 1,
        cancel_spare: bool = True,
        copy: bool | None = None,
        dtype: Any = None,
        progress: bool = False,
        sparse: bool | None = None,
        assignment: str | Function | None = None,
        capacity: float | Mapping[int, float] | None = None,
        speeds: Mapping[int, float] | None = None,
        read_by: str | None = None,
        storage_options: Mapping[str, Any] | None = None,
        name: str | None = None,
    ) -> "StoredMatrix":
        """Code the matrix A, send the workers their pieces, and return a `StoredMatrix`.

        A may be an array, a sparse matrix, a data frame, or the path or URL of a file. A list of paths or
        URLs is stacked by rows. `storage_options` is passed to fsspec for each URL.

        >>> cluster.place([[1, 2], [3, 4]]) @ [5, 6]
        array([17, 39])
        >>> cluster.place([[1, 2], [3, 4]], field=7, scheme=1) @ [5, 6]
        array([3, 4])

        `scheme` is 1, 2, 3, "systematic", another scheme's name, or "auto". `columns` is the width of B that
        "auto" plans for. `field` is a prime or a galois field class, and `dtype` is a kind of float. Without
        either, A's own type decides how it is multiplied. With `cancel_spare=False`, each round waits for its
        spare tasks too, as the paper's costs assume.

        `placement` says who stores what: "cyclic", "ring", "spread", "decentralised" or "whole". `assignment`
        says who does what: "hierarchical", "shifted" or "steady", or by default the placement's own. It may
        also be your own `function(available, group_size)`, which returns a list of `(share, workers)`.
        The manual's page "Placements and assignments" explains each name.

        A worker's whole coded matrix is its shard. `capacity` is the most of that which it may hold, as one
        fraction or as {worker: fraction}. `speeds` is {worker: relative speed}, and gives faster workers more
        to hold and to do. In both, a worker that you do not name counts as 1.

        With `copy=False`, the master keeps no copy of A. It reads A now, and again whenever a worker is
        refilled, so A must not change. That is the default for .npy, HDF5 and Zarr files. `progress=True`
        shows a bar while A is placed.

        With `read_by="workers"`, each worker reads a .npy, HDF5 or Zarr file itself and codes its own pieces,
        so A does not pass through the master. The default is "master", except that workers on other hosts
        read a remote URL themselves.

        A sparse matrix or file gets sparse pieces, unless dense ones would be faster for a B of `columns`
        columns. Pass `sparse=True` or `sparse=False` to decide that yourself, for any A.

        A matrix with a `name` stays on the workers until you release it, even if this master dies. If they
        hold a matrix of that name already, with the same numbers and options, its pieces are taken over. If
        anything differs, A is placed afresh, and a warning says why.
        """
        from lcsud.stored import stored_matrix

        arrangement = Arrangement.asked(placement, assignment, capacity, speeds)
        if name is not None:
            placing.require_name(name)
        settings, isolation = self._connection.settings_now, self._connection.isolation
        given = source_for(A, field, copy, sparse, settings, isolation, read_by, storage_options)
        wishes = Wishes(
            scheme=scheme,
            dtype=float_type(dtype, given.source.dtype, given.field),
            arrangement=arrangement,
            columns=whole_number("columns", columns, 1),
            cancel_spare=cancel_spare,
            sparse=sparse,
        )
        return stored_matrix(placing.place(self._connection, given, wishes, name, progress))

    def delay(self, worker: int, seconds: float) -> None:
        """Make a worker wait so many seconds before its work in each round. A delay of 0 ends that.

        >>> cluster.delay(2, 60)
        >>> stored @ [5, 6]  # does not wait for worker 2
        array([17, 39])
        >>> cluster.delay(2, 0)
        """
        self._shell.ask(events.SetDelay, self._known(worker), real_number("seconds", seconds, 0))

    def throttle(self, worker: int, factor: float) -> None:
        """Make a worker's tasks take `factor` times their processor time. A factor of 1 ends that."""
        self._shell.ask(events.SetThrottle, self._known(worker), real_number("factor", factor, 1))

    def preempt(self, worker: int) -> None:
        """Kill a local worker, and keep it away until `restore`. The next round's groups leave it out.

        >>> cluster.preempt(3)
        >>> cluster.available
        [1, 2, 4, 5, 6]
        >>> cluster.restore(3)
        """
        self._shell.ask(events.Preempt, (self._known_local(worker),))

    def restore(self, worker: int) -> None:
        """Start a local worker that was preempted or has died, and wait until it is available."""
        self._shell.ask(events.Restore, self._known_local(worker), max(self._settings.timeout, FIRST_START))

    def on_fault(self, callback: FaultCallback) -> FaultCallback:
        """Call `callback(fault)` for each fault from now on. `faults` describes its argument.

            cluster.on_fault(print)  # prints lines such as "worker 3 was killed by SIGKILL"

        Callbacks take turns on a thread of their own, and may use the cluster. This returns the callback, so
        it can be used as a decorator.
        """
        if not callable(callback) or inspect.iscoroutinefunction(callback):
            raise InputTypeError(
                f"callback must be a plain function of one fault, not {callback!r}",
                "to reach an event loop, let it use loop.call_soon_threadsafe",
            )
        self._shell.fault_callbacks.append(callback)
        return callback

    def scale(self, n: int) -> None:
        """Grow or shrink to the workers 1 to n, and move the pieces to suit the new size.

        >>> cluster.scale(4)
        >>> cluster.available
        [1, 2, 3, 4]

        Missing workers are started, unless they were preempted. Rounds go on meanwhile. If it fails, the
        cluster keeps its size, and every worker that it had.
        """
        shell, n = self._shell, whole_number("n", n, 1)
        if shell.network:
            raise InputError(
                "this cluster's size follows the workers that join it", "start or stop those, or scale Dask"
            )
        if n < self.threshold:
            raise InputError(f"n must be at least the threshold, {self.threshold}, not {n}")
        processes = max(0, n - self.workers) * _WORKER_BYTES
        require_room(processes, f"growing to {n} workers", "use fewer")
        if n > self.workers:
            require_descriptors(FOR_LOCAL_WORKER * (n - self.workers), f"growing to {n} workers")
        roster = tuple(range(1, n + 1))
        specs: list[MatrixSpec] = shell.ask(events.GetSpecs)
        for spec in specs:
            spec.search(roster)
        pieces = sum(piece_bytes(spec, roster, already=shell.roster) for spec in specs)
        require_room(processes + pieces, f"moving the pieces to {n} workers", "release a matrix first")
        shell.ask(events.Scale, n)
        if n > self._settings.workers and (roomier := self._asked.on(n)) != self._settings.tolerance:
            log.warning(
                "this cluster keeps %s, which it got for starting with N=%d, though N=%d has room for %s; "
                "to have that, start it with more workers",
                self._settings.tolerance,
                self._settings.workers,
                n,
                roomier,
            )

    def wait_for_workers(self, n: int | None = None, timeout: float | None = None) -> None:
        """Wait until n workers are alive and have all their pieces, or by default all N of them.

        This raises `ClusterError` after `timeout` seconds. By default that is the cluster's own timeout.
        """
        wanted = None if n is None else whole_number("n", n, 0)
        seconds = self._settings.timeout if timeout is None else real_number("timeout", timeout, 0)
        self._shell.ask(events.AwaitWorkers, wanted, seconds)

    def close(self) -> None:
        """Stop every worker. Any round that is still running fails.

        Leaving the cluster's `with` block does the same. Closing it again does nothing.
        """
        self._connection.close()

    def _known(self, worker: int) -> int:
        roster = self._shell.roster
        if whole_number("worker", worker, 1) not in roster:
            raise InputError(
                f"there is no worker {worker}", f"this cluster's are numbered {roster[0]} to {roster[-1]}"
            )
        return int(worker)

    def _known_local(self, worker: int) -> int:
        if self._known(worker) > self._connection.local_workers:
            raise InputError(
                f"worker {worker} joins from elsewhere, so this master cannot stop or start it",
                "do that on its own host, or scale Dask",
            )
        return int(worker)


def connection_of(cluster: Cluster) -> Connection:
    """For lcsud's own experiments, which need more than the public interface."""
    return cluster._connection  # noqa: SLF001
