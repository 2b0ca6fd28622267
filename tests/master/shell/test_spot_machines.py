"""Real workers that wait for their key, outlive their master, and leave with notice."""

import gc
import os
import signal
import subprocess
import sys
import tempfile
from pathlib import Path

import galois
import numpy as np
import psutil
import pytest
import scipy.sparse
from helpers import PRIME, assert_equal, exact, relative_error, residues, run_cli, scattered, tuned, until
from joined import free_address, says

import lcsud
from lcsud.host.file_times import make_writes_show
from lcsud.protocol.keys import MasterKey

A, B = residues((300, 200, 6))
EXPECTED = exact(A, B, PRIME)
KEY = Path("lcsud.key")

MASTER = f"""
import sys, lcsud
with lcsud.Cluster(4, listen=sys.argv[1]) as cluster:
    cluster.wait_for_workers(timeout=60)
    stored = cluster.place("a.npy", field={PRIME}, read_by="workers", name="survey")
    cluster.wait_for_workers()
    print(flush=True)
    input()
"""

pytestmark = pytest.mark.filterwarnings("ignore::lcsud.SlackWarning")


def is_taken_over(stored):
    return not any(stored.encoding.values())


def test_a_master_that_is_killed_and_started_again_takes_the_pieces_over(join, monkeypatch):
    np.save("a.npy", A)
    if not make_writes_show(Path("a.npy")):
        pytest.skip("temporary files are in memory here, so the master would read A to compare it")
    address = free_address()
    workers = [join(address, "--stay") for _ in range(4)]
    command = [sys.executable, "-c", MASTER, address]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as master:
        assert master.stdout.readline()
        master.kill()
    with lcsud.Cluster(4, listen=address) as cluster:
        with monkeypatch.context() as patch:
            patch.delattr("lcsud.streaming.readers.Reader.__getitem__")  # the master must read nothing
            cluster.wait_for_workers()
            stored = cluster.place("a.npy", field=PRIME, read_by="workers", name="survey")
            assert_equal(stored @ B, EXPECTED)
            assert is_taken_over(stored) and stored.losses_tolerated == 2
        workers.pop().kill()
        workers.append(join(address))
        until(lambda: cluster.faults and any(stored.encoding.values()) and stored.losses_tolerated == 2)
        assert_equal(stored.T @ A, exact(A.T, A, PRIME))
    assert workers[-1].wait() == 0 and KEY.exists()
    assert all(says(worker, "waiting 20 s for the next one") for worker in workers[:-1])


@pytest.mark.slow
def test_a_worker_with_a_copy_of_the_key_knows_its_master_from_a_stranger(join):
    address = free_address()
    with lcsud.Cluster(1, listen=address) as cluster:
        workers_part = ":".join(KEY.read_text().split(":")[:2])
        worker = join(address, "--stay", LCSUD_KEY=workers_part)
        cluster.place(A, field=PRIME, name="survey")
    Path("stranger.key").write_text(workers_part)
    Path("stranger.key").chmod(0o600)
    with lcsud.Cluster(1, listen=address, key_file="stranger.key") as stranger:
        says(worker, "refused this worker")
        assert stranger.available == [] and stranger.status().received == 0
    with lcsud.Cluster(1, listen=address) as cluster:
        stored = cluster.place(A, field=PRIME, name="survey")
        assert_equal(stored @ B, EXPECTED)
        assert cluster.status().sent < A.nbytes / 10


@pytest.mark.slow
def test_every_kind_of_matrix_is_taken_over_and_a_changed_file_is_not(join, caplog):
    zarr, rng, address = pytest.importorskip("zarr"), np.random.default_rng(0), free_address()
    small, floats, huge = A[:40, :30], rng.normal(size=(40, 30)), 2**63 - 25
    zarr.save_array("z.zarr", floats)
    for name in ("a.npy", "changed.npy", "touched.npy"):
        np.save(name, floats)
    field = galois.GF(2**8)
    exact_ones = {
        "integers": (small << 20, {}, None),
        "small field": (small % 2, {"field": 2, "scheme": "systematic"}, 2),
        "large field": (small.astype(object) << 30, {"field": huge}, huge),
        "sparse": (scipy.sparse.csr_array(scattered(small)), {"scheme": "auto"}, None),
        "whole shards": (small, {"assignment": "shifted", "field": PRIME}, PRIME),
    }
    float_ones = {
        "complex": (floats * 1j, {}, floats * 1j),
        "float32": ("a.npy", {"dtype": np.float32, "capacity": 1.0}, floats),
        "stack": (["a.npy", "z.zarr"], {"read_by": "workers"}, np.vstack([floats, floats])),
        "open": (np.load("a.npy", mmap_mode="r"), {"copy": False}, floats),
        "touched": ("touched.npy", {}, floats),
    }
    cases = exact_ones | float_ones | {"galois": (field(small % 256), {}, None)}
    for _ in range(4):
        join(address, "--stay")
    with lcsud.Cluster(4, listen=address) as cluster:
        cluster.wait_for_workers()
        for name, (source, options, _) in cases.items():
            cluster.place(source, name=name, **options)
        cluster.place("changed.npy", name="changed")
        cluster.wait_for_workers()

    np.save("touched.npy", floats)
    times = Path("changed.npy").stat()
    np.save("changed.npy", -floats)
    os.utime("changed.npy", ns=(times.st_atime_ns, times.st_mtime_ns))
    X = rng.integers(2, size=(30, 2))
    with lcsud.Cluster(4, listen=address) as cluster:
        cluster.wait_for_workers()
        stored = {
            name: cluster.place(source, name=name, **options) for name, (source, options, _) in cases.items()
        }
        assert [name for name in cases if not is_taken_over(stored[name])] == [] and not caplog.text
        for name, (source, _, prime) in exact_ones.items():
            assert_equal(stored[name] @ X, exact(source.toarray() if name == "sparse" else source, X, prime))
        for name, (*_, M) in float_ones.items():
            assert relative_error(stored[name] @ X, M, X) < (1e-5 if name == "float32" else 1e-13)
        assert np.array_equal(stored["galois"] @ field(X), field(small % 256) @ field(X))
        assert relative_error(cluster.place("changed.npy", name="changed") @ X, -floats, X) < 1e-13
        assert "placing 'changed' afresh" in caplog.text and "changed.npy has other numbers" in caplog.text


@pytest.mark.parametrize("folder", [None, "/dev/shm"])
def test_a_file_that_is_changed_through_a_memory_map_is_placed_afresh(cluster, folder):
    with tempfile.TemporaryDirectory(dir=folder) as own:
        mapped = np.lib.format.open_memmap(path := Path(own, "a.npy"), "w+", np.int64, (40, 10))
        for value in (1, 2):
            mapped[:] = value
            assert (cluster.place(path, name=own) @ np.ones(10, int) == 10 * value).all()


def test_within_one_master_a_file_that_is_only_saved_again_keeps_its_pieces(cluster, tmp_path, caplog):
    for _ in range(2):
        np.save(path := tmp_path / "a.npy", A)
        assert_equal(cluster.place(path, field=PRIME, name="saved again") @ B, EXPECTED)
    assert bool(caplog.text) != make_writes_show(path)


@pytest.mark.slow
def test_a_master_that_starts_again_within_the_grace_gets_the_work_handed_over(join):
    address = free_address()
    leaving, _ = (join(address, "--stay", "--grace", "600") for _ in range(2))
    with lcsud.Cluster(2, threshold=1, listen=address) as cluster:
        cluster.wait_for_workers()
        cluster.place(A, field=PRIME, name="survey", scheme="uncoded")
        cluster.wait_for_workers()
    says(leaving, "for the next one")
    leaving.terminate()
    with lcsud.Cluster(2, threshold=1, listen=address, **tuned(gathering_seconds=60)) as cluster:
        stored = cluster.place(A, field=PRIME, name="survey", scheme="uncoded")
        says(leaving, "the others can do without this worker")
        assert_equal(stored @ B, EXPECTED)


def test_a_named_matrix_is_placed_though_no_remote_worker_ever_comes():
    with lcsud.Cluster(3, listen="tcp://127.0.0.1:*", local=2, key_file=None) as cluster:
        assert_equal(cluster.place(A, field=PRIME, name="survey") @ B, EXPECTED)


@pytest.mark.slow
def test_pieces_outlive_a_cluster_that_is_collected_and_are_found_by_one_with_enough_local_workers(join):
    address = free_address()
    worker, cluster = join(address, "--stay"), lcsud.Cluster(1, listen=address, local=1)
    cluster.wait_for_workers(2)
    cycle = [cluster, cluster.place(A, field=PRIME, name="survey")]
    cycle.append(cycle)
    del cluster, cycle
    gc.collect()
    says(worker, "waiting 20 s for the next one")
    with lcsud.Cluster(1, listen=address, local=1, **tuned(gathering_seconds=60)) as cluster:
        stored = cluster.place(A, field=PRIME, name="survey")
        assert_equal(stored @ B, EXPECTED)
        assert stored.encoding[2] == 0 < stored.encoding[1]


def test_a_name_in_one_master_is_shared_replaced_and_released(caplog):
    with lcsud.Cluster(3) as cluster:

        def held():
            return sum(worker.bytes for worker in cluster.status().workers.values())

        cluster.place(A, field=PRIME, name="survey").gram @ B
        one_copy, sent = held(), cluster.status().sent
        first, second = (cluster.place(A.copy(), field=PRIME, name="survey") for _ in range(2))
        assert held() == one_copy > 0 and cluster.status().sent < sent + A.nbytes / 10 and not caplog.text
        assert_equal(first @ B, EXPECTED)
        del first

        with pytest.raises(lcsud.InputError):
            cluster.place(A, field=PRIME, name="survey", scheme=3, placement="systematic")
        assert "'survey'" in repr(second)
        other = cluster.place(A[::-1], field=PRIME, name="survey")
        assert "A has other numbers" in caplog.text and "'survey'" not in repr(second)
        assert_equal(other @ B, EXPECTED[::-1])
        assert_equal(second @ B, EXPECTED)
        del second
        until(lambda: held() == one_copy)
        cluster.place(A[::-1], field=PRIME, name="survey").release()
        until(lambda: held() == 0)
        assert "released" in repr(other)
        for bad in ("", "a\nb", "x" * 201, 7):
            with pytest.raises(lcsud.Error, match="name must"):
                cluster.place(A, name=bad)


@pytest.mark.slow
def test_pieces_that_nobody_claims_are_freed_and_a_worker_stays_only_for_its_patience(join):
    address, size = free_address(), 80e6
    with lcsud.Cluster(1, listen=address) as cluster:
        worker = join(address, "--stay", "--patience", "3")
        cluster.place(np.ones((10_000, 1000)), name="survey")
    holding = psutil.Process(worker.pid).memory_info().rss
    with lcsud.Cluster(1, listen=address):
        says(worker, "freed the pieces of 'survey'")
        assert psutil.Process(worker.pid).memory_info().rss < holding - size / 2
    assert "after trying for 3 s" in worker.communicate()[1] and worker.returncode == 0


def test_a_worker_starts_without_the_masters_code():
    script = "import sys, lcsud.cli.worker; print(*sys.modules)"
    modules = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True).stdout.split()
    assert "lcsud.worker.service" in modules and "lcsud.master" not in modules


def test_a_worker_waits_for_a_key_file_but_not_for_a_bad_one(join):
    address = free_address()
    said = run_cli("worker", "--connect", address, "--patience", 0.3, status=2).stderr
    assert "cannot read the key file lcsud.key" in said and "after trying for 0.3 s" in said
    KEY.write_text("years of work")
    assert "does not hold an lcsud key" in run_cli("worker", "--connect", address, status=2).stderr


@pytest.mark.slow
def test_a_worker_with_a_stale_key_file_says_so_and_reads_it_again(join):
    with lcsud.Cluster(1, listen=free_address(), key_file="right.key") as cluster:
        KEY.touch(0o600)
        says(worker := join(cluster.address), "is empty")
        KEY.write_text(MasterKey.new().text())
        says(worker, "refused this worker")
        KEY.write_text(Path("right.key").read_text())
        cluster.wait_for_workers()


def test_a_key_that_was_left_is_used_again_unless_others_could_read_it(join):
    text = MasterKey.new().text()
    KEY.touch(0o600)
    KEY.write_text(text)
    with lcsud.Cluster(1, listen="tcp://127.0.0.1:*") as cluster:
        assert KEY.read_text().strip() == text
        with pytest.raises(lcsud.InputError, match="cannot listen"):
            lcsud.Cluster(1, listen=cluster.address)
    assert KEY.read_text().strip() == text, "its workers had not come back yet"
    KEY.chmod(0o640)
    with lcsud.Cluster(1, listen="tcp://127.0.0.1:*"):
        assert KEY.read_text().strip() != text
    assert not KEY.exists()


def test_four_of_six_get_notice_at_once_and_no_round_waits_for_a_piece(join):
    with lcsud.Cluster(6, listen="tcp://127.0.0.1:*", local=2, rescue=False) as cluster:
        workers = [join(cluster.address, "--grace", "600", "--stay") for _ in range(4)]
        cluster.wait_for_workers(timeout=60)
        matrices = [cluster.place(A, field=PRIME, scheme=scheme) for scheme in (2, "systematic")]
        cluster.wait_for_workers()
        for worker in workers:
            worker.terminate()
        while any(worker.poll() is None for worker in workers):
            for stored in matrices:
                assert_equal(stored @ B, EXPECTED)
                assert stored.last_round.moved == 0
        assert [worker.returncode for worker in workers] == [0] * 4
        assert all(says(worker, "the others can do without this worker") for worker in workers)
        assert repr(cluster) == "<lcsud.Cluster N=2 L=2 S=1 U=1, tolerates no more loss>"
        assert cluster.workers == 2 and "tolerates no more loss" in repr(matrices[0])


@pytest.mark.slow
@pytest.mark.parametrize(("grace", "second"), [("600", signal.SIGTERM), ("600", signal.SIGINT), ("2", None)])
def test_a_worker_that_is_still_needed_leaves_at_a_second_signal_or_when_its_grace_ends(join, grace, second):
    with lcsud.Cluster(1, listen="tcp://127.0.0.1:*") as cluster:
        worker = join(cluster.address, "--grace", grace)
        stored = cluster.place(A, field=PRIME)
        worker.terminate()
        until(lambda: cluster.status().workers[1].state == "leaving")
        if second:
            assert_equal(stored @ B, EXPECTED)
            worker.send_signal(second)
        assert worker.wait() == (130 if second == signal.SIGINT else 0)


@pytest.mark.slow
def test_a_worker_with_notice_and_no_pieces_leaves_at_once(join):
    says(worker := join(free_address(), "--grace", "600", "--stay", "--patience", "600"), "trying for")
    worker.terminate()
    assert worker.wait() == 0


def test_growing_a_cluster_whose_defaults_had_to_shrink_gets_a_warning(caplog):
    with lcsud.Cluster(1) as cluster:
        cluster.scale(2)
    assert "keeps L=1 S=0 U=0" in caplog.text
