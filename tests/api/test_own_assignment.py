"""An assignment that the user writes."""

import runpy
import threading
from fractions import Fraction
from itertools import combinations, count

import numpy as np
import pytest
from helpers import PRIME, ROOT, assert_equal, events, exact, residues, run_cli, slow, tuned
from simulation import Simulation

import lcsud
from lcsud.coding.layout import estimates
from lcsud.coding.layout.arrangement import Arrangement
from lcsud.coding.links import Links
from lcsud.coding.tolerance import Tolerance
from lcsud.master.core import events as e

FANO = ROOT / "examples" / "fano.py"
fano = runpy.run_path(FANO)["fano"]
A, B = residues((120, 60, 12))


def cyclic(available, group_size):
    return [(1, (available * 2)[first : first + group_size]) for first in range(len(available))]


def multiplied(stored):
    assert_equal(stored @ B, exact(A, B, PRIME))
    return stored.last_round


@pytest.mark.slow
@pytest.mark.parametrize("scheme", [1, 2, 3, "dual2", "auto"])
def test_the_papers_assignment_as_a_function_gets_the_papers_storage_and_groups(cluster, scheme):
    own = cluster.place(A, scheme=scheme, field=PRIME, assignment=cyclic)
    usual = cluster.place(A, scheme=own.scheme, field=PRIME)
    cluster.wait_for_workers()
    assert own.storage == usual.storage and own.assignment == "cyclic"
    assert [one.workers for one in multiplied(own).groups] == [
        one.workers for one in multiplied(usual).groups
    ]


def test_shares_are_relative_and_of_any_kind_of_number(cluster):
    def uneven(available, group_size):
        shares = 0.1, np.float32(0.25), Fraction(3, 20), np.int64(0), 0.5
        for share, (_, workers) in zip(shares, cyclic(available, group_size), strict=False):
            yield share, np.array(workers)

    stored = cluster.place(A, field=PRIME, assignment=uneven, placement="whole", cancel_spare=False)
    rows = {worker: elements // 12 for worker, elements in multiplied(stored).upload.items()}
    assert rows == {1: 6 + 30, 2: 6 + 15, 3: 6 + 15 + 9, 4: 15 + 9, 5: 9 + 30, 6: 30}
    assert np.array_equal(stored.T @ A[:, :2], exact(A.T, A[:, :2], PRIME))


def raising(available, group_size):
    return 1 / 0


@pytest.mark.parametrize("placement", [None, "whole"])
@pytest.mark.parametrize(
    ("function", "message"),
    [
        (raising, r"raising, given workers 1 to 6 and groups of 3, raised ZeroDivisionError.* at line \d+"),
        (lambda available: [], "raised TypeError.*takes 1 positional"),
        (lambda *_: exit(3), "raised SystemExit"),
        (lambda *_: None, r"returned None; it must return a list of \(share, workers\)"),
        (lambda *_: {1: (1, 2, 3)}, "returned {1"),
        (lambda *_: [], "no group"),
        (lambda *_: [(0, (1, 2, 3))], "no group with a share above 0"),
        (lambda *_: [(1, 2, 3)], "not a pair"),
        (lambda *_: [((1, 2, 3), 1)], r"share \(1, 2, 3\)"),
        (lambda *_: [(-1, (1, 2, 3))], "share -1"),
        (lambda *_: [(np.nan, (1, 2, 3))], "share nan"),
        (lambda *_: [(np.inf, (1, 2, 3))], "share inf"),
        (lambda *_: [(1, (0, 1, 2))], "worker 0, who is not available"),
        (lambda *_: [(1, (1, 1, 2))], "a worker twice"),
        (lambda *_: [(1, (1, 2))], "fewer than 3"),
        (lambda *_: [(1, count(1))], "more than 3"),
        (lambda *_: [(1, "123")], "not a list of workers"),
        (lambda *_: [(1, (1.5, 2, 3))], "not a list of workers"),
        (lambda *_: ((1, (1, 2, 3)) for _ in count()), "more than 10,000 groups"),
    ],
)
def test_nonsense_is_refused_and_the_cluster_goes_on(cluster, function, message, placement):
    with pytest.raises(lcsud.InputError, match=message):
        cluster.place(A, field=PRIME, assignment=function, placement=placement)
    multiplied(cluster.place(A, field=PRIME))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"placement": "ring"}, "leave out placement"),
        ({"speeds": {1: 2}}, "cannot follow their speeds"),
        ({"scheme": "bicec"}, "assigns no work"),
        ({"capacity": 0.5}, "its capacity is 0.5"),
    ],
)
def test_what_does_not_go_with_a_function_is_refused(cluster, options, message):
    with pytest.raises(lcsud.InputError, match=message):
        cluster.place(A, assignment=cyclic, **options)


def test_auto_does_not_pass_over_a_function_that_fails_after_a_loss(cluster):
    with pytest.raises(lcsud.InputError, match="given workers 1 to 5"):
        cluster.place(
            A, scheme="auto", assignment=lambda available, size: len(available) == 6 and [(1, (1, 2, 3))]
        )


def test_the_planner_counts_the_workers_and_groups_that_a_function_uses(cluster):
    def first_three(available, group_size):
        return [(1, available[:group_size])]

    machines = estimates.Machines(links=Links(worker_bandwidth=1.0), element_bytes=4)
    found = estimates.compare(
        (120, 60, 12), 6, Tolerance(2, 1, 1), machines, asked=Arrangement.asked(None, first_three)
    )
    for option in (option for option in found if option.scheme in "123"):
        options = {"scheme": option.scheme, "placement": option.placement, "cancel_spare": False}
        report = multiplied(cluster.place(A, field=PRIME, assignment=first_three, **options))
        assert [4 * sum(one.values()) for one in (report.download, report.upload)] == [
            option.download,
            option.upload,
        ]
        assert option.seconds == pytest.approx(4 * (report.download[1] + report.upload[1]))


@pytest.mark.slow
def test_chaos_does_not_count_a_join_that_the_function_refuses():
    options = [
        "--assignment",
        f"{FANO}:fano",
        "--faults",
        "join",
        "--interval",
        0.1,
        "--duration",
        2,
        "--json",
    ]
    done = run_cli("chaos", "-N", 7, "--scheme", 2, *options)
    assert events(done.stdout, "chaos")[0]["faults"] == {} and done.stderr.count("is for 7 workers") == 1


def test_a_search_that_would_take_too_long_is_refused(tmp_path):
    (tmp_path / "own.py").write_text(
        "print('loaded')\nfirst = lambda available, size: [(1, available[:size])]"
    )
    options = ["--shape", "9,9,9", "-N", 40, "-U", 9, "--assignment", "own.py:first"]
    done = run_cli("plan", *options, status=2, cwd=tmp_path)
    assert "--placement whole" in done.stderr and "loaded" in done.stderr and not done.stdout


def test_a_function_that_fails_or_hangs_later_costs_only_those_rounds():
    release, threads = threading.Event(), set()

    def picky(available, group_size):
        threads.add(threading.current_thread().name)
        if 2 not in available:
            release.wait()
        return cyclic(available, group_size) if 1 in available and len(available) < 5 else None

    with lcsud.Cluster(4, timeout=0, **tuned(least_function_seconds=0.5)) as cluster:
        stored = cluster.place(A, field=PRIME, assignment=picky, placement="whole")
        other = cluster.place(A, field=PRIME)
        for worker, message in (
            (1, "given workers 2, 3, 4 .* returned None"),
            (2, "has not answered in 0.5 s"),
        ):
            cluster.preempt(worker)
            with pytest.raises(lcsud.ClusterError, match=message):
                stored @ B
            multiplied(other)
            cluster.restore(worker)
            multiplied(stored)
        release.set()
        with pytest.raises(lcsud.InputError, match="given workers 1 to 5"):
            cluster.scale(5)
        assert cluster.workers == len(multiplied(stored).download) == 4
    assert "lcsud-master" not in threads


@pytest.mark.parametrize("works", [True, False])
def test_storage_follows_remote_workers_or_else_is_whole(works):
    def function(available, group_size):
        return cyclic(available, group_size) if works or len(available) != 6 or 7 not in available else None

    simulation = Simulation(6, Tolerance(2, 1, 1), remote=True)
    own, usual = (
        simulation.place(A, PRIME, scheme=2, assignment=function),
        simulation.place(A, PRIME, scheme=2),
    )
    simulation.arrive()
    simulation.settle(5)
    product, report = simulation.multiply(own, B)
    assert_equal(product, exact(A, B, PRIME))
    assert len(report.download) == 7 and report.moved == 0
    assert own.counts().storage == (usual.counts().storage if works else dict.fromkeys(range(1, 8), 3600))
    assert ["whole shards" in warning for warning in simulation.warnings] == [True] * (not works)


@pytest.mark.parametrize("lost", [(1, 2), *slow(*((pair,) for pair in combinations(range(2, 8), 2)))])
def test_the_fano_plane_wastes_nothing_and_stores_the_least(lost):
    simulation = Simulation(7, Tolerance(2, 1, 1))
    tall, _ = residues((336, 60, 12))
    stored = simulation.place(tall, PRIME, scheme=2, assignment=fano, cancel_spare=False)
    assert sum(stored.counts().storage.values()) == (3 + 1) * tall.size // 2
    requests = [None, *((e.Preempt, (worker,)) for worker in lost), *((e.Restore, n, 9.0) for n in lost)]
    for request, spread in zip(requests, [1, 1, 26 / 25, 1, 1], strict=True):
        if request:
            simulation.ask(*request)
        product, report = simulation.multiply(stored, B)
        assert_equal(product, exact(tall, B, PRIME))
        assert report.waste == 0 and max(report.upload.values()) / min(report.upload.values()) == spread


@pytest.mark.slow
def test_the_fano_example_on_real_workers(capsys):
    runpy.run_path(FANO, run_name="__main__")
    wastes = [(line.split()[0], float(line.split()[-2])) for line in capsys.readouterr().out.splitlines()[1:]]
    assert [(name, waste > 0) for name, waste in wastes] == [("fano", False)] * 4 + [("cyclic", True)] * 4


@pytest.mark.slow
@pytest.mark.parametrize("command", ["run --rounds 2", "chaos --duration 3", "sweep --rounds 2"])
def test_a_file_is_an_assignment_on_the_command_line(command, tmp_path):
    done = run_cli(*command.split(), "-N", 7, "--assignment", f"{FANO}:fano", "--json", cwd=tmp_path)
    rows = events(done.stdout, "summary")
    assert {(row["assignment"], row["wrong"], row["lost"]) for row in rows} == {(f"{FANO}:fano", 0, 0)}
    assert {row["placement"] for row in rows if row["scheme"] == "2"} == {"union"}


@pytest.mark.parametrize(
    ("text", "name", "message"),
    [
        ("def f(:", "f", "SyntaxError"),
        *slow(
            ("\nimport no_such_module", "f", "ModuleNotFoundError at line 2"),
            ("f = 3", "f", "has no function f"),
            ("def f(available, size): return []", "f", "own.py:f, given workers 1 to 6"),
            ("", "", "FILE.py:FUNCTION"),
        ),
    ],
)
def test_a_bad_file_is_explained(text, name, message, tmp_path):
    (tmp_path / "own.py").write_text(text)
    assert message in run_cli("--assignment", f"own.py:{name}", status=2, cwd=tmp_path).stderr
