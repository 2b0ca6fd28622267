"""status(), watch(), losses_tolerated, and what a repr says."""

import os
import re
import signal
import socket
import sys
import types

import pytest
from helpers import PRIME, residues, send_signal, until
from terminal import Terminal

import lcsud

A, B = residues((300, 200, 6))

pytestmark = pytest.mark.filterwarnings("ignore::lcsud.SlackWarning")


def states(cluster):
    return [worker.state for worker in cluster.status().workers.values()]


def test_status_and_reprs_follow_the_workers_as_they_are_lost():
    with lcsud.Cluster(respawn=False) as cluster:
        before, stored = cluster.status(), cluster.place(A / 1, name="<b>&")
        cluster.wait_for_workers()
        status = cluster.status()
        assert {n: one.bytes for n, one in status.workers.items()} == {
            n: 8 * x for n, x in stored.storage.items()
        }
        assert {n: one.pid for n, one in status.workers.items()} == cluster.pids
        assert {(one.host, one.filled) for one in status.workers.values()} == {(socket.gethostname(), 1.0)}
        assert 1 < (status.sent - before.sent) / sum(one.bytes for one in status.workers.values()) < 1.1
        product = stored @ B
        assert cluster.status().received - status.received > product.nbytes
        assert repr(cluster) == "<lcsud.Cluster N=6 L=2 S=1 U=1>"
        assert repr(stored) == "<lcsud.StoredMatrix '<b>&' 300×200 float64, scheme 2>"
        assert "&lt;b&gt;&amp;" in stored._repr_html_() and "<b>" not in stored._repr_html_()

        cluster.delay(4, 60)
        stored @ B
        until(lambda: [n for n, one in cluster.status().workers.items() if one.late] == [4])
        cluster.delay(4, 0)
        until(lambda: (stored @ B).any() and not cluster.status().workers[4].late)

        cluster.preempt(3)
        assert stored.losses_tolerated == stored.T.losses_tolerated == 1
        assert repr(stored).endswith("scheme 2, 5 of 6 workers ready, tolerates 1 more loss>")
        send_signal(cluster, signal.SIGKILL, 2)
        send_signal(cluster, signal.SIGSTOP, 4)
        until(lambda: states(cluster) == ["ready", "dead", "away", "frozen", "ready", "ready"])
        until(lambda: "3 ready, 1 frozen, 1 dead, 1 away, pieces are missing" in repr(cluster))
        assert stored.losses_tolerated == 0 and "pieces are missing" in repr(stored.gram)
        assert "<td>2</td><td>dead</td>" in cluster._repr_html_()
        os.kill(cluster.pids[4], signal.SIGCONT)
        until(lambda: "tolerates no more loss" in repr(stored))
    assert cluster.status().workers == {} and "closed" in repr(stored) and stored.losses_tolerated == 0


def test_workers_that_have_yet_to_join_are_not_called_dead():
    with lcsud.Cluster(3, listen="tcp://127.0.0.1:*", local=1, key_file=None) as cluster:
        assert repr(cluster) == "<lcsud.Cluster N=3 L=2 S=1 U=0, 1 ready, 2 joining>"


def test_watching_off_a_terminal_prints_only_the_news(capsys):
    with lcsud.Cluster(2) as cluster, cluster.watch():
        cluster.place(A) @ B[:, :1].clip(0, 9)
        cluster.preempt(2)
    assert re.fullmatch(r" *[\d.]+ s  worker 2 was preempted\n", capsys.readouterr().err)


def test_watching_in_a_notebook_draws_one_output_again_and_again(cluster, monkeypatch):
    frames = []

    def display(frame, raw, display_id):
        frames.append(frame)
        return types.SimpleNamespace(update=lambda frame, raw: frames.append(frame))

    monkeypatch.setitem(sys.modules, "IPython.display", types.SimpleNamespace(display=display))
    monkeypatch.setattr("rich.console._is_jupyter", lambda: True)
    stored = cluster.place(A, field=PRIME, name="<script>")
    with cluster.watch():
        stored @ B
    assert "group 6" in frames[-1]["text/plain"] and "group 6" not in frames[0]["text/plain"]
    assert "&lt;script&gt;" in frames[-1]["text/html"] and "<script>" not in frames[-1]["text/html"]


@pytest.mark.slow
def test_watching_on_a_terminal_shows_the_live_view():
    script = """
import lcsud
with lcsud.Cluster(4) as cluster, cluster.watch():
    stored = cluster.place([[1.0] * 9] * 80, name="survey")
    while not cluster.faults:
        stored @ ([1.0] * 9)
print("done")
"""
    with Terminal("-c", script, program=[sys.executable]) as terminal:
        terminal.shows(r"^survey +median +[\d.]+ ms")
        terminal.shows(r"^group 4( +[●○·]){4}$")
        os.kill(int(terminal.shows(r"^PID +(\d+)")[1]), signal.SIGKILL)
        assert terminal.status() == 0
        assert "worker 1 was killed by SIGKILL" in terminal.everything() and "median" not in terminal.screen()
