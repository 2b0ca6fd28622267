"""That the benchmark measures and reports. What it finds is not judged here."""

import copy
import csv
import mmap
import os
import re
import shutil
import subprocess
import sys
from collections import Counter
from functools import partial
from pathlib import Path

import numpy as np
import pytest
from helpers import events, is_gone, run_cli, until

from lcsud.coding.numbers.arithmetic import kernel
from lcsud.coding.schemes import SCHEMES
from lcsud.experiments.bench import (
    exact,
    large,
    market,
    mpi_peer,
    processes,
    report,
    solvers,
    sparse,
    systems,
    timing,
    variants,
)
from lcsud.experiments.bench.contenders import InProcess
from lcsud.experiments.bench.on_disk import on_disk
from lcsud.experiments.bench.results import Figure, comparison
from lcsud.experiments.workload import Workload
from lcsud.inputs.arrays import REAL

QUICK = ["bench", "--shape", "48,32,6", "--duration", "0.1", "-N", "4", "--scheme", "2", "--json"]


@pytest.mark.parametrize(
    ("scenarios", "peers"),
    [
        (["healthy", "frozen"], ["bare"]),
        pytest.param(["healthy", "frozen"], ["bare", "dask", "actors", "numpy"], marks=pytest.mark.slow),
    ],
)
@pytest.mark.slow
def test_every_contender_healthy_and_with_a_frozen_worker(scenarios, peers, tmp_path):
    chosen = [*(f"--scenario={name}" for name in scenarios), *(f"--peer={name}" for name in peers)]
    done = run_cli(*QUICK, *chosen, "--rounds", 2, "--csv", "r.csv", cwd=tmp_path)
    names = [{"bare": "bare zeromq", "actors": "dask actors"}.get(peer, peer) for peer in peers]
    rows = {(row["contender"], row["scenario"]): row for row in events(done.stdout, "latency")}
    for name in ("scheme 2", *names):
        row = rows[name, "healthy"]
        assert (row["status"], list(row["latency"])) == ("ok", ["p50", "p95", "p99", "max"])
        assert row["samples"] > 0
    if "frozen" in scenarios:
        assert rows["scheme 2", "frozen"]["status"] == "ok"
        for row in (rows[name, "frozen"] for name in names if name != "numpy"):
            assert row["status"] == f"timed out after {row['timeout']:.0f} s"
    with (tmp_path / "r.csv").open() as file:
        timed = Counter((row["contender"], row["scenario"]) for row in csv.DictReader(file) if row["seconds"])
    assert timed == {key: row["samples"] for key, row in rows.items() if row["samples"]}
    assert all({"at_most", "at_least", "met"} <= row.keys() for row in events(done.stdout, "figure"))
    page = (tmp_path / "lcsud-bench.html").read_text()
    assert page.count('src="data:image/svg+xml') == 2
    assert not re.search("https?://|<script", page)


@pytest.mark.slow
def test_mpi_is_timed_healthy_and_late_and_does_not_survive_a_kill(tmp_path):
    if refusal := mpi_peer.why_unusable():
        pytest.skip(refusal.problem)
    scenarios = [f"--scenario={name}" for name in ("healthy", "late", "killed")]
    done = run_cli(*QUICK, "--peer", "mpi", "--rounds", 2, *scenarios, cwd=tmp_path)
    rows = {row["scenario"]: row for row in events(done.stdout, "latency") if row["contender"] == "mpi"}
    assert [row["status"] for row in rows.values()] == ["ok", "ok", "failed (JobAborted)"]
    assert rows["late"]["latency"]["p50"] > 0.9
    with mpi_peer.Mpi(2) as mpi:
        for pid in mpi.pids().values():
            assert re.findall(r"(\w+):", Path(f"/proc/{pid}/net/dev").read_text()).count("lo") == 1
            assert Path(f"/proc/{pid}/ns/net").readlink() != Path("/proc/self/ns/net").readlink()
    until(lambda: all(map(is_gone, mpi.pids().values())))


@pytest.mark.slow
def test_uncoded_is_also_timed_without_rescue_and_peers_stay_off_a_slow_link(tmp_path):
    options = ["--scheme", "uncoded", "--scenario", "late", "--rounds", 3, "--bandwidth", "1MB/s"]
    done = run_cli(*QUICK, *options, cwd=tmp_path)
    rows = {row["contender"]: row["latency"] for row in events(done.stdout, "latency")}
    assert list(rows) == ["scheme 2", "uncoded", "scheme 2, no rescue", "uncoded, no rescue"]
    assert rows["uncoded, no rescue"]["p50"] > 1 and rows["scheme 2"]["p50"] > 4 * 8 * 32 * 6 / 1e6
    assert "peers cannot pretend" in done.stderr


@pytest.mark.slow
def test_the_other_scenarios_without_the_extras(tmp_path):
    script = "import sys, lcsud.cli; sys.modules.update(distributed=None, matplotlib=None); lcsud.cli.main()"
    scenarios = [f"--scenario={name}" for name in ("late", "late-in-turn", "heavy-tail", "killed", "churn")]
    command = [sys.executable, "-c", script, *QUICK, "--peer", "dask", "--rounds", "3", *scenarios]
    command += ["--suite", "solvers", "--suite", "latency"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=True)
    assert "Leaving out solvers: the solvers suite needs Zarr and Dask" in done.stderr
    rows = [(row["contender"], row["status"], row["samples"] >= 3) for row in events(done.stdout, "latency")]
    assert rows == [("scheme 2", "ok", True)] * 5
    assert re.search(r"without Dask, matplotlib.*pip install", done.stderr)
    assert "need matplotlib" in (tmp_path / "lcsud-bench.html").read_text()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("suite", "size", "count"),
    [
        (variants.transposed, ((60, 40, 2),), 5),
        (variants.late, ((60, 40, 2),), 4),
        (variants.float32, ((60, 40, 2),), 2),
        (partial(exact.extensions, orders=[2**8]), ((60, 40, 2),), 2),
        (partial(exact.field, by_vector=(60, 40, 1)), (60, 40, 2), 5),
        (market.market, 500, 8),
    ],
)
def test_the_smaller_suites(suite, size, count):
    figures = list(suite(0.01, print, size))
    assert len(figures) == count and all(figure.value > 0 for figure in figures)


@pytest.mark.parametrize("with_fflas", [False, pytest.param(True, marks=pytest.mark.slow)])
def test_the_kernel_is_set_beside_the_others(with_fflas):
    settings = [one for one in exact.SETTINGS if with_fflas or one.order == 2**61 - 1]
    names = {figure.name for figure in exact.kernel(0.001, print, 24, settings, with_fflas)}
    others = {"python-flint", "galois", *["our NumPy path"] * bool(kernel.in_use())}
    if with_fflas and shutil.which("fflas-ffpack-config"):
        others.add("FFLAS-FFPACK")
    figures = {"time over float64", *(f"speed over {other}" for other in others)}
    assert {name.removeprefix("kernel, p = 2^61-1: ") for name in names if "2^61" in name} == figures


@pytest.mark.slow
def test_the_systems_are_compared_in_a_table_and_a_picture():
    figures = list(systems.side_by_side(0.01, print, (60, 12, 6)))
    compared = comparison(figures)
    assert {options.get("scheme", 2) for options in systems.SYSTEMS.values()} == {1, 2, 3, *list(SCHEMES)[3:]}
    assert [len(own) for own in compared.values()] == [7] * len(systems.SYSTEMS)
    assert [compared[name]["stored, × A"] for name in ("ring", "bicec", "zhong2023")] == [2, 3, 6]
    assert compared["bicec"]["waste"] == compared["steady, whole"]["waste"] == 0 < compared["ring"]["waste"]
    page = report.page("", [], figures)
    assert page.count('src="data:image/svg+xml') == 1 and "<td>decentralised</td>" in page


@pytest.mark.slow
def test_the_systems_suite_ends_with_one_late_worker():
    figures = [figure for figure in systems.systems(0.01, print, (60, 12, 6)) if not figure.row]
    assert len(figures) == 3 and all(figure.value > 0 for figure in figures)


@pytest.mark.slow
@pytest.mark.parametrize(("who", "suffix"), [("lcsud", ".zarr"), ("dask", ".npy")])
def test_a_placement_is_measured_on_the_whole_file(who, suffix):
    with on_disk(5000, suffix) as file:
        use = processes.probe(large.measure_placement, who, str(file.path), 2)
    assert use["sum"] == pytest.approx(file.total) and use["first"] >= use["best"] > 0
    assert not file.path.parent.exists()


@pytest.mark.slow
@pytest.mark.timeout(900)
@pytest.mark.parametrize(("suite", "count"), [(large.large, 8), (solvers.solvers, 20)])
def test_the_suites_on_files(suite, count):
    assert len(list(suite(0, print, rows=9000))) == count


@pytest.mark.slow
def test_the_sparse_suite():
    figures = [figure for figure in sparse.sparse(0.01, print, 3000) if "processor" not in figure.name]
    assert len(figures) == 20


def test_a_wrong_product_is_counted():
    workload, contender = Workload((4, 4, 4), REAL, 0), InProcess()
    entry = timing.Entry(contender, workload, "healthy")
    contender.place(workload.A + 1e-6)
    entry.round()
    assert entry.series.status == "1 WRONG"


def test_users_see_no_target_and_text_stays_text():
    figures = [Figure("<script>", 2.0, at_most=1.25), Figure("fine", 2.0, at_least=1.25)]
    page = report.page("<b>", [], figures)
    assert [figure.met for figure in figures] == [False, True]
    assert re.search(r"&lt;b&gt;.*&lt;script&gt;.*fine", page, re.DOTALL)
    assert not re.search(r"MISSED|target|1\.25|>met<", page)


def test_dasks_blocks_are_aligned_wherever_they_travel():
    from lcsud.experiments.bench.dask_peer import _Block

    rows = np.frombuffer(bytes(33), offset=1).reshape(2, 2)
    block = _Block(np.ones((2, 2)))
    block.rows = rows
    assert not rows.flags.aligned and copy.copy(block).rows.flags.aligned


@pytest.mark.slow
def test_a_plot_that_no_suite_draws_is_owned_up_to(tmp_path):
    done = run_cli("bench", "--suite", "balance", "--duration", 0.1, "--plot", "p.png", cwd=tmp_path)
    assert "p.png is not written" in done.stderr and not (tmp_path / "p.png").exists()


def test_peak_memory_sees_what_was_freed():
    processes.reset_peak_memory(os.getpid())
    before = processes.peak_memory(os.getpid())
    with mmap.mmap(-1, 80_000_000) as fresh:  # Python's own heap may have that much resident already
        fresh[:: mmap.PAGESIZE] = b"x" * -(-len(fresh) // mmap.PAGESIZE)
    assert sys.platform != "linux" or processes.peak_memory(os.getpid()) > before + 50e6
