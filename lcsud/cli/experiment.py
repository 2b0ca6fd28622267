"""What `run`, `chaos` and `sweep` share: a cluster with A on it, its rounds, and the record of each."""

import contextlib
from collections.abc import Callable, Iterator
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

from threadpoolctl import threadpool_limits

from lcsud import __version__
from lcsud.cli import interrupts, replay_notes, values
from lcsud.cli.cluster_options import ClusterOptions
from lcsud.cli.job_options import AFTER_TRACE, JobOptions
from lcsud.cli.live import ExperimentView
from lcsud.cli.output import Output
from lcsud.cluster import Cluster
from lcsud.coding.errors import Error, InputError
from lcsud.coding.schemes import OURS
from lcsud.coding.tolerance import Tolerance
from lcsud.experiments import drawing
from lcsud.experiments.delays import WorkerDelays
from lcsud.experiments.records import Record
from lcsud.experiments.replay import Replay
from lcsud.experiments.steps import USUAL_VALUES, Step
from lcsud.experiments.timeline import Timeline
from lcsud.experiments.timeline_plot import over_time
from lcsud.experiments.trace import Trace
from lcsud.experiments.trial import Limits, Outcome, Score, Summary, play
from lcsud.experiments.workload import Workload
from lcsud.host.installing import to_install_extra
from lcsud.master.core.reports import PARTS


class Experiment:
    """One job on one running cluster."""

    def __init__(
        self,
        cluster: Cluster,
        setup: ClusterOptions,
        job: JobOptions,
        output: Output,
        record: Record,
        timeline: Timeline | None,
    ) -> None:
        self.cluster, self._timeline = cluster, timeline
        self._cut_short_by: BaseException | None = None
        self._setup, self._job, self._output, self._record = setup, job, output, record
        self._asked = Tolerance(cluster.threshold, cluster.stragglers, cluster.preemptions)
        self._schemes = {
            name: setup.settled(name, job.arrangement, cluster.workers, self._asked) for name in job.schemes
        }
        self.workers_needed = max(own.redundancy.needed for own in self._schemes.values())
        self._arrangement = job.arrangement.record(cluster.workers)
        self._lateness = WorkerDelays(cluster, setup.delay, job.delays, job.seed)
        self.scores: list[Score] = []
        self.view = ExperimentView(output, cluster, self.workers_needed)
        self._replay = job.trace and self._replay_of(job.trace)
        self._sizes = {"workers": cluster.workers, **asdict(self._asked)}
        self._settings: dict[str, Any] = self._sizes | {
            "shape": job.shape,
            "field": values.field_text(job.field),
            **setup.behaviour(),
            "cancel": job.cancel,
            "delays": job.delays and str(job.delays),
            "trace": job.trace and str(job.trace),
            "time_scale": job.time_scale,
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
        if words := [*self._setup.links.in_words(), *job.arrangement.in_words()]:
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
            self.scores.append(
                Score(stored, stored.storage, self._sizes["workers"], settled.tolerance, awaited)
            )

    def play(self, duration: float | None, each_round: bool) -> list[Summary]:
        """Until the job is done, a round is lost or something cuts it short: see `raise_if_cut_short`."""
        job, limits = self._job, Limits(self._job.rounds, duration)
        if (replay := self._replay) and not job.has_limit:  # on a busy host, a replay falls behind its trace
            limits = Limits(None, None, lambda: replay.has_been_over_for(AFTER_TRACE))
        watching = self._timeline.watching(self.cluster) if self._timeline else contextlib.nullcontext()
        try:
            with replay or contextlib.nullcontext(), watching:
                for score, outcome in play(self.cluster, self.scores, self._workload, self._lateness, limits):
                    self._take(score, outcome, each_round)
                    if outcome.error:
                        break
        except (KeyboardInterrupt, Error) as error:
            self._cut_short_by = error
        return [score.summary(job.shape, self._lateness.alike) for score in self.scores]

    def raise_if_cut_short(self) -> None:
        """An interrupt, or a step of the trace that failed, waits for this: the summary comes first."""
        if self._cut_short_by:
            raise self._cut_short_by

    def report_replay(self) -> None:
        if self._replay:
            replay_notes.after(self._replay, self._job.has_limit, self._output)

    def draw(self, path: Path) -> None:
        """If there is a timeline, and it has a round."""
        if (timeline := self._timeline) and timeline.latencies:
            words = [f"N={self._sizes['workers']} {self._asked}", "×".join(map(str, self._job.shape))]
            words += [*self._setup.links.in_words(), *self._job.arrangement.in_words()]
            words += [f"trace {self._job.trace.path.name}"] if self._job.trace else []
            self._output.picture(lambda: over_time(timeline, ", ".join(words)), path)
        else:
            self._output.note(f"{path} was not drawn, as no round was finished")

    def _replay_of(self, trace: Trace) -> Replay:
        workers = self.cluster.workers
        if self._setup.is_sized_by_dask:
            trace.for_workers(workers).require_fit(workers, local=0)
        replay_notes.before(trace, workers, self._output)
        return Replay(self.cluster, trace, self._lateness, self._report_step)

    def _take(self, score: Score, outcome: Outcome, each_round: bool) -> None:
        scheme = score.stored.scheme
        with interrupts.held():  # so that the summary, the CSV file and the picture agree
            score.add(outcome)
            self._record_round(score, outcome)
            if self._timeline and outcome.report:
                self._timeline.latencies[scheme].add(outcome.at, outcome.report.seconds)
        self.view.add_outcome(scheme, outcome)
        if each_round or not outcome.right:
            self._report_round(scheme, outcome)

    def _report_step(self, step: Step, taken_at: float) -> None:
        fields = {"worker": step.worker, "node": step.node, "kind": step.kind, "value": step.value}
        self._output.event("trace", time=step.at, at=taken_at, **fields)
        if step.value is not None:
            self.view.announce_setting(step.worker, step.kind, step.value)
        if self._timeline and step.value != USUAL_VALUES.get(step.kind, 0.0):
            self._timeline.mark_caused(step.kind)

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
            | {f"{part}_seconds": report and report.breakdown[part] for part in PARTS}
            | {"rescued": report and bool(report.rescued)}
            | {name: self._arrangement[name] for name in ("assignment", "capacity", "speeds")}
        )

    def _report_round(self, scheme: str, outcome: Outcome) -> None:
        fields: dict[str, Any] = {"scheme": scheme, "round": outcome.number, "right": outcome.right}
        if (report := outcome.report) and self._output.as_json:
            fields |= {
                key: getattr(report, key)
                for key in ("seconds", "download", "upload", "moved", "waste", "rescued", "breakdown")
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
        job.trace.for_workers(setup.size).require_fit(setup.size, setup.local_workers)


def timeline_for(plot: Path | None, job: JobOptions) -> Timeline | None:
    """A picture that cannot be drawn is refused before the run, and not after it."""
    if not plot:
        return None
    job.require_apart_from(plot)
    if not drawing.can_draw():
        raise InputError("--plot needs matplotlib, which is missing", to_install_extra("bench"))
    return Timeline()


@contextlib.contextmanager
def start_experiment(
    setup: ClusterOptions,
    job: JobOptions,
    output: Output,
    record: Record,
    timeline: Timeline | None = None,
    in_words: bool = True,
    **more_settings: Any,
) -> Iterator[Experiment]:
    setup = setup.for_trace(job.trace)
    if not job.schemes:
        ours = [scheme.name for scheme in OURS]
        job = replace(job, schemes=setup.those_that_fit(ours, job.arrangement, output))
    require_fit(setup, job)
    # The oracle's BLAS threads would go on spinning while the next round is timed.
    with threadpool_limits(1):
        workload = Workload(job.shape, job.field, job.seed)
        with setup.start(job.schemes, job.arrangement, output) as cluster:
            experiment = Experiment(cluster, setup, job, output, record, timeline)
            experiment.introduce(in_words, more_settings)
            with output.progress() as step:
                experiment.place(workload, step)
            yield experiment
