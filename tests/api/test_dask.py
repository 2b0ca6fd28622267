"""On a real Dask cluster, on loopback."""

import contextlib
import logging
import os
import signal
import socket
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import psutil
import pytest
from helpers import PRIME, assert_equal, events, exact, residues, run_cli, until

import lcsud

distributed = pytest.importorskip("distributed")
client_side = pytest.importorskip("lcsud.on_dask.client_side")

A, B = residues((90, 60, 14))
EXPECTED = exact(A, B, PRIME)

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::lcsud.SlackWarning")]


@contextlib.contextmanager
def dask_cluster(workers, **options):
    environment = dict(os.environ)
    options |= {"host": "127.0.0.1", "dashboard_address": None, "silence_logs": logging.ERROR}
    with (
        distributed.LocalCluster(n_workers=workers, threads_per_worker=1, **options) as dask,
        distributed.Client(dask) as client,
    ):
        yield client
    os.environ.clear()
    os.environ.update(environment)


@pytest.fixture
def client():
    with dask_cluster(5) as client:
        yield client


@pytest.fixture
def light():
    """Dask's two workers are threads of this process."""
    with dask_cluster(2, processes=False, protocol="tcp://") as client:
        yield client


def state_of(scheduler):
    target = scheduler.adaptive_target
    return (
        set(scheduler.plugins),
        set(scheduler.worker_plugins),
        target,
        scheduler.handlers["adaptive_target"],
        scheduler.remove_worker,
    )


def our_workers(client):
    return [child for pid in client.run(os.getpid).values() for child in psutil.Process(pid).children()]


def test_products_stay_exact_while_dask_scales_and_loses_a_worker(client):
    plugins = set(client.cluster.scheduler.worker_plugins)
    with lcsud.Cluster.on_dask(client) as cluster:
        matrices = [cluster.place(A, scheme=scheme, field=PRIME) for scheme in (1, 2, 3, "systematic")]

        def multiply():
            for stored in matrices:
                assert_equal(stored @ B, EXPECTED)
            return min(len(stored.last_round.download) for stored in matrices), len(cluster.available)

        assert multiply() == (5, 5)
        assert cluster.address.startswith("tcp://127.0.0.1:")
        key = our_workers(client)[0].environ()["LCSUD_KEY"]
        assert all(key[-40:] not in " ".join(process.cmdline()) for process in our_workers(client))
        for size in (3, 7):
            client.cluster.scale(size)
            until(lambda n=size: multiply() == (n, n), f"{size} workers", timeout=120)

        for victim in (lambda: our_workers(client)[0].pid, lambda: min(client.run(os.getpid).values())):
            faults = len(cluster.faults)
            os.kill(victim(), signal.SIGKILL)
            until(
                lambda n=faults: multiply() == (7, 7) and len(cluster.faults) > n,
                "a replacement",
                timeout=120,
            )
        assert key[-40:] not in str([client.get_scheduler_logs(), client.get_worker_logs()])
    assert not our_workers(client)
    assert set(client.cluster.scheduler.worker_plugins) == plugins
    assert len(client.nthreads()) == 7
    assert client.submit(sum, [1, 2]).result() == 3

    done = run_cli("--dask", client.scheduler.address, "--rounds", 1, "--json")
    assert [(row["right"], len(row["download"])) for row in events(done.stdout, "round")] == [(True, 7)] * 3
    assert not our_workers(client)


def test_an_array_that_lives_on_dask_is_streamed_to_workers_on_dask(client):
    array = pytest.importorskip("dask.array").from_array(A, chunks=(20, 30)).persist()
    with lcsud.Cluster.on_dask(client) as cluster:
        stored = cluster.place(array, copy=False, field=PRIME)
        before = stored.storage
        our_workers(client)[0].kill()
        until(lambda: cluster.faults and stored.storage == before, "a refill from Dask")
        assert_equal(stored @ B, EXPECTED)
        assert_equal(stored.T @ A, exact(A.T, A, PRIME))


def test_closing_survives_a_closed_client_or_frozen_worker(client):
    plugins = set(client.cluster.scheduler.worker_plugins)
    other = distributed.Client(client.scheduler.address, set_as_default=False)
    with lcsud.Cluster.on_dask(other) as cluster:
        our_workers(client)[0].kill()
        until(lambda: cluster.faults and len(cluster.available) == 5, "a replacement")
        assert (cluster.workers, cluster.available) == (5, [1, 2, 3, 4, 5])
        other.close()
    assert not our_workers(client)
    assert set(client.cluster.scheduler.worker_plugins) == plugins

    frozen = psutil.Process(min(client.run(os.getpid).values()))
    try:
        with lcsud.Cluster.on_dask(client):
            frozen.suspend()
    finally:
        frozen.resume()
    until(lambda: not our_workers(client))


def test_an_adaptive_cluster_grows_from_nothing_stays_awake_and_shrinks_afterwards():
    with dask_cluster(0, processes=False, protocol="tcp://") as client:
        scheduler, before = client.cluster.scheduler, state_of(client.cluster.scheduler)
        adaptive = client.cluster.adapt(minimum=0, maximum=5, interval="50ms", wait_count=2)
        with lcsud.Cluster.on_dask(client, workers=3) as cluster:
            stored, workers = cluster.place(A, field=PRIME), set(scheduler.workers)
            with lcsud.Cluster.on_dask(client, workers=2):
                assert scheduler.adaptive_target() == 3
            scheduler.idle_timeout, began = 1, time.monotonic()
            while time.monotonic() - began < 2.5:  # Dask's own clocks must have their chance
                assert_equal(stored @ B, EXPECTED)
            scheduler.idle_timeout = None
            assert (len(workers), set(scheduler.workers), cluster.faults) == (3, workers, [])
            assert client.submit(sum, [1, 2]).result() == 3
        until(lambda: not scheduler.workers and state_of(scheduler) == before, "Dask to scale down")
        adaptive.stop()


def test_a_killed_master_leaves_the_scheduler_as_it_was(light):
    scheduler, before = light.cluster.scheduler, state_of(light.cluster.scheduler)
    script = f"""
import distributed, lcsud
cluster = lcsud.Cluster.on_dask(distributed.Client({scheduler.address!r}))
print(flush=True)
input()
"""
    with subprocess.Popen(
        [sys.executable, "-c", script], stdin=subprocess.PIPE, stdout=subprocess.PIPE
    ) as master:
        master.stdout.readline()
        assert len(psutil.Process().children()) >= 3 and state_of(scheduler) != before
        master.kill()
    until(
        lambda: (
            state_of(scheduler) == before
            and not any("lcsud.worker" in str(child.info) for child in children())
        )
    )


def children():
    return [p for p in psutil.process_iter(["ppid", "cmdline"]) if p.info["ppid"] == os.getpid()]


def test_a_broken_connection_to_the_scheduler_is_made_again(light):
    scheduler = light.cluster.scheduler
    with lcsud.Cluster.on_dask(light) as cluster:
        stored = cluster.place(A, field=PRIME)
        [ours] = set(scheduler.client_comms) - {light.id}
        scheduler.loop.add_callback(scheduler.client_comms[ours].comm.abort)
        until(lambda: len(cluster.faults) == 2, "the lease to end")
        assert_equal(stored @ B, EXPECTED)


def test_a_dask_worker_without_lcsud_starts_and_is_named(light, caplog):
    script = f"""
import asyncio, sys, distributed
sys.modules["lcsud"] = None
async def work():
    local = dict(host="127.0.0.1", dashboard_address="127.0.0.1:0")
    async with distributed.Worker({light.scheduler.address!r}, **local) as worker:
        await worker.finished()
asyncio.run(work())
"""
    with contextlib.ExitStack() as stack:
        with lcsud.Cluster.on_dask(light):
            stranger = stack.enter_context(
                subprocess.Popen([sys.executable, "-c", script], stderr=subprocess.DEVNULL)
            )
            stack.callback(stranger.kill)
            until(lambda: "install the same lcsud" in caplog.text and len(light.nthreads()) == 3)
        with pytest.raises(lcsud.ClusterError, match=r"worker at tcp://127.0.0.1:\d+ cannot start lcsud"):
            lcsud.Cluster.on_dask(light)


def test_workers_that_cannot_reach_the_master_say_what_they_tried(light, monkeypatch):
    with socket.socket() as nobody:  # as the master's address is, seen from the far end of a tunnel
        nobody.bind(("127.0.0.1", 0))
        address, deploy = f"tcp://127.0.0.1:{nobody.getsockname()[1]}", client_side.Deployment
        monkeypatch.setattr(
            client_side, "Deployment", lambda client, _, *rest: deploy(client, address, *rest)
        )
        with pytest.raises(
            lcsud.ClusterError, match=rf"cannot reach the master at {address} .*loopback.*listen="
        ):
            lcsud.Cluster.on_dask(light)


@pytest.mark.parametrize(("how", "pause"), [("scale", 0), ("retire", 5)])
def test_workers_that_dask_retires_hand_their_work_over_first(client, how, pause):
    """In retiring, that may take longer than the four seconds that a nanny gives."""

    class Slow:
        shape, dtype, pause = A.shape, A.dtype, 0

        def __getitem__(self, rows):
            time.sleep(self.pause)
            return A[rows]

    with lcsud.Cluster.on_dask(client) as cluster, ThreadPoolExecutor(1) as pool:
        stored = cluster.place(source := Slow(), field=PRIME)
        source.pause = pause
        if how == "scale":
            pool.submit(client.cluster.scale, 2)
        else:
            pool.submit(client.retire_workers, list(client.nthreads())[:3])
        while len(cluster.faults) < 3:
            assert_equal(stored @ B, EXPECTED)
            assert stored.last_round.moved == 0
        assert all("could do without it" in fault.detail for fault in cluster.faults)
        until(lambda: len(client.nthreads()) == cluster.workers == 2)
        assert_equal(stored @ B, EXPECTED)


def test_a_cluster_that_starts_with_one_worker_gains_its_tolerance_as_dask_grows():
    with (
        dask_cluster(1, processes=False, protocol="tcp://") as client,
        lcsud.Cluster.on_dask(client) as cluster,
    ):
        early = cluster.place(A, field=PRIME)
        assert (cluster.threshold, cluster.stragglers, early.losses_tolerated) == (1, 0, 0)
        client.cluster.scale(4)
        cluster.wait_for_workers(4, timeout=60)
        assert (cluster.threshold, cluster.stragglers, cluster.preemptions) == (2, 1, 1)
        assert early.losses_tolerated == cluster.place(A, field=PRIME).losses_tolerated == 2
        assert_equal(early @ B, EXPECTED)


def test_something_that_is_no_client_is_refused():
    with pytest.raises(lcsud.InputTypeError, match="not str"):
        lcsud.Cluster.on_dask("tcp://127.0.0.1:8786")


def test_workers_beside_dasks_read_a_themselves_as_they_come_and_go(client, tmp_path):
    np.save(tmp_path / "a.npy", A)
    with lcsud.Cluster.on_dask(client) as cluster, pytest.MonkeyPatch.context() as patch:
        patch.delattr("lcsud.streaming.readers.Reader.__getitem__")  # the master must read nothing
        stored = cluster.place(tmp_path / "a.npy", field=PRIME, read_by="workers")
        assert_equal(stored @ B, EXPECTED)
        client.cluster.scale(6)
        until(lambda: len(cluster.available) == 6 and stored.storage[6], "the newcomer to be filled")
        assert_equal(stored @ B, EXPECTED)
