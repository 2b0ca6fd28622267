"""What `run` and `chaos` share: their options, the rounds, and the table at the end."""

import contextlib
from collections.abc import Iterator, Sequence
from dataclasses import asdict, dataclass
from typing import Any

import click
from threadpoolctl import threadpool_limits

from lcsud.cli import options, values
from lcsud.cli.live import live_groups
from lcsud.cli.output import Output
from lcsud.cluster import Cluster
from lcsud.coding.schemes import OURS, SCHEMES
from lcsud.coding.tolerance import Tolerance
from lcsud.experiments.latency import PERCENTILES, in_ms
from lcsud.experiments.trial import Outcome, Score, play
from lcsud.experiments.workload import Shape, Workload


def round_options(duration: float) -> options.Decorator:
    return options.together(
        options.cluster_options,
        click.option(
            "--scheme", "schemes", type=options.scheme_choice, multiple=True, help="[default: 1, 2 and 3]"
        ),
        options.placement_option,
        options.field_option("2^31-1"),
        click.option(
            "--shape", type=values.SHAPE, default="240,180,60", show_default=True, help="A is q×v, B is v×r."
        ),
        click.option("--rounds", type=click.IntRange(1), help="Stop after so many rounds of each scheme."),
        click.option("--duration", type=values.SECONDS, help=f"Stop after so long.  [default: {duration:g}]"),
        options.seed_option,
        options.json_option,
    )


@dataclass(frozen=True, slots=True)
class Experiment:
    """A running cluster with a generated A placed on it in each scheme."""

    cluster: Cluster
    workload: Workload
    scores: list[Score]
    output: Output

    def play(self, rounds: int | None, duration: float | None, each_round: bool) -> list[dict[str, Any]]:
        """Run until done or a round is lost, show the table, and return its rows."""
        with live_groups(self.output, lambda: _pid_line(self.cluster.pids)) as show:
            for outcome in play(self.scores, self.workload, rounds, duration):
                show(outcome)
                if each_round or not outcome.right:
                    self._report_round(outcome)
                if outcome.error:
                    break
        summaries = [score.summary(self.workload.shape) for score in self.scores]
        for summary in summaries:
            self.output.event("summary", **summary)
        self.output.table(
            "Latency in ms; storage, download and upload per worker",
            ["scheme", "rounds", "wrong", *PERCENTILES, "storage", "download", "upload"],
            (
                [
                    *(row[key] for key in ("scheme", "rounds", "wrong")),
                    *map(in_ms, row["latency"].values()),
                    *(
                        f"{row[key]:.3f} {unit}"
                        for key, unit in (("storage", "A"), ("download", "B"), ("upload", "AB"))
                    ),
                ]
                for row in summaries
            ),
        )
        return summaries

    def _report_round(self, outcome: Outcome) -> None:
        fields: dict[str, Any] = {"scheme": outcome.scheme, "round": outcome.number, "right": outcome.right}
        if report := outcome.report:
            fields |= {
                key: getattr(report, key) for key in ("seconds", "download", "upload", "moved", "waste")
            }
            fields["groups"] = [asdict(group) for group in report.groups]
        self.output.event("round", **fields, error=outcome.error)
        if not outcome.right:
            self.output.note(
                f"lcsud: error: scheme {outcome.scheme}, round {outcome.number}: "
                f"{outcome.error or 'wrong product'}"
            )


@contextlib.contextmanager
def start_experiment(
    setup: options.ClusterOptions,
    output: Output,
    seed: int,
    *,
    schemes: Sequence[str],
    placement: str | None,
    field: Any,
    shape: Shape,
) -> Iterator[Experiment]:
    schemes = list(dict.fromkeys(schemes)) or [scheme.name for scheme in OURS]
    # The oracle's BLAS threads would go on spinning while the next round is timed.
    with threadpool_limits(1):
        workload = Workload(shape, field, seed)
        with setup.start(schemes, output) as cluster:
            sizes = {
                name: getattr(cluster, name) for name in ("workers", "threshold", "stragglers", "preemptions")
            }
            output.event("workers", pids=cluster.pids, **sizes)
            output.say(_pid_line(cluster.pids))
            output.say("N={} L={} S={} U={}".format(*sizes.values()) + ", shape {}×{}×{}".format(*shape))
            asked = Tolerance(cluster.threshold, cluster.stragglers, cluster.preemptions)
            for kind in (SCHEMES[name] for name in schemes if name in SCHEMES):
                if kind.fit(asked) != asked:
                    output.say(f"{kind.name} runs with {kind.fit(asked)}")
            scores = []
            with output.progress() as step:
                step("working out the reference products")
                workload.prepare()
                for scheme in schemes:
                    step(f"placing A for scheme {scheme}")
                    stored = cluster.place(
                        workload.A,
                        scheme=scheme,
                        field=workload.field,
                        placement=placement,
                        columns=shape[2] or 1,
                    )
                    scores.append(Score(stored))
            yield Experiment(cluster, workload, scores, output)


def _pid_line(pids: dict[int, int]) -> str:
    return "Worker PIDs: " + (
        "  ".join(f"{worker}={pid}" for worker, pid in pids.items()) or "none on this host"
    )
