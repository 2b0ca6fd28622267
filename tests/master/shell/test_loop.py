"""Nothing holds up the loop."""

import logging
import os
import select
import signal
import threading
import time
from concurrent.futures import Future, ThreadPoolExecutor

import numpy as np
import pytest
from helpers import await_available, await_replacement, residues, send_signal, until

import lcsud
from lcsud.coding.check.freivalds import Checker
from lcsud.coding.codes.lagrange import Lagrange
from lcsud.host.threads import CallQueue
from lcsud.master.core import events as e
from lcsud.master.shell import compute
from lcsud.master.shell.inbox import Inbox

pytestmark = pytest.mark.filterwarnings("ignore::lcsud.SlackWarning")


@pytest.fixture
def on_record():
    log, handler = logging.getLogger("lcsud"), logging.Handler()
    log.setLevel(logging.INFO)
    log.addHandler(handler)
    yield lambda emit: setattr(handler, "emit", emit)
    log.removeHandler(handler)
    log.setLevel(logging.NOTSET)


def test_a_log_handler_may_scale_the_cluster_or_close_it(on_record):
    with lcsud.Cluster(3, respawn=False) as cluster:
        stored = cluster.place([[2]])
        on_record(lambda record: cluster.scale(3))
        await_replacement(cluster, send_signal(cluster, signal.SIGKILL, 2), 2)
        assert (stored @ [3]).tolist() == [6]
        on_record(lambda record: cluster.close())
        send_signal(cluster, signal.SIGKILL, 1)
        until(lambda: "closed" in repr(cluster))


def test_a_log_handler_that_blocks_holds_up_nothing(on_record):
    entered, leave = threading.Event(), threading.Event()
    on_record(lambda record: (entered.set(), leave.wait()))
    with lcsud.Cluster(3) as cluster:
        try:
            stored, pids = cluster.place([[2]]), send_signal(cluster, signal.SIGKILL, 2)
            assert entered.wait(60)
            await_replacement(cluster, pids, 2)
            assert (stored @ [3]).tolist() == [6]
        finally:
            leave.set()


def test_large_arithmetic_and_all_that_reads_a_is_done_off_the_loop(cluster, monkeypatch):
    run, places = compute.run, set()

    def watched(job):
        places.add((type(job).__name__, threading.current_thread().name == "lcsud-master"))
        return run(job)

    monkeypatch.setattr(compute, "run", watched)
    small, large = (cluster.place(np.ones((size, size)), scheme=1) for size in (4, 500))
    assert np.allclose(large @ np.ones((500, 2000)), 500)
    assert places == {("CodePieces", False), ("MakeOperands", False), ("Decode", False)}
    places.clear()
    assert np.allclose(small @ np.ones(4), 4)
    assert places == {("MakeOperands", True), ("Decode", True)}


def test_rounds_and_placements_go_on_during_the_search_for_a_culprit(cluster, monkeypatch):
    suspect, entered, leave = cluster.place(np.ones((6, 6))), threading.Event(), threading.Event()
    audit = compute.audit
    monkeypatch.setattr(Checker, "excess", lambda _, product, *__: 1.0 if len(product) == 6 else None)
    monkeypatch.setattr(compute, "audit", lambda *given: entered.set() or (leave.wait() and audit(*given)))
    future = suspect.submit(np.ones(6))
    try:
        assert entered.wait(60)
        assert np.allclose(cluster.place(np.ones((500, 500))) @ np.ones((500, 500)), 500)
        assert not future.done()
    finally:
        leave.set()
    with pytest.raises(lcsud.ClusterError, match="each result passed"):
        future.result()


def test_threads_that_ask_again_at_once_do_not_keep_the_loop_at_its_inbox():
    inbox, taken = Inbox(), []
    for _ in range(100):
        inbox.put(e.Tick(0.0))
    for event in inbox.take_some():
        taken.append(event)
        inbox.put(e.Tick(1.0))
    assert 0 < len(taken) < 100
    while select.select([inbox.descriptor], [], [], 0)[0]:
        taken += inbox.take_some()
    assert [event.seconds for event in taken].count(0.0) == 100 < len(taken)
    inbox.close(lcsud.Error("it is closed"))
    inbox.dispose(unanswered=())


def test_rounds_and_replacements_go_on_while_threads_poll():
    done = threading.Event()

    def poll():
        while not done.is_set():
            assert len(cluster.pids) <= 3

    with lcsud.Cluster(3) as cluster, ThreadPoolExecutor(8) as threads:
        stored, pollers = cluster.place([[2]]), [threads.submit(poll) for _ in range(8)]
        try:
            await_replacement(cluster, send_signal(cluster, signal.SIGKILL, 2), 2)
            assert [(stored @ [n]).item() for n in range(50)] == list(range(0, 100, 2))
        finally:
            done.set()
        assert [poller.result() for poller in pollers] == [None] * 8
        assert [fault.kind for fault in cluster.faults] == ["lost"]


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_a_fork_while_a_worker_is_being_started(monkeypatch):
    """The forked child holds every pipe that the master had open at that moment."""
    pipe, children = os.pipe, []

    def pipe_then_fork():
        ends = pipe()
        if not (child := os.fork()):
            time.sleep(600)
            os._exit(0)
        children.append(child)
        return ends

    with lcsud.Cluster(2) as cluster:
        try:
            monkeypatch.setattr(os, "pipe", pipe_then_fork)
            cluster.scale(3)
            monkeypatch.undo()
            assert children
            await_replacement(cluster, send_signal(cluster, signal.SIGKILL, 3), 3)
            assert "SIGKILL" in cluster.faults[-1].detail
            cluster.close()
        finally:
            for child in children:
                os.kill(child, signal.SIGKILL)
                os.waitpid(child, 0)


def test_workers_keep_none_of_the_users_descriptors_open():
    reading, writing = os.pipe()
    os.set_inheritable(writing, True)
    with lcsud.Cluster(1) as cluster:
        os.close(writing)
        assert select.select([reading], [], [], 0)[0] == [reading]
        await_available(cluster, [1])
    os.close(reading)


def test_a_call_queue_makes_every_call_whatever_happens(capsys):
    queue, last = CallQueue("lcsud-test"), Future()
    queue.start()
    queue.put(lambda: 1 / 0)
    queue.put(lambda: last.set_result(threading.current_thread().name))
    queue.stop()
    queue.join(seconds=None)
    assert last.result(0) == "lcsud-test"
    queue.put(lambda: print("after closing"))
    printed = capsys.readouterr()
    assert "ZeroDivisionError" in printed.err and printed.out == "after closing\n"


@pytest.mark.parametrize("prime", [2, 65537])
def test_the_weights_of_a_long_code_are_worked_out_off_the_loop(cluster, monkeypatch, prime):
    A, B = residues((120, 5, 1), prime)
    stored, threads = cluster.place(A, field=prime, scheme="bicec"), []
    weights = Lagrange.weights
    monkeypatch.setattr(
        Lagrange, "weights", lambda *given: threads.append(threading.current_thread().name) or weights(*given)
    )
    assert np.array_equal(stored @ B, A @ B % prime)
    assert set(threads) == {"lcsud-rounds"}
