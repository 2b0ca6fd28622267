"""A mask, a field or labels are honoured or refused, however the array is wrapped."""

import dask.array as da
import galois
import h5py
import numpy as np
import pandas as pd
import pytest
import xarray as xr
import zarr

import lcsud

A = np.array([[1, 2, 3], [4, 5, 6], [7, 8, 200]])
NAMES = ["x", "y", "z"]


class Holder:
    def __init__(self, array):
        self._array = array

    def __array__(self, dtype=None, copy=None):
        return self._array


def lazy(array):
    return da.from_array(array, chunks=2, asarray=False)


WRAPPERS = {
    "bare": lambda array: array,
    "dask": lazy,
    "xarray on dask": lambda array: xr.DataArray(lazy(array)),
    "__array__": Holder,
    "rows": list,
    "entries": lambda array: [tuple(row) for row in array],
    "held rows": lambda array: [Holder(row) for row in array],
    "dask rows": lambda array: [lazy(row) for row in array],
}


@pytest.mark.parametrize("wrap", WRAPPERS.values(), ids=WRAPPERS)
def test_masked_entries_are_never_multiplied(cluster, wrap):
    masked, stored = wrap(np.ma.masked_equal(A, 200)), cluster.place(A)
    for use in (
        lambda: cluster.place(masked),
        lambda: cluster.place(masked, copy=False),
        lambda: stored @ masked,
        lambda: stored.T @ masked,
        lambda: stored.dot(masked),
        lambda: stored * masked,
        lambda: stored.__rmul__(masked),
        lambda: stored.__rmatmul__(masked),
    ):
        with pytest.raises(lcsud.InputError, match=r"masked entries|is nan"):  # xarray makes them that
            use()
    whole = wrap(np.ma.masked_equal(A, -1))
    assert np.allclose(cluster.place(whole) @ whole, A @ A)


@pytest.mark.parametrize("copy", [True, False])
@pytest.mark.parametrize("wrap", WRAPPERS.values(), ids=WRAPPERS)
def test_a_field_is_kept(cluster, wrap, copy):
    GF = galois.GF(2**8, compile="python-calculate")
    wrapped = wrap(GF(A))
    product = cluster.place(wrapped, copy=copy) @ A
    assert type(product) is GF and np.array_equal(product, GF(A) @ GF(A))
    with pytest.raises(lcsud.InputTypeError, match=r"B is over GF\(2\^8\)"):
        cluster.place(A) @ wrapped
    with pytest.raises(lcsud.InputError, match=r"A is over GF\(2\^8\)"):
        cluster.place(wrapped, field=257, copy=copy)


def test_a_field_under_a_mask(cluster):
    GF = galois.GF(7)
    product = cluster.place(np.ma.array(GF([[3]]))) @ [5]
    assert (type(product), product.tolist()) == (GF, [1])


def test_rows_in_two_fields(cluster):
    with pytest.raises(lcsud.InputTypeError, match=r"mixes GF\(7\) with GF\(11\)"):
        cluster.place([galois.GF(7)([1]), galois.GF(11)([1])])


@pytest.mark.parametrize(
    "attributes", [{"_FillValue": 200}, {"missing_value": 200}, {"valid_range": [0, 100]}], ids=str
)
def test_what_attributes_call_missing_is_masked_too(cluster, attributes, tmp_path):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.create_dataset("gap", data=A).attrs.update(attributes)
        file.create_dataset("whole", data=A[:2]).attrs.update(attributes)
    in_zarr = zarr.create_array(tmp_path / "a.zarr", shape=A.shape, dtype=A.dtype, attributes=attributes)
    in_zarr[:] = A
    with h5py.File(tmp_path / "a.h5") as file:
        on_dask = da.from_array(file["gap"], 2)
        matrices = [file["gap"], f"{tmp_path}/a.h5:gap", in_zarr, tmp_path / "a.zarr"]
        matrices += [on_dask, on_dask.T[1:].rechunk(1), da.from_zarr(in_zarr)]
        matrices += [] if "valid_range" in attributes else [xr.DataArray(A, attrs=attributes)]
        for matrix in matrices:
            for copy in (True, False):
                with pytest.raises(lcsud.InputError, match="200 means a missing one"):
                    cluster.place(matrix, copy=copy)
        assert np.array_equal(cluster.place(file["whole"]) @ A, A[:2] @ A)
        assert np.array_equal(cluster.place(on_dask * 100) @ A, 100 * A @ A)


def in_xarray(frame):
    return xr.DataArray(frame, dims=["row", "column"], name="a")


def in_csv(frame, folder):
    frame.to_csv(folder / "a.csv")
    return folder / "a.csv"


def in_hdf5(frame, folder):
    with h5py.File(folder / "a.h5", "w") as file:
        file["a"] = frame.to_numpy()
        for axis, names in enumerate(frame.axes):
            file[f"names{axis}"] = list(names)
            file[f"names{axis}"].make_scale()
            file["a"].dims[axis].attach_scale(file[f"names{axis}"])
    return folder / "a.h5"


def in_zarr(frame, folder):
    in_xarray(frame).to_zarr(folder / "a.zarr", consolidated=False)
    return folder / "a.zarr"


LABELLED = {
    "pandas": lambda frame, _: frame,
    "xarray": lambda frame, _: in_xarray(frame),
    "xarray on dask": lambda frame, _: in_xarray(frame).chunk(2),
    "csv": in_csv,
    "hdf5": in_hdf5,
    "zarr": in_zarr,
    "zarr's inner folder": lambda frame, folder: in_zarr(frame, folder) / "a",
    "open zarr": lambda frame, folder: zarr.open(in_zarr(frame, folder))["a"],
}


@pytest.mark.parametrize("copy", [True, False])
@pytest.mark.parametrize("form", LABELLED.values(), ids=LABELLED)
def test_labels_are_matched_by_name(cluster, form, copy, tmp_path):
    frame = pd.DataFrame(A, ["p", "q", "r"], NAMES)
    B, Y = pd.Series({"z": 100, "x": 1, "y": 10}), pd.Series({"q": 10, "r": 100, "p": 1})
    stored = cluster.place(form(frame, tmp_path), copy=copy)
    for wrap in (lambda series: series, xr.DataArray):
        assert (stored @ wrap(B)).tolist() == (frame @ B).tolist()
        assert stored.dot(wrap(B)).tolist() == (frame @ B).tolist()
        assert (stored.T @ wrap(Y)).tolist() == (Y @ frame).tolist()
    assert stored.__rmatmul__(Y.to_frame().T).tolist() == [(Y @ frame).tolist()]


@pytest.mark.parametrize("step", ["D", "6h"])
def test_dates_in_files_are_compared_as_dates(cluster, step, tmp_path):
    dates = pd.date_range("2024-02-28", periods=3, freq=step)
    stored = cluster.place(in_zarr(pd.DataFrame(A, columns=dates), tmp_path))
    B = pd.DataFrame([100, 10, 1], dates[::-1])
    xr.DataArray(B, dims=["column", "case"], name="b").to_zarr(tmp_path / "b.zarr", consolidated=False)
    for operand in (B, zarr.open(tmp_path / "b.zarr")["b"]):
        assert np.array_equal(stored @ operand, A @ [[1], [10], [100]])
    with pytest.raises(lcsud.InputError, match="transpose that matrix"):
        stored @ xr.DataArray(A, dims=["case", "column"])


@pytest.mark.parametrize("top", ['"X2019","Height..cm.","z"', "# 2019,Height (cm),z\n# units: m"])
def test_names_as_r_and_numpy_write_them(cluster, top, tmp_path):
    (tmp_path / "a.csv").write_text(f"{top}\n1,2,3\n")
    B = pd.Series({"z": 100, "Height (cm)": 10, "2019": 1})
    assert (cluster.place(tmp_path / "a.csv") @ B).tolist() == [321]


def test_rows_that_have_labels_each_in_its_own_order(cluster):
    rows = [pd.Series({"x": 1, "y": 2}), pd.Series({"y": 4, "x": 3})]
    assert (cluster.place(rows) @ pd.Series({"y": 10, "x": 1})).tolist() == [21, 43]


def test_labels_that_cannot_be_matched(cluster, caplog):
    array = xr.DataArray(A, {"column": NAMES}, ["row", "column"])
    stored = cluster.place(array)
    for _ in range(2):
        assert (stored @ pd.Series([1, 0, 0], ["a", "b", "c"])).tolist() == [1, 4, 7]
    assert caplog.text.count("matched by position") == 1
    for B, message in (
        (pd.Series([1, 0, 0], ["y", "x", "w"]), "'w' is not among those"),
        (pd.Series([1, 0, 0], ["y", "x", "x"]), "repeated"),
        (xr.DataArray(A, dims=["case", "column"]), "transpose that matrix"),
    ):
        with pytest.raises(lcsud.InputError, match=message):
            stored @ B
