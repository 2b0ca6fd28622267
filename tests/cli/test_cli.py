"""run, multiply and chaos, as a user runs them."""

import json
import os
import re
import signal
import subprocess
import sys
from collections import Counter
from itertools import islice
from pathlib import Path

import numpy as np
import pytest
import scipy.io
from helpers import (
    LCSUD,
    MATRICES,
    events,
    exact,
    is_gone,
    needs_matrices,
    relative_error,
    run_cli,
    slow,
    until,
)

from lcsud.coding.schemes import SCHEMES
from lcsud.experiments.chaos import schedule
from lcsud.experiments.workload import Workload
from lcsud.inputs.arrays import INTEGER, REAL


@pytest.fixture(autouse=True)
def in_a_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_with_no_command_it_runs_the_three_schemes():
    done = run_cli("--workers", 6, "-U", 0, "--rounds", 3)
    assert re.match(r"Worker PIDs: 1=\d+  2=\d+", done.stdout)
    for scheme, storage, download in ((1, "0.500", "0.500"), (2, "0.250", "1.000"), (3, "0.250", "0.500")):
        assert re.search(rf"^{scheme} +3 +0 .* {storage} A +{download} B", done.stdout, re.MULTILINE)
    assert "\x1b" not in done.stdout + done.stderr


def test_json_lines_and_a_delayed_worker():
    done = run_cli("run", "--delay", "3:3600", "--rounds", 2, "--field", "real", "--json")
    assert json.loads(done.stdout.splitlines()[0])["pids"].keys() == set("123456")
    rounds = events(done.stdout, "round")
    assert [row["right"] for row in rounds] == [True] * 6
    assert all(3 not in group["decoded_from"] for row in rounds for group in row["groups"])
    assert [row["scheme"] for row in events(done.stdout, "summary")] == ["1", "2", "3"]


@pytest.mark.parametrize("numbers", [REAL, INTEGER, 2**61 - 1])
def test_the_independent_check_is_right_and_can_fail(numbers):
    workload = Workload((5, 4, 3), numbers, seed=0)
    case = workload.next_case()
    product = (
        workload.A @ case.B if numbers == REAL else exact(workload.A, case.B, workload.field).astype(int)
    )
    assert workload.is_right(case, product)
    assert not workload.is_right(workload.next_case(), product)
    product[4, 2] += 1
    assert not workload.is_right(case, product)


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_an_interrupt_gives_the_summary_and_leaves_no_worker(number):
    command = [*LCSUD, "--workers", "3", "--duration", "100", "--json"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as process:
        pids = json.loads(process.stdout.readline())["pids"].values()
        next(line for line in process.stdout if json.loads(line)["event"] == "round")
        process.send_signal(number)
        said, errors = process.stdout.read(), process.stderr.read()
    assert events(said, "summary")[0]["rounds"] > 0
    assert (process.returncode, errors.strip()) == (130, "lcsud: interrupted")
    assert all(map(is_gone, pids))


def test_a_closed_pipe_is_quiet_too():
    command = [*LCSUD, "--workers", "2", "--duration", "100", "--json"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as process:
        pids = json.loads(process.stdout.readline())["pids"].values()
        process.stdout.close()
        assert process.stderr.read() == ""
    until(lambda: all(map(is_gone, pids)))


def test_losing_every_worker_fails_the_job():
    command = [*LCSUD, "--workers", "2", "--duration", "100", "--no-respawn", "--timeout", "0.2", "--json"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as process:
        pids = json.loads(process.stdout.readline())["pids"]
        next(line for line in process.stdout if json.loads(line)["event"] == "round")
        os.kill(pids["2"], signal.SIGKILL)
        errors = process.communicate()[1]
    assert process.returncode == 1
    assert "worker 2 was killed by SIGKILL" in errors


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("--workers 3 -L 3 -S 1", "at least 4 workers"),
        ("--field 65535", "65535 is not; the next is 65537"),
        ("--field 256", r"write --field 2\^8"),
        ("--shape 3,4", "q,v,r"),
        ("--shape 9999999,9999999,1", "memory"),
        ("--delay 3", "WORKER:SECONDS"),
        ("--workers 1 --delay 9:1", "no worker 9"),
        ("--scheme yang-matmul -S 1", "no straggler"),
        ("--scheme dual1 -N 4 -S 1 -U 1", "takes 5 workers"),
        ("--capacity 1,1,1,.5,.5,.5", "two numbers for all workers"),
        ("chaos --capacity 3/5", "0.4 of a shard is missing"),
        ("sweep --assignment shifted --placement ring", "no combination fits.*needs whole shards"),
        ("plan --shape 9,9,9 --speeds 2", "WORKER:SPEED"),
        ("--listen 5555", "tcp://HOST:PORT"),
        ("--delays exp", "exp:MEAN"),
        ("--trace gone.csv", "gone.csv: cannot read it"),
        ("--trace a.csv", "a.csv, line 1: the event must be"),
        ("--bandwidth fast", "such as 100Mbit/s"),
        *slow(
            ("--time-scale 2", "add --trace"),
            ("--trace a.csv --time-scale 0", "above 0"),
            ("chaos --faults kill,melt", "one of kill, notice"),
            ("--plot p.txt", "picture format"),
            ("chaos --plot p.png --csv p.png", "both name p.png"),
            ("bench --suite kernel --bandwidth 1MB/s", "only the latency suite"),
        ),
        ("sweep -N 2 -L 3,4", "no combination fits"),
        ("walk", "No such command"),
        ("multiply a.csv gone.csv -o c.npy", "gone.csv: cannot read it: No such file"),
        ("multiply a.csv a.csv -o c.npy", "a.csv is 1×3 and a.csv is 1×3"),
        ("multiply a.csv b.csv -o c.npy --field 7", r"a.csv\[0, 2\] is 2.5"),
        ("multiply a.csv b.csv -o c.xlsx", "end it in"),
        ("multiply a.csv b.csv -o nowhere/c.npy", "no folder"),
        ("multiply a.csv b.csv -o b.csv", "overwrite an input"),
        ("multiply a.csv b.csv b.csv -o c.npy", "one -o for each"),
        ("multiply a.csv b.csv -o c.npy --skip-rows x.csv=1", "not an input"),
        ("multiply [red]x b.csv -o c.npy", r"\[red\]x"),
        ("plan --shape 9999,9999,9 --memory 1kB", "leanest needs"),
        ("worker --connect tcp://127.0.0.1:1 --patience 0.1", "--key-file"),
    ],
)
def test_bad_input_gets_status_2_and_a_reason(arguments, message, tmp_path):
    (tmp_path / "a.csv").write_text("1,2,2.5\n")
    (tmp_path / "b.csv").write_text("1\n2\n3\n")
    assert re.search(message, run_cli(*arguments.split(), status=2).stderr)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["a.csv", "b.csv"]


def test_multiply_takes_several_files_and_says_what_it_skipped(tmp_path):
    (tmp_path / "a.csv").write_text("Prices\n;x;y\nfirst;1,5;2\nsecond;3;4\n", encoding="utf-16")
    (tmp_path / "b.tsv").write_text("7\t7\n1\t0\n0\t2\n")
    np.save("v.npy", [1, 1])
    common = ["multiply", "a.csv", "b.tsv", "v.npy", "--workers", 3, "--skip-rows", "b.tsv=1"]
    done = run_cli(*common, "-o", "all.npz", "--json")
    assert "a.csv: skipped line 1 as a title" in done.stderr
    assert [row["shape"] for row in events(done.stdout, "product")] == [[2, 2], [2]]
    run_cli(*common, "-o", "a_{}.csv")
    with np.load("all.npz") as archive:
        for name, expected in (("b", [[1.5, 4], [3, 8]]), ("v", [3.5, 7])):
            assert np.allclose(archive[name], expected)
            assert np.allclose(np.loadtxt(f"a_{name}.csv", delimiter=","), expected)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("rows", "options", "product", "note"),
    [
        ("y,10\nx,1", [], "21\n43\n", "matched by name"),
        ("Y,10\nX,1", [], "21\n43\n", "matched by name"),
        ("q,10\np,1", ["--transpose"], "31\n42\n", "matched by name"),
        ("y,10\nx,1", ["--by-position"], "12\n34\n", "as row labels"),
        ("u,10\nv,1", [], "12\n34\n", "matched by position"),
        ("y,10\nw,1", [], "", "correct the labels, or pass --by-position"),
    ],
)
def test_multiply_matches_labels_by_name(tmp_path, rows, options, product, note):
    (tmp_path / "a.csv").write_text(",x,y\np,1,2\nq,3,4\n")
    (tmp_path / "b.csv").write_text(f",b\n{rows}\n")
    done = run_cli("multiply", "a.csv", "b.csv", "-o", "-", "-N", 1, *options, status=0 if product else 2)
    assert done.stdout == product and note in done.stderr


@pytest.mark.slow
def test_following_the_advice_about_labels_gives_the_product(tmp_path):
    (tmp_path / "a.csv").write_text("land,2019,2020\np,1,2\nq,3,4\n")
    (tmp_path / "b.csv").write_text("year\tw\n2020\t10\n2019\t1\n")
    command = ["multiply", "a.csv", "b.csv", "-o", "-", "-N", 1]
    for _ in range(2):
        command += re.search(r"error: .*?pass (\S+) (\S+)", run_cli(*command, status=2).stderr).groups()
    assert run_cli(*command).stdout == "21\n43\n"


def test_an_overflow_fails_the_job_and_keeps_the_old_output(tmp_path):
    (tmp_path / "a.csv").write_text(f"{2**40}\n")
    (tmp_path / "c.csv").write_text("old")
    assert (
        "int64 cannot hold" in run_cli("multiply", "a.csv", "a.csv", "-o", "c.csv", "-N", 1, status=1).stderr
    )
    assert (tmp_path / "c.csv").read_text() == "old"
    assert (
        run_cli("multiply", "a.csv", "a.csv", "-o", "-", "-N", 1, "--field", "2^61-1").stdout == f"{2**19}\n"
    )


@pytest.mark.slow
@needs_matrices
@pytest.mark.parametrize("name", ["Ragusa16", "karate", "lp_afiro", "west0067", "LFAT5", "olm1000"])
def test_real_matrices_with_no_options(name):
    path = MATRICES / f"{name}.mtx"
    A = scipy.io.mmread(path).toarray()
    square = A.shape[0] == A.shape[1]
    np.save("transpose.npy", A.T)
    run_cli("multiply", path, path if square else "transpose.npy", "-o", "c.npy")
    product, B = np.load("c.npy"), A if square else A.T
    assert relative_error(product[:, :70], A, B[:, :70]) < 1e-12
    assert np.abs(product - A @ B).max() <= 1e-12 * np.abs(A @ B).max()
    if name == "karate":
        run_cli("multiply", path, "c.npy", "-o", "cube.npy")
        assert (np.load("cube.npy").dtype, np.trace(np.load("cube.npy"))) == (np.int64, 270)


def test_the_seed_fixes_the_chaos_schedule():
    first, again, other = (list(islice(schedule(seed, 6, 0.5), 200)) for seed in (1, 1, 2))
    assert first == again != other
    assert {"kill", "freeze", "delay", "join"} <= {fault.kind for fault in first}


@pytest.mark.parametrize("seed", range(20))
def test_kills_are_the_most_common_fault_of_any_run(seed):
    def kinds(*chosen):
        return Counter(fault.kind for fault in islice(schedule(seed, 6, 0.5, *chosen), 17))

    assert kinds()["kill"] == 9 and kinds(["kill"]) == {"kill": 17}
    assert kinds(["kill", "freeze"]) == {"kill": 9, "freeze": 8}


@pytest.mark.parametrize(
    "options",
    [
        "--seed 1",
        *slow(
            "--seed 2 --placement ring --field real --capacity 1:0.5,2:0.9 --speeds 3:2",
            "--seed 3 --balance speed --field integer --assignment steady",
            "--seed 4 --no-respawn --no-rescue --scheme 2 --scheme dual1 --assignment hierarchical",
            "--seed 5 " + " ".join(f"--scheme {name}" for name in SCHEMES if not name.isdigit()),
        ),
    ],
)
def test_chaos(options):
    done = run_cli("chaos", "--duration", 3, "--interval", 0.2, "--json", "--csv", "r.csv", *options.split())
    [verdict] = events(done.stdout, "chaos")
    assert sum(verdict["faults"].values()) == len(events(done.stdout, "fault")) > 3
    assert (verdict["wrong"], verdict["lost"], verdict["orphans"]) == (0, 0, [])
    assert verdict["rounds"] == len(Path("r.csv").read_text().splitlines()) - 1 > 0


@pytest.mark.parametrize("command", ["run", "chaos"])
def test_a_wrong_product_fails_the_command(command):
    script = """
import lcsud.cli, lcsud.stored
real = lcsud.stored.StoredMatrix.__matmul__
lcsud.stored.StoredMatrix.__matmul__ = lambda self, B: real(self, B) + 1
lcsud.cli.main()
"""
    done = subprocess.run(
        [sys.executable, "-c", script, command, "-N", "2", "--rounds", "1"], capture_output=True, text=True
    )
    assert done.returncode == 1
    assert "wrong product" in done.stderr


def test_no_line_of_help_is_cut_off():
    assert "..." not in run_cli("--help").stdout.partition("Commands:")[2]
