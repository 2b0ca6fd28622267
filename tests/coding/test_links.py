"""Reading a link's speed."""

import math

import numpy as np
import pytest

import lcsud
from lcsud.coding.links import Links, bytes_in, in_bits, speed_of


@pytest.mark.parametrize(
    "given",
    [
        "100Mbit/s",
        "100 mbit",
        "100Mb/s",
        "100Mbps",
        "0.1Gbit/s",
        "12.5MB/s",
        "12.5MBps",
        "12.5mb/s",
        "1.25e7",
    ],
)
def test_the_ways_to_write_a_hundred_megabits(given):
    assert speed_of("bandwidth", given) == speed_of("bandwidth", np.int64(12_500_000)) == 12.5e6
    assert in_bits(12.5e6) == "100 Mbit/s"


def test_sizes_are_in_bytes_whatever_their_capitals():
    assert [bytes_in(text) for text in ("500MB", "500mb", "500Mb", "2GiB")] == [5e8, 5e8, 5e8, 2**31]


@pytest.mark.parametrize("given", [0, -1, math.nan, "fast", "0Mbit/s", "1.2.3MB", "", "5 MB/h", True, [5]])
def test_what_is_no_speed_is_refused_before_any_worker_starts(given):
    with pytest.raises(lcsud.Error, match=r"^worker_bandwidth must be .* such as 100Mbit/s"):
        lcsud.Cluster(worker_bandwidth=given)


def test_an_infinite_speed_is_no_limit():
    assert not Links.asked(math.inf, None).are_slowed
