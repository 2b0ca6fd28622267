"""On a real Dask cluster, on loopback."""

import logging
import os
import signal

import psutil
import pytest
from helpers import PRIME, assert_equal, events, exact, residues, run_cli, until

import lcsud

distributed = pytest.importorskip("distributed")

A, B = residues((90, 60, 14))
EXPECTED = exact(A, B, PRIME)

pytestmark = pytest.mark.filterwarnings("ignore::lcsud.SlackWarning")


@pytest.fixture
def client():
    environment = dict(os.environ)
    local = {"host": "127.0.0.1", "dashboard_address": None, "silence_logs": logging.ERROR}
    with (
        distributed.LocalCluster(n_workers=5, threads_per_worker=1, **local) as dask,
        distributed.Client(dask) as client,
    ):
        yield client
    os.environ.clear()
    os.environ.update(environment)


def our_workers(client):
    return [child for pid in client.run(os.getpid).values() for child in psutil.Process(pid).children()]


def test_products_stay_exact_while_dask_scales_and_loses_a_worker(client):
    plugins = set(client.cluster.scheduler.worker_plugins)
    with lcsud.Cluster.on_dask(client) as cluster:
        matrices = [cluster.place(A, scheme=scheme, field=PRIME) for scheme in (1, 2, 3)]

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


def test_something_that_is_no_client_is_refused():
    with pytest.raises(lcsud.InputTypeError, match="not str"):
        lcsud.Cluster.on_dask("tcp://127.0.0.1:8786")
