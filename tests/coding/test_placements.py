"""The spread and decentralised placements, and unequal storage."""

import random
from dataclasses import replace
from fractions import Fraction
from itertools import combinations

import numpy as np
import pytest
from layouts import assert_valid, availability_sets, layout, targets, without
from scipy.optimize import linprog
from scipy.sparse import dok_array

from lcsud.coding import spans
from lcsud.coding.layout.arrangement import Arrangement
from lcsud.coding.layout.assignments.base import Segments, Situation
from lcsud.coding.layout.assignments.sharing import shared
from lcsud.coding.layout.layout import Layout
from lcsud.coding.layout.placements.decentralised import drawn
from lcsud.coding.tolerance import Redundancy


def time_of(assignment, speeds):
    return max(float(load) / speeds[worker] for worker, load in assignment.loads().items())


def capacities_for(rng, workers, copies):
    while sum((capacity := {n: rng.uniform(rng.choice([0.2, 0.6]), 1) for n in workers}).values()) < copies:
        pass
    return capacity


@pytest.mark.parametrize("workers", [*range(1, 10), 20, 100])
def test_spread_stores_what_the_ring_does(workers):
    for size, losses in [(K, U) for K in (1, 2, 3) for U in (0, 1, 2, 3) if workers >= K + U]:
        placement = layout(workers, size, 0, losses, "spread").placement
        assert {len(set(own)) for own in placement.holders()} == {size + losses}
        assert placement.largest() == Fraction(size + losses, workers)
        assert placement.scale <= 12 * workers


def closed_form(speeds, fraction):
    """The best time for K=1, over the segments that anyone holds."""
    ascending, missed = sorted(speeds.values()), 1 - fraction
    return max(
        (missed ** (len(speeds) - n) - missed ** len(speeds)) / sum(ascending[:n])
        for n in range(1, len(speeds) + 1)
    )


def time_by_flow(holders, speeds, segments):
    held = [own for own in holders if own]
    situation = Situation(speeds, 1, 1, None, lambda: Segments(range(len(held) + 1), held), home=None)
    return time_of(shared(situation), speeds) * len(held) / segments


@pytest.mark.parametrize("seed", range(6))
def test_the_flow_reaches_the_decentralised_closed_form(seed):
    rng = random.Random(seed)
    workers, (kept, left) = range(rng.randint(2, 6)), rng.choice([(1, 1), (2, 1), (1, 2)])
    speeds, fraction = {n: 30 ** rng.random() for n in workers}, Fraction(kept, kept + left)
    expected = float(closed_form(speeds, fraction))
    # In the limit of many segments, each set of holders has its exact share of them.
    sets = [own for count in range(len(workers) + 1) for own in combinations(workers, count)]
    limit = [own for own in sets for _ in range(kept ** len(own) * left ** (len(workers) - len(own)))]
    assert time_by_flow(limit, speeds, len(limit)) == pytest.approx(expected, rel=1e-3)
    real = drawn([n + 1 for n in workers], [fraction] * len(workers), 6000)
    assert time_by_flow(real, speeds, 6000) == pytest.approx(expected, rel=0.05)


def test_a_tenth_of_the_drawn_segments_lack_holders():
    holders = drawn(range(1, 7), [Fraction(2, 3)] * 6, 6000)
    assert np.mean([len(own) < 3 for own in holders]) == pytest.approx(0.10, abs=0.01)


@pytest.mark.parametrize("workers", [4, 6, 9, 25])
def test_a_worker_keeps_its_own_draw_and_only_short_segments_are_topped_up(workers):
    placement = layout(workers, 2, 1, 1, "decentralised").placement
    alone = [drawn([n], [Fraction(4, workers)], placement.scale) for n in range(1, workers + 1)]
    for segment, holders in enumerate(placement.holders()):
        drew = {rank for rank in range(workers) if alone[rank][segment]}
        assert drew <= set(holders) and len(set(holders)) == len(holders) == max(4, len(drew))


def test_within_tight_capacities_most_of_each_draw_is_kept():
    held = layout(6, 2, 1, 1, "decentralised", capacity=2 / 3)
    for worker, own in targets(held, 60).items():
        draw = [n for n, holders in enumerate(drawn([worker], [Fraction(2, 3)], 60)) if holders]
        assert spans.size(own) == 40 and sum(spans.covers(own, (n, n + 1)) for n in draw) >= 30


@pytest.mark.parametrize("name", ["ring", "decentralised"])
@pytest.mark.parametrize("seed", range(12))
def test_capacities_are_kept_to_the_row_and_the_tolerance_holds(name, seed):
    rng = random.Random(seed)
    roster, losses, rows = range(1, rng.randint(6, 8) + 1), rng.randint(0, 1), rng.choice([1, 7, 100, 1001])
    capacity, speeds = capacities_for(rng, roster, 3 + losses), {n: rng.uniform(1, 5) for n in roster}
    asked = Arrangement.asked(name, capacity=capacity, speeds=speeds)
    held = Layout(roster, Redundancy(2, 1, losses), replace(asked, lines=rows))
    has_room = sum(int(rows * fraction) for fraction in capacity.values()) >= rows * (3 + losses)
    for worker, own in targets(held, rows).items():
        assert spans.size(own) < capacity[worker] * rows + (1e-9 if has_room else 1)
    for available in availability_sets(len(roster), losses):
        assert_valid(held, held.assign(available), available, 3)


@pytest.mark.parametrize(
    ("name", "capacity", "sizes"),
    [("cyclic", 0.8, {2, 3}), ("ring", 0.7, {2, 3}), ("spread", 0.7, {2, 3}), ("ring", 1, {3})],
)
def test_beyond_its_tolerance_a_group_shrinks_only_to_keep_a_capacity(name, capacity, sizes):
    held = layout(6, 2, 1, 1, name, capacity=capacity)
    after = held.assign(without(held, 2, 3, 4) if name == "cyclic" else without(held, 1, 2))
    assert {len(group) for _, group in after.groups} == sizes
    for worker, own in after.intervals().items():
        assert spans.size(spans.union(own + held.target(worker, after.scale))) <= capacity * after.scale


def test_where_even_one_copy_does_not_fit_the_capacities_give_way_least():
    held = layout(4, 2, 1, 1, "ring", capacity={1: 0.1, 2: 0.1, 3: 0.1})
    assert held.redundancy == Redundancy(2, 0, 0)
    assert [held.placement.share(rank) for rank in range(4)] == [Fraction(1, 3)] * 3 + [1]


@pytest.mark.parametrize("name", ["ring", "decentralised"])
def test_pieces_are_lent_to_workers_that_have_room(name):
    held = layout(6, 2, 1, 1, name, capacity={1: 0.1})
    after = held.assign([1, 2, 6])
    assert not spans.subtract(after.intervals()[1], held.target(1, after.scale))


def test_storage_follows_speed_up_to_the_capacity():
    held = layout(6, 2, 1, 1, "ring", capacity={1: 0.5}, speeds={1: 9, 2: 9, 3: 2})
    assert [held.placement.share(rank) for rank in range(6)] == [0.5, 1, 1, 0.5, 0.5, 0.5]


@pytest.mark.parametrize("asked", [{"capacity": 0.9}, {"capacity": {2: 0.7}}, {"speeds": {1: 1}}])
def test_equal_workers_get_the_ring(asked):
    assert targets(layout(6, 2, 1, 1, "ring", **asked), 60) == targets(layout(6, 2, 1, 1, "ring"), 60)


def best_of_any_placement(capacity, speeds, losses):
    """The least time in the worst of some losses, for K=3 and U=1. Any set of holders may have any share."""
    sets = [own for count in range(4, len(speeds) + 1) for own in combinations(speeds, count)]
    shares = [(lost, own, n) for lost in losses for own in sets for n in own if n != lost]
    at_most = [({own: 1 for own in sets if n in own}, capacity[n]) for n in speeds]
    at_most += [({share: 1, share[1]: -1}, 0) for share in shares]
    exactly = [(dict.fromkeys(sets, 1), 1)]
    for lost in losses:
        for n, speed in speeds.items():
            at_most.append(({(lost, own, n): 1 for own in sets if lost != n in own} | {"time": -speed}, 0))
        exactly += [({(lost, own, n): 1 for n in own if n != lost} | {own: -3}, 0) for own in sets]
    index = {unknown: position for position, unknown in enumerate([*sets, *shares, "time"])}

    def system(rows):
        matrix = dok_array((len(rows), len(index)))
        for row, (terms, _) in enumerate(rows):
            for unknown, factor in terms.items():
                matrix[row, index[unknown]] = factor
        return matrix, [bound for _, bound in rows]

    return linprog([unknown == "time" for unknown in index], *system(at_most), *system(exactly)).fun


def over_the_best(seed):
    """On six random workers: our time over the best, when all are there and after the worst single loss."""
    rng, workers = random.Random(seed), range(1, 7)
    capacity, widest = capacities_for(rng, workers, 4), rng.choice([1.05, 2, 4, 10])
    speeds = {n: rng.uniform(1, widest) for n in workers}
    held = layout(6, 2, 1, 1, "ring", capacity=capacity, speeds=speeds)
    return [
        max(time_of(held.assign(without(held, lost)), speeds) for lost in losses)
        / best_of_any_placement(capacity, speeds, losses)
        for losses in ([None], workers)
    ]


@pytest.mark.parametrize("seed", range(12))
def test_unequal_storage_is_within_a_tenth_of_the_best_that_there_is(seed):
    assert all(0.999 < ratio < 1.1 for ratio in over_the_best(seed))


@pytest.mark.slow
def test_unequal_storage_on_500_clusters():
    healthy, after_a_loss = np.array([over_the_best(seed) for seed in range(500)]).T
    assert healthy.max() < 1.1
    assert after_a_loss.mean() < 1.005 and (after_a_loss > 1.1).sum() <= 3 and after_a_loss.max() < 1.2
