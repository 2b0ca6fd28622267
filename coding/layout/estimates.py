"""The planner: what each scheme and placement would cost for a job, and which to choose."""

from collections.abc import Callable, Container, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from math import ceil

from lcsud.coding.codes.folding import Fill
from lcsud.coding.errors import InputError
from lcsud.coding.layout.arrangement import DEFAULT_ARRANGEMENT, Arrangement, PerWorker
from lcsud.coding.layout.assignments import Assignment, transition_waste
from lcsud.coding.layout.assignments.custom import AssignmentError
from lcsud.coding.layout.fitting import Settled, settle
from lcsud.coding.layout.layout import Layout, shared_layout
from lcsud.coding.layout.placements import BY_NAME, PLACEMENTS, UNION, WHOLE, PlacementRule
from lcsud.coding.links import UNLIMITED, Links
from lcsud.coding.numbers.arithmetic import sparse
from lcsud.coding.numbers.arithmetic.base import Arithmetic, task_cost
from lcsud.coding.numbers.encodings.base import Encoding
from lcsud.coding.numbers.encodings.floats import Floats
from lcsud.coding.numbers.encodings.small_integers import Ranges, SmallIntegers, narrowest
from lcsud.coding.schemes import OURS, SCHEMES, Scheme
from lcsud.coding.schemes.coded_storage import REPLICATED
from lcsud.coding.schemes.costs import Job
from lcsud.coding.schemes.systematic import SYSTEMATIC
from lcsud.coding.tolerance import ANY, CodeSize, Tolerance
from lcsud.coding.tuning import DEFAULT_TUNING

NOMINAL_LINK = 1e9
"""Bytes a second through the master, unless the user knows better."""
NOMINAL_SPEED = 2e10
"""float64 multiplications a second on one worker."""
TIE = 1.05
"""Times that are this close say nothing, and storage decides."""

_FAVOURED = (*OURS, SYSTEMATIC)
"""The planner recommends one of these, or replication for a sparse A."""
_USUAL_LINE = 1000  # entries
_WIDENING = 4  # columns that cost as much as reading small integers, and widening them
_MANY_WORKERS = 128  # for more, drawing groups would take too long
_MOST_LOSSES = 8  # that are tried


@dataclass(frozen=True, slots=True)
class Machines:
    """What the job runs on, and how its numbers are carried."""

    memory: float | None = None  # bytes of pieces that one worker may hold
    links: Links = UNLIMITED
    element_bytes: int = 8
    effort: int = Arithmetic.effort
    reading: int = Arithmetic.reading
    passes: int = 1  # over the entries of a sparse piece
    small_integers: tuple[Floats, Ranges] | None = None  # if A is integers that are taken as floats

    @classmethod
    def of(
        cls, encoding: Encoding, memory: float | None, links: Links, ranges: Ranges | None = None
    ) -> "Machines":
        arithmetic = encoding.arithmetic
        return cls(
            memory=memory,
            links=links,
            element_bytes=arithmetic.dtype.itemsize,
            effort=arithmetic.effort,
            reading=arithmetic.reading,
            passes=sparse.passes(arithmetic, _USUAL_LINE),
            small_integers=(encoding, ranges) if ranges and isinstance(encoding, Floats) else None,
        )

    def dense_bytes(self, scheme: Scheme, size: CodeSize, width: int) -> tuple[Fraction, Fraction]:
        """Of an element in the pieces that early tasks use, and in the others."""
        if self.small_integers and scheme.has_plain_rows(size):
            encoding = narrowest(*self.small_integers, size, width)
            if isinstance(encoding, SmallIntegers):
                plain, parity = encoding.row_bytes(width)
                return Fraction(plain, width), Fraction(parity, width)
        return Fraction(self.element_bytes), Fraction(self.element_bytes)


@dataclass(frozen=True, slots=True)
class Estimate:
    scheme: str
    placement: str
    assignment: str | None
    stored: int  # bytes, on all workers
    stored_per_worker: int  # on the fullest one
    download: int  # bytes in a round, to all workers
    upload: int  # bytes in a round, from all workers, spare work included
    seconds: float  # a rough estimate of a round
    fits: bool
    sparse: bool  # its pieces are
    entries: int  # or elements, on all workers


def compare(
    shape: tuple[int, int, int],
    workers: int,
    tolerance: Tolerance,
    machines: Machines,
    fill: Fill | None = None,
    asked: Arrangement = DEFAULT_ARRANGEMENT,
    least: Tolerance = ANY,
    everything: bool = True,
    balance: bool = False,
) -> list[Estimate]:
    """Every scheme that can run with this tolerance, in each placement that makes a difference to it.

    With the `fill` of a sparse A, each has sparse pieces unless dense ones would be faster. All have the
    assignment, capacity and speeds that were `asked` for. If none of ours can, this says why. Without
    `everything`, those that could not be recommended are left out.
    """
    found, refusals = [], {}
    for scheme in SCHEMES.values() if everything else (*_FAVOURED, REPLICATED):
        try:
            spare = scheme.redundancy(scheme.fit_on(workers, tolerance, least)).within(workers).preemptions
        except InputError:
            continue
        for rule in _placements(scheme, bool(spare), asked, everything and is_small(workers, tolerance)):
            try:
                settled = settle(
                    scheme, replace(asked, placement=rule), range(1, workers + 1), tolerance, least, balance
                )
                found.append(estimate(settled, shape, workers, machines, fill))
            except AssignmentError:  # it is at fault in every scheme, though not all would show it yet
                raise
            except InputError as error:
                refusals[scheme.name, rule] = error
    if not _eligible(found, asked.placement):
        usual = asked.usual_scheme
        raise refusals.get((usual.name, asked.placement)) or refusals[usual.name, None]
    return found


def is_small(workers: int, tolerance: Tolerance) -> bool:
    """Enough for everything that is only there for comparison to be worked out in a second or two."""
    return workers * (tolerance.group_size + tolerance.preemptions) <= 4 * _MANY_WORKERS


def _placements(
    scheme: Scheme, has_spares: bool, asked: Arrangement, everything: bool
) -> list[PlacementRule | None]:
    """None is the one that the scheme gets unasked. With no preemptions, the others would store the same."""
    if scheme.stores_whole:
        return [None]
    own = replace(asked, placement=None).placement_for(scheme)
    return [
        None if rule is own else rule
        for rule in dict.fromkeys([*PLACEMENTS.values(), own])
        if rule in (own, asked.placement)
        or (has_spares and rule is not WHOLE and (rule.is_plain or everything))
    ]


def _eligible(found: list[Estimate], placement: PlacementRule | None) -> list[Estimate]:
    """That may be recommended. Unless a placement is named, those for comparison are left out."""
    ours = [o for o in found if SCHEMES[o.scheme] in _FAVOURED or (o.scheme == REPLICATED.name and o.sparse)]
    if placement is None:
        return [o for o in ours if o.placement == UNION or BY_NAME[o.placement].is_plain]
    suits_whole = placement.is_plain and placement.name in PLACEMENTS
    return [
        o for o in ours if o.placement == placement.name or (suits_whole and SCHEMES[o.scheme].stores_whole)
    ]


def too_ill_conditioned(
    found: list[Estimate], arithmetic: Arithmetic, roster: Sequence[int], tolerance: Tolerance
) -> dict[str, InputError]:
    """The refusals, by scheme. Only floats have any, as a field that is too small is carried in another."""
    names = dict.fromkeys(option.scheme for option in found) if arithmetic.inexact else ()
    sizes = {name: SCHEMES[name].size_for(tolerance, roster, arithmetic, rows=1) for name in names}
    return {
        name: why for name, size in sizes.items() if (why := arithmetic.why_cannot_code(size, roster[-1]))
    }


def recommend(
    found: list[Estimate], placement: PlacementRule | None = None, refused: Container[str] = ()
) -> tuple[Estimate, str]:
    """The best of Schemes 1 to 3 and the systematic one, and the reason. The others are for comparison.

    Sparse replication competes too, and then a code is considered only if it stores clearly less. A scheme
    that would be `refused` is recommended only if all would be.
    """
    eligible = _eligible(found, placement)
    ours = [o for o in eligible if o.scheme not in refused] or eligible
    if copies := [o.stored for o in ours if o.scheme == REPLICATED.name]:
        ours = [o for o in ours if o.scheme == REPLICATED.name or TIE * o.stored < min(copies)]
    fitting = [o for o in ours if o.fits]
    if not fitting:
        least = min(o.stored_per_worker for o in ours)
        elsewhere = [o.placement for o in found if o.fits and SCHEMES[o.scheme] in OURS]
        by_name = f"ask for the {elsewhere[0]} placement, " if elsewhere else ""
        raise InputError(
            f"no scheme fits the memory limit: the leanest needs {least:,} bytes on a worker",
            f"{by_name}add workers, raise the threshold, or tolerate fewer stragglers or preemptions",
        )
    fastest = min(o.seconds for o in fitting)
    close = [o for o in fitting if o.seconds <= TIE * fastest]
    best = min(close, key=lambda o: (o.stored, o.seconds, o.scheme != SYSTEMATIC.name))
    reason = "its estimated round is the shortest"
    if any(o.stored > best.stored for o in close):
        reason = "it stores the least of those whose estimated round is within 5% of the shortest"
    if len(eligible) == 1 and placement:
        reason = f"no other scheme takes the {placement.name} placement"
    elif len(copies) == len(ours):
        reason = "the blocks of this matrix overlap too little for any code to store much less"
    elif len(ours) == 1 < len(eligible):
        reason = "the other choices are too ill-conditioned for floats"
    elif len(fitting) < len(ours):
        reason += f", among the {len(fitting)} of {len(ours)} choices that fit the memory limit"
    return replace(best, placement=placement.name if placement else best.placement), reason


def waste_of_one_loss(settled: Settled, workers: int) -> Fraction | None:
    """The mean transition waste when one worker leaves, where that is quick to work out."""
    if not settled.redundancy.needed < workers <= _MANY_WORKERS:
        return None
    layout = shared_layout(tuple(range(1, workers + 1)), settled.redundancy, settled.arrangement)
    before = layout.assign(layout.roster)
    losses = layout.roster[:: ceil(workers / _MOST_LOSSES)]
    afters = (layout.assign([n for n in layout.roster if n != lost], previous=before) for lost in losses)
    return sum((transition_waste(before, after) for after in afters), Fraction()) / len(losses)


def estimate(
    settled: Settled,
    shape: tuple[int, int, int],
    workers: int,
    machines: Machines,
    fill: Fill | None = None,
    cancel_spare: bool = True,
) -> Estimate:
    (q, v, r), (scheme, tolerance, arrangement) = shape, settled
    threshold, group = tolerance.threshold, settled.redundancy.within(workers)
    size = scheme.size(tolerance, workers)
    job = Job(q, v, r, threshold, threshold + group.stragglers, workers, size.points)
    layout = shared_layout(tuple(range(1, workers + 1)), group, arrangement)
    costs, held = scheme.costs(job), layout.placement
    if scheme.plan.sums_groups:  # the formulas are for m groups
        more = Fraction(_groups(layout), workers)
        costs = replace(costs, upload=more * costs.upload, decoding=more * costs.decoding)

    # Spare work is cancelled, so a worker does its early tasks; fewer if B has too few columns to go round.
    columns = ceil(r / threshold) if scheme.plan.mixes_columns else r
    tasks, cuts, (used, sharers) = group.needed, workers, _spread(layout)
    if not scheme.plan.cuts_shard:
        sharers = min(sharers, max(1, columns) * group.group_size)
        tasks, cuts, columns = min(tasks, ceil(tasks * columns / workers)), 1, ceil(columns / workers)
    is_uneven = layout.is_custom or (arrangement.speeds and workers <= _MANY_WORKERS)
    slowness = _slowness(layout, arrangement.speeds or PerWorker()) if is_uneven else 1

    gets_all_of_b = not scheme.plan.operand_per_group
    download = ceil(costs.download * (used if gets_all_of_b else workers)) * machines.element_bytes
    upload = ceil(costs.upload * workers) * machines.element_bytes
    links = replace(machines.links, bandwidth=machines.links.bandwidth or NOMINAL_LINK)
    downloading = links.seconds_for(download, used if gets_all_of_b else sharers)
    uploading = links.seconds_for(upload, sharers)
    early = group.needed / (workers if scheme.has_one_group else group.group_size)  # its share of all tasks

    def with_pieces(
        shard: Fraction | int,
        worked: Fraction,
        each: Fraction | int,
        cost: Callable[[int], int],
        is_sparse: bool,
    ) -> Estimate:
        """A shard has so many elements, of so many bytes each. That for early tasks has `worked`."""
        early_cost = tasks * cost(ceil(worked / cuts))
        shard -= (shard - worked) * group.needed / held.total()  # the mean over all copies
        working = float(slowness * early_cost + costs.decoding * machines.effort) / NOMINAL_SPEED
        is_tiny = early_cost / early < DEFAULT_TUNING.tiny_cost  # then all results go in one message
        awaited = early if cancel_spare and not is_tiny else 1
        per_worker, entries = ceil(ceil(shard * held.largest()) * each), ceil(shard * held.total())
        return Estimate(
            scheme=scheme.name,
            placement=layout.rule.name,
            assignment=arrangement.names()["assignment"],
            stored=ceil(entries * each),
            stored_per_worker=per_worker,
            download=download,
            upload=upload,
            seconds=_round_seconds(downloading, working, uploading, awaited),
            fits=machines.memory is None or per_worker <= machines.memory,
            sparse=is_sparse,
            entries=entries,
        )

    early_bytes, other_bytes = machines.dense_bytes(scheme, size, v)
    mean_bytes = other_bytes + (early_bytes - other_bytes) * group.needed / held.total()
    reading = machines.reading if early_bytes == machines.element_bytes else _WIDENING

    def dense_cost(elements: int) -> int:
        return task_cost(elements, 1, columns, reading) * machines.effort

    def sparse_cost(entries: int) -> int:
        return sparse.task_cost(entries, columns) * machines.passes

    whole = q * v * scheme.shard_share(job)
    dense = with_pieces(whole, whole, mean_bytes, dense_cost, is_sparse=False)
    if not (fill and fill.allows(scheme.code)):
        return dense
    entries, each = scheme.early_entries(fill, threshold), machines.element_bytes + fill.index_bytes
    listed = with_pieces(fill.of_shard(scheme.code, threshold), entries, each, sparse_cost, is_sparse=True)
    # The price of a call is left out, or every small matrix would be made dense to save a few microseconds.
    dense_is_faster = dense_cost(ceil(whole)) - dense_cost(0) < sparse_cost(ceil(entries)) - sparse_cost(0)
    has_room = dense.fits or dense.stored <= listed.stored
    return dense if dense_is_faster and has_room and not fill.required else listed


def _round_seconds(downloading: float, working: float, uploading: float, awaited: float) -> float:
    """Of one round among many. It waits for that share of the upload.

    The rest is spare results. If the link is slower than the workers, those are sent before they can be
    cancelled, and the next round's results queue behind them. So no round is shorter than the whole upload.
    """
    return max(downloading + working + awaited * uploading, uploading)


def _groups(layout: Layout) -> int:
    """When all workers are there."""
    workers = len(layout.roster)
    if layout.is_custom:
        return len(layout.assign(layout.roster).groups)
    if not layout.uses_flow(balance=False):
        return workers
    groups = layout.placement.edges[1:] if workers > _MANY_WORKERS else layout.assign(layout.roster).groups
    return max(len(groups), workers)


def _spread(layout: Layout) -> tuple[int, float]:
    """How many workers have work, and how many like the busiest would do it all. Ours use everyone alike."""
    if not layout.is_custom:
        return len(layout.roster), len(layout.roster)
    loads = layout.assign(layout.roster).loads().values()
    return len(loads), float(sum(loads) / max(loads))


def _slowness(layout: Layout, speeds: PerWorker) -> Fraction:
    """The time that the early tasks take, over that on equal workers of speed 1."""
    drawn, needed = layout.assign(layout.roster), layout.redundancy.needed
    loads = Assignment(drawn.scale, tuple((span, own[:needed]) for span, own in drawn.groups)).loads()
    paces = zip(layout.roster, speeds.of(layout.roster), strict=True)
    return max(loads.get(worker, 0) / speed for worker, speed in paces) * len(layout.roster) / needed
