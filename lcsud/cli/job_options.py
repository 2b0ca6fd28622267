"""The options of `run`, `chaos` and `sweep` that describe the job and its faults."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import click

from lcsud.cli import options, values
from lcsud.coding.errors import InputError
from lcsud.coding.layout.arrangement import Arrangement
from lcsud.coding.schemes import OURS
from lcsud.experiments.delays import DISTRIBUTIONS, Distribution
from lcsud.experiments.trace import EVENTS, Trace
from lcsud.experiments.workload import Shape

_AFTER_TRACE = 2.0  # seconds, in which a worker that joins last can be refilled


@dataclass(frozen=True, slots=True)
class JobOptions:
    schemes: Sequence[str]
    """Empty for as many of the paper's three as fit."""
    arrangement: Arrangement
    cancel: bool
    field: Any
    shape: Shape
    rounds: int | None
    duration: float | None
    seed: int
    csv: Path | None
    delays: Distribution | None = None
    trace: Trace | None = None

    def __post_init__(self) -> None:
        if self.csv and self.trace and self.csv.resolve() == self.trace.path.resolve():
            raise InputError(f"--csv {self.csv} would overwrite the trace", "choose another name")

    @property
    def has_no_end(self) -> bool:
        return self.duration is None and not (self.rounds or self.trace)

    def lasts(self, default: float) -> float | None:
        if self.rounds or self.duration is not None:
            return self.duration
        return self.trace.steps[-1].at + _AFTER_TRACE if self.trace else default


def job_options(lasts: str, *more: options.Decorator, schemes: Sequence[str] = ()) -> options.Decorator:
    """The command gets them all as one argument, `job`. `lasts` describes the default duration."""
    return options.gathered(
        "job",
        JobOptions,
        options.choices_option(
            "--scheme",
            "schemes",
            among=options.SCHEME_NAMES,
            default=schemes,
            show_default=False,
            help=f"{options.SCHEME_HELP} Repeat it for several, which take turns.  "
            f"[default: {', '.join(schemes or (scheme.name for scheme in OURS))}]",
        ),
        options.arrangement_options,
        options.cancel_option,
        options.field_option("2^31-1"),
        click.option("--shape", type=values.SHAPE, default="240,180,60", help="A is q×v, B is v×r."),
        options.count_option("--rounds", help="Stop after this many products in each scheme."),
        click.option("--duration", type=values.SECONDS, help=f"Stop after this long.  [default: {lasts}]"),
        *more,
        options.seed_option,
        options.csv_option,
    )


fault_options = options.together(
    click.option(
        "--delays",
        type=values.DISTRIBUTION,
        help="Every worker draws a delay in each round, in seconds, from one of "
        f"{', '.join(kind.usage() for kind in DISTRIBUTIONS)}.",
    ),
    click.option(
        "--trace",
        type=values.TRACE,
        help=f"Replay a CSV file of time,worker,event[,value], to its end. Events: {', '.join(EVENTS)}.",
    ),
)
