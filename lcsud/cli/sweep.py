"""lcsud sweep"""

from collections import deque
from collections.abc import Sequence
from dataclasses import replace
from itertools import product
from pathlib import Path
from typing import Any, NamedTuple

import click

from lcsud.cli import FAILED, options, summaries, values
from lcsud.cli.cluster_options import ClusterOptions, behaviour_options
from lcsud.cli.experiment import require_fit, start_experiment
from lcsud.cli.job_options import JobOptions, fault_options, job_options
from lcsud.cli.output import Output
from lcsud.cli.run import DURATION
from lcsud.coding.errors import InputError, Option
from lcsud.coding.schemes import OURS
from lcsud.experiments import sweep_map, sweep_plot
from lcsud.experiments.points import CHOICES, LINKS, SIZES, Point, contest_of, in_words, predict
from lcsud.experiments.records import Record, records_in

_SWEPT = ("shape", *LINKS, "delays", *SIZES, *CHOICES)
"""The last changes most often."""
_NAMED = 5  # combinations that are left out


class _Run(NamedTuple):
    setup: ClusterOptions
    job: JobOptions
    settings: dict[str, Any]
    """A value for each of _SWEPT."""
    label: str


@click.command()
@options.together(*(options.size_option(name, swept=True) for name in SIZES))
@options.gathered("setup", ClusterOptions, behaviour_options, options.link_options(swept=True))
@job_options(
    f"{DURATION:g} for each combination",
    fault_options(swept=True),
    schemes="2; for a map of shapes or links, 1, 2, 3",
    swept=True,
)
@options.picture_option("-o", "--plot", what="the times", default="lcsud-sweep.png")
@options.json_option
def sweep(setup: ClusterOptions, job: JobOptions, plot: Path, output: Output, **given: Sequence[Any]) -> int:
    """Run each combination of settings, and plot them.

    N, L, S and U each take a list, such as 6,8 or 0-3. Repeat --shape, --bandwidth, --worker-bandwidth,
    --placement, --assignment or --delays to sweep that too. Several shapes or bandwidths give a map of where
    each scheme wins.

    Every combination gets new local workers, and the same matrices and delays. One with L+S+U above N is
    left out, unless a default can be lowered to fit. For example:

    \b
      lcsud sweep -N 6,8 -S 0-2 --delays exp:0.02 --no-rescue --csv rounds.csv
      lcsud sweep --shape 48,4800,120 --shape 4800,48,120 --bandwidth 100Mbit/s
    """
    job.require_apart_from(plot)
    setup = setup.for_trace(job.trace)
    swept = {name: list(dict.fromkeys(given[f"all_{name}"])) for name in _SWEPT}
    varied = [name for name in _SWEPT if len(swept[name]) > 1]
    has_slow_link = any(speed for name in LINKS for speed in swept[name])
    if not job.schemes:
        compares_schemes = "shape" in varied or has_slow_link
        job = replace(job, schemes=[scheme.name for scheme in OURS] if compares_schemes else ["2"])
    is_map = _is_map(varied, has_slow_link)
    runs = _combinations(setup, job, swept, varied, is_map, output)
    points: list[Point] = []
    unfinished = deque(runs)
    try:
        with records_in(job.csv) as record:
            _run_each(unfinished, output, record, points)
    finally:  # what was measured is worth having, however it ends
        open_contests = {contest_of(run.settings) for run in unfinished}
        measured = [
            replace(point, is_final=contest_of(point.settings) not in open_contests)
            for point in points
            if point.measured.rounds
        ]
        if measured:
            title = _title(runs[0], measured, varied)
            output.say(title)
            summaries.show_sweep(measured, varied, output)
            if is_map:
                summaries.show_beside_costs(measured, varied, output)
            draw = sweep_map.where_each_wins if is_map else sweep_plot.mean_times
            output.picture(lambda: draw(measured, varied, title), plot)
    return FAILED if any(point.measured.failed for point in points) else 0


def _is_map(varied: Sequence[str], has_slow_link: bool) -> bool:
    """The other picture is of lines, which run along a size, and have no room for shapes and links."""
    if {"shape", *LINKS}.intersection(varied):
        return True
    return bool(varied or has_slow_link) and not any(name in SIZES for name in varied)


def _combinations(
    setup: ClusterOptions,
    job: JobOptions,
    swept: dict[str, list[Any]],
    varied: Sequence[str],
    is_map: bool,
    output: Output,
) -> list[_Run]:
    """Each with the schemes that fit it. One that ignores L or S, as uncoded does, is not run twice alike.

    In a map it is, since it must compete in every cell.
    """
    ignored = () if is_map else SIZES
    runs, seen, refusals = [], set(), {}
    for chosen in product(*(swept[name] or [None] for name in _SWEPT)):
        run, schemes = _run_with(setup, job, dict(zip(_SWEPT, chosen, strict=True)), varied), []
        for scheme in job.schemes:
            try:
                require_fit(run.setup, replace(run.job, schemes=[scheme]))
            except InputError as error:
                refusal = error.after(f"{run.label}: ")
                refusals[refusal.cause] = refusal
                continue
            size = run.setup.size
            kind, own, _ = run.setup.settled(scheme, run.job.arrangement, size, run.setup.tolerance)
            others = tuple(value for name, value in run.settings.items() if name not in ignored)
            if (key := (scheme, size, own.threshold if kind.has_one_group else own, others)) not in seen:
                seen.add(key)
                schemes.append(scheme)
        if schemes:
            runs.append(run._replace(job=replace(run.job, schemes=schemes)))
    if not runs:
        raise next(iter(refusals.values())).after("no combination fits. ")
    for cause in list(refusals)[:_NAMED]:
        output.note(f"Leaving out {cause}")
    if len(refusals) > _NAMED:
        output.note(f"Leaving out {len(refusals) - _NAMED} more")
    for name in ("threshold", "stragglers", "preemptions"):
        if not swept[name] and len({getattr(run.setup.tolerance, name) for run in runs}) > 1:
            output.note(f"note: the default {SIZES[name]} is lowered where it does not fit")
    return runs


def _run_with(
    setup: ClusterOptions, job: JobOptions, settings: dict[str, Any], varied: Sequence[str]
) -> _Run:
    """A setting that is None stays as it is."""

    def given(*names: str) -> dict[str, Any]:
        return {name: settings[name] for name in names if settings[name] is not None}

    setup = replace(setup, **given(*SIZES, *LINKS)).for_schemes(job.schemes)
    job = replace(job, **given("shape", "delays"), arrangement=replace(job.arrangement, **given(*CHOICES)))
    settings = settings | {name: getattr(setup, name) for name in SIZES} | {"workers": setup.size}
    named = [name for name in _SWEPT if (settings[name] is not None if name in SIZES else name in varied)]
    return _Run(setup, job, settings, " ".join(in_words(name, settings[name]) for name in named))


def _run_each(unfinished: deque[_Run], output: Output, record: Record, points: list[Point]) -> None:
    runs = list(unfinished)
    for index, (setup, job, settings, label) in enumerate(runs, 1):
        try:
            with (
                start_experiment(setup, job, output, record, in_words=False) as experiment,
                output.progress(f"{label} ({index} of {len(runs)})"),
            ):
                predictions = [
                    predict(score, job.shape, setup.links, job.cancel) for score in experiment.scores
                ]
                found = experiment.play(job.lasts(DURATION), each_round=True)
        except InputError as error:  # such as a code that floats cannot carry, or a lack of memory
            if index == len(runs) and not points:
                raise
            output.note(f"Leaving out {label}: {error.worded(Option.as_flag)}")
            unfinished.popleft()
            continue
        for scheme, measured, predicted in zip(job.schemes, found, predictions, strict=True):
            points.append(Point(settings, scheme, measured, predicted))
            output.event("summary", **points[-1].record())
        experiment.report_replay()
        experiment.raise_if_cut_short()
        unfinished.popleft()


def _title(run: _Run, points: Sequence[Point], varied: Sequence[str]) -> str:
    """What all the points have in common."""
    sizes = {name: {getattr(point.measured, name) for point in points} for name in SIZES}
    words = [" ".join(in_words(name, *own) for name, own in sizes.items() if len(own) == 1)]
    fixed = (name for name in _SWEPT if name not in varied and name not in SIZES)
    words += [in_words(name, run.settings[name]) for name in fixed if run.settings[name]]
    words += replace(run.job.arrangement, placement=None, assignment=None).in_words()
    words += [f"field {values.field_text(run.job.field)}"]
    words += [] if run.setup.rescue else ["no rescue"]
    words += [] if run.job.cancel else ["no cancelling"]
    return ", ".join(filter(None, words))
