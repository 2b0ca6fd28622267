"""That the benchmark measures and reports. What it finds is not judged here."""

import os
import re
import subprocess
import sys
from functools import partial

import pytest
from helpers import events, run_cli

from lcsud.experiments.bench import extensions, large, market, report, solvers, timing, variants
from lcsud.experiments.bench.contenders import InProcess
from lcsud.experiments.bench.on_disk import on_disk
from lcsud.experiments.bench.results import Figure, Series
from lcsud.experiments.workload import Workload
from lcsud.inputs import REAL

QUICK = ["bench", "--shape", "48,32,6", "--duration", "0.1", "-N", "4", "--scheme", "2", "--json"]


def test_every_contender_healthy_and_with_a_frozen_worker(tmp_path):
    done = run_cli(*QUICK, "--scenario", "healthy", "--scenario", "frozen", cwd=tmp_path)
    rows = {(row["contender"], row["scenario"]): row for row in events(done.stdout, "latency")}
    for name in ("scheme 2", "bare zeromq", "dask", "numpy"):
        row = rows[name, "healthy"]
        assert (row["status"], list(row["latency"])) == ("ok", ["p50", "p95", "p99", "max"])
        assert row["samples"] > 0
    assert [rows[name, "frozen"]["status"][:9] for name in ("scheme 2", "bare zeromq", "dask")] == [
        "ok",
        *["timed out"] * 2,
    ]
    page = (tmp_path / "lcsud-bench.html").read_text()
    assert page.count('src="data:image/svg+xml') == 2
    assert not re.search("https?://|<script", page)


def test_the_other_scenarios_without_the_extras(tmp_path):
    script = "import sys, lcsud.cli; sys.modules.update(distributed=None, matplotlib=None); lcsud.cli.main()"
    scenarios = [f"--scenario={name}" for name in ("late", "heavy-tail", "killed", "churn")]
    command = [sys.executable, "-c", script, *QUICK, "--peer", "dask", *scenarios]
    command += ["--suite", "solvers", "--suite", "latency"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=True)
    assert "Leaving out solvers: the solvers suite needs Zarr and Dask" in done.stderr
    assert [(row["contender"], row["status"]) for row in events(done.stdout, "latency")] == [
        ("scheme 2", "ok")
    ] * 4
    assert re.search(r"without Dask, matplotlib.*pip install", done.stderr)
    assert "need matplotlib" in (tmp_path / "lcsud-bench.html").read_text()


@pytest.mark.parametrize(
    ("suite", "size", "count"),
    [
        (variants.transposed, ((60, 40, 2),), 5),
        (variants.float32, ((60, 40, 2),), 2),
        (partial(extensions.extensions, orders=[2**8]), ((60, 40, 2),), 2),
        (market.market, 500, 12),
    ],
)
def test_the_smaller_suites(suite, size, count):
    figures = list(suite(0.01, print, size))
    assert len(figures) == count and all(figure.value > 0 for figure in figures)


@pytest.mark.parametrize(("who", "suffix"), [("lcsud", ".zarr"), ("dask", ".npy")])
def test_a_placement_is_measured_on_the_whole_file(who, suffix):
    with on_disk(5000, suffix) as file:
        use = timing.probe("placement_probe", who, file.path, 2)
    assert use["sum"] == pytest.approx(file.total) and use["first"] >= use["best"] > 0
    assert not file.path.parent.exists()


@pytest.mark.large
@pytest.mark.timeout(900)
@pytest.mark.parametrize(("suite", "count"), [(large.large, 8), (solvers.solvers, 20)])
def test_the_suites_on_files(suite, count):
    assert len(list(suite(0, print, rows=9000))) == count


def test_a_wrong_product_is_counted():
    workload, contender = Workload((4, 4, 4), REAL, 0), InProcess()
    series = Series("numpy", "healthy", workload.shape)
    contender.place(workload.A + 1e-6)
    timing.one_round(contender, workload, series)
    assert series.status == "1 WRONG"


def test_targets_can_be_missed_and_text_stays_text():
    page = report.page("<b>", [], [Figure("<script>", 2.0, at_most=1.5), Figure("fine", 2.0, at_least=1.5)])
    assert re.search(r"&lt;b&gt;.*&lt;script&gt;.*MISSED.*fine.*met", page, re.DOTALL)


def test_peak_memory_sees_what_was_freed():
    timing.reset_peak_memory(os.getpid())
    before = timing.peak_memory(os.getpid())
    assert len(b"x" * 80_000_000)
    assert sys.platform != "linux" or timing.peak_memory(os.getpid()) > before + 50e6
