"""Small integers on real workers, and in the planner."""

import signal

import numpy as np
import pytest
from helpers import await_replacement, events, gram_error, relative_error, run_cli, send_signal

import lcsud
from lcsud.host import memory

RNG = np.random.default_rng(0)
A = np.random.default_rng(0).integers(0, 3, (600, 200), dtype=np.int8)
ONCE = A.size + 8 * len(A)  # bytes, with a float for each row


def held(cluster):
    return sum(worker.bytes for worker in cluster.status().workers.values())


@pytest.mark.parametrize(("scheme", "each"), [("replicated", 3), ("systematic", 2), ("auto", 2)])
def test_they_take_one_byte_and_serve_every_product(cluster, scheme, each):
    stored = cluster.place(A, scheme=scheme, dtype=float)
    cluster.wait_for_workers()
    assert held(cluster) == each * ONCE
    for columns in 1, 8, 40:
        B, C = RNG.normal(size=(200, columns)), RNG.normal(size=(600, columns)) * (1 + 2j)
        assert relative_error(stored @ B, A, B) < 1e-15
        assert relative_error(stored.T @ C, A.T, C) < 1e-15
        assert gram_error(stored.gram @ B, A, B) < 1e-15
    stored.release()


def test_replacements_read_a_file_of_them_without_a_compiler(tmp_path, use_kernel):
    use_kernel("numpy")
    np.save(path := tmp_path / "a.npy", A)
    with lcsud.Cluster(4) as cluster:
        stored = cluster.place(path, scheme="systematic", dtype="float32", read_by="workers")
        await_replacement(cluster, send_signal(cluster, signal.SIGKILL, 1, 2), 1, 2)
        cluster.wait_for_workers()
        assert held(cluster) == 2 * (A.size + 4 * len(A))
        send_signal(cluster, signal.SIGSTOP, 3, 4)
        B = RNG.normal(size=(200, 2)).astype(np.float32)
        assert relative_error(stored @ B, A, B) < 1e-6


def test_the_guard_counts_their_real_bytes(cluster, monkeypatch):
    monkeypatch.setattr(memory, "ALWAYS_FITS", 0)
    monkeypatch.setattr(memory, "free_bytes", lambda: 2.5 * A.size)
    cluster.place(A, scheme="systematic", dtype=float).release()
    with pytest.raises(lcsud.InputError, match=r"holding A's pieces needs 374 kB"):
        cluster.place(A, scheme="replicated", dtype=float)


@pytest.mark.parametrize("asked", [("--dtype", "float64"), ("--field", "real")])
def test_the_planner_counts_them_too(tmp_path, asked):
    np.save(path := tmp_path / "a.npy", A.astype(np.int64) * 50)
    said = run_cli("plan", path, *asked, "--json").stdout
    stored = {(one["scheme"], one["placement"]): one["stored"] for one in events(said, "option")}
    assert stored["replicated", "ring"] == 3 * ONCE and stored["2", "ring"] == 16 * A.size
    assert stored["systematic", "systematic"] == 2 * ONCE + A.size  # as parity takes two bytes
    assert events(said, "recommendation")[0]["scheme"] == "systematic"
