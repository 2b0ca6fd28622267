"""The options that commands share, and the cluster that they describe."""

import contextlib
import dataclasses
import functools
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import click

from lcsud.cli import values
from lcsud.cli.output import Output
from lcsud.cluster import BALANCES, Cluster
from lcsud.coding.errors import InputError
from lcsud.coding.placement import PLACEMENTS
from lcsud.coding.schemes import SCHEMES
from lcsud.coding.tolerance import Tolerance
from lcsud.protocol.keys import DEFAULT_FILE

Command = Callable[..., Any]
Decorator = Callable[[Command], Command]

DEFAULT_WORKERS = 6

_JOINING = 3600.0  # people copy a key file by hand in this time


def together(*decorators: Decorator) -> Decorator:
    return lambda command: functools.reduce(lambda inner, outer: outer(inner), reversed(decorators), command)


json_option = click.option(
    "--json",
    "output",
    is_flag=True,
    callback=lambda _, __, on: Output(on),
    help="Write JSON Lines, and nothing else.",
)
seed_option = click.option(
    "--seed", type=click.IntRange(0), default=0, show_default=True, help="For all that is random."
)
size_options = together(
    click.option("-N", "--workers", type=int, help=f"Number of workers.  [default: {DEFAULT_WORKERS}]"),
    click.option("-L", "--threshold", type=int, help="Results needed to decode a group.  [default: 2]"),
    click.option("-S", "--stragglers", type=int, help="Stragglers tolerated in a group.  [default: 1]"),
)
preemptions_option = click.option(
    "-U", "--preemptions", type=int, help="Losses tolerated with no data moved.  [default: 1]"
)
placement_option = click.option("--placement", type=click.Choice(list(PLACEMENTS)), help="[default: cyclic]")
scheme_choice = click.Choice([*SCHEMES, "auto"])


def field_option(default: str | None) -> Decorator:
    text = "A prime (65537, 2^31-1), a prime power (2^8), real or integer."
    return click.option("--field", type=values.FIELD, default=default, show_default=True, help=text)


def stragglers_for(schemes: Sequence[str], given: int | None) -> int | None:
    """Unless the user says otherwise, a scheme that can tolerate no straggler is not asked to."""
    return (
        0
        if given is None and any(SCHEMES[name].plan.fixed_groups for name in schemes if name in SCHEMES)
        else given
    )


def tolerance_of(
    workers: int | None, threshold: int | None, stragglers: int | None, preemptions: int | None
) -> tuple[int, Tolerance]:
    workers = DEFAULT_WORKERS if workers is None else workers
    return workers, Tolerance.choose(workers, threshold, stragglers, preemptions)


@dataclass(frozen=True, slots=True)
class ClusterOptions:
    workers: int | None
    threshold: int | None
    stragglers: int | None
    preemptions: int | None
    respawn: bool
    timeout: float
    balance: str
    delay: Sequence[tuple[int, float]]
    throttle: Sequence[tuple[int, float]]
    listen: str | None
    local: int | None
    key_file: Path
    dask: str | None

    @contextlib.contextmanager
    def start(self, schemes: Sequence[str], output: Output) -> Iterator[Cluster]:
        kinds = [SCHEMES[name] for name in schemes if name in SCHEMES]
        stragglers = stragglers_for(schemes, self.stragglers)
        if self.workers is not None or not self.dask:
            _, tolerance = tolerance_of(self.workers, self.threshold, stragglers, self.preemptions)
            for kind in kinds:
                kind.fit(tolerance)  # refuse now, before anything is started
        names = ("threshold", "preemptions", "respawn", "timeout", "balance", "listen", "local")
        common: dict[str, Any] = {name: getattr(self, name) for name in names} | {"stragglers": stragglers}
        with contextlib.ExitStack() as stack:
            if self.dask:
                from lcsud.on_dask.client_side import connect

                if self.local:
                    raise InputError("--local cannot be combined with --dask; leave one out")
                client = stack.enter_context(contextlib.closing(connect(self.dask)))
                cluster = stack.enter_context(Cluster.on_dask(client, workers=self.workers, **common))
            else:
                workers = DEFAULT_WORKERS if self.workers is None else self.workers
                cluster = stack.enter_context(Cluster(workers, key_file=self.key_file, **common))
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


_cluster_options = together(
    size_options,
    preemptions_option,
    click.option(
        "--respawn/--no-respawn", default=True, help="Replace workers that die.  [default: respawn]"
    ),
    click.option(
        "--timeout",
        type=values.SECONDS,
        default=30.0,
        show_default=True,
        help="Wait so long for lost workers.",
    ),
    click.option(
        "--balance",
        type=click.Choice(BALANCES),
        default="equal",
        show_default=True,
        help="How to share work.",
    ),
    click.option("--delay", type=values.DELAY, multiple=True, help="Make a worker late in every round."),
    click.option(
        "--throttle", type=values.THROTTLE, multiple=True, help="Make a worker's tasks take longer."
    ),
    click.option("--listen", metavar="tcp://HOST:PORT", help="Wait for workers to join from other hosts."),
    click.option(
        "--local", type=int, help="With --listen: how many of the workers to start here.  [default: 0]"
    ),
    click.option(
        "--key-file",
        type=click.Path(path_type=Path),
        default=DEFAULT_FILE,
        show_default=True,
        help="With --listen: where to write the workers' key.",
    ),
    click.option("--dask", metavar="ADDRESS", help="Run a worker on each worker of this Dask scheduler."),
)


def cluster_options(command: Command) -> Command:
    """The command gets them all as one argument, `setup`."""

    @functools.wraps(command)
    def gathered(**arguments: Any) -> Any:
        setup = ClusterOptions(*(arguments.pop(field.name) for field in dataclasses.fields(ClusterOptions)))
        return command(setup=setup, **arguments)

    return _cluster_options(gathered)
