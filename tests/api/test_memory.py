"""What bounds the master's memory."""

import threading
import tracemalloc
from concurrent.futures import Future, ThreadPoolExecutor

import numpy as np
import pytest
from helpers import forward, tuned, until
from simulation import Simulation

import lcsud
from lcsud.client.footprint import round_bytes
from lcsud.client.submissions import UNDELIVERED
from lcsud.coding.tolerance import Tolerance
from lcsud.host import memory
from lcsud.master.shell import compute


def with_free_memory(monkeypatch, size):
    monkeypatch.setattr(memory, "free_bytes", lambda: size)


def in_a_callback(stored, function):
    """Returns once the function has been called on the thread that completes futures."""
    entered, caller = threading.Event(), threading.current_thread()

    def callback(future):
        if threading.current_thread() is not caller:  # as it is if the round was over already
            entered.set()
            function()

    until(lambda: stored.submit([0]).add_done_callback(callback) or entered.wait(0.5))


@pytest.mark.parametrize("scheme", [1, 2, 3, "zhong2024"])
@pytest.mark.parametrize(("left", "right"), [(float, float), (complex, complex), (int, int), (int, float)])
def test_the_guard_asks_for_what_a_round_allocates(scheme, left, right):
    A, B = np.ones((2400, 24), left), np.ones((24, 600 if left is right else 120), right)
    simulation = Simulation(6, Tolerance(2, 1, 1))
    stored = simulation.place(A, scheme=scheme)
    asked = round_bytes(
        stored.spec, forward(stored), stored.code.encoded.encoding.operand_columns(B), workers=6, local=6
    )
    tracemalloc.start()
    try:
        simulation.multiply(stored, B)
        _, peak = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    on_master = round_bytes(
        stored.spec, forward(stored), stored.code.encoded.encoding.operand_columns(B), workers=6, local=0
    )
    assert on_master / 2 < peak <= asked


def test_a_round_is_refused_for_its_results_and_not_just_its_product(cluster, monkeypatch):
    A, B = np.ones((4000, 48)), np.ones((48, 400))  # the product is 13 MB
    second, third = (cluster.place(A, scheme=scheme) for scheme in (2, 3))
    with_free_memory(monkeypatch, 80e6)
    assert np.allclose(second @ B, 48)
    with pytest.raises(lcsud.InputError, match=r"scheme 3 .* needs \d\d\d MB .* fewer columns"):
        third @ B
    assert np.allclose(third @ B[:, :100], 48)


def test_rounds_that_fit_only_one_at_a_time_take_turns(cluster, monkeypatch):
    stored, B = cluster.place(np.ones((4000, 48)), scheme=3), np.ones((48, 400))
    looks = []
    monkeypatch.setattr(memory, "free_bytes", lambda: looks.append(1) or 350e6)
    try:
        for worker in range(1, 7):
            cluster.delay(worker, 3600)
        first = stored.submit(B)
    finally:
        for worker in range(1, 7):
            cluster.delay(worker, 0)
    with ThreadPoolExecutor(1) as thread:
        try:
            second = thread.submit(stored.matmat, B)
            until(lambda: len(looks) > 5, "the second round to have looked a few times")
            assert not second.done()
            with pytest.raises(lcsud.InputError, match="memory"):
                stored @ np.ones((48, 40_000))
        finally:
            first.cancel()
        assert np.allclose(second.result(), 48)


def test_scaling_is_refused_for_the_pieces_that_it_would_add(monkeypatch):
    with lcsud.Cluster(2, threshold=1) as cluster:
        stored = cluster.place(np.ones((3000, 2000)), scheme=1)  # 48 MB on each worker
        with_free_memory(monkeypatch, 100e6)
        with pytest.raises(lcsud.InputError, match="moving the pieces to 4 workers"):
            cluster.scale(4)
        assert (cluster.workers, len(cluster.pids), len(stored.storage)) == (2, 2, 2)


def test_products_do_not_pile_up_behind_a_slow_callback(cluster):
    stored, leave, futures = cluster.place([[2]]), threading.Event(), []
    in_a_callback(stored, leave.wait)
    with ThreadPoolExecutor(1) as thread:
        try:
            submitting = thread.submit(lambda: futures.extend(stored.submit([n]) for n in range(40)))
            until(lambda: len(futures) == UNDELIVERED)
            assert [(stored @ [n]).item() for n in range(50)] == list(range(0, 100, 2))
            assert len(futures) == UNDELIVERED
        finally:
            leave.set()
        submitting.result()
    assert [future.result().item() for future in futures] == list(range(0, 80, 2))


def test_a_callback_may_submit_any_number_of_rounds(cluster):
    stored, submitted = cluster.place([[2]]), Future()
    in_a_callback(stored, lambda: submitted.set_result([stored.submit([n]) for n in range(40)]))
    assert [future.result().item() for future in submitted.result(60)] == list(range(0, 80, 2))


def test_the_callbacks_of_two_clusters_may_submit_to_each_other(cluster):
    with lcsud.Cluster(2) as other:
        matrices, futures, both = (cluster.place([[2]]), other.place([[2]])), [], threading.Barrier(2)

        def submit_to(stored):
            both.wait()
            futures.extend(stored.submit([1]) for _ in range(40))

        for stored, opposite in (matrices, matrices[::-1]):
            in_a_callback(stored, lambda opposite=opposite: submit_to(opposite))
        until(lambda: len(futures) == 80)
        assert [future.result().item() for future in futures] == [2] * 80


def test_a_callback_that_waits_for_the_submitter_is_not_waited_for_in_turn(monkeypatch):
    with lcsud.Cluster(1, **tuned(stuck_callback_seconds=0.2)) as cluster:
        stored, submitted = cluster.place([[2]]), threading.Event()
        in_a_callback(stored, submitted.wait)
        try:
            futures = [stored.submit([1]) for _ in range(40)]
            with_free_memory(monkeypatch, 1e6)
            with pytest.raises(lcsud.ClusterError, match="callback"):
                stored.submit([1])
        finally:
            submitted.set()
        assert [future.result().item() for future in futures] == [2] * 40


def test_closing_wakes_whoever_waits_to_submit():
    with lcsud.Cluster(1) as cluster, ThreadPoolExecutor(1) as thread:
        stored, submitted, futures = cluster.place([[2]]), threading.Event(), []
        in_a_callback(stored, submitted.wait)
        thread.submit(lambda: futures.extend(stored.submit([1]) for _ in range(40))).add_done_callback(
            lambda _: submitted.set()
        )
        until(lambda: len(futures) == UNDELIVERED)
        cluster.close()
        assert "closed" in str(futures[-1].exception())


def test_cancelled_rounds_leave_no_job_behind(cluster, monkeypatch):
    stored, B, leave, begun = (
        cluster.place(np.ones((6, 500)), scheme=1),
        np.ones((500, 2000)),
        threading.Event(),
        [],
    )
    run = compute.run
    monkeypatch.setattr(compute, "run", lambda job: begun.append(job.round) or (leave.wait() and run(job)))
    try:
        for _ in range(30):
            assert stored.submit(B).cancel()
        assert len(cluster.available) == 6  # so the loop has seen all that
    finally:
        leave.set()
    assert np.allclose(stored @ B, 500)
    assert len(set(begun)) <= 3, "one on each thread, and the last"


def test_a_tall_thin_matrix_is_refused_for_what_its_rows_need(cluster, monkeypatch):
    with_free_memory(monkeypatch, 100e6)
    with pytest.raises(lcsud.InputError, match="so many rows"):
        cluster.place(np.ones((2_000_000, 1), np.float32))


@pytest.mark.parametrize("scheme", [2, "systematic"])
def test_a_tall_product_that_the_user_holds_is_never_changed(cluster, scheme):
    A = np.random.default_rng(0).integers(9, size=(240_000, 2)).astype(float)
    stored, operands = cluster.place(A, scheme=scheme), [np.full((2, 16), n + 1.0) for n in range(8)]
    held, addresses = {}, []
    for number, B in enumerate(operands):
        product = stored @ B
        addresses.append(product.ctypes.data)
        if number < 3:
            held[number] = product[::1000, 3]
        del product
    assert len(set(addresses[:4])) == 4
    for number, part in held.items():
        np.testing.assert_allclose(part, A[::1000] @ operands[number][:, 3], atol=1e-12)
    stored.release()
