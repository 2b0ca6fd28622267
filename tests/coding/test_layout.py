"""Placements and assignments."""

import random
from fractions import Fraction

import pytest
from hypothesis import given
from hypothesis import strategies as st
from layouts import assert_valid, availability_sets, early_loads, layout, targets

from lcsud.coding import spans
from lcsud.coding.layout.assignments import transition_waste
from lcsud.coding.layout.assignments.base import cyclic
from lcsud.coding.tolerance import Tolerance

FIGURE_2 = "1 118/95 67/45 148/85 2 34/15 89/35 184/65 46/15 178/55 17/5 32/9 37/10 134/35 59/15 4"


def small_systems(workers):
    return ((size, losses) for size in range(1, workers + 1) for losses in range(workers - size + 1))


ranges = st.lists(st.tuples(st.integers(0, 20), st.integers(0, 20)), max_size=5)


@given(ranges, ranges)
def test_spans_behave_as_sets(first, second):
    def members(ranges):
        return {index for start, stop in ranges for index in range(start, stop)}

    a, b = spans.union(first), spans.union(second)
    assert spans.size(a) == len(members(first))
    assert members(spans.subtract(a, b)) == members(first) - members(second)
    assert all(spans.covers(a, span) == (members([span]) <= members(first)) for span in second)


def test_the_cyclic_groups_are_the_papers():
    groups = [group for _, group in cyclic(range(1, 7), 3).groups]
    assert groups == [(1, 2, 3), (2, 3, 4), (3, 4, 5), (4, 5, 6), (5, 6, 1), (6, 1, 2)]


@pytest.mark.parametrize(("system", "totals"), [((6, 2, 1), "3/2 11/5 11/4 3"), ((20, 5, 0), FIGURE_2)])
def test_total_storage_is_the_papers(system, totals):
    for losses, total in enumerate(totals.split()):
        assert layout(*system, losses).placement.total() / system[1] == Fraction(total)


@pytest.mark.parametrize("workers", range(1, 9))
def test_the_cyclic_placement_is_exactly_the_union_over_every_availability_set(workers):
    scale = 840
    for size, losses in small_systems(workers):
        held = layout(workers, size, 0, losses)
        used = dict.fromkeys(held.roster, ())
        for available in availability_sets(workers, losses):
            for worker, own in held.assign(available).intervals(scale // len(available)).items():
                used[worker] = spans.union(used[worker] + own)
        assert used == targets(held, scale)


@pytest.mark.parametrize(
    "workers", [*range(1, 8), *(pytest.param(n, marks=pytest.mark.slow) for n in (8, 9, 10))]
)
def test_the_ring_loads_every_survivor_equally_for_every_availability_set(workers):
    for size, losses in small_systems(workers):
        held, drawn = layout(workers, size, 0, losses, "ring"), None
        assert held.placement.total() == size + losses
        for available in availability_sets(workers, losses):
            drawn = held.assign(available, previous=drawn)
            assert_valid(held, drawn, available, size)
            assert drawn.loads() == dict.fromkeys(available, Fraction(size, len(available)))


@pytest.mark.parametrize("seed", range(40))
def test_the_ring_loads_survivors_equally_in_large_systems(seed):
    rng = random.Random(seed)
    workers = rng.randint(11, 100)
    threshold, stragglers = rng.randint(1, 8), rng.randint(0, 2)
    losses = rng.randint(1, workers - threshold - stragglers)
    held, drawn, size = layout(workers, threshold, stragglers, losses, "ring"), None, threshold + stragglers
    first = rng.randrange(workers)
    in_a_row = [(first + n) % workers + 1 for n in range(losses)]
    for lost in (in_a_row, *(rng.sample(held.roster, rng.randint(0, losses)) for _ in range(3))):
        available = sorted(set(held.roster) - set(lost))
        drawn = held.assign(available, previous=drawn)
        assert_valid(held, drawn, available, size)
        assert drawn.loads() == dict.fromkeys(available, Fraction(size, len(available)))
        assert early_loads(drawn, threshold) == dict.fromkeys(available, Fraction(threshold, len(available)))


def test_the_ring_stores_less_than_the_paper():
    totals = [layout(20, 5, 0, 7, name).placement.total() / 5 for name in ("ring", "cyclic")]
    assert totals == [Fraction(12, 5), Fraction(184, 65)]


def test_beyond_its_tolerance_the_ring_takes_the_best_loads_that_there_are():
    """Worker 5 holds three segments of five, so 3 and 4 must share the other seven tasks."""
    drawn = layout(5, 2, 0, 1, "ring").assign([3, 4, 5])
    assert all(len(set(group)) == 2 for _, group in drawn.groups)
    assert [float(drawn.loads()[n]) for n in (3, 4, 5)] == pytest.approx([0.7, 0.7, 0.6], abs=1e-3)


def test_loads_follow_speeds_on_whole_shards():
    held = layout(6, 2, 1, 1, whole=True)
    drawn = held.assign(held.roster, dict(zip(held.roster, [3, 3, 3, 1, 1, 1], strict=True)))
    assert_valid(held, drawn, held.roster, 3)
    assert [float(x) for _, x in sorted(drawn.loads().items())] == pytest.approx(
        [0.75] * 3 + [0.25] * 3, abs=1e-3
    )
    early = [float(load) for _, load in sorted(early_loads(drawn, 2).items())]
    assert early == pytest.approx([1 / 2] * 3 + [1 / 6] * 3, abs=1e-3)


def test_no_worker_gets_more_than_the_whole_axis():
    held = layout(4, 2, 0, 0, whole=True)
    loads = held.assign(held.roster, {1: 100, 2: 1, 3: 1, 4: 2}).loads()
    assert [float(loads[n]) for n in held.roster] == pytest.approx([1, 0.25, 0.25, 0.5], abs=1e-3)


@pytest.mark.parametrize("name", ["cyclic", "ring"])
@pytest.mark.parametrize("seed", range(10))
def test_speed_shares_stay_within_storage_and_are_as_good_as_a_linear_program(name, seed):
    from scipy.optimize import linprog

    rng = random.Random(seed)
    held = layout(8, 2, 1, 2, name)
    available = sorted(rng.sample(held.roster, rng.randint(6, 8)))
    speeds = {worker: rng.uniform(0.2, 1) for worker in available}
    drawn = held.assign(available, speeds)
    assert_valid(held, drawn, available, 3)

    count = held.placement.scale
    cells = [
        (j, n) for j in range(count) for n in available if spans.covers(held.target(n, count), (j, j + 1))
    ]
    best = linprog(
        [0] * len(cells) + [1],
        A_ub=[[n == worker for _, n in cells] + [-speeds[worker] * count] for worker in available],
        b_ub=[0] * len(available),
        A_eq=[[j == segment for j, _ in cells] + [0] for segment in range(count)],
        b_eq=[3] * count,
        bounds=[(0, 1)] * len(cells) + [(0, None)],
    )
    assert max(load / speeds[n] for n, load in drawn.loads().items()) == pytest.approx(best.fun, rel=1e-3)


def test_transition_waste_by_hand():
    """Worker 1 of 3 leaves, K=1. Worker 2 drops [1/2, 2/3) needlessly; worker 3 only grows."""
    assert transition_waste(cyclic([1, 2, 3], 1), cyclic([2, 3], 1)) == Fraction(1, 3)
    assert transition_waste(cyclic([1, 2, 3], 2), cyclic([1, 2, 3], 2)) == 0


def test_the_ring_prefers_the_previous_shares():
    held = layout(12, 2, 1, 4, "ring")
    rng, before = random.Random(0), held.assign(held.roster)
    remembering = forgetting = 0
    for _ in range(30):
        available = sorted(rng.sample(held.roster, rng.randint(9, 12)))
        after = held.assign(available, previous=before)
        assert transition_waste(after, held.assign(available, previous=after)) == 0
        remembering += transition_waste(before, after)
        forgetting += transition_waste(before, held.assign(available))
        before = after
    assert remembering < 0.7 * forgetting


@pytest.mark.parametrize(
    ("given", "expected"),
    [
        ((6,), (2, 1, 1)),
        ((3,), (2, 1, 0)),
        ((2,), (2, 0, 0)),
        ((1,), (1, 0, 0)),
        ((3, None, 2), (1, 2, 0)),
        ((4, 4), (4, 0, 0)),
    ],
)
def test_defaults_shrink_to_fit(given, expected):
    assert Tolerance.choose(*given) == Tolerance(*expected)
