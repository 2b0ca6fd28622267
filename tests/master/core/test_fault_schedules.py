"""The first of the schedules that `make soak` runs. The core's invariants are checked after every event."""

import pytest
from helpers import slow
from schedules import KINDS, run_batch


@pytest.mark.parametrize("batch", [0, 1, *slow(2, 3)])
def test_schedules(batch):
    faults = run_batch(batch)
    assert faults.keys() == {*KINDS, "hang", "trickle", "grace", "restart"} - {
        "thaw",
        "time",
        "place",
        "restore",
    }, "every kind of fault must have struck"
