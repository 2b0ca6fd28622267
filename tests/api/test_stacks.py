"""Several files as one matrix, and objects of the user's own that give some rows at a time."""

import numpy as np
import pandas as pd
import pytest
import scipy.io
import scipy.sparse
from helpers import assert_equal, exact, slow
from matrix_files import saved_in_slabs as saved

import lcsud
from lcsud.coding.tuning import Tuning

RNG = np.random.default_rng(0)
A, X, Y = (RNG.integers(-99, 99, size=shape) for shape in [(203, 4), (4, 3), (203, 2)])
TUNING = Tuning(slab_bytes=500, linger_seconds=0.05)


def in_parts(folder, kinds, dtypes=(np.int8, np.int64, np.int16)):
    """The second part has no rows."""
    paths = []
    for number, (kind, part, dtype) in enumerate(zip(kinds, np.split(A, [70, 70]), dtypes, strict=True)):
        (folder / str(number)).mkdir()
        paths.append(saved(folder / str(number), kind, part.astype(dtype)))
    return paths


def require_both_products(stored):
    assert_equal(stored @ X, exact(A, X))
    assert_equal(stored.T @ Y, exact(A.T, Y))


@pytest.mark.parametrize("options", [{}, {"copy": True}, {"read_by": "workers"}])
@pytest.mark.parametrize("kinds", [["npy"] * 3, *slow(["zarr", "npy", "h5"])])
def test_files_are_stacked_by_rows(cluster, tmp_path, caplog, kinds, options):
    require_both_products(cluster.place(in_parts(tmp_path, kinds), **options))
    assert not caplog.text


def test_files_that_are_read_whole_are_stacked_too(cluster, tmp_path):
    for name, part in {"top": A[:70], "rest": A[70:]}.items():
        np.save(tmp_path / name, part)
        np.savetxt(tmp_path / f"{name}.csv", part, "%d", ",")
        scipy.io.mmwrite(tmp_path / f"{name}.mtx", scipy.sparse.coo_array(part))
    for top, rest in (("csv", "csv"), ("csv", "npy"), ("mtx", "mtx")):
        require_both_products(cluster.place((tmp_path / f"top.{top}", f"{tmp_path}/rest.{rest}")))
    with pytest.raises(lcsud.InputError, match=r"only one of .* is sparse"):
        cluster.place([tmp_path / "top.mtx", tmp_path / "rest.npy"])


def test_a_float_file_makes_the_whole_stack_floats(cluster, tmp_path):
    stored = cluster.place(in_parts(tmp_path, ["npy"] * 3, (np.int8, np.int8, float)), read_by="workers")
    assert stored.dtype == float and np.allclose(stored @ X, A @ X)


def test_labels_are_stacked_and_must_agree(cluster, tmp_path):
    frame = pd.DataFrame(A, [f"person {n}" for n in range(len(A))], list("wxyz"))
    paths = [tmp_path / "top.csv", tmp_path / "rest.csv"]
    frame[:70].to_csv(paths[0])
    frame[70:].to_csv(paths[1])
    stored = cluster.place(paths)
    assert_equal(stored @ pd.DataFrame(X, frame.columns)[::-1], exact(A, X))
    assert_equal(stored.T @ pd.DataFrame(Y, frame.index)[::-1], exact(A.T, Y))
    frame[70:][list("zyxw")].to_csv(paths[1])
    with pytest.raises(lcsud.InputError, match=r"columns of .*rest\.csv have other labels"):
        cluster.place(paths)


@pytest.mark.parametrize(
    ("second", "words"),
    [
        (A[:, :3], r"b\.npy has 3 columns and .*a\.npy has 4"),
        (A[0], r"b\.npy must be a matrix"),
        (abs(A).astype(np.uint64), r"b\.npy holds uint64"),
        (np.where(np.arange(203)[:, None] == 5, np.nan, A), r"a\.npy and 1 more\)\[208, 0\] is nan"),
    ],
)
def test_files_that_do_not_go_together_are_refused(cluster, tmp_path, second, words):
    np.save(tmp_path / "b.npy", second)
    with pytest.raises(lcsud.InputError, match=words):
        cluster.place([saved(tmp_path, "npy", A), tmp_path / "b.npy"])


def test_only_paths_are_stacked(cluster, tmp_path):
    with pytest.raises(lcsud.InputTypeError, match="only paths and URLs"):
        cluster.place([saved(tmp_path, "npy", A), A])


class Rows:
    """It has nothing but a shape, a type and slices of rows. It fills the same arrays again and again."""

    shape, dtype = A.shape, "int64"

    def __init__(self, as_lists=False):
        self._as_lists, self._arrays, self.tallest = as_lists, {}, 0

    def __getitem__(self, rows):
        part = A[rows.start : rows.stop]
        self.tallest = max(self.tallest, len(part))
        array = self._arrays.setdefault(len(part), np.empty_like(part))
        array[...] = part
        return array.tolist() if self._as_lists else array


@pytest.mark.parametrize("as_lists", [False, True])
def test_any_object_with_a_shape_a_type_and_slices_of_rows(cluster, as_lists):
    require_both_products(cluster.place(rows := Rows(as_lists)))
    assert rows.tallest < len(A) / 2
    require_both_products(cluster.place(rows, copy=True))


def test_one_that_can_also_be_made_an_array_need_not_be(cluster):
    class Convertible(Rows):
        dtype = A.dtype

        def __array__(self):
            raise AssertionError("it was copied")

    require_both_products(cluster.place(Convertible(), copy=False))
