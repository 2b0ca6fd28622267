import numpy as np
import pytest

from lcsud.master.core.rounds.history import Speeds


def estimate(speeds, rates, rounds, rng):
    """Timings are often much worse than the true speed, and never better."""
    history = []
    for _ in range(rounds):
        for worker, rate in enumerate(rates, 1):
            noise = rng.uniform(0.9, 1) * (rng.uniform(0.2, 1) if rng.random() < 0.3 else 1)
            speeds.record(worker, rate * noise, 1.0)
        history.append(speeds.current(range(1, len(rates) + 1)))
    return history


def test_speed_estimates_ignore_noise_and_follow_real_changes():
    speeds, rng = Speeds(), np.random.default_rng(0)
    assert estimate(speeds, [1] * 6, 500, rng) == [None] * 500
    slowed = estimate(speeds, [3, 3, 3, 1, 1, 1], 500, rng)[15:]
    assert all(shares == slowed[0] for shares in slowed)
    assert slowed[0][1] / slowed[0][6] == pytest.approx(3, rel=0.2)
    assert estimate(speeds, [3] * 6, 12, rng)[-1] is None
