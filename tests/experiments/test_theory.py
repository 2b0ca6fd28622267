"""Delays, and the mean wait that theory gives for them."""

import math
from itertools import permutations

import numpy as np
import pytest
import scipy.stats

from lcsud.coding.errors import InputError
from lcsud.experiments import theory
from lcsud.experiments.delays import Exponential, draw, parse_distribution
from lcsud.experiments.percentiles import percentile_cells, summarise

KINDS = {
    "exp:0.05": scipy.stats.expon(scale=0.05),
    "shifted-exp:0.01,0.05": scipy.stats.expon(loc=0.01, scale=0.05),
    "pareto:0.02,3": scipy.stats.pareto(3, scale=0.02),
    "bernoulli:0.2,1": scipy.stats.bernoulli(0.2),
}


def cyclic(workers, threshold, stragglers):
    groups = [[(g + n) % workers + 1 for n in range(threshold + stragglers)] for g in range(workers)]
    return frozenset(theory.Quorum(tuple(group), threshold) for group in groups)


@pytest.mark.parametrize("text", KINDS)
def test_draws_follow_their_distribution(text):
    distribution, oracle = parse_distribution(text), KINDS[text]
    draws, quantiles = draw(distribution, seed=1, round=1, workers=40_000), [0.1, 0.5, 0.7, 0.95]
    assert np.quantile(draws, quantiles) == pytest.approx(oracle.ppf(quantiles), rel=0.04)
    assert str(distribution) == text


def test_a_draw_depends_on_the_seed_the_round_and_the_worker_alone():
    few, many, later, other = (
        draw(Exponential(1), *key) for key in ((0, 1, 4), (0, 1, 9), (0, 2, 4), (1, 1, 4))
    )
    assert list(few) == list(many[:4])
    assert len({*few, *later, *other}) == 12


@pytest.mark.parametrize("text", KINDS)
@pytest.mark.parametrize("sizes", [(6, 2, 0), (6, 2, 1), (8, 3, 2), (4, 2, 2), (24, 2, 2)])
def test_the_mean_wait_agrees_with_simulation(text, sizes):
    workers, threshold, _ = sizes
    delays = KINDS[text].rvs((50_000, workers), random_state=0)
    waits = [np.sort(delays[:, np.array(own) - 1])[:, threshold - 1] for own, _ in cyclic(*sizes)]
    found = theory.mean_wait(cyclic(*sizes), parse_distribution(text))
    slowest = np.max(waits, axis=0)
    assert found == pytest.approx(slowest.mean(), abs=5 * scipy.stats.sem(slowest))


def test_the_mean_wait_is_exact():
    means = np.cumsum([1 / left for left in range(6, 0, -1)])  # of six exponential draws, in order
    waits = [theory.wait_for(cyclic(6, 2, 1), dict(enumerate(order, 1))) for order in permutations(means)]
    assert theory.mean_wait(cyclic(6, 2, 1), Exponential(1)) == pytest.approx(np.mean(waits))
    assert np.mean(waits) == pytest.approx(1.35)


def test_a_tail_can_be_too_heavy_for_a_mean_until_a_straggler_is_tolerated():
    heavy = parse_distribution("pareto:1,0.8")
    assert theory.mean_wait(cyclic(6, 2, 0), heavy) == math.inf > theory.mean_wait(cyclic(6, 2, 1), heavy)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("normal:1", "none of exp:MEAN, shifted-exp:SHIFT,MEAN"),
        *((text, "not exp:MEAN") for text in ("exp", "exp:50ms", "exp:-1", "exp:nan", "exp:1,2")),
        ("pareto:0,2", "above 0"),
        ("bernoulli:10,1", "at most 1"),
    ],
)
def test_a_bad_distribution(text, message):
    with pytest.raises(InputError, match=message):
        parse_distribution(text)


@pytest.mark.parametrize(
    ("samples", "cells"),
    [
        (99, ["50.0", "-", "-", "99.0"]),
        (100, ["50.0", "95.0", "-", "100"]),
        (500, ["250", "475", "495", "500"]),
    ],
)
def test_tables_give_no_percentile_that_the_samples_cannot_support(samples, cells):
    assert percentile_cells(summarise(np.arange(1, samples + 1) / 1000), samples) == cells
