"""The tutorial, typed in as a reader would. Its Python session is run in test_examples.py."""

import re
import subprocess
from functools import partial

import pytest
from helpers import LCSUD, ROOT, is_gone, until
from manual import DOCS, LEFT_OUT, agrees, blank_columns, blocks_in, plain_lines, steps_in, type_in
from terminal import Terminal

import lcsud
from lcsud.stored import client_of

SECTIONS = dict(section.split("\n", 1) for section in (DOCS / "tutorial.md").read_text().split("\n## ")[1:])
IN_TWO_TERMINALS = ["1. Start six workers", "2. Kill a worker", "3. Freeze a worker"]
IN_ONE_TERMINAL = [
    name for name in SECTIONS if "```console" in SECTIONS[name] and name not in IN_TWO_TERMINALS
]

TIMED_COLUMNS = {"p50", "p95", "p99", "max", "rounds", "traffic", "upload"}
COLUMNS_THAT_FAULTS_CHANGE = {"storage", "download"}
VARYING = {
    r"(?<=\d=)\d+|(?<=by PID )\d+": "#",
    r"^PID  .*": "PID",
    r"^\d+\.\d s  ": "",
    r"\d+(?= s left| products were)": "#",
    r"\(scheme \d, round \d+\)": "",
    r"○": "●",  # which worker of a group answers last
    r"median .*": "median",
    r" in \S+ s, at .*": "",
}


def steady_part(text, has_faults):
    lines = plain_lines(text)
    for pattern, replacement in VARYING.items():
        lines = [re.sub(pattern, replacement, line) for line in lines]
    return blank_columns(lines, TIMED_COLUMNS | (COLUMNS_THAT_FAULTS_CHANGE if has_faults else set()))


def pids_in(text):
    return re.findall(r"\d=(\d+)", text.partition("\n")[0])


def test_the_commands_that_set_up_are_real():
    """They are not run, as installing takes a package registry."""
    [commands] = blocks_in(SECTIONS["Set up"])
    make, activate = commands.text.splitlines()
    plan = subprocess.check_output([*make.split(), "--dry-run", "--always-make"], cwd=ROOT, text=True)
    assert "-m venv .venv" in plan and "launch.py --workers 6" in plan
    assert activate == ". .venv/bin/activate"


def test_starting_killing_and_freezing_workers(tmp_path):
    first, *others, summary = (block for name in IN_TWO_TERMINALS for block in blocks_in(SECTIONS[name]))
    [start] = steps_in(first.text)
    python, launcher, *arguments = start.command.split()
    assert (python, str(ROOT / launcher)) == ("python", LCSUD[-1])

    def has_shown(text):
        steady = partial(steady_part, has_faults=True)
        return agrees([LEFT_OUT, *steady(text), LEFT_OUT], steady(terminal.everything()))

    with Terminal(*arguments) as terminal:
        until(partial(has_shown, start.shown), "the first view")
        own_pids = dict(zip(pids_in(start.shown), pids_in(terminal.everything()), strict=True))
        for typed, seen in zip(others[::2], others[1::2], strict=True):
            [step] = steps_in(typed.text)
            command, pid = step.command.rsplit(" ", 1)
            assert type_in(f"{command} {own_pids[pid]}", tmp_path) == step.shown == ""
            until(partial(has_shown, seen.text), seen.text)
        terminal.press(b"\x03")
        assert terminal.status() == 130
        assert has_shown(summary.text), terminal.everything()
    assert all(is_gone(int(pid)) for pid in own_pids.values())


def test_the_table_that_is_worked_by_hand_is_what_the_workers_hold():
    rows = re.findall(
        r"\| (\d) \| \d \| .*\((\d+), (\d+)\) \| (\d+) \|", SECTIONS["4. Follow one product by hand"]
    )
    with lcsud.Cluster(workers=3) as cluster:
        stored = cluster.place([[1, 2], [3, 5]], field=1009)
        code = client_of(stored)._spec.code
        shards = {worker: code.piece_rows(worker, (0, 1), slice(0, 1))[0].tolist() for worker in (1, 2, 3)}
    assert [list(map(int, row)) for row in rows] == [[n, a, b, 10 * a + b] for n, (a, b) in shards.items()]


@pytest.mark.parametrize(
    "name",
    [pytest.param(name, marks=[] if "files" in name else pytest.mark.slow) for name in IN_ONE_TERMINAL],
)
def test_the_other_steps(name, tmp_path):
    for command, shown in (step for block in blocks_in(SECTIONS[name]) for step in steps_in(block.text)):
        real = type_in(command, tmp_path)
        has_faults = "were rescued" in real  # as when a busy machine stalls
        assert agrees(steady_part(shown, has_faults), steady_part(real, has_faults)), real


@pytest.mark.parametrize(
    ("old", "new"),
    [("0.500 A", "0.600 A"), ("1.000 B", "0.500 B"), ("5      0", "5      1"), ("wrong", "bad")],
)
def test_the_comparison_notices_a_change_in_what_does_not_vary(old, new):
    first, _ = blocks_in(SECTIONS["6. Compare the schemes on a slow link"])
    steady = partial(steady_part, has_faults=False)
    assert agrees(steady(first.text), steady(first.text.replace("287", "1234")))
    assert not agrees(steady(first.text), steady(first.text.replace(old, new)))
