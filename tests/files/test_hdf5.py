"""HDF5 files that are more than they seem, and storage that hangs under them."""

import gzip
import os
import signal
import subprocess
import sys
import threading

import h5py
import numpy as np
import psutil
import pytest
from helpers import assert_equal, await_replacement, is_gone, send_signal, slow, tuned, until
from matrix_files import read_matrix

import lcsud
from lcsud.coding.tuning import Tuning
from lcsud.files.isolation import Isolation
from lcsud.files.reading import open_matrix
from lcsud.files.text import TextOptions

A = np.arange(1, 19).reshape(6, 3)
x = np.array([1, 10, 100])


@pytest.fixture
def load(tmp_path, isolation, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return lambda name: read_matrix(name, TextOptions(), print, isolation)


def write(path, **items):
    with h5py.File(path, "w") as file:
        file.update(items)


def write_virtual(path, *sources, name="A"):
    """Of equal runs of rows, each from FILE:NAME."""
    layout, height = h5py.VirtualLayout(A.shape, A.dtype), len(A) // len(sources)
    for n, source in enumerate(sources):
        layout[n * height : (n + 1) * height] = h5py.VirtualSource(*source.split(":"), (height, 3))
    with h5py.File(path, "a") as file:
        file.create_virtual_dataset(name, layout)


def compress(path):
    path.with_suffix(".h5.gz").write_bytes(gzip.compress(path.read_bytes()))


def test_a_link_leads_to_the_other_files_array(load, tmp_path):
    (tmp_path / "d").mkdir()
    write("d/other.h5", data=A)
    outside, gone = h5py.ExternalLink("other.h5", "/"), h5py.ExternalLink("gone.h5", "/data")
    link, soft = h5py.ExternalLink("other.h5", "/data"), h5py.SoftLink("/outside/data")
    write("d/main.h5", data=-A, link=link, soft=soft, outside=outside, gone=gone)
    write("d/only.h5", link=link)
    compress(tmp_path / "d/main.h5")
    for name in ("main.h5:link", "main.h5:soft", "main.h5:outside/data", "only.h5"):
        assert_equal(load(f"d/{name}"), A)
    assert_equal(load("d/main.h5.gz:data"), -A)
    with pytest.raises(lcsud.InputError, match=r"a link to gone\.h5:/data, which cannot be opened"):
        load("d/main.h5:gone")
    for member in ("link", "soft", "outside/data"):
        with pytest.raises(lcsud.InputError, match="only beside a path; unpack or download it"):
            load(f"d/main.h5.gz:{member}")


@pytest.mark.parametrize(
    "harm",
    [
        lambda: os.unlink("d/low.h5"),  # noqa: PTH108
        lambda: write("d/low.h5", renamed=A[3:]),
        lambda: (os.unlink("d/low.h5"), write_virtual("d/low.h5", "gone.h5:rows", name="rows")),  # noqa: PTH108
        lambda: (os.unlink("d/low.h5"), write_virtual("d/low.h5", "all.h5:A", name="rows")),  # noqa: PTH108
    ],
    ids=["gone", "renamed", "nested", "circular"],
)
def test_a_virtual_dataset_needs_all_its_sources(load, tmp_path, isolation, cluster, harm):
    (tmp_path / "d").mkdir()
    write("d/high.h5", rows=A[:3]), write("d/low.h5", rows=A[3:])
    write_virtual("d/all.h5", f"{tmp_path}/moved/high.h5:rows", "low.h5:rows")
    reader, _ = open_matrix("d/all.h5", TextOptions(), print, str, isolation)
    assert_equal(reader[:, :], A)
    harm()
    assert_equal(reader[:3, :], A[:3])
    with h5py.File("d/all.h5") as file:
        for use in (lambda: reader[2:, :], lambda: load("d/all.h5"), lambda: cluster.place(file["A"])):
            with pytest.raises(lcsud.InputError, match="is a virtual dataset"):
                use()


def test_a_virtual_dataset_in_a_compressed_file_has_only_that_file(load, tmp_path):
    write("part.h5", A=A), write("own.h5", rows=A)
    write_virtual("all.h5", "part.h5:A"), write_virtual("own.h5", ".:rows")
    compress(tmp_path / "all.h5"), compress(tmp_path / "own.h5")
    assert_equal(load("own.h5.gz:A"), A)
    with pytest.raises(lcsud.InputError, match="download it beside its sources"):
        load("all.h5.gz")


def test_raw_files_that_are_cut_short_are_not_made_up_with_zeros(load):
    with h5py.File("a.h5", "w") as file:
        file.create_dataset("A", data=A, external=[("raw", 8, h5py.h5f.UNLIMITED)])
    assert_equal(load("a.h5"), A)
    os.truncate("raw", 100)
    with pytest.raises(lcsud.InputError, match="kept in raw, which is missing or cut short"):
        load("a.h5")


def test_filters_come_from_hdf5plugin_and_one_that_is_lacking_is_named(load):
    import hdf5plugin

    hdf5plugin.register()  # in place of any that netCDF4 has brought
    with h5py.File("a.h5", "w") as file:
        file.create_dataset("blosc", data=np.tile(A, (99, 1)), **hdf5plugin.Blosc())
        odd = {"compression": 40000, "allow_unknown_filter": True, "chunks": A.shape}
        file.create_dataset("skipped", data=A, **odd)
        file.create_dataset("odd", A.shape, A.dtype, **odd).id.write_direct_chunk((0, 0), b"squeezed")
    assert_equal(load("a.h5:blosc")[-6:], A)
    assert_equal(load("a.h5:skipped"), A)
    with pytest.raises(lcsud.InputError, match=r"a filter that h5py lacks .*40000.*pip install hdf5plugin"):
        load("a.h5:odd")


@pytest.mark.parametrize("mark", [b"HDF5-based Julia Data Format, version 0.2.0", b"Julia data file (HDF5)"])
def test_julias_matrices_are_refused_with_the_line_that_transposes_them(load, tmp_path, mark):
    with h5py.File("a.jld", "w", userblock_size=512) as file:
        file.update(A=A.T, x=x)
    with (tmp_path / "a.jld").open("r+b") as file:
        file.write(mark)
    assert_equal(load("a.jld:x"), x)
    with pytest.raises(lcsud.InputError, match="Julia") as caught:
        load("a.jld:A")
    assert_equal(eval(str(caught.value).split("`")[1]), A)


def test_a_scale_that_is_gone_leaves_an_array_without_labels(load, cluster):
    with h5py.File("deleted.h5", "w") as file, h5py.File("copied.h5", "w") as other:
        file.update(A=A, x=x)
        file["x"].make_scale("x")
        file["A"].dims[1].attach_scale(file["x"])
        file.copy("A", other)
        del file["x"]
    for name in ("deleted.h5", "copied.h5"):
        assert_equal(load(name), A)
        with h5py.File(name) as file:
            assert_equal(cluster.place(file["A"]) @ x, A @ x)


def test_a_name_that_is_not_utf_8_beside_the_array(load):
    with h5py.File("a.h5", "w") as file:
        file["z"] = A
        file.create_group(b"caf\xe9")
    assert_equal(load("a.h5:z"), A), assert_equal(load("a.h5"), A)


def test_a_file_that_this_process_is_still_writing(load):
    with h5py.File("a.h5", "w") as file:
        file["A"] = A
        assert_equal(load("a.h5"), A)


def test_a_large_part_crosses_in_several_runs(load, monkeypatch):
    monkeypatch.setattr("lcsud.files.hdf5_files._AT_ONCE", 50)
    with h5py.File("a.h5", "w") as file:
        file.create_dataset("A", data=A.astype(">i8"), chunks=(2, 2))
    assert_equal(load("a.h5"), A)


def readers(of=None):
    children = psutil.Process(of).children()
    return [
        child for child in children if not is_gone(child.pid) and "isolation" in " ".join(child.cmdline())
    ]


def test_a_reading_process_that_is_killed_while_idle_is_replaced(tmp_path):
    isolation = Isolation(tuning=Tuning(linger_seconds=60))
    write(tmp_path / "a.h5", A=A)
    reader, _ = open_matrix(f"{tmp_path}/a.h5", TextOptions(), print, str, isolation)
    [process] = readers()
    process.kill()
    until(lambda: is_gone(process.pid))
    assert_equal(reader[:, :], A)
    isolation.close()
    assert not readers()


def hanging(tmp_path):
    """Opening a pipe that nobody writes to is like opening a file on a dead server."""
    os.mkfifo(tmp_path / "dead.h5")
    write(tmp_path / "link.h5", A=h5py.ExternalLink("dead.h5", "/A"))
    return f"{tmp_path}/link.h5:A"


def is_waiting_in_open(process):
    return process.status() == psutil.STATUS_SLEEPING and any(
        "link.h5" in file.path for file in process.open_files()
    )


@pytest.mark.slow
def test_storage_that_hangs_holds_up_no_other_thread_and_may_come_back(tmp_path, caplog):
    path = tmp_path / "a.h5"
    write(path, A=A), write(tmp_path / "b.h5", A=-A)
    with lcsud.Cluster(4, timeout=4, **tuned(least_read_seconds=0)) as cluster:
        stored = cluster.place(path)
        path.unlink(), os.mkfifo(path)
        pids = send_signal(cluster, signal.SIGKILL, 1)
        assert_equal(cluster.place(tmp_path / "b.h5") @ x, -A @ x)
        until(lambda: assert_equal(stored @ x, A @ x) or "hangs" in caplog.text, "a warning")
        with pytest.raises(lcsud.InputError, match=r"hangs.*check its storage"):
            cluster.place(hanging(tmp_path))
        path.unlink(), write(tmp_path / "again.h5", A=A), (tmp_path / "again.h5").rename(path)
        await_replacement(cluster, pids, 1)
        until(lambda: stored.storage[1], "the refill")


def test_closing_a_cluster_ends_a_read_that_hangs(tmp_path):
    with lcsud.Cluster(1) as cluster:
        placing = threading.Thread(target=pytest.raises, args=[lcsud.Error, cluster.place, hanging(tmp_path)])
        placing.start()
        until(lambda: any(map(is_waiting_in_open, readers())), "the read to hang")
    assert not readers()
    placing.join()


@pytest.mark.parametrize("number", [*slow(signal.SIGKILL, signal.SIGINT)])
def test_a_read_that_hangs_does_not_outlive_its_master(tmp_path, number):
    script = f"import lcsud; lcsud.Cluster(1).place({hanging(tmp_path)!r})"
    with subprocess.Popen([sys.executable, "-c", script], stderr=subprocess.DEVNULL) as master:
        [process] = until(lambda: list(filter(is_waiting_in_open, readers(master.pid))), "the read to hang")
        master.send_signal(number)
    until(lambda: is_gone(process.pid), "the reading process to end")
