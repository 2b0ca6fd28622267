import pytest
from helpers import events, run_cli

import lcsud
from lcsud.coding import planner
from lcsud.coding.schemes import SCHEMES
from lcsud.coding.tolerance import Tolerance
from lcsud.experiments.workload import Workload
from lcsud.inputs import REAL


def test_the_plans_bytes_are_what_real_workers_count(cluster):
    workload = Workload((120, 60, 12), REAL, 0)
    options = planner.options(workload.shape, 6, Tolerance(2, 1, 1), planner.Machines())
    assert {option.scheme for option in options} == SCHEMES.keys() - {"yang-matmul"}
    assert {option.placement for option in options} == {"cyclic", "ring", "spread", "decentralised"}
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
        ((4096, 2048, 256), {"memory": 25e6}, ("2", "ring")),
        ((4096, 4096, 1), {}, ("2", "ring")),
        ((64, 10**6, 64), {"memory": 2e8, "bandwidth": 1e7}, ("3", "ring")),
    ],
)
def test_recommendations(shape, machines, expected):
    best, reason = planner.recommend(
        planner.options(shape, 6, Tolerance(2, 1, 1), planner.Machines(**machines))
    )
    assert (best.scheme, best.placement) == expected
    assert ("memory limit" in reason) == ("memory" in machines)


def test_an_impossible_limit_is_an_error():
    with pytest.raises(lcsud.InputError, match="add workers"):
        planner.recommend(planner.options((99, 99, 9), 6, Tolerance(2, 1, 1), planner.Machines(memory=8)))


def test_a_plan_for_ten_thousand_workers():
    done = run_cli(
        "plan", "--shape", "100000,100000,64", "-N", 10_000, "-L", 4, "-U", 5000, "--json", "--memory", "11GB"
    )
    ring = next(
        row for row in events(done.stdout, "option") if (row["scheme"], row["placement"]) == ("2", "ring")
    )
    assert ring["stored"] == 8 * 10**10 * (4 + 1 + 5000) // 4
    assert events(done.stdout, "recommendation")[0]["placement"] == "ring"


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
    expected = {"cyclic": 4 / 15, "ring": 0.4, "spread": 2 / 15, "shifted": 1 / 15, "steady": 0.4}
    assert {name: waste[name] for name in expected} == pytest.approx(expected)
