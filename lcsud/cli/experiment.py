"""What `run`, `chaos` and `sweep` share: a cluster with A on it, its rounds, and the record of each."""

import contextlib
from collections.abc import Callable, Iterator
from dataclasses import asdict, replace
from typing import Any

from threadpoolctl import threadpool_limits

from lcsud import __version__
from lcsud.cli import interrupts, values
from lcsud.cli.cluster_options import ClusterOptions
from lcsud.cli.job_options import JobOptions
from lcsud.cli.live import LiveView
from lcsud.cli.output import Output
from lcsud.cluster import Cluster
from lcsud.coding.errors import Error
from lcsud.coding.schemes import OURS
from lcsud.coding.tolerance import Tolerance
from lcsud.experiments.delays import WorkerDelays
from lcsud.experiments.records import Record
from lcsud.experiments.replay import Replay
from lcsud.experiments.trace import Step
from lcsud.experiments.trial import Outcome, Score, Summary, play
from lcsud.experiments.workload import Workload


class Experiment:
    """One job on one running cluster."""

    def __init__(
        self, cluster: Cluster, setup: ClusterOptions, job: JobOptions, output: Output, record: Record
    ) -> None:
        self.cluster = cluster
        self._cut_short_by: BaseException | None = None
        self._setup, self._job, self._output, self._record = setup, job, output, record
        self._asked = Tolerance(cluster.threshold, cluster.stragglers, cluster.preemptions)
        self._schemes = {
            name: setup.settled(name, job.arrangement, cluster.workers, self._asked) for name in job.schemes
        }
        self.workers_needed = max(own.redundancy.needed for own in self._schemes.values())
        self._arrangement = job.arrangement.record(cluster.workers)
        self._lateness = WorkerDelays(cluster, setup.delay, job.delays, job.seed)
        self._scores: list[Score] = []
        self.view = LiveView(output, cluster, self.workers_needed)
        self._sizes = {"workers": cluster.workers, **asdict(self._asked)}
        self._settings: dict[str, Any] = self._sizes | {
            "shape": job.shape,
            "field": values.field_text(job.field),
            **setup.behaviour(),
            "cancel": job.cancel,
            "delays": job.delays and str(job.delays),
            "trace": job.trace and str(job.trace),
            "seed": job.seed,
            "version": __version__,
        }

    def introduce(self, in_words: bool, more_settings: dict[str, Any]) -> None:
        job, output, asked, pids = self._job, self._output, self._asked, self.cluster.pids
        self._settings |= more_settings
        output.event("workers", pids=pids, **self._sizes)
        limits = {"rounds": job.rounds, "duration": job.duration}
        output.event("settings", **self._settings, schemes=list(self._schemes), **self._arrangement, **limits)
        if not in_words:
            return
        output.say(
            "Worker PIDs: " + ("  ".join(f"{n}={pid}" for n, pid in pids.items()) or "none on this host")
        )
        output.say(
            f"N={self.cluster.workers} {asked}: a group needs {asked.threshold} of its {asked.group_size}. "
            + "A is {0}×{1}, B is {1}×{2}".format(*job.shape)
        )
        for name, settled in self._schemes.items():
            needed, own = settled.redundancy.needed, settled.tolerance
            if own != asked:
                output.say(f"{name} runs with {own}")
            if settled.scheme.has_one_group:
                output.say(f"{name} has one group, of all the workers, and needs any {needed}")
            elif needed != own.threshold:
                output.say(f"in {name}, a group needs {needed} of its {needed + own.stragglers}")
        if words := job.arrangement.in_words():
            output.say(f"With {', '.join(words)}")
        if job.arrangement.needs_whole_shards:
            output.say("That assignment stores whole shards")
        if job.arrangement.assignment and job.arrangement.assignment.remark:
            output.say(job.arrangement.assignment.remark)

    def place(self, workload: Workload, step: Callable[[str], None]) -> None:
        job, self._workload = self._job, workload
        step("working out the reference products")
        workload.prepare()
        for name, settled in self._schemes.items():
            step(f"placing A for scheme {name}")
            stored = self.cluster.place(
                workload.A,
                scheme=name,
                field=workload.field,
                columns=job.shape[2] or 1,
                cancel_spare=job.cancel,
                **job.arrangement.arguments(),
            )
            awaited = settled.redundancy.needed if job.cancel else None
            self._scores.append(
                Score(stored, stored.storage, self._sizes["workers"], settled.tolerance, awaited)
            )

    def play(self, duration: float | None, each_round: bool) -> list[Summary]:
        """Until the job is done, a round is lost or something cuts it short: see `raise_if_cut_short`."""
        job = self._job
        outcomes = play(self._scores, self._workload, self._lateness, job.rounds, duration)
        try:
            with self._replaying():
                for score, outcome in outcomes:
                    with interrupts.held():  # so that the summary and the CSV file agree
                        score.add(outcome)
                        self._record_round(score, outcome)
                    self.view.add(score.stored.scheme, outcome)
                    if each_round or not outcome.right:
                        self._report_round(score.stored.scheme, outcome)
                    if outcome.error:
                        break
        except (KeyboardInterrupt, Error) as error:
            self._cut_short_by = error
        return [score.summary(job.shape, self._lateness.alike) for score in self._scores]

    def raise_if_cut_short(self) -> None:
        """An interrupt, or a step of the trace that failed, waits for this: the summary comes first."""
        if self._cut_short_by:
            raise self._cut_short_by

    @contextlib.contextmanager
    def _replaying(self) -> Iterator[None]:
        if not (trace := self._job.trace):
            yield
            return
        if self._setup.is_sized_by_dask:
            trace.require_fit(self.cluster.workers, local=0)
        replay = Replay(self.cluster, trace, self._lateness, self._report_step)
        try:
            with replay:
                yield
        finally:
            if (taken := len(replay.taken)) < len(trace.steps):
                self._output.note(
                    f"note: the run ended after {taken} of the trace's {len(trace.steps)} events"
                )

    def _report_step(self, step: Step, taken_at: float) -> None:
        self._output.event(
            "trace", time=step.at, at=taken_at, worker=step.worker, kind=step.kind, value=step.value
        )
        if step.value is not None:
            self.view.announce_setting(step.worker, step.kind, step.value)

    def _record_round(self, score: Score, outcome: Outcome) -> None:
        if not self._job.csv:
            return
        stored, report = score.stored, outcome.report
        self._record(
            {"scheme": stored.scheme, "placement": stored.placement}
            | self._settings
            | asdict(score.tolerance)
            | {"round": outcome.number, "at": outcome.at, "seconds": report and report.seconds}
            | {"wait": outcome.wait, "right": outcome.right, "available": report and len(report.download)}
            | {name: report and sum(getattr(report, name).values()) for name in ("download", "upload")}
            | {name: report and getattr(report, name) for name in ("moved", "waste")}
            | {"rescued": report and bool(report.rescued)}
            | {name: self._arrangement[name] for name in ("assignment", "capacity", "speeds")}
        )

    def _report_round(self, scheme: str, outcome: Outcome) -> None:
        fields: dict[str, Any] = {"scheme": scheme, "round": outcome.number, "right": outcome.right}
        if (report := outcome.report) and self._output.as_json:
            fields |= {
                key: getattr(report, key)
                for key in ("seconds", "download", "upload", "moved", "waste", "rescued")
            }
            fields |= {"wait": outcome.wait, "groups": [asdict(group) for group in report.groups]}
        self._output.event("round", **fields, at=outcome.at, error=outcome.error)
        if not outcome.right:
            self._output.note(
                f"lcsud: error: scheme {scheme}, round {outcome.number}: {outcome.error or 'wrong product'}"
            )


def require_fit(setup: ClusterOptions, job: JobOptions) -> None:
    """Refuse now what would otherwise be refused once the workers are running."""
    setup.require_fit(job.schemes, job.arrangement)
    if job.trace and not setup.is_sized_by_dask:
        job.trace.require_fit(setup.size, setup.local_workers)


@contextlib.contextmanager
def start_experiment(
    setup: ClusterOptions,
    job: JobOptions,
    output: Output,
    record: Record,
    in_words: bool = True,
    **more_settings: Any,
) -> Iterator[Experiment]:
    if not job.schemes:
        ours = [scheme.name for scheme in OURS]
        job = replace(job, schemes=setup.those_that_fit(ours, job.arrangement, output))
    require_fit(setup, job)
    # The oracle's BLAS threads would go on spinning while the next round is timed.
    with threadpool_limits(1):
        workload = Workload(job.shape, job.field, job.seed)
        with setup.start(job.schemes, job.arrangement, output) as cluster:
            experiment = Experiment(cluster, setup, job, output, record)
            experiment.introduce(in_words, more_settings)
            with output.progress() as step:
                experiment.place(workload, step)
            yield experiment
