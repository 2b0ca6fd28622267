"""run and sweep, as a researcher uses them."""

import csv
import json
import re
import signal
import subprocess
from functools import partial
from itertools import groupby, product
from pathlib import Path

import pytest
from helpers import LCSUD, SPOT_TRACE, events, needs_trace, run_cli

from lcsud.experiments.delays import Exponential, draw

SMALL = ["--scheme", "2", "--shape", "24,18,6"]

pytestmark = pytest.mark.slow


@pytest.fixture(autouse=True)
def in_a_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def rounds_in(name):
    with Path(name).open(newline="") as file:
        return list(csv.DictReader(file))


def texts_in(svg):
    """matplotlib draws each as curves, and puts it in a comment."""
    return set(re.findall("<!-- (.*?) -->", Path(svg).read_text()))


def test_rescues_are_owned_up_to():
    done = run_cli(*SMALL, "-N", 3, "-S", 0, "--delay", "3:3600", "--rounds", 2, "--json")
    assert [row["rescued"] for row in events(done.stdout, "round")] == [[3], [3]]
    assert "2 of 2 rounds were rescued" in done.stderr and "--no-rescue" in done.stderr


def test_a_sweep_waits_for_the_delays_that_it_draws_and_sets_theory_beside_them():
    options = ["--delays", "exp:0.02", "--no-rescue", "--seed", 7, "--rounds", 5, "--csv", "r.csv", "--json"]
    done = run_cli("sweep", *SMALL, "-N", 3, "-L", 2, "-S", "0-2", *options)
    assert "Leaving out N=3 L=2 S=2" in done.stderr
    theory = {row["stragglers"]: row["theory"] for row in events(done.stdout, "summary")}
    assert theory == pytest.approx({0: 0.02 * (1 + 1 / 2 + 1 / 3), 1: 0.02 * (1 / 2 + 1 / 3)})
    settings = [(row["stragglers"], row["seed"], row["rescue"]) for row in events(done.stdout, "settings")]
    assert settings == [(0, 7, False), (1, 7, False)]
    rows = rounds_in("r.csv")
    assert [(row["stragglers"], row["delays"], row["seed"]) for row in rows[::5]] == [
        (stragglers, "exp:0.02", "7") for stragglers in "01"
    ]
    for row in rows:
        delays = sorted(draw(Exponential(0.02), 7, int(row["round"]), workers=3))
        assert float(row["seconds"]) > float(row["wait"]) == delays[2 - int(row["stragglers"])]
    assert Path("lcsud-sweep.png").read_bytes().startswith(b"\x89PNG")


def test_without_cancelling_a_round_waits_for_everyone():
    done = run_cli(*SMALL, "-N", 3, "--no-cancel", "--delays", "bernoulli:0.5,0.008", "--rounds", 4)
    assert "0.500 AB" in done.stdout  # all that a worker can upload
    assert done.stdout.split("Beside theory")[1].splitlines()[3].split()[3] == f"{8 * (1 - 0.5**3):.2f}"


def test_a_trace_is_replayed_and_an_interrupt_loses_no_round():
    steps = ["0,1,throttle,2", "0,2,delay,0.001", "0.2,3,join", "0.3,2,leave", "0.4,5,join"]
    Path("=t.csv").write_text("\n".join([*steps, "0.5,1,freeze", "0.6,1,thaw", "9999,2,join"]))
    command = [*LCSUD, *SMALL, "-N", "4", "-U", "1", "--trace", "=t.csv", "--csv", "r.csv", "--json"]
    heeds_hangups = partial(signal.signal, signal.SIGHUP, signal.SIG_DFL)  # even if the tests run under nohup
    with subprocess.Popen(
        command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True, preexec_fn=heeds_hangups
    ) as process:
        seen = []
        for row in map(json.loads, process.stdout):
            seen.append(row)
            has_thawed = any(row.get("kind") == "thaw" for row in seen)
            if has_thawed and row["event"] == "round" and list(row["download"]) == list("1345"):
                break
        process.send_signal(signal.SIGHUP)
        [summary], errors = events(process.stdout.read(), "summary"), process.stderr.read()
    assert process.returncode == 130
    assert "after 7 of the trace's 8 events" in errors
    teams = [team for team, _ in groupby("".join(row["download"]) for row in seen if row["event"] == "round")]
    assert teams[0] == "124"
    rows = rounds_in("r.csv")
    assert len(rows) == summary["rounds"] and summary["wrong"] == 0
    assert {(row["trace"], row["right"]) for row in rows} == {("'=t.csv", "True")}


def test_steps_that_follow_at_once_are_taken_in_order():
    Path("t.csv").write_text("0,3,join\n0,1,leave\n0,1,join\n0,1,freeze")
    done = run_cli(*SMALL, "-N", 2, "-L", 1, "--trace", "t.csv", "--rounds", 2, "--json")
    assert [list(row["download"]) for row in events(done.stdout, "round")] == [["2", "3"]] * 2


def test_a_sweep_leaves_out_only_the_schemes_that_repeat_or_do_not_fit():
    schemes = [f"--scheme={name}" for name in ("uncoded", "yang-matmul", "2")]
    done = run_cli("sweep", *schemes, "-N", 2, "-L", 1, "-S", "0,1", "--rounds", 1, "--json")
    found = [(row["scheme"], row["stragglers"]) for row in events(done.stdout, "summary")]
    assert found == [("uncoded", 0), ("yang-matmul", 0), ("2", 0), ("2", 1)]
    assert "yang-matmul tolerates no straggler" in done.stderr and "default U is lowered" in done.stderr


def test_a_sweep_of_the_other_schemes_has_their_own_theory(tmp_path):
    options = (
        "-N 2,4 -L 2 -S 1 -U 0 --scheme dual1 --scheme bicec --capacity 1 --delays exp:0.001 --no-rescue"
    )
    done = run_cli("sweep", *options.split(), "--rounds", 2, "--json", "--csv", "r.csv", cwd=tmp_path)
    # Of four exponential delays, they wait for the third and for the second to end.
    assert {row["scheme"]: row["theory"] for row in events(done.stdout, "summary")} == pytest.approx(
        {"dual1": (1 / 4 + 1 / 3 + 1 / 2) / 1000, "bicec": (1 / 4 + 1 / 3) / 1000}
    )
    lines = (tmp_path / "r.csv").read_text().splitlines()
    assert lines[0].endswith(",assignment,capacity,speeds") and lines[1].endswith(",,1.0,")


def test_nodes_that_are_removed_together_never_miss_a_round_one_by_one():
    lines = [f"0,add,n{n}" for n in range(7)] + [
        "500,remove,n1",
        "500,add,new",
        "500,remove,n3",
        "500,remove,n5",
    ]
    Path("t.csv").write_text("\n".join(lines))
    done = run_cli(*SMALL, "--trace", "t.csv", "--time-scale", 0.001, "--plot", "p.svg", "--json")
    teams = [team for team, _ in groupby("".join(row["download"]) for row in events(done.stdout, "round"))]
    assert teams == ["1234567", "1357", "12357"]
    assert events(done.stdout, "replay") == [
        {"event": "replay", "events": 11, "replayed": 11, "complete": True}
    ]
    assert {"lost (3)", "added (1)", "workers available"} <= texts_in("p.svg")


def test_a_replay_that_ends_early_says_so():
    Path("t.csv").write_text("0,remove,a\n9999,add,a")
    done = run_cli(*SMALL, "--trace", "t.csv", "--rounds", 1, "--json")
    assert "there from the start: 'a'" in done.stderr
    assert "was not replayed to its end" in done.stderr and "Leave out --rounds" in done.stderr
    assert [(row["replayed"], row["complete"]) for row in events(done.stdout, "replay")] == [(1, False)]


def test_a_run_waits_for_a_replay_that_has_fallen_behind():
    Path("t.csv").write_text("\n".join(f"0.01,{worker},join" for worker in range(3, 13)))
    done = run_cli(*SMALL, "-N", 2, "--trace", "t.csv", "--json")
    assert len(events(done.stdout, "round")[-1]["download"]) == 12
    assert events(done.stdout, "replay")[0]["complete"]


@needs_trace
def test_the_real_trace_replays_to_its_end():
    done = run_cli(*SMALL, "-N", 14, "--trace", SPOT_TRACE, "--time-scale", 2e-7, "--json")
    [summary], [replay] = events(done.stdout, "summary"), events(done.stdout, "replay")
    assert (summary["wrong"], summary["lost"], replay["complete"]) == (0, 0, True) and replay["events"] == 344


def test_run_says_where_the_time_went_and_each_scheme_pays_for_its_own_spare_results():
    options = ["--shape", "1200,6,25", "--bandwidth", "3.6MB/s", "--rounds", 3, "--csv", "r.csv"]
    done = run_cli("--scheme", 3, "--scheme", 2, *options)
    heading, _, *lines = done.stdout.split("Where the time went")[1].splitlines()[1:5]
    assert heading.split()[:6] == ["scheme", "download", "computing", "upload", "decoding", "check"]
    for _, *parts, total in map(str.split, lines):
        assert sum(map(float, parts)) == pytest.approx(float(total), rel=0.02)
    rows = rounds_in("r.csv")
    assert "".join(row["scheme"] for row in rows) == "333222" and float(rows[0]["bandwidth"]) == 3.6e6
    assert float(rows[3]["at"]) > 3 * 0.3, (
        "Scheme 3's three uploads of 1.08 MB were over before Scheme 2 began"
    )


def test_a_sweep_of_shapes_and_links_maps_the_winners():
    shapes = ["--shape", "12,1200,60", "--shape", "120,120,60", "--shape", "1200,12,24"]
    done = run_cli("sweep", *shapes, "--bandwidth", "2MB/s", "--rounds", 3, "-o", "map.svg", "--json")
    rows, winners = events(done.stdout, "summary"), events(done.stdout, "winner")
    assert [(row["shape"][0], row["scheme"]) for row in rows] == list(product((12, 120, 1200), "123"))
    assert (
        [row["predicted"]["download"] for row in rows]
        == [row["download"] for row in rows]
        == [0.5, 1, 0.5] * 3
    )
    assert [row["predicted"]["upload"] for row in rows] == [0.25, 0.25, 1.5] * 3
    assert all(row["latency"]["max"] > 0.8 * row["predicted"]["seconds"] for row in rows)
    assert [row["shape"][0] for row in winners] == [12, 120, 1200]
    assert {f"scheme {row['scheme']}: {row['reason']}" for row in winners} <= texts_in("map.svg")


def test_a_map_tells_its_competitors_apart_and_has_each_in_every_row():
    schemes = [f"--scheme={name}" for name in ("auto", "1", "uncoded")]
    options = ["--shape", "12,60,6", "--shape", "60,12,6", "-N", 4, "-S", "0,1", "--rounds", 1, "-o", "m.svg"]
    done = run_cli("sweep", *schemes, *options, "--json")
    assert len(events(done.stdout, "summary")) == 12 and len(events(done.stdout, "winner")) == 4
    assert {"auto", "scheme 1", "uncoded"} <= texts_in("m.svg")


def test_a_contest_that_is_interrupted_has_no_winner():
    options = [
        "--bandwidth",
        "1MB/s",
        "--placement",
        "ring",
        "--placement",
        "whole",
        "--duration",
        "600",
        "--json",
    ]
    with subprocess.Popen([*LCSUD, "sweep", *options], stdout=subprocess.PIPE, text=True) as process:
        next(line for line in process.stdout if json.loads(line).get("scheme") == "3")
        process.send_signal(signal.SIGTERM)
        said = process.stdout.read()
    assert len(events(said, "summary")) == 3 and events(said, "picture") and not events(said, "winner")


def test_every_value_of_a_repeated_option_is_swept_or_else_owned_up_to():
    options = (
        "-N 3 -N 4 --placement ring --placement default --delays none --delays exp:0.001 --seed 1 --seed 2"
    )
    done = run_cli("sweep", *SMALL, *options.split(), "--rounds", 1, "--json")
    found = [(row["delays"], row["workers"], row["placement"]) for row in events(done.stdout, "summary")]
    assert found == list(product((None, "exp:0.001"), (3, 4), ("ring", "cyclic")))
    assert "--seed is given 2 times, and only the last counts" in done.stderr
    options = "--assignment steady --assignment default --worker-bandwidth 1GB/s --worker-bandwidth none"
    done = run_cli("sweep", *SMALL, "-N", 3, *options.split(), "--rounds", 1, "--json")
    found = [(row["worker_bandwidth"], row["assignment"]) for row in events(done.stdout, "summary")]
    assert found == list(product((1e9, None), ("steady", None)))


def test_chaos_keeps_to_the_kinds_that_are_asked_for_and_draws_them():
    options = ["--faults", "freeze,delay", "--interval", 0.1, "--duration", 2, "--plot", "c.svg", "--json"]
    [verdict] = events(run_cli("chaos", *SMALL, *options).stdout, "chaos")
    faults = verdict["faults"]
    assert faults.keys() == {"freeze", "delay"}
    assert {f"frozen ({faults['freeze']})", f"slowed ({faults['delay']})"} <= texts_in("c.svg")
