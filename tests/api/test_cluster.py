"""The public interface, on real workers that come to no harm."""

import gc
import os
import stat
import subprocess
import sys
import threading
from concurrent.futures import Future, ThreadPoolExecutor
from fractions import Fraction
from pathlib import Path

import numpy as np
import psutil
import pytest
from helpers import PRIME, assert_equal, exact, residues, until

import lcsud
import lcsud.cluster
from lcsud.client.submissions import OVERLAP
from lcsud.stored import client_of

three_schemes = pytest.mark.parametrize("scheme", [1, 2, 3])


@three_schemes
@pytest.mark.parametrize(
    "shape", [(37, 23, 11), (1, 1, 1), (2, 3, 4), (0, 3, 2), (3, 0, 2), (3, 2, 0), (400, 300, 40)]
)
def test_any_shape(cluster, scheme, shape):
    A, B = residues(shape)
    stored = cluster.place(A, scheme=scheme, field=PRIME)
    product = stored @ B
    assert_equal(product, exact(A, B, PRIME))
    assert (product.dtype, stored.shape) == (np.int64, A.shape)


@three_schemes
def test_a_vector_gives_a_vector(cluster, scheme):
    A, B = residues((9, 7, 1))
    assert_equal(cluster.place(A, scheme=scheme, field=PRIME) @ B[:, 0], exact(A, B[:, 0], PRIME))


def test_an_operand_larger_than_a_frame(cluster):
    A, B = np.ones((3, 3000)), np.random.default_rng(0).integers(9, size=(3000, 800)).astype(float)
    assert np.allclose(cluster.place(A) @ B, A @ B, rtol=1e-12)


@pytest.mark.slow
@pytest.mark.parametrize("shape", [(17_000, 16_000, 1), (1, 17_000, 16_000)], ids=["piece", "operand"])
def test_an_array_over_2_gib(shape):
    q, v, r = shape
    A, B = (
        np.add.outer(np.arange(rows) % 7.0, np.arange(columns) % 5.0) for rows, columns in ((q, v), (v, r))
    )
    with lcsud.Cluster(1) as cluster:
        stored = cluster.place(A)
        assert np.allclose(stored @ B, A @ B, rtol=1e-12)
        assert 8 * max(stored.storage[1], stored.last_round.download[1]) > 2**31


@pytest.mark.parametrize(
    ("scheme", "storage", "download"), [(1, 1 / 2, 1 / 2), (2, 1 / 4, 1), (3, 1 / 4, 1 / 2)]
)
def test_storage_and_download_are_the_papers(scheme, storage, download):
    A, B = residues((24, 18, 12))
    with lcsud.Cluster(6, threshold=2, stragglers=1, preemptions=0) as cluster:
        stored = cluster.place(A, scheme=scheme, field=PRIME)
        stored @ B
        assert stored.storage == dict.fromkeys(range(1, 7), storage * A.size)
        assert stored.last_round.download == dict.fromkeys(range(1, 7), download * B.size)


@pytest.mark.parametrize(("placement", "total"), [("cyclic", Fraction(11, 5)), ("ring", 2)])
def test_storage_with_one_preemption(cluster, placement, total):
    A = np.ones((60, 60))
    for scheme in (2, 3):
        assert sum(cluster.place(A, scheme=scheme, placement=placement).storage.values()) == total * A.size


@three_schemes
def test_a_late_worker_is_not_waited_for(cluster, scheme):
    A, B = residues((24, 18, 12))
    stored = cluster.place(A, scheme=scheme, field=PRIME)
    assert stored.last_round is None
    cluster.delay(3, 3600)
    try:
        for step in range(5):
            assert_equal(stored @ (B + step), exact(A, B + step, PRIME))
            groups = stored.last_round.groups
            assert [group.workers for group in groups[:3]] == [(1, 2, 3), (2, 3, 4), (3, 4, 5)]
            assert [group.decoded_from for group in groups[:3]] == [(1, 2), (2, 4), (4, 5)]
    finally:
        cluster.delay(3, 0)

    def is_used():
        stored @ B
        return any(3 in group.decoded_from for group in stored.last_round.groups)

    until(is_used)


@pytest.mark.slow
def test_delay_and_throttle_are_real():
    A, B = np.ones((150, 150)), np.ones((150, 150))
    with lcsud.Cluster(1) as cluster:
        stored = cluster.place(A)
        cluster.delay(1, 0.2)
        stored @ B
        assert stored.last_round.seconds >= 0.2
        cluster.delay(1, 0)
        cluster.throttle(1, 1000)  # 3 million multiplications take any core 20 µs
        stored @ B
        assert stored.last_round.seconds >= 0.02


def test_speed_balancing_unloads_a_slow_worker_and_notices_its_recovery():
    A, B = np.ones((256, 256)), np.ones((256, 600))
    with lcsud.Cluster(6, balance="speed") as cluster:
        stored = cluster.place(A, scheme=1)

        def share_of_worker_6():
            assert np.allclose(stored @ B, 256)
            assert all(len(group.workers) >= 3 for group in stored.last_round.groups)
            return stored.last_round.download[6] / B.size

        for worker in range(1, 7):
            cluster.throttle(worker, 100 if worker == 6 else 10)
        until(lambda: share_of_worker_6() < 0.2)
        cluster.throttle(6, 10)
        until(lambda: share_of_worker_6() > 0.4)


def test_later_changes_to_the_arrays_change_nothing(cluster):
    A, B = residues((200, 300, 100))
    expected = exact(A[:3], B, PRIME)
    stored = cluster.place(A, field=PRIME)
    A[:] = 0
    future = stored.submit(B)
    B[:] = 0
    assert_equal(future.result()[:3], expected)


def test_many_threads_and_matrices(cluster):
    def work(seed):
        A, B = residues((30, 20, 7), seed=seed)
        stored = cluster.place(A, scheme=seed % 3 + 1, field=PRIME)
        for step in range(20):
            assert_equal(stored @ (B + step), exact(A, B + step, PRIME))

    with ThreadPoolExecutor(6) as threads:
        list(threads.map(work, range(12)))


def test_submitted_rounds_overlap_up_to_a_limit_and_can_be_cancelled():
    with lcsud.Cluster(2) as cluster:
        stored = cluster.place([[2]])
        cluster.delay(1, 3600)
        stuck = [stored.submit([n]) for n in range(OVERLAP)]
        assert all(isinstance(future, Future) and not future.done() for future in stuck)
        cluster.delay(1, 0)
        with ThreadPoolExecutor(1) as thread:
            waiting = thread.submit(stored.submit, [21])
            assert (stored @ [1]).tolist() == [2]
            assert not waiting.done()
            assert stuck[0].cancel()
            assert waiting.result().result().tolist() == [42]
    with pytest.raises(lcsud.ClusterError, match="closed"):
        stuck[1].result()


def test_a_callback_may_run_another_round(cluster):
    stored, seen = cluster.place([[3]]), Future()
    stored.submit([2]).add_done_callback(lambda first: seen.set_result(stored @ first.result()))
    assert seen.result().tolist() == [18]


@pytest.mark.parametrize("how", ["release", "release during a Gram product", "forget"])
def test_releasing_frees_the_workers_memory(cluster, how):
    worker = psutil.Process(cluster.pids[1])
    stored = cluster.place(np.ones((2000, 4000)), scheme=1)
    full = worker.memory_info().rss
    if how == "release":
        future = stored.submit(np.ones(4000))
        stored.release()
        stored.release()
        assert future.result() == pytest.approx(np.full(2000, 4000))
        assert stored.storage == {}
        with pytest.raises(lcsud.ClusterError, match="released"):
            stored @ np.ones(4000)
    elif how == "release during a Gram product":
        with pytest.raises(lcsud.InputError):
            stored.gram.submit(np.ones(3))
        future = stored.gram.submit(np.ones(4000))
        stored.release()
        assert future.result() == pytest.approx(np.full(4000, 2000 * 4000))
    else:
        del stored
        gc.collect()
    until(lambda: worker.memory_info().rss < full - 25e6)


def test_auto_chooses_by_the_width_of_b(cluster):
    assert cluster.place(np.ones((3000, 300)), scheme="auto", columns=3000).scheme == "1"
    narrow = cluster.place(np.ones((3000, 300)), scheme="auto")
    assert (narrow.scheme, narrow.placement) == ("systematic", "systematic")
    assert cluster.place(np.ones((3000, 300)), scheme="auto", placement="ring").scheme == "2"
    assert narrow @ np.ones(300) == pytest.approx(np.full(3000, 300))


@pytest.mark.parametrize(
    ("options", "kind", "message"),
    [
        ({"workers": 3, "threshold": 3, "stragglers": 1}, ValueError, "at least 4 workers"),
        ({"workers": 4, "threshold": 2, "stragglers": 1, "preemptions": 2}, ValueError, r"2 \+ 1 \+ 2 > 4"),
        ({"workers": 0}, ValueError, "at least 1"),
        ({"workers": 2.5}, TypeError, "float"),
        ({"workers": 10**9}, ValueError, "memory"),
        ({"threshold": True}, TypeError, "bool"),
        ({"timeout": float("nan")}, ValueError, "finite"),
        ({"balance": "fast"}, ValueError, "equal, speed"),
        ({"listen": "localhost"}, ValueError, "tcp://HOST:PORT"),
        ({"local": 2}, ValueError, "listen"),
    ],
)
def test_a_bad_cluster_is_refused(options, kind, message):
    with pytest.raises(kind, match=message) as caught:
        lcsud.Cluster(**options)
    assert isinstance(caught.value, lcsud.Error)


@pytest.mark.parametrize(
    ("mistake", "kind", "message"),
    [
        (lambda c, s: c.place([[1]], field=91), ValueError, "91 is not"),
        (lambda c, s: c.place([[1]], field="7"), TypeError, "prime"),
        (lambda c, s: c.place([[1.5]], field=7), ValueError, r"A\[0, 0\] is 1.5"),
        (lambda c, s: c.place([[1]], scheme=4), ValueError, "yang2018"),
        (lambda c, s: c.place([[1]], placement="star"), ValueError, "cyclic, ring"),
        (lambda c, s: c.place([[1]], scheme="yang-matmul"), ValueError, "no straggler, because"),
        (lambda c, s: c.place([1, 2]), ValueError, "matrix"),
        (lambda c, s: s @ np.ones((3, 1)), ValueError, r"\(3, 1\).*\(1, 2\)"),
        (lambda c, s: s.submit(np.ones((2, 2, 2))), ValueError, "shape"),
        (lambda c, s: np.ones((1, 2)) @ s, ValueError, "left"),
        (lambda c, s: c.delay(7, 1), ValueError, "1 to 6"),
        (lambda c, s: c.delay(1, -1), ValueError, "at least 0"),
        (lambda c, s: c.throttle(1, 0.5), ValueError, "at least 1"),
        (lambda c, s: [c.place([[1]], field=67), c.scale(66)], ValueError, "too few points"),
        (lambda c, s: c.scale(1), ValueError, "threshold"),
        (lambda c, s: c.wait_for_workers(7, timeout=0), RuntimeError, "only 6 of 7"),
    ],
)
def test_a_mistake_is_explained_and_does_no_harm(cluster, mistake, kind, message):
    stored = cluster.place([[1, 2]])
    with pytest.raises(kind, match=message) as caught:
        mistake(cluster, stored)
    assert isinstance(caught.value, lcsud.Error)
    assert (stored @ [3, 4]).tolist() == [11]


def test_closing_leaves_nothing():
    descriptors = psutil.Process().num_fds()
    with lcsud.Cluster(2) as cluster:
        stored = cluster.place([[1]])
        pids = cluster.pids
        folder = Path(psutil.Process(pids[1]).cmdline()[-3].removeprefix("ipc://")).parent
        assert stat.S_IMODE(folder.stat().st_mode) == 0o700
        assert cluster.address is None
        assert not any(psutil.Process(pid).net_connections("inet") for pid in pids.values())
    cluster.close()
    assert not folder.exists()
    assert not any(map(psutil.pid_exists, pids.values()))
    assert psutil.Process().num_fds() <= descriptors
    assert (cluster.pids, cluster.available) == ({}, [])
    for action in (lambda: stored @ [1], lambda: cluster.place([[1]]), lambda: stored.submit([1]).result()):
        with pytest.raises(lcsud.ClusterError, match="closed"):
            action()


def test_a_cluster_lives_as_long_as_its_matrices_and_longer_than_its_thread():
    made = []
    thread = threading.Thread(target=lambda: made.append(lcsud.Cluster(2).place([[5]])))
    thread.start()
    thread.join()
    gc.collect()
    assert (made.pop() @ [2]).tolist() == [10]


def test_a_signal_handler_may_close_the_cluster_in_the_middle_of_a_call(monkeypatch):
    cluster = lcsud.Cluster(1)
    stored, inbox = cluster.place([[1]]), cluster._shell._inbox
    wake = inbox._wake

    def interrupted():
        monkeypatch.undo()
        cluster.close()
        wake()

    monkeypatch.setattr(inbox, "_wake", interrupted)
    with pytest.raises(lcsud.ClusterError, match="closed"):
        stored @ [1]


def test_a_forked_child_gets_an_error_and_spares_the_cluster():
    script = """
import os, sys, lcsud
with lcsud.Cluster(2) as cluster:
    stored = cluster.place([[3]])
    stored.submit([1]).result()
    if not os.fork():
        try:
            stored.submit([1]).result()
        except lcsud.ClusterError:
            sys.exit(7)
    print(os.waitstatus_to_exitcode(os.wait()[1]), stored @ [2])
"""
    assert subprocess.check_output([sys.executable, "-W", "ignore", "-c", script], text=True) == "7 [6]\n"


def test_workers_load_no_heavy_library(monkeypatch, tmp_path):
    for name in ("galois", "scipy", "click", "rich", "psutil"):
        (tmp_path / f"{name}.py").write_text("raise SystemExit('imported ' + __name__)")
    monkeypatch.setenv("PYTHONPATH", str(tmp_path), prepend=os.pathsep)
    with lcsud.Cluster(3, respawn=False) as cluster:
        assert (cluster.place([[3]], field=2**61 - 1) @ [2]).tolist() == [6]
        assert not cluster.faults


def test_two_masters_never_give_their_matrices_the_same_id():
    with lcsud.Cluster(1) as one, lcsud.Cluster(1) as other:
        assert len({client_of(cluster.place([[1]])).id for cluster in (one, other, one, other)}) == 4
