import pytest
from helpers import events, run_cli

import lcsud
from lcsud.coding.layout import estimates
from lcsud.coding.layout.arrangement import Arrangement
from lcsud.coding.layout.placements import BY_NAME
from lcsud.coding.links import Links
from lcsud.coding.schemes import SCHEMES
from lcsud.coding.tolerance import Tolerance
from lcsud.experiments.workload import Workload
from lcsud.inputs.arrays import REAL


def test_the_plans_bytes_are_what_real_workers_count(cluster):
    workload = Workload((120, 60, 12), REAL, 0)
    options = estimates.compare(workload.shape, 6, Tolerance(2, 1, 1), estimates.Machines())
    assert {option.scheme for option in options} == SCHEMES.keys() - {"yang-matmul"}
    assert {option.placement for option in options} == BY_NAME.keys()
    for option in options:
        stored = cluster.place(
            workload.A, scheme=option.scheme, placement=option.placement, cancel_spare=False
        )
        stored @ workload.next_case().B
        counts = (stored.storage, stored.last_round.download, stored.last_round.upload)
        assert [8 * sum(count.values()) for count in counts] == [
            option.stored,
            option.download,
            option.upload,
        ]
        assert 8 * max(stored.storage.values()) == option.stored_per_worker


@pytest.mark.parametrize(
    ("shape", "machines", "expected"),
    [
        ((4096, 2048, 256), {}, ("1", "cyclic")),
        ((4096, 2048, 256), {"memory": 25e6}, ("systematic", "systematic")),
        ((4096, 4096, 1), {}, ("systematic", "systematic")),
        ((100_000, 250, 16), {}, ("systematic", "systematic")),  # which ties with Scheme 2 on the ring
        ((64, 10**6, 64), {"memory": 2e8, "links": Links(1e7)}, ("3", "ring")),
    ],
)
def test_recommendations(shape, machines, expected):
    best, reason = estimates.recommend(
        estimates.compare(shape, 6, Tolerance(2, 1, 1), estimates.Machines(**machines))
    )
    assert (best.scheme, best.placement) == expected
    assert ("memory limit" in reason) == ("memory" in machines)


def test_pieces_that_follow_speeds_are_estimated_to_be_faster():
    def seconds(**asked):
        job = (6000, 6000, 600), 6, Tolerance(2, 1, 1), estimates.Machines(links=Links(1e15))
        found = estimates.compare(*job, asked=Arrangement.asked(**asked))
        return {option.placement: option.seconds for option in found if option.scheme == "2"}

    equal, unequal = seconds(), seconds(speeds={1: 10})
    assert unequal["ring"] == pytest.approx(equal["ring"] * 6 / 10, rel=0.01)
    assert unequal["ring"] < 0.9 * unequal["spread"]


def test_a_placement_that_would_fit_is_named():
    job = (4096, 2048, 256), 6, Tolerance(2, 1, 1), estimates.Machines(memory=23e6)
    with pytest.raises(lcsud.InputError, match="ask for the spread placement"):
        estimates.recommend(estimates.compare(*job, asked=Arrangement.asked(speeds={1: 2})))


@pytest.mark.parametrize("asked", [{"speeds": {1: 2}}, {"capacity": 0.7}, {"assignment": "steady"}])
def test_the_systematic_placement_is_refused_for_what_does_not_go_with_it(asked):
    job = (100, 10, 2), 6, Tolerance(2, 1, 1), estimates.Machines()
    with pytest.raises(lcsud.InputError, match=f"so {next(iter(asked))} cannot be used"):
        estimates.compare(*job, asked=Arrangement.asked("systematic", **asked))


@pytest.mark.slow
def test_auto_takes_the_systematic_placement_on_the_command_line():
    done = run_cli("run", "--scheme", "auto", "--placement", "systematic", "--rounds", 1, "--json")
    assert done.returncode == 0 and len(events(done.stdout, "round")) == 1


@pytest.mark.slow
def test_a_scheme_that_floats_cannot_carry_is_passed_over():
    done = run_cli("plan", "--shape", "1000,100,1", "-N", 200, "-L", 30)
    assert "Use scheme systematic: the other choices are too ill-conditioned" in done.stdout
    assert "warning: 1, 2, 3, " in done.stderr and "this job" not in done.stderr
    done = run_cli("plan", "--shape", "1000,100,1", "-N", 200, "-L", 30, "--placement", "ring")
    assert "this job would be refused: threshold 30 on 200 workers" in done.stderr


def test_an_impossible_limit_is_an_error():
    with pytest.raises(lcsud.InputError, match="add workers"):
        estimates.recommend(
            estimates.compare((99, 99, 9), 6, Tolerance(2, 1, 1), estimates.Machines(memory=8))
        )


def test_a_plan_for_ten_thousand_workers():
    done = run_cli(
        "plan", "--shape", "100000,100000,64", "-N", 10_000, "-L", 4, "-U", 5000, "--json", "--memory", "11GB"
    )
    ring = next(
        row for row in events(done.stdout, "option") if (row["scheme"], row["placement"]) == ("2", "ring")
    )
    assert ring["stored"] == 8 * 10**10 * (4 + 1 + 5000) // 4
    assert events(done.stdout, "recommendation")[0]["scheme"] == "systematic"


def test_a_plan_keeps_to_the_arrangement_that_is_asked_for():
    done = run_cli("plan", "--shape", "600,60,1", "--assignment", "steady", "--capacity", "0.7", "--json")
    options = events(done.stdout, "option")
    assert {row["placement"]: row["stored_per_worker"] / 8 for row in options if row["scheme"] == "2"} == {
        "ring": 12_000,
        "spread": 12_000,
        "decentralised": pytest.approx(12_600, abs=30),
    }
    assert {row["assignment"] for row in options} == {"steady"} and "1" not in {r["scheme"] for r in options}
    [waste] = events(done.stdout, "waste")
    expected = {"ring": 0.4, "spread": 2 / 15, "steady": 0.4}
    assert waste.keys() == {"event", "decentralised", *expected}
    assert {name: waste[name] for name in expected} == pytest.approx(expected)


@pytest.mark.parametrize(
    ("shape", "measured", "winner"),
    [((48, 4800, 120), (580, 1134, 580), "3"), ((4800, 48, 120), (287, 290, 1734), "systematic")],
)
@pytest.mark.parametrize("links", [Links(12.5e6), Links(worker_bandwidth=12.5e6 / 6)])
def test_estimates_on_a_slow_link_are_near_what_a_shaped_one_gave(shape, measured, winner, links):
    """The milliseconds of Schemes 1 to 3 are from benchmarks/shaped_link.py."""
    found = estimates.compare(shape, 6, Tolerance(2, 1, 1), estimates.Machines(links=links, element_bytes=4))
    seconds = {option.scheme: option.seconds for option in found if option.placement == "cyclic"}
    assert [1000 * seconds[scheme] for scheme in "123"] == pytest.approx(measured, rel=0.1)
    assert estimates.recommend(found)[0].scheme == winner


@pytest.mark.slow
def test_plan_takes_both_links_from_the_command_line():
    def seconds(*options):
        return events(run_cli("plan", "--shape", "4800,48,120", *options, "--json").stdout, "option")[0][
            "seconds"
        ]

    upload = 1.5 * 8 * 4800 * 120
    assert seconds("--bandwidth", "6MB/s") == seconds("--worker-bandwidth", "8Mbit/s") == upload / 6e6
