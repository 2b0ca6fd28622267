"""lcsud run"""

from typing import Any

import click

from lcsud.cli import FAILED
from lcsud.cli.options import ClusterOptions
from lcsud.cli.output import Output
from lcsud.cli.rounds import round_options, start_experiment

_DURATION = 3.0


@click.command()
@round_options(_DURATION)
def run(
    setup: ClusterOptions, output: Output, seed: int, rounds: int | None, duration: float | None, **job: Any
) -> int:
    """Run rounds on generated matrices, checking each.

    The workers' process ids come first: send them any signal you like.
    """
    with start_experiment(setup, output, seed, **job) as experiment:
        summaries = experiment.play(
            rounds, _DURATION if duration is None and not rounds else duration, each_round=True
        )
        faults = experiment.cluster.faults
    for fault in faults[-10:]:
        output.note(str(fault))
    if any(summary["wrong"] or summary["lost"] for summary in summaries):
        return FAILED
    output.say(f"\nAll {sum(summary['rounds'] for summary in summaries)} products were checked and right.")
    return 0
