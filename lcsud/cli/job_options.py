"""The options of `run`, `chaos` and `sweep` that describe the job and its faults."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import click

from lcsud.cli import options, values
from lcsud.cli.parsed import SECONDS
from lcsud.coding.errors import InputError
from lcsud.coding.layout.arrangement import Arrangement
from lcsud.experiments.delays import DISTRIBUTIONS, Distribution
from lcsud.experiments.trace import EVENTS, Trace, read_trace
from lcsud.experiments.workload import Shape

AFTER_TRACE = 2.0
"""Seconds, in which a worker that joins last can be refilled."""


@dataclass(frozen=True, slots=True)
class JobOptions:
    schemes: Sequence[str]
    """Empty for the command's default."""
    arrangement: Arrangement
    cancel: bool
    field: Any
    rounds: int | None
    duration: float | None
    seed: int
    csv: Path | None
    shape: Shape = (0, 0, 0)
    """A sweep sets it for each of its runs."""
    delays: Distribution | None = None
    trace: Trace | None = None
    time_scale: float | None = None

    def __post_init__(self) -> None:
        if self.csv and self.trace and self.csv.resolve() == self.trace.path.resolve():
            raise InputError(f"--csv {self.csv} would overwrite the trace", "choose another name")
        if self.time_scale and not self.trace:
            raise InputError("--time-scale is for the times of a trace", "add --trace FILE, or leave it out")

    def require_apart_from(self, plot: Path) -> None:
        if self.csv and self.csv.resolve() == plot.resolve():
            raise InputError(f"--csv and --plot both name {plot}", "choose another name for one")

    @property
    def has_limit(self) -> bool:
        return bool(self.rounds) or self.duration is not None

    def lasts(self, default: float) -> float | None:
        if self.has_limit:
            return self.duration
        return self.trace.steps[-1].at + AFTER_TRACE if self.trace else default


def job_options(
    lasts: str, *more: options.Decorator, schemes: str = "1, 2, 3", swept: bool = False
) -> options.Decorator:
    """The command gets them all as one argument, `job`. `lasts` and `schemes` describe its defaults."""
    return options.gathered(
        "job",
        JobOptions,
        options.choices_option(
            "--scheme",
            "schemes",
            among=options.SCHEME_NAMES,
            help=f"{options.SCHEME_HELP} Repeat it for several, which take turns.  [default: {schemes}]",
        ),
        options.arrangement_options(swept),
        options.cancel_option,
        options.field_option("2^31-1"),
        options.sweepable(
            "shape", swept, type=values.SHAPE, default="240,180,60", help="A is q×v, B is v×r."
        ),
        options.count_option("--rounds", help="Stop after this many products in each scheme."),
        click.option("--duration", type=SECONDS, help=f"Stop after this long.  [default: {lasts}]"),
        *more,
        options.seed_option,
        options.csv_option,
    )


def fault_options(swept: bool = False) -> options.Decorator:
    return options.together(
        options.sweepable(
            "delays",
            swept,
            type=values.DISTRIBUTION,
            help="Every worker draws a delay in each round, in seconds, from one of "
            f"{', '.join(kind.usage() for kind in DISTRIBUTIONS)}; or none.",
        ),
        options.file_option(
            "--trace",
            callback=_trace_file,
            help="Replay a CSV file of time,worker,event[,value] or of time,event,node, to its end. "
            f"Events: {', '.join(EVENTS)}.",
        ),
        click.option(
            "--time-scale",
            type=values.FACTOR,
            is_eager=True,  # for reading the trace
            help="The trace's times, multiplied by this, are seconds.  [default: 1]",
        ),
    )


def _trace_file(context: click.Context, _: object, path: Path | None) -> Trace | None:
    time_scale = context.params.get("time_scale")
    return read_trace(path, time_scale if isinstance(time_scale, float) else 1.0) if path else None
