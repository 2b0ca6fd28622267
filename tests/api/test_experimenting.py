"""What a program needs to run experiments: preempting, hearing of faults, reports, and asyncio."""

import asyncio
import signal
import threading
import time
from queue import SimpleQueue
from types import SimpleNamespace

import pytest
from helpers import PRIME, assert_equal, exact, is_gone, residues, send_signal
from manual import DOCS, examples

import lcsud

A, B = residues((30, 20, 4))


def test_preempting_and_a_callback_that_restores():
    with lcsud.Cluster(4, respawn=False) as cluster:
        stored, heard, pid, began = cluster.place(A, field=PRIME), SimpleQueue(), cluster.pids[2], time.time()
        cluster.preempt(2)
        assert is_gone(pid) and cluster.available == list(cluster.pids) == [1, 3, 4]
        assert_equal(stored @ B, exact(A, B, PRIME))
        cluster.restore(2)
        assert cluster.available == [1, 2, 3, 4]

        @cluster.on_fault
        def mend(fault):
            cluster.restore(fault.worker)
            heard.put((fault, stored @ B))

        send_signal(cluster, signal.SIGKILL, 3)
        fault, product = heard.get(timeout=60)
        assert_equal(product, exact(A, B, PRIME))
        first, second = cluster.faults
        assert (str(first), second.worker) == ("worker 2 was preempted", 3) and second is fault
        assert began <= first.at <= second.at <= time.time()


def test_a_callback_that_raises_stops_no_other_and_may_close_the_cluster(monkeypatch):
    raised = SimpleQueue()
    monkeypatch.setattr("sys.excepthook", lambda kind, *_: raised.put(kind))
    with lcsud.Cluster(2) as cluster:
        for callback in (lambda _: 1 / 0, lambda _: cluster.close(), raised.put):
            cluster.on_fault(callback)
        send_signal(cluster, signal.SIGKILL, 1)
        assert (raised.get(timeout=60), raised.get(timeout=60).worker) == (ZeroDivisionError, 1)
        assert "closed" in repr(cluster)


def test_what_cannot_be_done_is_refused():
    async def coroutine(fault):
        pass

    with lcsud.Cluster(2, listen="tcp://127.0.0.1:*", key_file=None) as cluster:
        for act in (cluster.preempt, cluster.restore):
            with pytest.raises(lcsud.InputError, match="no worker 3"):
                act(3)
            with pytest.raises(lcsud.InputError, match="joins from elsewhere"):
                act(2)
        for callback in (None, coroutine):
            with pytest.raises(lcsud.InputTypeError, match="plain function"):
                cluster.on_fault(callback)


def test_without_rescue_a_round_waits_and_each_future_has_its_own_report():
    with lcsud.Cluster(3, stragglers=0, rescue=False) as cluster:
        stored = cluster.place(A, field=PRIME)
        cluster.delay(3, 3600)
        never = stored.submit(B)
        cluster.delay(3, 0.8)
        slow, narrow = stored.submit(B), stored.T.submit(A[:, :1])
        assert_equal(slow.result(), exact(A, B, PRIME))
        narrow.result()
        assert slow.report.seconds > 0.8 and slow.report.rescued == ()
        assert sum(slow.report.upload.values()) == 30 * 4 != sum(narrow.report.upload.values())
        assert never.report is None and never.cancel() and never.report is None


def test_the_docs_example_of_asyncio_leaves_the_loop_free(cluster):
    names = {}
    [example] = examples(DOCS / "reference" / "python.md", "python")
    exec(example, names)
    stored, has_a_place = cluster.place(A, field=PRIME), threading.Event()

    def submit_when_there_is_a_place(B):
        assert has_a_place.wait(timeout=30)
        return stored.submit(B)

    async def main():
        task = asyncio.create_task(names["multiply"](SimpleNamespace(submit=submit_when_there_is_a_place), B))
        await asyncio.sleep(0)  # it has begun
        has_a_place.set()
        return await task

    assert_equal(asyncio.run(main()), exact(A, B, PRIME))
