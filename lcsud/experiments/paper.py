"""The paper's examples, table and figure, from the real runtime and the real placement code."""

from collections.abc import Iterator, Sequence
from dataclasses import asdict, dataclass, fields
from fractions import Fraction

from lcsud.cluster import Cluster
from lcsud.coding.layout.arrangement import Arrangement
from lcsud.coding.layout.layout import Layout
from lcsud.coding.layout.placements import RING, PlacementRule
from lcsud.coding.schemes import BASELINES, DUALS, OURS, Scheme, scheme_named
from lcsud.coding.schemes.costs import Costs, Job
from lcsud.coding.tolerance import Tolerance
from lcsud.experiments.trial import checked_round
from lcsud.experiments.workload import Shape, Workload
from lcsud.master.core.reports import GroupReport, RoundReport

COLUMNS = [field.name for field in fields(Costs)]
EXAMPLE = Job(q=12, v=18, r=6, L=2, K=3, m=6)
EXAMPLE_STRAGGLER = 3
FIGURE = (20, 5)
"""The paper's N and L in Fig. 2."""
SOURCES = {
    "yang2018": "Yang et al., Coded Elastic Computing, ISIT 2019",
    "zhong2023": "Zhong, Kliewer and Ji, Matrix Multiplication with Straggler Tolerance in Coded Elastic "
    "Computing via Lagrange Code, ICC 2023",
    "zhong2024": "Zhong, Kliewer and Ji, Uncoded Storage Coded Transmission Elastic Computing with "
    "Straggler Tolerance in Heterogeneous Systems, arXiv:2401.12151",
    "yang-matmul": "Yang et al., Coded Elastic Computing, arXiv:1812.06411",
}

DUAL_SOURCE = "Zhong, Lu, Kliewer and Ji, arXiv:2501.17275"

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


def lowest_costs(workers: int, threshold: int) -> set[tuple[str, str]]:
    """The scheme and column of each that Table I prints in red: the lowest for q=v=r and S=0."""
    job = Job(q=1, v=1, r=1, L=threshold, K=threshold, m=workers)
    costs = {scheme.name: asdict(scheme.costs(job)) for scheme in (*OURS, *BASELINES)}
    lowest = {column: min(own[column] for own in costs.values()) for column in COLUMNS}
    return {
        (name, column) for name, own in costs.items() for column in COLUMNS if own[column] == lowest[column]
    }


def blocks_of(worker: int, scheme: Scheme, groups: Sequence[GroupReport]) -> dict[str, list[str]]:
    """In the paper's notation, for Schemes 1 to 3 with U=0, where a worker stores just what it works on."""
    own = [number for number, group in enumerate(groups, 1) if worker in group.workers]
    pieces = [f"Ã{worker}" if scheme.stores_whole else f"Ã{worker},{number}" for number in own]
    operands = [f"B{number}" if scheme.plan.operand_per_group else "B" for number in own]
    return {
        "stores": list(dict.fromkeys(pieces)),
        "downloads": list(dict.fromkeys(operands)),
        "computes": [f"{piece}·{operand}" for piece, operand in zip(pieces, operands, strict=True)],
    }


def count(cluster: Cluster, scheme: Scheme, workload: Workload) -> Count:
    """Run one round with cancellation off, on a cluster that provides for no preemptions."""
    q, v, r = workload.shape
    stored = cluster.place(workload.A, scheme=scheme.name, field=workload.field, cancel_spare=False)
    report = checked_round(stored, workload, f"scheme {scheme.name}")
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
    threshold, workers = cluster.threshold, cluster.workers
    job = Job(
        q, v, r, threshold, threshold + cluster.stragglers, workers, scheme.points(threshold, workers)[-1]
    )
    return Count(scheme, scheme.costs(job), counted)


def table(workers: int, tolerance: Tolerance, shape: Shape) -> Iterator[Count]:
    """A scheme that tolerates no straggler is run with S=0, as in the paper.

    Dual-Lagrange is counted too, if there are enough workers for its groups.
    """
    duals = [scheme for scheme in DUALS if scheme.redundancy(tolerance).group_size <= workers]
    workload = Workload(shape, _PRIME, seed=0)
    for fixed_groups in (False, True):
        stragglers = 0 if fixed_groups else tolerance.stragglers
        with Cluster(workers, threshold=tolerance.threshold, stragglers=stragglers, preemptions=0) as cluster:
            yield from (
                count(cluster, scheme, workload)
                for scheme in (*OURS, *BASELINES, *duals)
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
            stored = cluster.place(workload.A, scheme=row.scheme.name, field=_PRIME)
            yield row, checked_round(stored, workload, f"scheme {stored.scheme}")


def storage_lines(workers: int, threshold: int) -> dict[str, list[Fraction]]:
    """Fig. 2 and the ring: total storage in units of A, with S=0, for U = 0..N−L."""

    def line(name: str, placement: PlacementRule | None = None) -> list[Fraction]:
        scheme = scheme_named(name)
        totals = []
        for preemptions in range(workers - threshold + 1):
            fitted = scheme.fit(Tolerance(threshold, 0, preemptions))
            layout = Layout(
                range(1, workers + 1), scheme.redundancy(fitted), Arrangement(placement).for_scheme(scheme)
            )
            shard = scheme.shard_share(Job(1, 1, 1, fitted.threshold, fitted.group_size, workers))
            totals.append(shard * layout.placement.total())
        return totals

    return {
        "all of A everywhere": line("zhong2023"),
        "replication": line("replicated"),
        "whole shards": line("1"),
        "schemes 2 and 3": line("2"),
        "ring": line("2", RING),
    }
