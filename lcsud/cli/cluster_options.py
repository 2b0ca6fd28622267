"""The options that describe a cluster, and starting it."""

import contextlib
from collections.abc import Iterator, Sequence
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any, Self

import click

from lcsud.cli import options, values
from lcsud.cli.output import Output
from lcsud.cli.parsed import SECONDS
from lcsud.cluster import Cluster
from lcsud.coding.errors import InputError
from lcsud.coding.layout.arrangement import Arrangement
from lcsud.coding.layout.fitting import Settled, settle
from lcsud.coding.links import Links
from lcsud.coding.schemes import SCHEMES
from lcsud.coding.tolerance import Tolerance
from lcsud.experiments.trace import Trace
from lcsud.protocol.keys import DEFAULT_FILE

_TIMEOUT = 30.0
_JOINING = 3600.0  # people copy a key file by hand in this time


@dataclass(frozen=True, slots=True)
class ClusterOptions:
    """As the user gave them. A command that lacks an option leaves it at its default."""

    workers: int | None = None
    threshold: int | None = None
    stragglers: int | None = None
    preemptions: int | None = None
    respawn: bool = True
    rescue: bool = True
    timeout: float = _TIMEOUT
    balance: str = "equal"
    delay: Sequence[tuple[int, float]] = ()
    throttle: Sequence[tuple[int, float]] = ()
    bandwidth: float | None = None
    worker_bandwidth: float | None = None
    listen: str | None = None
    local: int | None = None
    key_file: Path | None = None
    dask: str | None = None

    @property
    def size(self) -> int:
        return options.DEFAULT_WORKERS if self.workers is None else self.workers

    @property
    def tolerance(self) -> Tolerance:
        return Tolerance.choose(self.size, self.threshold, self.stragglers, self.preemptions)

    @property
    def least(self) -> Tolerance:
        return Tolerance.least(self.threshold, self.stragglers, self.preemptions)

    def for_schemes(self, schemes: Sequence[str]) -> Self:
        """Unless the user says otherwise, a scheme that can tolerate no straggler is not asked to."""
        has_fixed_groups = any(SCHEMES[name].plan.fixed_groups for name in schemes if name in SCHEMES)
        return replace(self, stragglers=0) if has_fixed_groups and self.stragglers is None else self

    def for_trace(self, trace: Trace | None) -> Self:
        """By default, there is a worker for each of the nodes that the trace has alive at once."""
        if not trace or self.workers is not None or self.dask:
            return self
        return replace(self, workers=trace.default_workers(options.DEFAULT_WORKERS))

    @property
    def links(self) -> Links:
        return Links(self.bandwidth, self.worker_bandwidth)

    @property
    def is_sized_by_dask(self) -> bool:
        """Then its size is not known until it has started."""
        return self.workers is None and bool(self.dask)

    @property
    def local_workers(self) -> int:
        return (self.local or 0) if self.listen or self.dask else self.size

    def behaviour(self) -> dict[str, Any]:
        """For the record of a run."""
        chosen = {name: getattr(self, name) for name in ("balance", "rescue", "respawn")}
        return chosen | {"delay": dict(self.delay), "throttle": dict(self.throttle)} | asdict(self.links)

    def settled(self, scheme: str, arrangement: Arrangement, workers: int, tolerance: Tolerance) -> Settled:
        """What a scheme runs with. It may be refused, and "auto" is only if the usual scheme would be."""
        kind, roster = SCHEMES.get(scheme, arrangement.usual_scheme), range(1, workers + 1)
        return settle(kind, arrangement, roster, tolerance, self.least, self.balance == "speed")

    def require_fit(self, schemes: Sequence[str], arrangement: Arrangement) -> None:
        """Refuse now, before anything is started."""
        if self.is_sized_by_dask:
            return
        for name in schemes:
            self.settled(name, arrangement, self.size, self.for_schemes(schemes).tolerance)
        for worker, _ in (*self.delay, *self.throttle):
            if not 1 <= worker <= self.size:
                raise InputError(
                    f"there is no worker {worker} to slow down", f"they are numbered 1 to {self.size}"
                )

    def those_that_fit(self, schemes: Sequence[str], arrangement: Arrangement, output: Output) -> list[str]:
        """Of schemes that the user did not name. It is an error only if none does."""
        refusals = {}
        for name in schemes:
            try:
                self.require_fit([name], arrangement)
            except InputError as error:
                refusals[name] = error
        if len(refusals) == len(schemes):
            raise refusals.get("2") or refusals[schemes[0]]
        for refusal in refusals.values():
            output.note(f"Leaving out a default scheme: {refusal.cause}")
        return [name for name in schemes if name not in refusals]

    @contextlib.contextmanager
    def start(self, schemes: Sequence[str], arrangement: Arrangement, output: Output) -> Iterator[Cluster]:
        self.require_fit(schemes, arrangement)
        stragglers = self.for_schemes(schemes).stragglers
        names = ("threshold", "preemptions", "respawn", "rescue", "timeout", "balance", "listen", "local")
        common: dict[str, Any] = {name: getattr(self, name) for name in names} | {"stragglers": stragglers}
        common |= asdict(self.links)
        with contextlib.ExitStack() as stack:
            if self.dask:
                from lcsud.on_dask.client_side import connect

                if self.local:
                    raise InputError("--local cannot be combined with --dask", "leave one out")
                client = stack.enter_context(contextlib.closing(connect(self.dask)))
                cluster = stack.enter_context(Cluster.on_dask(client, workers=self.workers, **common))
            else:
                with output.err.status("starting workers") if output.animated else contextlib.nullcontext():
                    cluster = stack.enter_context(Cluster(self.size, key_file=self.key_file, **common))
                self._await_workers(cluster, output)
            for worker, seconds in self.delay:
                cluster.delay(worker, seconds)
            for worker, factor in self.throttle:
                cluster.throttle(worker, factor)
            yield cluster

    def _await_workers(self, cluster: Cluster, output: Output) -> None:
        if not cluster.address:
            return
        output.event("listening", address=cluster.address, key_file=str(self.key_file))
        if len(cluster.pids) == cluster.workers:
            return
        address = cluster.address.replace("//0.0.0.0:", "//THIS-HOST:")
        output.note(
            f"Waiting for {cluster.workers - len(cluster.pids)} workers. Copy {self.key_file} to each host, "
            f"keeping it private, and run there:\n  lcsud worker --connect {address} --key-file FILE"
        )
        with output.progress() as step:
            for joined in range(cluster.workers):
                step(f"{joined} of {cluster.workers} workers have joined")
                cluster.wait_for_workers(joined + 1, timeout=_JOINING)


behaviour_options = options.together(
    click.option("--respawn/--no-respawn", default=True, help="Replace workers that die."),
    options.rescue_option,
    click.option(
        "--timeout",
        type=SECONDS,
        default=_TIMEOUT,
        help="Fail a round that has had too few workers for this long.",
    ),
    options.balance_option,
    click.option(
        "--delay",
        type=values.DELAY,
        multiple=True,
        help="Make a worker wait this long in every round; repeatable.",
    ),
    click.option(
        "--throttle",
        type=values.THROTTLE,
        multiple=True,
        help="Make a worker's tasks take this many times as long; repeatable.",
    ),
)
cluster_options = options.gathered(
    "setup",
    ClusterOptions,
    options.size_options,
    options.preemptions_option,
    behaviour_options,
    options.link_options(),
    click.option("--listen", metavar="tcp://HOST:PORT", help="Wait for workers to join from other hosts."),
    click.option(
        "--local", type=int, help="With --listen: how many of the workers to start here.  [default: 0]"
    ),
    click.option(
        "--key-file",
        type=click.Path(path_type=Path),
        default=DEFAULT_FILE,
        help="With --listen: where to write the workers' key.",
    ),
    click.option("--dask", metavar="ADDRESS", help="Run a worker on each worker of this Dask scheduler."),
)
