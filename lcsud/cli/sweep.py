"""lcsud sweep"""

from collections.abc import Sequence
from dataclasses import replace
from itertools import product
from pathlib import Path
from typing import Any

import click

from lcsud.cli import FAILED, options, summaries, values
from lcsud.cli.cluster_options import ClusterOptions, behaviour_options
from lcsud.cli.experiment import require_fit, start_experiment
from lcsud.cli.job_options import JobOptions, fault_options, job_options
from lcsud.cli.output import Output
from lcsud.cli.run import DURATION
from lcsud.coding.errors import InputError
from lcsud.experiments import sweep_plot
from lcsud.experiments.records import Record, records_in
from lcsud.experiments.trial import Summary

_Run = tuple[ClusterOptions, JobOptions]

_NAMED = 5  # combinations that are left out


@click.command()
@options.together(*(options.size_option(name, f"all_{name}", kind=values.COUNTS) for name in options.SIZES))
@options.gathered("setup", ClusterOptions, behaviour_options)
@job_options(f"{DURATION:g} for each combination", fault_options, schemes=["2"])
@options.picture_option("-o", "--plot", what="the mean times", default="lcsud-sweep.png")
@options.json_option
def sweep(
    setup: ClusterOptions, job: JobOptions, plot: Path, output: Output, **lists: list[int] | None
) -> int:
    """Run each combination of N, L, S and U, and plot them.

    Each of the four takes a list, such as 6,8 or 0-3. Every combination gets new local workers, and the
    same matrices and delays. One with L+S+U above N is left out, unless a default can be
    lowered to fit. For example:

    \b
      lcsud sweep -N 6,8 -S 0-2 --delays exp:0.02 --no-rescue --csv rounds.csv
    """
    if job.csv and job.csv.resolve() == plot.resolve():
        raise InputError(f"--csv and --plot both name {plot}", "choose another name for one")
    sizes = {name: lists[f"all_{name}"] or [] for name in options.SIZES}
    runs = _combinations(setup, job, sizes, output)
    rows: list[Summary] = []
    try:
        with records_in(job.csv) as record:
            _run_each(runs, output, record, rows)
    finally:  # what was measured is worth having, however it ends
        if measured := [row for row in rows if row.rounds]:
            if words := job.arrangement.in_words():
                output.say(f"With {', '.join(words)}")
            summaries.show_sweep(measured, output, has_delays=bool(job.delays))
            varied = [name for name, numbers in sizes.items() if len(numbers) > 1]
            output.picture(lambda: sweep_plot.mean_times(measured, varied, _title(setup, job)), plot)
    return FAILED if any(row.failed for row in rows) else 0


def _combinations(
    setup: ClusterOptions, job: JobOptions, sizes: dict[str, list[int]], output: Output
) -> list[_Run]:
    """Each with the schemes that fit it. One that ignores L or S, as uncoded does, is not run twice alike."""
    runs, seen, refusals = [], set(), {}
    choices: list[Sequence[Any]] = [numbers or (None,) for numbers in sizes.values()]
    for numbers in product(*choices):
        one, schemes = replace(setup, **dict(zip(sizes, numbers, strict=True))).for_schemes(job.schemes), []
        for scheme in job.schemes:
            try:
                require_fit(one, replace(job, schemes=[scheme]))
            except InputError as error:
                refusal = error.after(f"{_label(one)}: ")
                refusals[refusal.cause] = refusal
                continue
            kind, own, _ = one.settled(scheme, job.arrangement, one.size, one.tolerance)
            if (key := (scheme, one.size, own.threshold if kind.has_one_group else own)) not in seen:
                seen.add(key)
                schemes.append(scheme)
        if schemes:
            runs.append((one, replace(job, schemes=schemes)))
    if not runs:
        raise next(iter(refusals.values())).after("no combination fits. ")
    for cause in list(refusals)[:_NAMED]:
        output.note(f"Leaving out {cause}")
    if len(refusals) > _NAMED:
        output.note(f"Leaving out {len(refusals) - _NAMED} more")
    for name in ("threshold", "stragglers", "preemptions"):
        if not sizes[name] and len({getattr(one.tolerance, name) for one, _ in runs}) > 1:
            output.note(f"note: the default {options.SIZES[name][0]} is lowered where it does not fit")
    return runs


def _run_each(runs: Sequence[_Run], output: Output, record: Record, rows: list[Summary]) -> None:
    for index, (setup, job) in enumerate(runs, 1):
        try:
            with (
                start_experiment(setup, job, output, record, in_words=False) as experiment,
                output.progress(f"{_label(setup)} ({index} of {len(runs)})"),
            ):
                found = experiment.play(job.lasts(DURATION), each_round=True)
        except InputError as error:  # such as a code that floats cannot carry, or a lack of memory
            if index == len(runs) and not rows:
                raise
            output.note(f"Leaving out {_label(setup)}: {error}")
            continue
        rows += found
        for row in found:
            output.event("summary", **row.record())
        experiment.raise_if_cut_short()


def _title(setup: ClusterOptions, job: JobOptions) -> str:
    words = ["{}×{}×{}".format(*job.shape), f"delays {job.delays}" if job.delays else "no random delays"]
    words += job.arrangement.in_words()
    words += [] if setup.rescue else ["no rescue"]
    words += [] if job.cancel else ["no cancelling"]
    return ", ".join(words)


def _label(setup: ClusterOptions) -> str:
    given = replace(setup, workers=setup.size)
    numbers = {letter: getattr(given, name) for name, letter in sweep_plot.LETTERS.items()}
    return " ".join(f"{letter}={number}" for letter, number in numbers.items() if number is not None)
