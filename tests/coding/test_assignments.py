"""The shifted, steady and hierarchical assignments."""

import random
from collections import Counter
from fractions import Fraction
from itertools import pairwise

import pytest
from layouts import assert_valid, early_loads, layout, without
from scipy.optimize import linprog

from lcsud.coding import spans
from lcsud.coding.layout.assignments import transition_waste

WASTES = {
    ("cyclic", None): {6: 0.267, 20: 0.515},
    ("whole", "shifted"): {6: 0.067, 7: 0.095, 20: 0.337},
    ("whole", "steady"): {6: 0, 20: 0},
    ("cyclic", "steady"): {6: 0.167, 20: 0.435},
    ("ring", "steady"): {6: 0.400, 20: 0.805},
    ("spread", "steady"): {6: 0.133, 7: 0, 20: 0.026},
}
"""Of one loss, with K=3 and U=1, by N."""


def losses(held):
    """The assignment of all, and each one that follows the loss of a single worker."""
    before = held.assign(held.roster)
    return before, [held.assign(without(held, lost), previous=before) for lost in held.roster]


def churn(held, seed, changes, fewest):
    """Who is available, after each of some losses and joins."""
    rng, live = random.Random(seed), set(held.roster)
    for _ in range(changes):
        live ^= {rng.choice(held.roster if len(live) > fewest else without(held, *live))}
        yield sorted(live)


@pytest.mark.parametrize(("placement", "assignment"), WASTES)
def test_the_mean_waste_of_one_loss(placement, assignment):
    for workers, expected in WASTES[placement, assignment].items():
        held = layout(workers, 2, 1, 1, placement, assignment=assignment)
        before, afters = losses(held)
        mean = sum(transition_waste(before, after) for after in afters) / workers
        assert float(mean) == pytest.approx(expected, abs=5e-4 if expected else 0)
        for lost, after in zip(held.roster, afters, strict=True):
            assert_valid(held, after, without(held, lost), 3)
            assert float(max(after.loads().values())) == pytest.approx(3 / (workers - 1), rel=1e-4)


@pytest.mark.parametrize("workers", range(2, 13))
def test_the_shifted_assignment_wastes_what_the_formula_says(workers):
    for size in range(1, workers):
        before, afters = losses(layout(workers, size, 0, 0, "whole", assignment="shifted"))
        formula = Fraction((workers - size - 1) ** 2 // 2, workers * (workers - 1))
        assert {transition_waste(before, after) for after in afters} == {formula}


def test_the_shifted_assignment_stays_cyclic_and_beats_the_plain_one():
    shifted, plain = (layout(30, 2, 1, 0, "whole", assignment=name) for name in ("shifted", None))
    drawn = shifted.assign(shifted.roster)
    for available in churn(shifted, seed=0, changes=150, fewest=2):
        before, drawn = drawn, shifted.assign(available, previous=drawn)
        size, unturned = min(3, len(available)), plain.assign(available)
        assert_valid(shifted, drawn, available, size)
        assert {group for _, group in drawn.groups} == {group for _, group in unturned.groups}
        assert len(drawn.groups) <= len(available) + 1 and drawn.loads() == unturned.loads()
        assert transition_waste(before, drawn) <= transition_waste(before, unturned) + 1e-9


@pytest.mark.parametrize(
    ("workers", "threshold", "stragglers"), [(4, 1, 0), (6, 2, 1), (9, 3, 2), (40, 2, 1)]
)
def test_on_whole_shards_a_loss_or_a_join_wastes_nothing(workers, threshold, stragglers):
    held, grown = (
        layout(count, threshold, stragglers, 1, "whole", assignment="steady")
        for count in (workers, workers + 1)
    )
    home = held.assign(held.roster)
    assert transition_waste(home, grown.assign(grown.roster, previous=home)) == 0
    for lost in (1, 3):
        fewer = held.assign(without(held, lost), previous=home)
        back = held.assign(held.roster, previous=fewer)
        assert transition_waste(home, fewer) == transition_waste(fewer, back) == 0
        assert back.intervals() == home.intervals() and len(back.groups) == workers


@pytest.mark.parametrize(
    ("workers", "placement", "preemptions", "fewest", "worst"),
    [
        (6, "whole", 1, 2, 0),
        (20, "whole", 1, 10, 0.05),
        (12, "spread", 3, 9, None),
        (8, "cyclic", 2, 6, None),
    ],
)
def test_steady_groups_stay_few_through_losses_and_joins(workers, placement, preemptions, fewest, worst):
    held = layout(workers, 2, 1, preemptions, placement, assignment="steady")
    drawn = held.assign(held.roster)
    for available in churn(held, seed=1, changes=60, fewest=fewest):
        before, drawn = drawn, held.assign(available, previous=drawn)
        size = min(3, len(available))
        assert_valid(held, drawn, available, size)
        assert len(drawn.groups) <= held.placement.scale + 10 * workers
        assert worst is None or transition_waste(before, drawn) <= worst
        for loads, copies in ((drawn.loads(), size), (early_loads(drawn, 2), 2)):
            assert float(max(loads.values())) == pytest.approx(copies / len(available), rel=1e-3)


@pytest.mark.parametrize("placement", ["cyclic", "ring", "spread", "decentralised"])
def test_no_assignment_within_the_storage_wastes_less_than_steady(placement):
    """Against a linear program in the definition's terms: the waste of a loss is twice the work dropped."""
    held = layout(7, 2, 1, 2, placement, assignment="steady")
    before = held.assign(held.roster)
    for lost in ((2,), (2, 5)):
        available = without(held, *lost)
        stored, old = {n: held.target(n, before.scale) for n in available}, before.intervals()
        edges = sorted({edge for own in (*stored.values(), *old.values()) for span in own for edge in span})
        atoms = list(pairwise(edges))
        cells = [(atom, n) for atom in atoms for n in available if spans.covers(stored[n], atom)]
        best = linprog(
            [-spans.covers(old[n], atom) for atom, n in cells],
            A_eq=[[key in cell for cell in cells] for key in (*atoms, *available)],
            b_eq=[3 * (b - a) / before.scale for a, b in atoms] + [3 / len(available)] * len(available),
            bounds=[(0, (b - a) / before.scale) for (a, b), _ in cells],
        )
        dropped = float(sum(before.loads()[n] for n in available)) + best.fun
        after = held.assign(available, previous=before)
        assert float(transition_waste(before, after)) == pytest.approx(2 * dropped, abs=1e-5)
        before = after


def test_steady_follows_speeds():
    held = layout(6, 2, 1, 1, "whole", assignment="steady")
    before = held.assign(held.roster)
    after = held.assign(held.roster, dict(zip(held.roster, [3, 3, 3, 1, 1, 1], strict=True)), before)
    assert [float(after.loads()[n]) for n in held.roster] == pytest.approx([0.75] * 3 + [0.25] * 3, abs=1e-3)
    assert transition_waste(before, after) == 0


@pytest.mark.parametrize(
    ("system", "sizes"),
    [
        ((6, 2, 1), [2, 2, 3, 3, 4, 4]),
        ((5, 1, 2), [1, 2, 3, 4, 5]),
        ((4, 1, 2), [2, 3, 3, 4]),
        ((3, 2, 0), [2] * 3),
    ],
)
def test_hierarchical_groups_grow_from_first_to_last(system, sizes):
    held = layout(*system, 0, "whole", assignment="hierarchical")
    assert [len(group) for _, group in held.assign(held.roster).groups] == sizes


@pytest.mark.parametrize("workers", range(1, 13))
def test_hierarchical_gives_every_worker_equally_much(workers):
    for threshold, size in ((L, K) for K in range(1, workers + 1) for L in range(1, K + 1)):
        held = layout(workers, threshold, size - threshold, 0, "whole", assignment="hierarchical")
        groups = [group for _, group in held.assign(held.roster).groups]
        assert all(threshold <= len(set(group)) == len(group) for group in groups)
        assert Counter(worker for group in groups for worker in group) == dict.fromkeys(held.roster, size)
