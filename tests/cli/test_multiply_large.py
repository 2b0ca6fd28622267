"""multiply on files that it reads in slabs, from either side."""

import sys
from functools import partial

import h5py
import numpy as np
import pytest
import zarr
from click.testing import CliRunner
from helpers import assert_equal, events, exact, relative_error, run_cli, tuned

import lcsud
from lcsud.cli import multiply, operands
from lcsud.coding.errors import InputError
from lcsud.files.reading import open_matrix
from lcsud.files.text import TextOptions

RNG = np.random.default_rng(0)
A, B, Y = (RNG.integers(-9, 9, size=shape, dtype=np.int8) for shape in [(70, 20), (20, 150), (70, 3)])

pytestmark = pytest.mark.slow


@pytest.fixture(autouse=True)
def in_a_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name, matrix in {"A": A, "B": B, "Y": Y}.items():
        np.save(name, matrix)


def opened(name):
    return open_matrix(name, TextOptions(), print, str).matrix


def test_hdf5_by_zarr_transposed():
    with h5py.File("A.h5", "w") as file:
        file["calls"], file["other"] = A, B
    zarr.create_array("data.zarr", name="y", data=Y)
    run_cli("multiply", "A.h5:calls", "data.zarr", "--transpose", "-o", "C.npy")
    assert_equal(np.load("C.npy"), exact(A.T, Y))


def test_single_precision_reports_its_bound():
    np.save("B.npy", floats := RNG.normal(size=(20, 4)).astype(np.float32))
    done = run_cli("multiply", "A.npy", "B.npy", "--dtype", "float32", "-o", "C.npy", "--json")
    [product] = events(done.stdout, "product")
    assert product["dtype"] == "float32"
    assert 1e-10 < relative_error(np.load("C.npy"), A, floats) <= product["error_bound"] < 2e-4


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["B.npy", "--transpose"], "with --transpose, B must be a matrix or vector with 70 rows"),
        (["Y.npy", "--transpose", "--scheme", "zhong2023"], "zhong2023 has no transposed product"),
        (["B.npy", "--dtype", "float32", "--field", "7"], "leave one of them out"),
    ],
)
def test_refusals(arguments, words):
    assert words in " ".join(run_cli("multiply", "A.npy", *arguments, "-o", "C.npy", status=2).stderr.split())


@pytest.mark.parametrize(
    ("target", "words"),
    [("A.zarr", "are only read"), ("C.h5", "are only read"), ("A.zarr/C.npy", "inside an input")],
)
def test_nothing_is_written_into_a_store(target, words):
    zarr.create_array("A.zarr", data=A)
    assert words in " ".join(run_cli("multiply", "A.zarr", "B.npy", "-o", target, status=2).stderr.split())


@pytest.mark.parametrize(
    ("matrix", "others", "as_floats"),
    [
        (A, [B / 3], True),
        (A.astype(np.int64) << 40, [B / 3 * 1j], True),
        (A.astype(np.int64) << 55, [B / 3], False),
        (A, [B / 4], False),
        (A, [B / 3 * np.logspace(-9, 9, 20)[:, None]], False),
        (A, [B / 3 * np.logspace(-9, 9, 150)], True),
        (A, [B / 3, B], False),
        (A / 1, [B / 3], False),
    ],
)
def test_integers_become_floats_only_where_nothing_exact_is_lost(matrix, others, as_floats):
    assert operands.rounds_anyway(matrix, others, may_read_a=True) == as_floats
    assert operands.rounds_anyway(matrix, others, may_read_a=False) == (as_floats and matrix.itemsize < 8)


@pytest.mark.parametrize("target", ["C.npy", "C.npy.gz", "C.npz", "C.csv", "C.mtx"])
def test_a_wide_b_goes_in_slabs_to_every_format(monkeypatch, tmp_path, target):
    widths, append = [], operands.Spool.append
    monkeypatch.setattr("lcsud.cli.cluster_options.Cluster", partial(lcsud.Cluster, **tuned(round_bytes=1)))
    monkeypatch.setattr(
        operands.Spool, "append", lambda *both: (widths.append(both[1].shape[1]), append(*both))
    )
    done = CliRunner().invoke(multiply.multiply, ["A.npy", "B.npy", "-o", target], catch_exceptions=False)
    assert (done.exit_code, widths) == (0, [64, 64, 22])
    assert_equal(opened(target)[:, :], exact(A, B))
    assert {path.name for path in tmp_path.iterdir()} == {"A.npy", "B.npy", "Y.npy", target}


@pytest.mark.parametrize(("package", "name", "extra"), [("h5py", "A.h5", "hdf5"), ("zarr", "A.zarr", "zarr")])
def test_a_missing_extra_is_named(monkeypatch, package, name, extra):
    zarr.create_array("A.zarr", data=A)
    with h5py.File("A.h5", "w") as file:
        file["a"] = A
    monkeypatch.setitem(sys.modules, package, None)
    with pytest.raises(InputError, match=rf"pip install -e '\.\[{extra}\]'"):
        opened(name)


def test_packed_numbers_are_unpacked_and_missing_ones_take_a_value():
    with h5py.File("A.nc", "w") as file:
        file.create_dataset("a", data=A).attrs.update(scale_factor=0.25, _FillValue=np.int8(-9))
    zarr.create_array("B.zarr", data=B, attributes={"missing_value": 8})
    said = " ".join(run_cli("multiply", "A.nc", "B.npy", "-o", "C.npy", status=2).stderr.split())
    assert "-9 means a missing one" in said and "pass --missing 0" in said
    run_cli("multiply", "A.nc", "B.zarr", "-o", "C.npy", "--missing", "0.5", "--missing", "B.zarr=-300")
    expected = np.where(A == -9, 0.5, A / 4) @ np.where(B == 8, -300, B.astype(int))
    assert np.allclose(np.load("C.npy"), expected, rtol=0, atol=1e-9)
