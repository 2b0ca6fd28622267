"""lcsud run"""

from pathlib import Path

import click

from lcsud.cli import FAILED, options, summaries
from lcsud.cli.cluster_options import ClusterOptions, cluster_options
from lcsud.cli.experiment import start_experiment, timeline_for
from lcsud.cli.job_options import JobOptions, fault_options, job_options
from lcsud.cli.output import Output
from lcsud.experiments.records import records_in

DURATION = 3.0

_WATCHED = 30.0  # long enough to open another terminal and kill a worker


@click.command()
@cluster_options
@job_options(f"{_WATCHED:g} on a terminal, else {DURATION:g}", fault_options())
@options.timeline_option
@options.json_option
def run(setup: ClusterOptions, job: JobOptions, plot: Path | None, output: Output) -> int:
    """Multiply generated matrices, checking each product.

    Each product is a round. The workers' process ids come first: send them any signal you like.
    Ctrl-C stops early, and prints the summary so far.
    """
    duration, timeline = job.lasts(_WATCHED if output.is_watched else DURATION), timeline_for(plot, job)
    with records_in(job.csv) as record, start_experiment(setup, job, output, record, timeline) as experiment:
        with experiment.view.showing(duration, hints=output.is_watched and not (job.has_limit or job.trace)):
            rows = experiment.play(duration, each_round=True)
        faults = [] if output.animated else experiment.cluster.faults  # or the live view has told of them
    summaries.show(rows, output, has_delays=bool(job.delays))
    summaries.show_breakdown(rows, output)
    for fault in [fault for fault in faults if fault.detail != "was preempted"][-10:]:  # by the trace
        output.note(str(fault))
    has_failed = any(row.failed for row in rows)
    if not has_failed and (products := sum(row.rounds for row in rows)):
        output.say(f"\nAll {products} products were checked and right.")
    experiment.report_replay()
    if plot:
        experiment.draw(plot)
    experiment.raise_if_cut_short()
    return FAILED if has_failed else 0
