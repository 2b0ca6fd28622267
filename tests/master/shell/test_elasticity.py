"""Real signals to real workers."""

import logging
import signal
import subprocess
import sys
import warnings
from pathlib import Path

import numpy as np
import psutil
import pytest
from helpers import (
    PRIME,
    ROOT,
    assert_equal,
    await_available,
    await_replacement,
    exact,
    is_gone,
    residues,
    send_signal,
    slow,
    tuned,
    until,
)

import lcsud
from lcsud.master.shell import supervisor

A, B = residues((120, 60, 18))
EXPECTED = exact(A, B, PRIME)
EVERYONE = range(1, 7)

pytestmark = pytest.mark.filterwarnings("ignore::lcsud.SlackWarning")


def place_all(cluster):
    return [cluster.place(A, scheme=scheme, field=PRIME) for scheme in (1, 2, 3)]


def multiply_all(matrices):
    for stored in matrices:
        assert_equal(stored @ B, EXPECTED)
    return [stored.last_round for stored in matrices]


def in_mid_round(cluster, matrices, strike):
    """Every worker has its tasks, and none has answered, when `strike` is called."""
    for worker in cluster.available:
        cluster.delay(worker, 0.3)
    futures = [stored.submit(B) for stored in matrices]
    for worker in cluster.available:
        cluster.delay(worker, 0)
    strike()
    for future in futures:
        assert_equal(future.result(), EXPECTED)
    return [stored.last_round for stored in matrices]


@pytest.fixture
def rogue(monkeypatch, tmp_path):
    orders = tmp_path / "orders"
    orders.write_text("")
    monkeypatch.setenv("ROGUE", str(orders))
    monkeypatch.setattr(
        supervisor, "COMMAND", [sys.executable, str(ROOT / "tests" / "support" / "rogue_worker.py")]
    )
    return orders.write_text


@pytest.mark.parametrize(("number", "story"), [(signal.SIGKILL, "SIGKILL"), (signal.SIGTERM, "notice")])
def test_a_lost_worker_moves_nothing_and_is_replaced_and_refilled(number, story):
    with lcsud.Cluster() as cluster:
        matrices = place_all(cluster)
        storage = [stored.storage for stored in matrices]
        pids = send_signal(cluster, number, 4)
        assert [report.moved for report in multiply_all(matrices)] == [0, 0, 0]
        await_replacement(cluster, pids, 4)
        assert [stored.storage for stored in matrices] == storage
        assert all(report.download[4] for report in multiply_all(matrices))

        pids = cluster.pids
        reports = in_mid_round(cluster, matrices, lambda: send_signal(cluster, number, 2))
        assert [report.moved for report in reports] == [0, 0, 0]
        await_replacement(cluster, pids, 2)
        assert [(fault.worker, fault.kind) for fault in cluster.faults] == [(4, "lost"), (2, "lost")]
        assert story in cluster.faults[0].detail


def test_losses_that_break_a_group_in_mid_round_still_move_nothing():
    with lcsud.Cluster(stragglers=0, preemptions=2, respawn=False) as cluster:
        reports = in_mid_round(
            cluster, place_all(cluster), lambda: send_signal(cluster, signal.SIGKILL, 3, 4)
        )
        assert [report.moved for report in reports] == [0, 0, 0]


def test_all_workers_killed_at_once():
    with lcsud.Cluster() as cluster:
        matrices = place_all(cluster)
        storage = [stored.storage for stored in matrices]
        pids = send_signal(cluster, signal.SIGKILL, *EVERYONE)
        multiply_all(matrices)
        await_replacement(cluster, pids, *EVERYONE)
        in_mid_round(cluster, matrices, lambda: send_signal(cluster, signal.SIGKILL, *EVERYONE))
        until(lambda: [stored.storage for stored in matrices] == storage, "borrowed pieces to be taken back")


def test_the_way_down_to_no_workers_and_back():
    with lcsud.Cluster(respawn=False, timeout=0.5) as cluster:
        matrices = place_all(cluster)
        send_signal(cluster, signal.SIGKILL, 1, 2, 3)
        await_available(cluster, [4, 5, 6])
        assert [report.moved > 0 for report in multiply_all(matrices)] == [False, True, True]
        assert [report.moved for report in multiply_all(matrices)] == [0, 0, 0]

        send_signal(cluster, signal.SIGTERM, 4)
        await_available(cluster, [5, 6])
        with warnings.catch_warnings(record=True, action="always") as caught:
            multiply_all(matrices * 2)
        assert [(warning.category, warning.filename) for warning in caught] == [
            (lcsud.SlackWarning, __file__)
        ]

        send_signal(cluster, signal.SIGKILL, 5)
        for attempt in [lambda s=stored: s @ B for stored in matrices] + [lambda: cluster.place(A)]:
            with pytest.raises(
                lcsud.ClusterError, match=r"worker 1 was killed by SIGKILL.*worker 4 was given notice"
            ):
                attempt()

        cluster.scale(6)
        assert cluster.available == list(EVERYONE)
        multiply_all(matrices)


@pytest.mark.parametrize("number", [signal.SIGKILL, signal.SIGTERM])
def test_scale_restores_a_worker_that_died_a_moment_ago(number):
    with lcsud.Cluster(3, respawn=False) as cluster:
        pids = send_signal(cluster, number, 2)
        cluster.scale(3)
        assert cluster.available == [1, 2, 3]
        assert cluster.pids[2] != pids[2]


def test_a_frozen_worker_is_set_aside_and_rejoins():
    with lcsud.Cluster() as cluster:
        matrices = place_all(cluster)
        pids = cluster.pids
        in_mid_round(cluster, matrices, lambda: send_signal(cluster, signal.SIGSTOP, 3))
        multiply_all(matrices)
        await_available(cluster, [1, 2, 4, 5, 6])
        for report in multiply_all(matrices):
            assert report.moved == 0
            assert [len(set(group.workers) - {3}) for group in report.groups] == [3] * 5
        send_signal(cluster, signal.SIGCONT, 3)
        await_available(cluster, EVERYONE)
        assert all(report.download[3] and not report.moved for report in multiply_all(matrices))
        assert cluster.pids == pids

        in_mid_round(cluster, matrices, lambda: send_signal(cluster, signal.SIGSTOP, 1, 2, 3, 4))


@pytest.mark.slow
def test_a_worker_in_a_long_product_is_not_taken_for_frozen(rogue):
    with lcsud.Cluster(2, timeout=0.5) as cluster:
        stored = cluster.place(np.ones((300, 300)))
        rogue("dawdle 1")
        assert np.allclose(stored @ np.ones((300, 300)), 300)
        assert stored.last_round.seconds >= 3
        assert not cluster.faults


@pytest.mark.parametrize("misdeed", ["die-placing", *slow("freeze-placing")])
def test_a_fault_during_placement(rogue, misdeed):
    big, thin = residues((2600, 1400, 2), 65537)
    with lcsud.Cluster() as cluster:
        for scheme in (1, 2, 3):
            rogue(f"{misdeed} {scheme + 2}")
            stored = cluster.place(big, scheme=scheme, field=65537)
            assert_equal(stored @ thin, big @ thin % 65537)
            until(
                lambda n=scheme + 2: n in [fault.worker for fault in cluster.faults],
                "the fault to be noticed",
            )
            if misdeed == "freeze-placing":
                send_signal(cluster, signal.SIGCONT, scheme + 2)
            await_available(cluster, EVERYONE)
            assert_equal(stored @ thin, big @ thin % 65537)


@pytest.mark.parametrize(("misdeed", "story"), [("lie", "wrong numbers"), ("garble", "malformed")])
def test_a_worker_that_sends_nonsense_is_identified_and_replaced(rogue, misdeed, story):
    with lcsud.Cluster(stragglers=0) as cluster:
        for worker, stored in enumerate(place_all(cluster), 1):
            pids = cluster.pids
            rogue(f"{misdeed} {worker}")
            multiply_all([stored])
            rogue("")
            fault = cluster.faults[-1]
            assert (fault.worker, fault.kind) == (worker, "rejected")
            assert story in fault.detail
            await_replacement(cluster, pids, worker)


def test_a_worker_that_sends_nan_stays_out_without_respawn(rogue):
    with lcsud.Cluster(3, stragglers=0, respawn=False) as cluster:
        stored = cluster.place(np.eye(12))
        rogue("nan 2")
        assert stored @ np.arange(12.0) == pytest.approx(np.arange(12))
        assert (stored.last_round.rejected, cluster.available) == ((2,), [1, 3])


def test_a_worker_that_keeps_crashing_is_backed_off_and_reported(rogue, caplog):
    with lcsud.Cluster(3) as cluster, caplog.at_level(logging.WARNING, "lcsud"):
        matrices = place_all(cluster)
        rogue("crash")
        send_signal(cluster, signal.SIGKILL, 2)
        until(lambda: "the disk is on fire" in caplog.text)
        assert "worker 2 keeps crashing" in caplog.text
        assert "status 1" in caplog.text
        multiply_all(matrices)
        rogue("")
        await_available(cluster, [1, 2, 3])


def test_a_worker_that_freezes_before_it_has_joined_is_replaced(rogue):
    with lcsud.Cluster(2, respawn=False, **tuned(least_start_seconds=1.0)) as cluster:
        rogue("freeze-starting")
        cluster.scale(3)
        assert cluster.available == [1, 2, 3]
        assert (cluster.faults[0].worker, cluster.faults[0].kind) == (3, "frozen")


def test_a_slow_worker_is_filled_after_place_has_returned(rogue):
    with lcsud.Cluster() as cluster:
        rogue("crawl 3")
        stored = cluster.place(A, field=PRIME)
        cluster.scale(5)
        multiply_all([stored])
        await_available(cluster, [1, 2, 4, 5])
        rogue("")
        await_available(cluster, [1, 2, 3, 4, 5])
        assert multiply_all([stored])[0].download[3]
        assert not cluster.faults


@pytest.mark.slow
def test_a_scale_that_fails_changes_nothing(rogue):
    with lcsud.Cluster(4, timeout=0.5) as cluster:
        matrices = place_all(cluster)
        before = cluster.workers, cluster.pids, [stored.storage for stored in matrices]
        rogue("crash")
        with pytest.raises(lcsud.ClusterError, match="did not start"):
            cluster.scale(5)
        assert (cluster.workers, cluster.pids, [stored.storage for stored in matrices]) == before
        send_signal(cluster, signal.SIGSTOP, 1)
        with pytest.raises(lcsud.ClusterError, match="worker 1 stopped answering"):
            cluster.scale(2)
        assert (cluster.workers, cluster.pids, [stored.storage for stored in matrices]) == before
        multiply_all(matrices)


def test_workers_that_cannot_start_are_an_error(rogue):
    rogue("crash")
    with pytest.raises(lcsud.ClusterError, match=r"did not start.*the disk is on fire"):
        lcsud.Cluster(2)


@pytest.mark.parametrize("placement", ["cyclic", *slow("ring")])
def test_scaling_while_rounds_run(placement):
    with lcsud.Cluster(4) as cluster:
        matrices = [cluster.place(A, scheme=scheme, field=PRIME, placement=placement) for scheme in (1, 2, 3)]
        for size in (9, 3, 6):
            for report in in_mid_round(cluster, matrices, lambda n=size: cluster.scale(n)) + multiply_all(
                matrices
            ):
                assert report.moved == 0
            assert cluster.available == list(cluster.pids) == list(range(1, size + 1))
            assert all(stored.last_round.download.keys() == cluster.pids.keys() for stored in matrices)
        fresh = cluster.place(A, scheme=2, field=PRIME, placement=placement)
        assert matrices[1].storage == fresh.storage
        assert not cluster.faults


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM, signal.SIGKILL])
def test_the_masters_death_leaves_no_worker_even_a_frozen_one(number, tmp_path):
    script = """
import lcsud, os, signal
signal.signal(signal.SIGINT, signal.default_int_handler)
cluster = lcsud.Cluster(3)
stored = cluster.place([[1]])
os.kill(cluster.pids[2], signal.SIGSTOP)
print(*cluster.pids.values(), flush=True)
while True:
    stored @ [1]
"""
    options = {"stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL, "text": True}
    with subprocess.Popen([sys.executable, "-c", script], cwd=tmp_path, **options) as master:
        pids = list(map(int, master.stdout.readline().split()))
        socket = Path(psutil.Process(pids[0]).cmdline()[-3].removeprefix("ipc://"))
        master.send_signal(number)
    until(lambda: all(map(is_gone, pids)), "the workers to go")
    assert len(pids) == 3
    assert not socket.parent.exists()
