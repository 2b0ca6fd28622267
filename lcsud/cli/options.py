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
from lcsud.coding.layout.arrangement import Arrangement
from lcsud.coding.layout.fitting import Settled, settle
from lcsud.coding.schemes import SCHEMES
from lcsud.coding.schemes.coded_storage import SCHEME_2
from lcsud.coding.tolerance import Tolerance
from lcsud.files.writing import require_writable
from lcsud.protocol.keys import DEFAULT_FILE

Command = Callable[..., Any]
Decorator = Callable[[Command], Command]

DEFAULT_WORKERS = 6

_JOINING = 3600.0  # people copy a key file by hand in this time


def together(*decorators: Decorator) -> Decorator:
    return lambda command: functools.reduce(lambda inner, outer: outer(inner), reversed(decorators), command)


def gathered(name: str, kind: type[Any], *decorators: Decorator) -> Decorator:
    """The command gets these options as one argument: a dataclass with a field for each."""

    def decorate(command: Command) -> Command:
        @functools.wraps(command)
        def gather(**arguments: Any) -> Any:
            names = [field.name for field in dataclasses.fields(kind) if field.name in arguments]
            return command(**{name: kind(**{key: arguments.pop(key) for key in names})}, **arguments)

        return together(*decorators)(gather)

    return decorate


def _csv_file(_: object, __: object, path: Path | None) -> Path | None:
    if path == Path("-"):
        raise click.BadParameter("give a file's name; for rounds on stdout there is --json")
    if path:
        require_writable(path)
    return path


json_option = click.option(
    "--json",
    "output",
    is_flag=True,
    callback=lambda _, __, on: Output(on),
    help="Write JSON Lines, and nothing else.",
)
csv_option = click.option(
    "--csv",
    type=click.Path(path_type=Path),
    metavar="FILE",
    callback=_csv_file,
    help="Also write a row for each round, with its settings.",
)
seed_option = click.option(
    "--seed",
    type=click.IntRange(0),
    metavar="INTEGER",
    default=0,
    show_default=True,
    help="For all that is random.",
)

SIZES = {
    "workers": ("N", f"Number of workers.  [default: {DEFAULT_WORKERS}]"),
    "threshold": ("L", "Results that a group of L+S workers needs.  [default: 2]"),
    "stragglers": ("S", "Late workers that a group can do without.  [default: 1]"),
    "preemptions": ("U", "Workers that can be lost with no part of A sent again.  [default: 1]"),
}
"""Each one's letter, and its help."""


def size_option(name: str, *into: str, kind: Any = int) -> Decorator:
    letter, text = SIZES[name]
    return click.option(f"-{letter}", f"--{name}", *into, type=kind, help=text)


size_options = together(*map(size_option, ("workers", "threshold", "stragglers")))
preemptions_option = size_option("preemptions")

SCHEME_HELP = (
    "How the work is cut: 1 by B's columns, 2 by A's rows, 3 by A's columns; the rest are for comparison."
)
scheme_choice = click.Choice([*SCHEMES, "auto"])
balance_option = click.option(
    "--balance",
    type=click.Choice(BALANCES),
    default="equal",
    show_default=True,
    help="Share the work equally, or by the workers' measured speed.",
)
rescue_option = click.option(
    "--rescue/--no-rescue",
    default=True,
    help="If more than S workers of a group are late, give their work to others; or wait for them, "
    "as in the paper.  [default: rescue]",
)
cancel_option = click.option(
    "--cancel/--no-cancel",
    default=True,
    help="Stop a group's work at L results; or wait for all L+S.  [default: cancel]",
)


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
    respawn: bool
    rescue: bool
    timeout: float
    balance: str
    delay: Sequence[tuple[int, float]]
    throttle: Sequence[tuple[int, float]]
    workers: int | None = None
    threshold: int | None = None
    stragglers: int | None = None
    preemptions: int | None = None
    listen: str | None = None
    local: int | None = None
    key_file: Path | None = None
    dask: str | None = None

    @property
    def size(self) -> int | None:
        """None if Dask decides."""
        return DEFAULT_WORKERS if self.workers is None and not self.dask else self.workers

    @property
    def local_workers(self) -> int:
        return (self.local if self.listen or self.dask else self.size) or 0

    def behaviour(self) -> dict[str, Any]:
        """For the record of a run."""
        chosen = {name: getattr(self, name) for name in ("balance", "rescue", "respawn")}
        return chosen | {"delay": dict(self.delay), "throttle": dict(self.throttle)}

    def tolerance(self, schemes: Sequence[str]) -> Tolerance:
        stragglers = stragglers_for(schemes, self.stragglers)
        return tolerance_of(self.size, self.threshold, stragglers, self.preemptions)[1]

    @property
    def least(self) -> Tolerance:
        return Tolerance.least(self.threshold, self.stragglers, self.preemptions)

    def settled(self, scheme: str, arrangement: Arrangement, workers: int, tolerance: Tolerance) -> Settled:
        """What a scheme runs with. It may be refused, and "auto" is only if Scheme 2 would be."""
        kind, roster = SCHEMES.get(scheme, SCHEME_2), range(1, workers + 1)
        return settle(kind, arrangement, roster, tolerance, self.least, self.balance == "speed")

    def require_fit(self, schemes: Sequence[str], arrangement: Arrangement) -> None:
        """Refuse now, before anything is started."""
        if self.size is None:
            return
        for name in schemes:
            self.settled(name, arrangement, self.size, self.tolerance(schemes))
        for worker, _ in (*self.delay, *self.throttle):
            if not 1 <= worker <= self.size:
                raise InputError(
                    f"there is no worker {worker} to slow down", f"they are numbered 1 to {self.size}"
                )

    @contextlib.contextmanager
    def start(self, schemes: Sequence[str], arrangement: Arrangement, output: Output) -> Iterator[Cluster]:
        self.require_fit(schemes, arrangement)
        stragglers = stragglers_for(schemes, self.stragglers)
        names = ("threshold", "preemptions", "respawn", "rescue", "timeout", "balance", "listen", "local")
        common: dict[str, Any] = {name: getattr(self, name) for name in names} | {"stragglers": stragglers}
        with contextlib.ExitStack() as stack:
            if self.dask:
                from lcsud.on_dask.client_side import connect

                if self.local:
                    raise InputError("--local cannot be combined with --dask", "leave one out")
                client = stack.enter_context(contextlib.closing(connect(self.dask)))
                cluster = stack.enter_context(Cluster.on_dask(client, workers=self.workers, **common))
            else:
                workers = DEFAULT_WORKERS if self.workers is None else self.workers
                with output.err.status("starting workers") if output.animated else contextlib.nullcontext():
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


behaviour_options = together(
    click.option(
        "--respawn/--no-respawn", default=True, help="Replace workers that die.  [default: respawn]"
    ),
    rescue_option,
    click.option(
        "--timeout",
        type=values.SECONDS,
        default=30.0,
        show_default=True,
        help="Fail a round that has had too few workers for this long.",
    ),
    balance_option,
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
cluster_options = gathered(
    "setup",
    ClusterOptions,
    size_options,
    preemptions_option,
    behaviour_options,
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
