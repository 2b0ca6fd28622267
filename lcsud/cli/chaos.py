"""lcsud chaos"""

import warnings
from dataclasses import asdict
from statistics import median
from typing import Any

import click
import psutil

from lcsud.cli import FAILED, values
from lcsud.cli.options import ClusterOptions
from lcsud.cli.output import Output
from lcsud.cli.rounds import round_options, start_experiment
from lcsud.coding.errors import SlackWarning
from lcsud.experiments.chaos import FaultInjector, Footprint, schedule
from lcsud.experiments.latency import PERCENTILES, in_ms, summarise
from lcsud.memory import in_bytes

_DURATION = 15.0


@click.command()
@round_options(_DURATION)
@click.option(
    "--interval", type=values.SECONDS, default=0.5, show_default=True, help="Mean time between faults."
)
def chaos(
    setup: ClusterOptions,
    output: Output,
    seed: int,
    rounds: int | None,
    duration: float | None,
    interval: float,
    **job: Any,
) -> int:
    """Run while killing, freezing and slowing workers.

    The faults are real, and follow a schedule that the seed fixes. Any wrong or lost round, or a
    process left behind, makes the exit status 1.
    """
    warnings.simplefilter("ignore", SlackWarning)  # expected here
    with start_experiment(setup, output, seed, **job) as experiment:
        faults = schedule(seed, experiment.cluster.workers, max(interval, 0.01))
        with FaultInjector(
            experiment.cluster, faults, setup.respawn, lambda b: output.event("fault", **asdict(b))
        ) as injector:
            summaries = experiment.play(
                rounds, _DURATION if duration is None and not rounds else duration, each_round=False
            )
    totals = {
        key: sum(row[key] for row in summaries) for key in ("rounds", "wrong", "lost", "moved", "waste")
    }
    recovery = {
        kind: {"count": len(times), **summarise(times)} for kind, times in injector.recoveries.items()
    }
    orphans = [child.pid for child in psutil.Process().children(recursive=True)]
    footprint = _footprint(injector.footprints)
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
        ([kind, row["count"], *(in_ms(row[key]) for key in PERCENTILES)] for kind, row in recovery.items()),
    )
    injected = ", ".join(f"{count} {kind}" for kind, count in injector.injected.most_common())
    output.say(f"\n{injector.injected.total()} faults: {injected or 'none was due yet'}")
    output.say(f"{totals['moved']:,} elements of A moved for rounds; transition waste {totals['waste']:.1f}")
    if footprint:
        memory, descriptors = map(in_bytes, footprint["memory"]), map(str, footprint["descriptors"])
        output.say(f"Master, early and late: {' and '.join(memory)}; {' and '.join(descriptors)} descriptors")
    output.say(
        f"{totals['rounds']} rounds, {totals['wrong']} wrong, {totals['lost']} lost, {len(orphans)} orphans"
    )
    return FAILED if totals["wrong"] or totals["lost"] or orphans else 0


def _footprint(samples: list[Footprint]) -> dict[str, list[int]]:
    """Medians over the second fifth of the run, when it has warmed up, and over the last."""
    fifth = len(samples) // 5
    if not fifth:
        return {}
    windows = (samples[fifth : 2 * fifth], samples[-fifth:])
    return {
        "memory": [int(median(sample.memory for sample in window)) for window in windows],
        "descriptors": [int(median(sample.descriptors for sample in window)) for window in windows],
    }
