"""A matrix that the master does not hold: every kind of source, and sources that go wrong."""

import contextlib
import dataclasses
import os
import shutil
import signal
import threading
import tracemalloc
from itertools import pairwise

import dask.array
import h5py
import numpy as np
import pytest
import zarr
from helpers import PRIME, assert_equal, await_available, await_replacement, exact, send_signal, until
from hypothesis import given
from hypothesis import strategies as st
from matrix_files import saved_in_slabs
from simulation import Simulation

import lcsud
from lcsud.client import progress
from lcsud.client.choosing import source_for
from lcsud.coding.tolerance import Tolerance
from lcsud.coding.tuning import Tuning
from lcsud.host import memory
from lcsud.master.core.settings import Settings
from lcsud.streaming.readers import slab_edges

pytestmark = pytest.mark.filterwarnings("ignore::lcsud.SlackWarning")

RNG = np.random.default_rng(0)
A, X, Y = (RNG.integers(-99, 99, size=shape) for shape in [(203, 30), (30, 3), (203, 2)])


TUNING = Tuning(slab_bytes=1000, linger_seconds=0.05)
"""Every test waits for its threads to end."""
IMPATIENT = dataclasses.replace(TUNING, least_read_seconds=0)


def streamed_from(array, timeout, tuning=TUNING):
    settings = Settings(workers=6, tolerance=Tolerance(2, 1, 1), timeout=timeout, tuning=tuning)
    return source_for(array, None, copy=False, sparse=None, settings=settings).source


def saved(folder, kind, matrix=A):
    return saved_in_slabs(folder, kind, matrix)


SOURCES = {
    "array": lambda folder, matrix: matrix,
    "strided view": lambda folder, matrix: np.repeat(matrix, 2, axis=1)[:, ::2],
    "map": lambda folder, matrix: np.load(saved(folder, "npy", matrix), mmap_mode="r"),
    "transposed map": lambda folder, matrix: np.load(saved(folder, "npy", matrix.T.copy()), mmap_mode="r").T,
    "npy": lambda folder, matrix: saved(folder, "npy", matrix),
    "npy by columns": lambda folder, matrix: saved(folder, "npy", np.asfortranarray(matrix)),
    "big-endian npy": lambda folder, matrix: saved(folder, "npy", matrix.astype(matrix.dtype.newbyteorder())),
    "hdf5": lambda folder, matrix: str(saved(folder, "h5", matrix)),
    "named hdf5": lambda folder, matrix: f"{saved(folder, 'h5', matrix)}:group/a",
    "dataset": lambda folder, matrix: h5py.File(saved(folder, "h5", matrix))["group/a"],
    "zarr": lambda folder, matrix: saved(folder, "zarr", matrix),
    "zarr array": lambda folder, matrix: zarr.open_array(saved(folder, "zarr", matrix)),
    "dask array": lambda folder, matrix: dask.array.from_array(matrix, chunks=((3, 100, 100), 16)),
}


class Watched:
    """An array that counts the reads of each row, and can be made to hang."""

    def __init__(self, array):
        self.array, self.shape, self.dtype = array, array.shape, array.dtype
        self.reads = np.zeros(len(array), int)
        self.open = threading.Event()
        self.open.set()

    def __array__(self):
        raise AssertionError("it was copied")

    def __getitem__(self, where):
        self.reads[where[0]] += 1
        self.open.wait()
        return self.array[where]


def require_both_products(stored, matrix=A):
    assert np.allclose(stored @ X, exact(matrix, X).astype(matrix.dtype), rtol=0, atol=1e-7)
    assert np.allclose(stored.T @ Y, exact(matrix.T, Y).astype(matrix.dtype), rtol=0, atol=1e-7)


@pytest.mark.parametrize("kind", SOURCES)
@pytest.mark.parametrize(("scheme", "dtype"), [(1, np.complex128), (2, np.int64), (3, np.float64)])
def test_every_kind_of_source(cluster, tmp_path, kind, scheme, dtype):
    matrix = A.astype(dtype)
    require_both_products(cluster.place(SOURCES[kind](tmp_path, matrix), copy=False, scheme=scheme), matrix)


def test_a_text_file_is_placed_by_its_path_too(cluster, tmp_path):
    np.savetxt(tmp_path / "a.csv", A, fmt="%d", delimiter=",")
    assert_equal(cluster.place(tmp_path / "a.csv", field=PRIME) @ X, exact(A, X, PRIME))


@pytest.mark.parametrize("scheme", [1, 2, 3])
@pytest.mark.parametrize(
    ("field", "dtype", "passes"), [(None, np.dtype(float), 1), (PRIME, None, 1), (None, None, 2)]
)
def test_each_slab_is_read_once_for_all_its_holders(scheme, field, dtype, passes):
    """Integers take a pass of their own, which chooses the prime. One slab is in both of A's blocks."""
    watched, simulation = Watched(A), Simulation(6, Tolerance(2, 1, 1), tuning=Tuning(piece_bytes=1000))
    streamed = streamed_from(watched, timeout=60)
    stored = simulation.place(streamed, field, scheme=scheme, dtype=dtype)
    stored.code.encoded.finish_survey()
    assert np.allclose(simulation.multiply(stored, abs(X))[0], A @ abs(X) % field if field else A @ abs(X))
    assert watched.reads.min() == passes and watched.reads.mean() < passes + 0.1


def test_a_slow_source_is_read_ahead_while_it_is_placed_and_may_hang_there_too():
    watched = Watched(A)
    streamed = streamed_from(watched, timeout=1, tuning=IMPATIENT)
    streamed.expect_pass(((0, len(A)),))

    def read(top, bottom):
        slabs = list(streamed.slabs(slice(top, bottom)))
        return np.concatenate([slab.array for slab in slabs])[top - slabs[0].top : bottom - slabs[0].top]

    read(0, 1)
    until(lambda: watched.reads[16], "the second slab to be read")
    read(15, 17)
    watched.open.clear()
    assert_equal(read(17, 32), A[17:32])
    with pytest.raises(lcsud.InputError, match="hangs"):
        read(32, 33)
    watched.open.set()
    until(lambda: "lcsud-reader" not in [thread.name for thread in threading.enumerate()], "the read to end")
    streamed.rest()
    assert_equal(read(0, 203), A)


@pytest.mark.slow
def test_the_master_never_holds_much_of_it(tmp_path, request):
    cluster = lcsud.Cluster(_tuning=dataclasses.replace(TUNING, slab_bytes=1 << 20))
    request.addfinalizer(cluster.close)
    cluster.place([[1.0]])
    matrix = np.lib.format.open_memmap(tmp_path / "a.npy", "w+", np.float64, (12_000, 2000))
    matrix[:, 0] = 1
    tracemalloc.start()
    try:
        stored = cluster.place(tmp_path / "a.npy")
        kept, peak = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert peak < matrix.nbytes / 2 and kept < matrix.nbytes / 10
    assert np.allclose(stored @ np.ones(2000), 1)


def test_a_copy_that_cannot_fit_names_the_way_out(cluster):
    huge = np.broadcast_to(1.0, (10**6, 10**6))
    for too_large in (huge, dask.array.ones(huge.shape, chunks=10**5), zarr.zeros(huge.shape)):
        with pytest.raises(lcsud.Error, match=r"a copy of A.*copy=False"):
            cluster.place(too_large)


def test_a_closed_dataset_is_refused(cluster, tmp_path):
    with h5py.File(saved(tmp_path, "h5")) as file:
        dataset = file["group/a"]
    for use in (cluster.place, cluster.place(A.T).matmat):
        with pytest.raises(lcsud.InputError, match="has been closed; open it again"):
            use(dataset)


@pytest.mark.slow
def test_refills_read_the_source_again(tmp_path):
    with lcsud.Cluster(_tuning=TUNING) as cluster:
        matrices = [cluster.place(saved(tmp_path, kind)) for kind in ("npy", "h5", "zarr")]
        before = [stored.storage for stored in matrices]
        for victims in ([1, 2, 3], [4, 5, 6]):
            await_replacement(cluster, send_signal(cluster, signal.SIGKILL, *victims), *victims)
            for stored in matrices:
                require_both_products(stored)
        until(lambda: [stored.storage for stored in matrices] == before, "the refills")


def replace(cluster, *victims):
    """The replacements may never get their pieces, and so never be available."""
    old = send_signal(cluster, signal.SIGKILL, *victims)
    until(lambda: all(cluster.pids.get(n, old[n]) != old[n] for n in victims), "new processes")


def rewrite(path):
    with contextlib.ExitStack() as stack:
        if path.suffix == ".h5":
            array = stack.enter_context(h5py.File(path, "r+"))["group/a"]
        else:
            array = np.load(path, mmap_mode="r+") if path.suffix == ".npy" else zarr.open_array(path)
        array[:, 4] = A[:, 4] + 1


def remove(path):
    (shutil.rmtree if path.is_dir() else os.unlink)(path)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("kind", "mapped", "harm", "words"),
    [
        *[(kind, False, rewrite, "has changed") for kind in ("npy", "h5", "zarr")],
        *[(kind, False, remove, "has vanished") for kind in ("npy", "h5", "zarr")],
        ("npy", False, lambda path: os.truncate(path, 200), "cut short"),
        ("npy", True, lambda path: os.truncate(path, 200), "cut short"),
    ],
)
def test_rounds_outlive_their_source_for_as_long_as_the_pieces_do(
    tmp_path, caplog, kind, mapped, harm, words
):
    path = saved(tmp_path, kind)
    with lcsud.Cluster(4, _tuning=TUNING) as cluster:
        stored = cluster.place(np.load(path, mmap_mode="r") if mapped else path, copy=False)
        harm(path)
        for victim in (1, 2):
            replace(cluster, victim)
            require_both_products(stored)
        until(lambda: words in caplog.text, "a warning")
        replace(cluster, 3)
        with pytest.raises(lcsud.ClusterError, match=words):
            stored @ X
        assert_equal(cluster.place(A) @ X, exact(A, X))


def test_a_source_that_is_put_back_serves_again(tmp_path):
    path = saved(tmp_path, "npy")
    with lcsud.Cluster(3, _tuning=TUNING) as cluster:
        stored = cluster.place(path)
        path.unlink()
        await_replacement(cluster, send_signal(cluster, signal.SIGKILL, 1, 2), 1, 2)
        with pytest.raises(lcsud.Error, match="vanished"):
            stored @ X
        saved(tmp_path, "npy")
        require_both_products(stored)


@pytest.mark.slow
def test_a_hanging_source_holds_up_neither_rounds_nor_other_matrices():
    watched = Watched(A)
    with lcsud.Cluster(4, timeout=3, _tuning=IMPATIENT) as cluster, contextlib.ExitStack() as stack:
        stack.callback(watched.open.set)
        stored, reads = cluster.place(watched, copy=False), watched.reads.sum()
        watched.open.clear()
        send_signal(cluster, signal.SIGKILL, 1)
        until(lambda: watched.reads.sum() > reads, "the refill's first read")
        require_both_products(stored)
        assert_equal(cluster.place(A) @ X, exact(A, X))
        await_replacement(cluster, send_signal(cluster, signal.SIGKILL, 2, 3), 2, 3)
        await_available(cluster, [1, 2, 3, 4])
        with pytest.raises(lcsud.Error, match=r"hangs.*timeout"):
            stored @ X
        with pytest.raises(lcsud.Error, match="hangs"):
            cluster.place(watched, copy=False)


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda folder: folder / "absent.npy", "absent.npy: cannot read it"),
        (lambda folder: folder, "a folder, and not a Zarr store"),
        (lambda folder: saved(folder, "npy", np.ones(3)), "must be a matrix"),
        (
            lambda folder: saved(folder, "npy", np.where(A[150, 7] == A, np.inf, A)),
            r"a\.npy\[\d+, \d+\] is inf",
        ),
        (lambda folder: f"{saved(folder, 'h5')}:b", "no array 'b'; it holds the arrays 'group/a'"),
        (lambda folder: zarr.open_group(folder), "a group of arrays"),
        (lambda folder: dask.array.ones((9, 9)).map_blocks(np.float32, dtype=float), "is not what it says"),
        (lambda folder: np.array([["a"]]), "has dtype"),
        (lambda folder: np.ma.masked_equal(A, A[150, 7]), "masked"),
        (lambda folder: (lambda D: D[D[:, 0] > 0])(dask.array.from_array(A)), "compute_chunk_sizes"),
    ],
)
def test_a_bad_source_is_refused_in_words_and_leaves_the_cluster_whole(cluster, tmp_path, make, words):
    with pytest.raises(lcsud.Error, match=words):
        cluster.place(make(tmp_path), copy=False)
    assert cluster.available == [1, 2, 3, 4, 5, 6]


@given(st.lists(st.integers(1, 40), min_size=1, max_size=12), st.integers(0, 30), st.integers(30, 35))
def test_slabs_follow_chunks_and_keep_within_their_limit(heights, usual, most):
    *starts, rows = np.cumsum([0, *heights]).tolist()
    edges = slab_edges(starts, rows, usual, most)
    assert (edges[0], edges[-1]) == (0, rows)
    assert all(0 < bottom - top <= most for top, bottom in pairwise(edges))
    for top, height in zip(starts, heights, strict=True):
        assert height > most or not any(top < edge < top + height for edge in edges)


def test_progress_gives_the_rate_and_the_time_left(cluster, capsys):
    size = memory.in_bytes
    assert progress.describe(0.25, 4e9, 50) == f"25% of {size(4e9)}, {size(2e7)}/s, 2:30 left"
    cluster.place(A, progress=True)
    out, err = capsys.readouterr()
    assert not out and err.startswith(f"placed {size(A.nbytes)} in ")
