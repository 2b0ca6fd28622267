"""The options that commands share."""

import functools
from collections.abc import Callable, Sequence
from dataclasses import fields
from fractions import Fraction
from itertools import chain
from pathlib import Path
from typing import Any

import click

from lcsud.cli import values
from lcsud.cli.output import Output
from lcsud.cluster import BALANCES
from lcsud.coding.errors import InputError, Option
from lcsud.coding.layout.arrangement import Arrangement, PerWorker
from lcsud.coding.schemes import SCHEMES
from lcsud.experiments import drawing
from lcsud.experiments.points import SIZES
from lcsud.files.writing import require_writable
from lcsud.inputs.arrays import FLOAT_TYPES, REAL

Command = Callable[..., Any]
Decorator = Callable[[Command], Command]

DEFAULT_WORKERS = 6


def together(*decorators: Decorator) -> Decorator:
    return lambda command: functools.reduce(lambda inner, outer: outer(inner), reversed(decorators), command)


def gathered(name: str, kind: type[Any], *decorators: Decorator) -> Decorator:
    """The command gets these options as one argument: a dataclass with a field for each."""

    def decorate(command: Command) -> Command:
        @functools.wraps(command)
        def gather(**arguments: Any) -> Any:
            names = [field.name for field in fields(kind) if field.name in arguments]
            return command(**{name: kind(**{key: arguments.pop(key) for key in names})}, **arguments)

        return together(*decorators)(gather)

    return decorate


def sweepable(name: str, swept: bool, *short: str, **settings: Any) -> Decorator:
    """If it is swept, it may be repeated, and the command gets its values as all_NAME."""
    flag = Option(name).as_flag()
    if not swept:
        return click.option(*short, flag, **settings)
    default = [settings.pop("default")] if "default" in settings else []
    return click.option(*short, flag, f"all_{name}", multiple=True, default=default, **settings)


def joined(_: object, __: object, lists: Sequence[Sequence[Any]]) -> list[Any]:
    """The callback of an option that takes a list, and may be repeated."""
    return list(chain.from_iterable(lists))


def _csv_file(_: object, __: object, path: Path | None) -> Path | None:
    if path == Path("-"):
        raise click.BadParameter("give a file's name; for rounds on stdout there is --json")
    if path:
        require_writable(path)
    return path


def _picture_file(_: object, __: object, path: Path | None) -> Path | None:
    if path:
        drawing.require_format(path)
        require_writable(path)
    return path


def choices_option(*names: str, among: Sequence[str], **settings: Any) -> Decorator:
    return click.option(*names, type=click.Choice(among), multiple=True, **settings)


def count_option(name: str, least: int = 1, **settings: Any) -> Decorator:
    return click.option(name, type=click.IntRange(least), metavar="INTEGER", **settings)


def file_option(*names: str, **settings: Any) -> Decorator:
    return click.option(*names, type=click.Path(path_type=Path), metavar="FILE", **settings)


def picture_option(*names: str, what: str, default: str | None = None) -> Decorator:
    text = f"Where to draw {what}: .png, .svg or .pdf."
    return file_option(*names, default=default, callback=_picture_file, help=text)


json_option = click.option(
    "--json",
    "output",
    is_flag=True,
    callback=lambda _, __, on: Output(on),
    help="Write JSON Lines, and nothing else.",
)
csv_option = file_option(
    "--csv", callback=_csv_file, help="Also write a row for each round, with its settings."
)
timeline_option = picture_option("--plot", what="latency, available workers and faults over time")
seed_option = count_option("--seed", least=0, default=0, help="For all that is random.")

_SIZE_HELP = {
    "workers": f"Number of workers.  [default: {DEFAULT_WORKERS}]",
    "threshold": "Results that a group of L+S workers needs.  [default: 2]",
    "stragglers": "Late workers that a group can do without.  [default: 1]",
    "preemptions": "Workers that can be lost with no part of A sent again.  [default: 1]",
}


def size_option(name: str, swept: bool = False) -> Decorator:
    kind = {"type": values.COUNTS, "callback": joined} if swept else {"type": int}
    return sweepable(name, swept, f"-{SIZES[name]}", help=_SIZE_HELP[name], **kind)


size_options = together(*map(size_option, ("workers", "threshold", "stragglers")))
preemptions_option = size_option("preemptions")

SCHEME_HELP = (
    "How the work is cut: 1 by B's columns, 2 by A's rows, 3 by A's columns. The systematic scheme is 2 with "
    "plain rows beside parity. The rest are for comparison."
)
SCHEME_NAMES = (*SCHEMES, "auto")
balance_option = click.option(
    "--balance",
    type=click.Choice(BALANCES),
    default="equal",
    help="Share the work equally, or by the workers' measured speed.",
)
rescue_option = click.option(
    "--rescue/--no-rescue",
    default=True,
    help="If more than S workers of a group are late, give their work to others; or wait for them, "
    "as in the paper.",
)
cancel_option = click.option(
    "--cancel/--no-cancel", default=True, help="Stop a group's work at L results; or wait for all L+S."
)


dtype_option = click.option(
    "--dtype", type=click.Choice(FLOAT_TYPES), help="Treat A as these floats, and compute in them."
)


def require_floats_or_field(dtype: str | None, field: Any) -> None:
    if dtype and field not in (None, REAL):
        raise InputError("--dtype asks for floats, and --field for exact numbers", "leave one of them out")


def field_option(default: str | None) -> Decorator:
    text = "A prime (65537, 2^31-1), a prime power (2^8), real or integer."
    return click.option("--field", type=values.FIELD, default=default, help=text)


def _per_worker(
    _: object, option: click.Parameter, given: Sequence[list[tuple[int | None, Fraction]]]
) -> PerWorker | None:
    if not given:
        return None
    numbers: dict[int | None, Fraction] = {}
    for worker, number in chain.from_iterable(given):
        if worker in numbers:
            whose = "all workers" if worker is None else f"worker {worker}"
            raise click.BadParameter(f"there are two numbers for {whose}; write each one's as in 1:0.5,2:0.9")
        numbers[worker] = number
    own = sorted((worker, number) for worker, number in numbers.items() if worker is not None)
    found = PerWorker(tuple(own), usual=numbers.get(None, Fraction(1)))
    try:
        Arrangement.asked(**{str(option.name): found})
    except InputError as error:
        raise click.BadParameter(str(error)) from None
    return found


def arrangement_options(swept: bool = False) -> Decorator:
    return gathered(
        "arrangement",
        Arrangement,
        sweepable(
            "placement",
            swept,
            type=values.PLACEMENT,
            help="Who stores what. The default is the paper's, cyclic; ring and spread store least.",
        ),
        sweepable(
            "assignment",
            swept,
            type=values.ASSIGNMENT,
            help="Who does what. The default is the placement's own, and the first two store whole shards. "
            "A function of yours takes (available, group_size), and returns a list of (share, workers).",
        ),
        click.option(
            "--capacity",
            type=values.FRACTIONS,
            multiple=True,
            callback=_per_worker,
            help="The most of its shard that a worker may hold: 0.7 or 2/3 for all, 1:0.5,2:0.9 for some.",
        ),
        click.option(
            "--speeds",
            type=values.SPEEDS,
            multiple=True,
            callback=_per_worker,
            help="Workers' relative speeds, such as 1:2,6:0.5; the others' are 1. "
            "Faster ones hold and do more.",
        ),
    )


def link_options(swept: bool = False) -> Decorator:
    return together(
        sweepable(
            "bandwidth",
            swept,
            type=values.BANDWIDTH,
            help="Pretend that the master's link is this slow each way: 100Mbit/s, 12.5MB/s, or none.",
        ),
        sweepable("worker_bandwidth", swept, type=values.BANDWIDTH, help="The same for each worker's link."),
    )
