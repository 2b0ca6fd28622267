"""The paper's examples, table and figure, from the real runtime and the real placement code."""

from collections.abc import Iterator
from dataclasses import dataclass, fields
from fractions import Fraction

from lcsud.cluster import Cluster
from lcsud.coding.costs import Costs, Job
from lcsud.coding.errors import ClusterError
from lcsud.coding.layout import Layout
from lcsud.coding.schemes import BASELINES, OURS, Scheme, scheme_named
from lcsud.coding.tolerance import Tolerance
from lcsud.experiments.workload import Shape, Workload
from lcsud.master.core.reports import RoundReport
from lcsud.stored import StoredMatrix

COLUMNS = [field.name for field in fields(Costs)]
EXAMPLE = Job(q=12, v=18, r=6, L=2, K=3, m=6)
EXAMPLE_STRAGGLER = 3

_PRIME = 65537


@dataclass(frozen=True, slots=True)
class Count:
    """One scheme's row of Table I."""

    scheme: Scheme
    formula: Costs
    counted: Costs
    """Where workers differ, the busiest one's."""


def divisible_shape(workers: int, threshold: int) -> Shape:
    unit = workers * threshold
    return 2 * unit, 3 * unit, unit


def count(cluster: Cluster, scheme: Scheme, workload: Workload) -> Count:
    """Run one round with cancellation off, on a cluster that provides for no preemptions."""
    q, v, r = workload.shape
    stored = cluster.place(workload.A, scheme=scheme.name, field=workload.field, cancel_spare=False)
    report = _checked_round(stored, workload)
    pieces = stored.encoding
    counted = Costs(
        storage=Fraction(max(stored.storage.values()), q * v),
        encoding=Fraction(max(pieces[worker] + report.encoding[worker] for worker in pieces)),
        download=Fraction(max(report.download.values())),
        computing=Fraction(max(report.computing.values())),
        upload=Fraction(max(report.upload.values())),
        decoding=Fraction(report.decoding),
    )
    stored.release()
    job = Job(q, v, r, cluster.threshold, cluster.threshold + cluster.stragglers, cluster.workers)
    return Count(scheme, scheme.costs(job), counted)


def table(workers: int, tolerance: Tolerance, shape: Shape) -> Iterator[Count]:
    """A scheme that tolerates no straggler is run with S=0, as in the paper."""
    workload = Workload(shape, _PRIME, seed=0)
    for fixed_groups in (False, True):
        stragglers = 0 if fixed_groups else tolerance.stragglers
        with Cluster(workers, threshold=tolerance.threshold, stragglers=stragglers, preemptions=0) as cluster:
            yield from (
                count(cluster, scheme, workload)
                for scheme in (*OURS, *BASELINES)
                if scheme.plan.fixed_groups == fixed_groups
            )


def examples() -> Iterator[tuple[Count, RoundReport]]:
    """Each of the three schemes with N=6, L=2, S=1: its costs, then a round with a real straggler."""
    job = EXAMPLE
    workload = Workload((job.q, job.v, job.r), _PRIME, seed=0)
    with Cluster(job.m, threshold=job.L, stragglers=job.K - job.L, preemptions=0) as cluster:
        counts = [count(cluster, scheme, workload) for scheme in OURS]
        cluster.delay(EXAMPLE_STRAGGLER, 60)
        for row in counts:
            yield (
                row,
                _checked_round(cluster.place(workload.A, scheme=row.scheme.name, field=_PRIME), workload),
            )


def storage_lines(workers: int = 20, threshold: int = 5) -> dict[str, list[Fraction]]:
    """Fig. 2 and the ring: total storage in units of A, with S=0, for U = 0..N−L."""

    def line(name: str, placement: str | None = None) -> list[Fraction]:
        scheme = scheme_named(name)
        totals = []
        for preemptions in range(workers - threshold + 1):
            fitted = scheme.fit(Tolerance(threshold, 0, preemptions))
            layout = Layout(range(1, workers + 1), fitted, placement or scheme.placement, scheme.stores_whole)
            shard = scheme.shard_share(Job(1, 1, 1, fitted.threshold, fitted.group_size, workers))
            totals.append(shard * layout.placement.total())
        return totals

    return {
        "all of A everywhere": line("zhong2023"),
        "replication": line("replicated"),
        "whole shards": line("1"),
        "schemes 2 and 3": line("2"),
        "ring": line("2", "ring"),
    }


def _checked_round(stored: StoredMatrix, workload: Workload) -> RoundReport:
    case = workload.next_case()
    if not workload.is_right(case, stored @ case.B):
        raise ClusterError(f"scheme {stored.scheme} gave a wrong product")
    report = stored.last_round
    assert report
    return report
