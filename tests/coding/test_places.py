"""The systematic scheme's placement: who holds which place, and what a change of size hands over."""

import random
from collections import Counter
from fractions import Fraction
from itertools import combinations, pairwise

import numpy as np
import pytest

from lcsud.coding import spans
from lcsud.coding.codes.lagrange import SystematicLagrange
from lcsud.coding.layout.arrangement import Arrangement
from lcsud.coding.layout.layout import shared_layout
from lcsud.coding.numbers.arithmetic.real import REALS
from lcsud.coding.tolerance import CodeSize, Redundancy

LINES = 720_720
USUAL = Redundancy(2, 1, 1)


def layout_on(roster, redundancy=USUAL):
    return shared_layout(tuple(roster), redundancy, Arrangement.asked("systematic"))


def held(layout):
    return {worker: layout.target(worker, LINES) for worker in layout.roster}


def plain_shares(layout):
    plain = ((0, layout.redundancy.needed * LINES),)
    return [spans.size(spans.common(own, plain)) for own in held(layout).values()]


def assert_sound(layout, redundancy):
    """Each line of each place has one holder, and nobody has two places in one line."""
    places = min(len(layout.roster), sum(redundancy))
    pieces = [piece for own in held(layout).values() for piece in own]
    assert spans.union(pieces) == ((0, places * LINES),) and spans.size(pieces) == places * LINES
    assert all(len(set(holders)) == places for holders in layout.places.holders())


def busiest_with_one_late(layout):
    """Over a healthy worker's load, for the worst choice of the late one."""
    drawn, needed, worst = layout.assign(layout.roster), layout.redundancy.needed, 0
    for late in layout.roster:
        loads = Counter()
        for (start, stop), workers in drawn.groups:
            loads.update(dict.fromkeys([n for n in workers if n != late][:needed], stop - start))
        worst = max(worst, *loads.values())
    return Fraction(worst * len(layout.roster), needed * drawn.scale)


@pytest.mark.parametrize(("workers", "expected"), [(6, Fraction(5, 4)), (12, Fraction(9, 8))])
def test_a_late_workers_rows_are_shared_by_many(workers, expected):
    assert busiest_with_one_late(layout_on(range(1, workers + 1))) == expected


@pytest.mark.parametrize("redundancy", [USUAL, Redundancy(1, 1, 1), Redundancy(4, 1, 2), Redundancy(3, 0, 0)])
def test_a_newcomer_takes_its_share_and_nothing_else_moves(redundancy):
    layout = layout_on(range(1, sum(redundancy) + 2), redundancy)
    for newcomer in range(len(layout.roster) + 1, 21):
        before, layout = held(layout), layout_on(range(1, newcomer + 1), redundancy).after(layout)
        assert_sound(layout, redundancy)
        moved = sum(spans.size(spans.subtract(own, before.get(n, ()))) for n, own in held(layout).items())
        assert moved <= 1.1 * spans.size(held(layout)[newcomer])
        assert max(shares := plain_shares(layout)) <= 1.2 * np.mean(shares)


def test_a_leavers_places_go_to_others_whatever_its_number():
    before = layout_on(range(1, 9))
    for leaver in before.roster:
        after = layout_on(n for n in before.roster if n != leaver).after(before)
        moved = sum(spans.size(spans.subtract(own, held(before)[n])) for n, own in held(after).items())
        assert moved <= 1.2 * spans.size(held(before)[leaver])


@pytest.mark.parametrize("seed", range(12))
def test_any_history_of_rosters_leaves_a_sound_and_even_layout(seed):
    rng = random.Random(seed)
    redundancy = Redundancy(rng.randint(1, 4), rng.randint(0, 2), rng.randint(0, 2))
    layout = layout_on(range(1, rng.randint(2, 12)), redundancy)
    for _ in range(12):
        layout = layout_on(sorted(rng.sample(range(1, 14), rng.randint(1, 12))), redundancy).after(layout)
        assert_sound(layout, redundancy)
        assert max(shares := plain_shares(layout)) <= 1.35 * np.mean(shares)
        assert len(layout.places.holders()) <= 12 * 12


def test_groups_keep_to_what_is_held_after_any_u_losses():
    layout = layout_on(range(1, 9), Redundancy(2, 1, 2)).after(layout_on(range(1, 7), Redundancy(2, 1, 2)))
    for available in combinations(layout.roster, 6):
        groups = layout.assign(available).in_indices(LINES)
        assert all(one.span[1] == other.span[0] for one, other in pairwise(groups))
        for (start, stop), workers, places in groups:
            assert len(set(workers) & set(available)) == len(set(places)) == 3
            for worker, place in zip(workers, places, strict=True):
                top = (place - 1) * LINES
                assert spans.covers(layout.target(worker, LINES), (top + start, top + stop))


@pytest.mark.parametrize(("blocks", "parities", "most"), [(2, 2, 3.5), (5, 2, 30), (10, 4, 700)])
def test_parity_between_the_betas_magnifies_rounding_little(blocks, parities, most):
    code = SystematicLagrange(REALS, CodeSize(blocks, parities=parities))
    assert code.amplification(tuple(range(1, blocks + 1))) == 1
    assert max(map(code.amplification, combinations(range(1, blocks + parities + 1), blocks))) < most
