"""Who wins in a sweep."""

from types import SimpleNamespace

import pytest

from lcsud.experiments.points import Point, contests, winner


def point(name, median, storage, failed=False, **settings):
    measured = SimpleNamespace(
        scheme=name, latency={"p50": median}, storage=storage, workers=6, failed=failed
    )
    return Point(settings, name, measured, predicted=None)


@pytest.mark.parametrize(
    ("lean", "expected"),
    [
        (point("lean", 1.04, 0.3), ("lean", "as fast, stores less")),
        (point("lean", 1.06, 0.3), ("fast", "fastest")),
        (point("lean", 1.04, 0.4999), ("fast", "fastest")),
        (point("lean", 0.10, 0.3, failed=True), ("fast", "fastest")),
    ],
)
def test_storage_decides_only_between_those_that_are_about_as_fast(lean, expected):
    best = winner([lean, point("fast", 1.0, 0.5), point("slow", 2.0, 0.1)])
    assert (best.point.measured.scheme, best.reason) == expected


def test_placements_compete_and_conditions_do_not():
    points = [point("2", 1, 1, placement=rule, bandwidth=speed) for speed in (1, 2) for rule in "ab"]
    assert contests(points) == [points[:2], points[2:]]
    assert winner(points[:1]) is None
