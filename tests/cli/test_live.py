"""The first five minutes, on a terminal."""

import os
import re
import signal
import subprocess

import pytest
from helpers import is_gone, slow
from terminal import Terminal

from lcsud.master.core.members.status import State, Status
from lcsud.watching.news import changes


def test_the_demo_tells_of_everything_that_its_user_does():
    with Terminal("--workers", 6) as terminal:
        terminal.shows(r"─ (30|2\d) s left")
        pids = list(map(int, terminal.shows(r"^PID((?: +\d+){6})$")[1].split()))
        terminal.shows(r"^scheme 3 +median +[\d.]+ ms, max +[\d.]+ ms +[▁-█]")
        terminal.shows(r"^group 6( +[●○·]){6}$")

        assert int(terminal.shows(r"try: +kill -9 (\d+)")[1]) == pids[0]
        os.kill(pids[0], signal.SIGKILL)
        news = r"worker 1 was killed by SIGKILL\n.*worker 1 is replaced by PID (\d+)\n.*worker 1 is refilled"
        replacement = int(terminal.shows(news)[1])
        terminal.shows(rf"^PID +{replacement} +{pids[1]} .*\nstate( +ready){{6}}$")

        for pid in pids[1:]:
            os.kill(pid, signal.SIGSTOP)
        terminal.shows(r"worker 6 is frozen")
        terminal.shows(rf"^PID .* {pids[5]}\nstate +ready( +frozen){{5}}$")
        terminal.shows(r"^Waiting for workers: 1 up, and a round needs 2")
        os.kill(int(terminal.shows(r"kill -CONT (\d+)")[1]), signal.SIGCONT)
        terminal.shows(r"worker 2 is running again")

        terminal.press(b"\x03")
        assert terminal.status() == 130
        terminal.shows(r"^3 +\d+ +0 (.*\n)+All \d+ products were checked and right")
        assert "s left" not in terminal.everything(), "the view must never outgrow the screen"
    assert all(map(is_gone, [replacement, *pids]))


@pytest.mark.slow
def test_chaos_announces_its_faults_and_many_workers_fit():
    with Terminal("chaos", "-N", 10, "--seed", 1, "--interval", 0.2, "--duration", 100) as terminal:
        terminal.shows(r"^worker +1 +2 .* 10\nstate( +\w+){10}$")
        terminal.shows(r"^PIDs: \d+=\d+ \((frozen|joining|filling)\)")
        for news in ("is frozen", "is replaced by PID", r"is [\d.]+ s late"):
            terminal.shows(news)
        terminal.press(b"\x03")
        assert terminal.status() == 130
        assert re.search(
            r"was killed by SIGKILL(.*\n)+\d+ rounds, 0 wrong, 0 lost, 0 proc", terminal.everything()
        )
        assert not re.search(r"\d s left|keeps crashing", terminal.everything())


def test_with_its_output_in_a_pipe_it_is_as_brief_as_elsewhere():
    with Terminal("-N", 1, stdout=subprocess.PIPE) as terminal:
        terminal.shows("─ [1-3] s left")
        assert "kill -9" not in terminal.screen()


def test_news_of_workers_that_have_no_pid_or_come_and_go():
    def news(old, new):
        return "; ".join(changes(old and Status(*old), new and Status(*new)))

    assert news((State.READY, None, 1), (State.READY, None, 1)) == ""
    assert news((State.DEAD, None, None), (State.FILLING, None, 2)) == "has joined again"
    assert news((State.FROZEN, None, 1), (State.READY, None, 1)) == "is running again"
    assert news((State.AWAY, None, None), (State.JOINING, 77, None)) == "is restored, as PID 77"
    assert news((State.FROZEN, 76, 1), (State.READY, 77, 2)).endswith("PID 77; is refilled, and back at work")
    assert news(None, (State.READY, 77, 1)) == "is added, as PID 77"
    assert "shrinks" in news((State.READY, 77, 1), None)


@pytest.mark.parametrize(
    ("command", "last_lines"),
    [
        ("multiply a.csv b.csv -N 3 -o c.csv", r"wrote c.csv: 1×1 int64"),
        ("multiply a.csv b.csv -N 3 -o -", r"placed .*\n32"),
        *slow(
            ("multiply a.csv b.csv -N 3 -o c.csv --json", r'{"event": "product", .*}'),
            ("plan a.csv", r"Use scheme .*"),
            ("paper -N 4 -o p.png", r"wrote p.png"),
            ("sweep -N 3,4 --rounds 2", r"wrote lcsud-sweep.png"),
            ("chaos --duration 1", r"\d+ rounds, 0 wrong, 0 lost, 0 processes left behind"),
            ("bench --scheme 2 --peer none --scenario late --shape 8,8,8", r"wrote lcsud-bench.html"),
        ),
    ],
)
def test_each_command_ends_cleanly_on_a_terminal(command, last_lines, tmp_path):
    """An animation takes over stdout there, and must not be in the way of what is written meanwhile."""
    (tmp_path / "a.csv").write_text("1,2,3\n")
    (tmp_path / "b.csv").write_text("4\n5\n6\n")
    with Terminal(*command.split(), columns=200, cwd=tmp_path) as terminal:
        assert terminal.status() == 0, terminal.everything()
        assert re.search(rf"^{last_lines}\s*\Z", terminal.everything(), re.MULTILINE), terminal.everything()
