"""What each scheme and placement would cost for a job, and which to choose."""

from dataclasses import dataclass, replace
from fractions import Fraction
from math import ceil

from lcsud.coding.arithmetic.base import task_cost
from lcsud.coding.assignment import transition_waste
from lcsud.coding.costs import Job
from lcsud.coding.errors import InputError
from lcsud.coding.layout import Layout
from lcsud.coding.placement import PLACEMENTS
from lcsud.coding.schemes import OURS, SCHEMES, Scheme
from lcsud.coding.tolerance import Tolerance

NOMINAL_LINK = 1e9
"""Bytes a second through the master, unless the user knows better."""
NOMINAL_SPEED = 2e10
"""float64 multiplications a second on one worker."""

_TIE = 1.05  # estimates this close say nothing, and storage decides
_MOST_WORKERS_FOR_WASTE = 128


@dataclass(frozen=True, slots=True)
class Machines:
    """What the job runs on, and how its numbers are carried."""

    memory: float | None = None  # bytes of pieces that one worker may hold
    bandwidth: float = NOMINAL_LINK
    element_bytes: int = 8
    stored_bytes: int = 8
    effort: int = 1


@dataclass(frozen=True, slots=True)
class Option:
    scheme: str
    placement: str
    stored: int  # bytes, on all workers
    stored_per_worker: int  # on the fullest one
    download: int  # bytes in a round, to all workers
    upload: int  # bytes in a round, from all workers, spare work included
    seconds: float  # a rough estimate of a round
    fits: bool


def options(
    shape: tuple[int, int, int], workers: int, tolerance: Tolerance, machines: Machines
) -> list[Option]:
    """Every scheme that can run with this tolerance, in each placement that makes a difference to it."""
    found = []
    for scheme in SCHEMES.values():
        try:
            fitted = scheme.fit(tolerance).within(workers)
        except InputError:
            continue
        names = [scheme.placement] if scheme.stores_whole or not fitted.preemptions else PLACEMENTS
        found += [_option(scheme, name, shape, workers, fitted, machines) for name in names]
    return found


def recommend(found: list[Option], placement: str | None = None) -> tuple[Option, str]:
    """The best of Schemes 1 to 3, and the reason. The others are there for comparison."""
    ours = [option for option in found if SCHEMES[option.scheme] in OURS]
    if placement:  # a scheme that is listed once costs the same in either
        ours = [o for o in ours if o.placement == placement or sum(o.scheme == p.scheme for p in ours) == 1]
    fitting = [option for option in ours if option.fits]
    if not fitting:
        least = min(option.stored_per_worker for option in ours)
        raise InputError(
            f"no scheme fits the memory limit: the leanest needs {least:,} bytes on a worker; "
            "add workers, raise the threshold, or tolerate fewer stragglers or preemptions"
        )
    fastest = min(option.seconds for option in fitting)
    close = [option for option in fitting if option.seconds <= _TIE * fastest]
    best = min(close, key=lambda option: (option.stored, option.seconds))
    reason = "its estimated round is the shortest"
    if any(option.stored > best.stored for option in close):
        reason = "it stores the least of those whose estimated round is within 5% of the shortest"
    if len(fitting) < len(ours):
        reason += f", among the {len(fitting)} of {len(ours)} choices that fit the memory limit"
    return replace(best, placement=placement or best.placement), reason


def waste_of_one_loss(placement: str, workers: int, tolerance: Tolerance) -> Fraction | None:
    """The mean transition waste when one worker leaves, where that is quick to work out."""
    if not tolerance.threshold < workers <= _MOST_WORKERS_FOR_WASTE:
        return None
    layout = Layout(range(1, workers + 1), tolerance, placement)
    before = layout.assign(layout.roster)
    losses = layout.roster[:: ceil(workers / 8)]
    afters = (layout.assign([n for n in layout.roster if n != lost], previous=before) for lost in losses)
    return sum((transition_waste(before, after) for after in afters), Fraction()) / len(losses)


def _option(
    scheme: Scheme,
    placement: str,
    shape: tuple[int, int, int],
    workers: int,
    tolerance: Tolerance,
    machines: Machines,
) -> Option:
    q, v, r = shape
    threshold, size = tolerance.threshold, tolerance.group_size
    job = Job(q, v, r, threshold, size, workers)
    costs = scheme.costs(job)
    held = Layout(range(workers), tolerance, placement, scheme.stores_whole).placement
    shard = q * v * scheme.shard_share(job)
    per_worker = ceil(shard * held.largest()) * machines.stored_bytes
    download, upload = (
        ceil(cost * workers) * machines.element_bytes for cost in (costs.download, costs.upload)
    )

    # Spare work is cancelled, so a worker does L tasks, or fewer if B has too few columns to go round.
    columns = ceil(r / threshold) if scheme.plan.mixes_columns else r
    if scheme.plan.cuts_shard:
        work = threshold * task_cost(ceil(shard / workers), 1, columns)
    else:
        tasks = min(threshold, ceil(threshold * columns / workers))
        work = tasks * task_cost(ceil(shard), 1, ceil(columns / workers))
    transfer = (download + upload * threshold / size) / machines.bandwidth
    seconds = transfer + float(work + costs.decoding) * machines.effort / NOMINAL_SPEED
    fits = machines.memory is None or per_worker <= machines.memory
    stored = ceil(shard * held.total()) * machines.stored_bytes
    return Option(scheme.name, placement, stored, per_worker, download, upload, seconds, fits)
