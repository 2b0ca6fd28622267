"""lcsud chaos"""

import logging
import re
import warnings
from dataclasses import asdict
from pathlib import Path
from statistics import median
from typing import Any

import click
import psutil

from lcsud.cli import FAILED, options, summaries, values
from lcsud.cli.cluster_options import ClusterOptions, cluster_options
from lcsud.cli.experiment import start_experiment, timeline_for
from lcsud.cli.job_options import JobOptions, job_options
from lcsud.cli.output import Output
from lcsud.cli.parsed import SECONDS
from lcsud.coding.errors import SlackWarning
from lcsud.experiments.chaos import KINDS, FaultInjector, PlannedFault, schedule
from lcsud.experiments.percentiles import PERCENTILES, percentile_cells, summarise
from lcsud.experiments.records import records_in
from lcsud.experiments.trial import Summary
from lcsud.host.memory import in_bytes

_DURATION = 15.0
_IN_WORDS = {"notice": "SIGTERM", "kill-many": "kill of several"}


@click.command()
@cluster_options
@job_options(f"{_DURATION:g}")
@click.option("--interval", type=SECONDS, default=0.5, help="Mean time between faults.")
@click.option(
    "--faults",
    "kinds",
    type=values.FAULT_KINDS,
    multiple=True,
    callback=options.joined,
    help=f"Only these kinds, of {', '.join(KINDS)}. A notice is SIGTERM. If kills are among them, every "
    "second fault is one.  [default: all]",
)
@options.timeline_option
@options.json_option
def chaos(
    setup: ClusterOptions,
    job: JobOptions,
    interval: float,
    kinds: list[str],
    plot: Path | None,
    output: Output,
) -> int:
    """Run while killing, freezing and slowing workers.

    The faults are real, and follow a schedule that the seed fixes. Any wrong or lost round, or a
    process left behind, makes the exit status 1.
    """
    warnings.simplefilter("ignore", SlackWarning)  # expected here
    logging.getLogger("lcsud").addFilter(_is_not_our_doing)
    timeline, kinds = timeline_for(plot, job), [kind for kind in KINDS if kind in kinds or not kinds]

    def report(fault: PlannedFault) -> None:
        output.event("fault", **asdict(fault))
        if timeline:
            timeline.mark_caused(fault.kind)

    with (
        records_in(job.csv) as record,
        start_experiment(
            setup, job, output, record, timeline, interval=interval, faults=",".join(kinds)
        ) as experiment,
    ):
        cluster, view, duration = experiment.cluster, experiment.view, job.lasts(_DURATION)
        faults = schedule(job.seed, cluster.workers, max(interval, 0.01), kinds)
        injector = FaultInjector(
            cluster, faults, setup.respawn, experiment.workers_needed, report, view.announce_setting
        )
        with view.showing(duration, hints=False), injector:
            rows = experiment.play(duration, each_round=False)
    summaries.show(rows, output)
    for kind, refusal in injector.refusals.items():
        output.note(f"note: a {kind} was refused, and is not counted: {refusal.cause}")
    has_failed = _show_verdict(rows, injector, output)
    if plot:
        experiment.draw(plot)
    experiment.raise_if_cut_short()
    return FAILED if has_failed else 0


def _is_not_our_doing(record: logging.LogRecord) -> bool:
    """A worker that is killed again and again is not crashing."""
    return not re.search("keeps crashing.*killed by SIG(KILL|TERM)", record.getMessage())


def _show_verdict(rows: list[Summary], injector: FaultInjector, output: Output) -> bool:
    """Says whether anything went wrong."""
    totals = {
        key: sum(getattr(row, key) for row in rows) for key in ("rounds", "wrong", "lost", "moved", "waste")
    }
    recovery: dict[str, dict[str, Any]] = {
        kind: {"count": len(times), **summarise(times)} for kind, times in injector.recoveries.items()
    }
    orphans = [child.pid for child in psutil.Process().children(recursive=True)]
    footprint = {name: _warm_and_last(own) for name, own in injector.footprint.items() if len(own) >= 5}
    output.event(
        "chaos",
        faults=dict(injector.injected),
        **totals,
        orphans=orphans,
        recovery=recovery,
        master=footprint,
    )
    output.table(
        "Recovery in ms, from a kill or a thaw until the worker is used again",
        ["fault", "count", *PERCENTILES],
        ([kind, own["count"], *percentile_cells(own, own["count"])] for kind, own in recovery.items()),
    )
    injected = ", ".join(
        f"{count} {_IN_WORDS.get(kind, kind)}" for kind, count in injector.injected.most_common()
    )
    output.say(f"\n{injector.injected.total()} faults: {injected or 'none was due, or none could be made'}")
    output.say(f"{totals['moved']:,} elements of A had to be moved for rounds")
    output.say(f"Work that changed hands needlessly (transition waste): {totals['waste']:.1f}")
    if footprint:
        memory = " and ".join(map(in_bytes, footprint["memory"]))
        files = " and ".join(map(str, footprint["descriptors"]))
        output.say(f"The master, after warm-up and at the end: {memory}; {files} open files")
    output.say(
        "{rounds} rounds, {wrong} wrong, {lost} lost, ".format(**totals)
        + f"{len(orphans)} processes left behind"
    )
    return bool(totals["wrong"] or totals["lost"] or orphans)


def _warm_and_last(samples: list[int]) -> list[int]:
    """Medians over the second fifth of the run, when it has warmed up, and over the last."""
    fifth = len(samples) // 5
    return [int(median(samples[fifth : 2 * fifth])), int(median(samples[-fifth:]))]
