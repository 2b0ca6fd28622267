"""The first of the schedules that `make soak` runs. The core's invariants are checked after every event."""

import pytest
from schedules import run_batch


@pytest.mark.parametrize("batch", range(24))
def test_schedules(batch):
    faults = run_batch(batch)
    assert faults.keys() == {
        "kill",
        "freeze",
        "lie",
        "delay",
        "throttle",
        "crawl",
        "notice",
        "garble",
        "resize",
        "abandon",
        "job",
    }
