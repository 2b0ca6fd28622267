"""Real workers that read real files themselves."""

import contextlib
import os
import shutil
import signal
import socket
import subprocess

import galois
import h5py
import numpy as np
import pytest
import scipy.sparse
import zarr
from helpers import (
    LCSUD,
    PRIME,
    assert_equal,
    await_available,
    await_replacement,
    exact,
    run_cli,
    send_signal,
    slow,
    until,
)
from matrix_files import saved_in_slabs as saved

import lcsud
from lcsud.coding.tuning import Tuning
from lcsud.files.descriptions import DescribedSource, Description, Part
from lcsud.streaming.readers import Reader

pytestmark = pytest.mark.filterwarnings("ignore::lcsud.SlackWarning")

RNG = np.random.default_rng(0)
A, X, Y = (RNG.integers(0, 9, size=shape) for shape in [(203, 30), (30, 3), (203, 2)])
TUNING = Tuning(slab_bytes=4000, linger_seconds=0.05)
OWN_COPY = "/proc/self/cwd"
"""Each process finds its own working folder there, as hosts find their own disks."""


@pytest.fixture
def master_reads(monkeypatch):
    """The rows of each read that this process makes."""
    reads, read = [], Reader.__getitem__
    monkeypatch.setattr(
        Reader, "__getitem__", lambda reader, where: reads.append(where[0]) or read(reader, where)
    )
    return reads


def require_all_products(stored, matrix=A):
    pairs = (
        (stored @ X, matrix @ X),
        (stored.T @ Y, matrix.T @ Y),
        (stored.gram @ X, matrix.conj().T @ (matrix @ X)),
    )
    for found, expected in pairs:
        assert np.allclose(found, expected, rtol=1e-4 if stored.dtype.itemsize == 4 else 1e-11, atol=1e-9)
    assert not stored.last_round.rejected


@pytest.mark.parametrize("kind", ["npy", *slow("h5", "zarr")])
def test_the_schemes_and_the_formats(cluster, tmp_path, master_reads, caplog, kind):
    path = saved(tmp_path, kind, A / 7)
    for scheme in (3, "systematic", *([1, 2, "replicated", "uncoded", "auto"] if kind == "npy" else [])):
        require_all_products(cluster.place(path, scheme=scheme, read_by="workers"), A / 7)
    assert not (master_reads or caplog.text)


@pytest.mark.parametrize("scheme", [3, "systematic"])
@pytest.mark.parametrize(
    ("matrix", "dtype"),
    [
        (A, None),
        (A > 4, None),
        (A.astype(np.int8), float),
        (A / 3, np.float32),
        (A * 10.0 ** RNG.integers(-40, 40, (203, 1)), None),
        (A + 2j * A[::-1], None),
        (A[:0], None),
        (A[:1] / 3, None),
    ],
)
def test_every_kind_of_plain_number(cluster, tmp_path, master_reads, matrix, dtype, scheme):
    stored = cluster.place(saved(tmp_path, "npy", matrix), scheme=scheme, dtype=dtype, read_by="workers")
    in_memory = cluster.place(matrix, scheme=scheme, dtype=dtype)
    for product in (lambda M: M @ X, lambda M: M.T @ Y[: len(matrix)], lambda M: M.gram @ X):
        found, expected = product(stored), product(in_memory)
        assert found.dtype == expected.dtype and np.allclose(found, expected, rtol=1e-5, atol=0)
    assert np.allclose(stored @ X, matrix @ X, rtol=1e-5, atol=0) and not master_reads


def test_integers_that_are_cut_into_digits(cluster, tmp_path, master_reads):
    huge = np.zeros_like(A)
    huge[:, 0], huge[150, 1] = A[:, 0] << 59, -(2**62)
    stored = cluster.place(saved(tmp_path, "npy", huge), read_by="workers")
    assert_equal(stored @ np.ones(30, int), exact(huge, np.ones(30, int)))
    assert not master_reads


@pytest.mark.parametrize("order", [2, 7, PRIME, 2**61 - 1, *slow(2**2, 2**8, 3**2, 251**2)])
def test_every_kind_of_field(cluster, tmp_path, master_reads, order):
    field = order if galois.is_prime(order) else galois.GF(order, compile="python-calculate")
    matrix, vector = A[:40] % order, X[:, :1] % order
    for scheme in (2, "systematic"):
        stored = cluster.place(saved(tmp_path, "npy", matrix), field=field, scheme=scheme, read_by="workers")
        expected = exact(matrix, vector, order) if field is order else np.array(field(matrix) @ field(vector))
        assert_equal(stored @ vector, expected)
    assert not master_reads


@pytest.mark.slow
def test_packed_numbers_and_labels_are_decoded_as_the_master_would(cluster, tmp_path, master_reads):
    xarray = pytest.importorskip("xarray")
    names = [f"gene {n}" for n in range(30)]
    labelled = xarray.DataArray(A / 4, {"gene": np.array(names, object)}, ("cell", "gene"), name="counts")
    packing = {"counts": {"scale_factor": 0.25, "dtype": "int16", "_FillValue": -1}}
    labelled.to_netcdf(tmp_path / "a.nc", engine="h5netcdf", encoding=packing)
    stored = cluster.place(tmp_path / "a.nc", read_by="workers")
    assert np.allclose(stored @ xarray.DataArray(X[::-1, 0], {"gene": names[::-1]}), A / 4 @ X[:, 0])
    assert not master_reads


@pytest.mark.slow
def test_refills_and_changes_of_size_leave_the_master_out(tmp_path, master_reads):
    with lcsud.Cluster(_tuning=TUNING) as cluster:
        kinds = {"npy": 2, "h5": 3, "zarr": "systematic"}
        matrices = [
            cluster.place(saved(tmp_path, kind, A), scheme=kinds[kind], read_by="workers") for kind in kinds
        ]
        for size, victims in ((8, [1, 2, 3]), (5, [4, 5])):
            cluster.scale(size)
            pids = send_signal(cluster, signal.SIGKILL, *victims)
            for stored in matrices:
                require_all_products(stored)
            await_replacement(cluster, pids, *victims)
        assert not master_reads


@pytest.fixture
def hosts(tmp_path, monkeypatch):
    """Makes a cluster whose workers run in the folders that are given. The master's is called good."""
    (tmp_path / "good").mkdir()
    monkeypatch.chdir(tmp_path / "good")
    with contextlib.ExitStack() as stack:

        def make(folders, timeout=30):
            options = {"listen": "tcp://127.0.0.1:*", "key_file": tmp_path / "key", "timeout": timeout}
            cluster = stack.enter_context(lcsud.Cluster(len(folders), _tuning=TUNING, **options))
            join = [*LCSUD, "worker", "--connect", cluster.address, "--key-file", tmp_path / "key"]
            for number, folder in enumerate(folders, 1):
                (tmp_path / folder).mkdir(exist_ok=True)
                worker = subprocess.Popen(join, cwd=tmp_path / folder, stderr=subprocess.DEVNULL)
                stack.enter_context(worker)
                stack.callback(worker.kill)
                cluster.wait_for_workers(number, timeout=60)
            return cluster

        yield make


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["npy", "h5", "zarr"])
def test_hosts_with_no_copy_or_with_another_are_named_and_fed(hosts, tmp_path, caplog, kind):
    cluster = hosts(["good", "empty", "stale", "shorter"])
    stale = A.copy()
    stale[::20, 5] += 1
    for folder, matrix in {"stale": stale, "shorter": A[:-1], "good": A}.items():
        saved(tmp_path / folder, kind, matrix)
    path = f"{OWN_COPY}/a.{kind}"
    require_all_products(cluster.place(path, read_by="workers"))
    assert cluster.available == [1, 2, 3, 4]
    until(lambda: len(caplog.messages) == 3, "the warnings")
    troubles = ["No such file", "a stale or different copy", "in the shape (202, 30)"]
    for worker, (warning, trouble) in enumerate(zip(sorted(caplog.messages), troubles, strict=True), 2):
        assert warning.startswith(f"worker {worker} on the host {socket.gethostname()} ")
        assert path in warning and trouble in warning


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["npy", "zarr"])
def test_hosts_that_all_have_one_stale_copy_do_not_outvote_the_master(hosts, tmp_path, caplog, kind):
    cluster, path = hosts(["other"] * 3), saved(tmp_path / "good", kind, A / 2)
    (shutil.copytree if path.is_dir() else shutil.copy2)(path, tmp_path / "other" / path.name)
    require_all_products(cluster.place(f"{OWN_COPY}/{path.name}", read_by="workers"), A / 2)
    assert not caplog.text, "a good copy is used"
    array = zarr.open_array(path) if path.is_dir() else np.load(path, mmap_mode="r+")
    array[100, 5] = 1000
    require_all_products(cluster.place(f"{OWN_COPY}/{path.name}", read_by="workers"), array[:])


@pytest.mark.slow
def test_nor_do_stale_files_that_a_shared_one_refers_to(hosts, tmp_path, master_reads):
    cluster, layout = hosts(["other"] * 2), h5py.VirtualLayout(A.shape, A.dtype)
    for folder, matrix in {"other": A + 1, "good": A}.items():
        saved(tmp_path / folder, "h5", matrix)
        matrix.tofile(tmp_path / folder / "raw")
    with h5py.File(tmp_path / "shared.h5", "w") as file:
        layout[:] = h5py.VirtualSource(f"{OWN_COPY}/a.h5", "group/a", A.shape)
        file.create_virtual_dataset("virtual", layout)
        file["link"] = h5py.ExternalLink(f"{OWN_COPY}/a.h5", "group/a")
        file.create_dataset("raw", A.shape, A.dtype, external=[(f"{OWN_COPY}/raw", 0, A.nbytes)])
        layout = h5py.VirtualLayout(A.shape, A.dtype)
        layout[:] = h5py.VirtualSource(tmp_path / "good" / "a.h5", "group/a", A.shape)
        file.create_virtual_dataset("shared", layout)
    for name in ("shared", "virtual", "link", "raw"):
        stored = cluster.place(f"{tmp_path}/shared.h5:{name}", field=PRIME, read_by="workers")
        assert_equal(stored @ X, exact(A, X, PRIME))
        assert bool(master_reads) == (name != "shared")


@pytest.mark.slow
def test_a_read_that_hangs_holds_up_no_other_worker_and_no_round(hosts, tmp_path, caplog):
    cluster = hosts(["good", "good", "good", "hanging"], timeout=5)
    saved(tmp_path / "good", "npy", A / 2)
    os.mkfifo(tmp_path / "hanging" / "a.npy")
    stored = cluster.place(f"{OWN_COPY}/a.npy", read_by="workers")
    assert stored.storage[4] == 0 and not caplog.text
    require_all_products(stored, A / 2)
    assert cluster.place(A, scheme="uncoded").storage[4]
    await_available(cluster, [1, 2, 3, 4])
    until(lambda: "worker 4" in caplog.text and "hangs" in caplog.text, "the warning")
    assert stored.storage[4] and not cluster.faults


@pytest.mark.slow
def test_a_source_that_changes_later_is_caught(tmp_path, caplog):
    with lcsud.Cluster(4, _tuning=TUNING) as cluster:
        stored = cluster.place(saved(tmp_path, "npy", A), read_by="workers")
        saved(tmp_path, "npy", A + 1)
        send_signal(cluster, signal.SIGKILL, 1)
        until(lambda: "has changed since it was placed" in caplog.text, "the warning")
        require_all_products(stored)
        await_replacement(cluster, send_signal(cluster, signal.SIGKILL, 2, 3, 4), 2, 3, 4)
        with pytest.raises(lcsud.ClusterError, match="has changed"):
            stored @ X


def written(path, write):
    write(path)
    return path


@pytest.mark.parametrize(
    ("make", "options", "words"),
    [
        (lambda folder: A, {}, "A is in this process; save it"),
        (lambda folder: zarr.open_array(saved(folder, "zarr", A)), {}, "A is in this process"),
        (lambda folder: scipy.sparse.eye(3), {}, "A is in this process"),
        (lambda folder: written(folder / "a.csv", lambda path: np.savetxt(path, A)), {}, 'read_by="master"'),
        (lambda folder: written(folder / "a.npz", lambda path: np.savez(path, A)), {}, "this is none"),
        (lambda folder: saved(folder, "npy", A[0]), {}, r"its shape is \(30,\)"),
        (lambda folder: folder / "absent.npy", {}, "absent.npy: cannot read it"),
        (lambda folder: saved(folder, "npy", A), {"copy": True}, "copy=True"),
        (lambda folder: saved(folder, "npy", A), {"sparse": True}, "sparse=True"),
        (lambda folder: saved(folder, "npy", A), {"read_by": "worker"}, "one of master, workers"),
        (lambda folder: saved(folder, "npy", A), {"storage_options": {"anon": True}}, "is for a URL"),
        (
            lambda folder: saved(folder, "npy", np.where(Y[:, :1], A, np.inf)),
            {},
            r"^\S*a\.npy\[\d+, 0\] is inf",
        ),
        (lambda folder: saved(folder, "npy", A / 2), {"field": 7}, "exact integers only"),
    ],
)
def test_what_workers_cannot_read_is_refused_in_words(cluster, tmp_path, make, options, words):
    with pytest.raises(lcsud.InputError, match=words):
        cluster.place(make(tmp_path), **{"read_by": "workers"} | options)
    assert cluster.available == [1, 2, 3, 4, 5, 6]


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("{}/notes.txt", "workers read only a dense matrix"),
        ("filecache::file://{}/a.npy", "workers do not open"),
        ("reference://{}/a.npy", "workers do not open"),
        ("{}/objects.npy", "never loaded"),
    ],
)
def test_a_description_opens_nothing_but_plain_arrays(tmp_path, name, words):
    (tmp_path / "notes.txt").write_text("1,2\n3,private")
    np.save(tmp_path / "objects.npy", np.array([[{}, {}]] * 2))
    part = Part(name.format(tmp_path), "it", (2, 2), "<f8", missing=None, is_quick=True, likeness=b"")
    description = Description([part], {}, field=None, slab_edges=[0, 2], blocks=2, patience=60)
    source = DescribedSource(description.packed(), TUNING)
    with pytest.raises(lcsud.InputError, match=words) as caught:
        next(source.slabs(slice(0, 2)))
    assert "private" not in str(caught.value)


@pytest.mark.slow
def test_on_the_command_line_with_its_own_conversions(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with h5py.File("a.h5", "w") as file:
        file["a"] = np.where(A == 3, -1.0, A)
        file["a"].attrs["missing_value"] = -1.0
    np.save("x.npy", X)
    options = ["--read-by", "workers", "--workers", 3, "--field", "integer", "--missing", 3]
    done = run_cli("multiply", "a.h5", "x.npy", "-o", "c.npy", *options)
    assert np.load("c.npy").dtype == np.int64 and np.array_equal(np.load("c.npy"), A @ X)
    assert "master reads" not in done.stderr
    np.savetxt("a.csv", A)
    assert (
        "--read-by master" in run_cli("multiply", "a.csv", "x.npy", "-o", "c.npy", *options, status=2).stderr
    )
