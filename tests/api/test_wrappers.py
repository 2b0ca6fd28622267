"""A mask, a field or labels are honoured or refused, however the array is wrapped."""

import contextlib
import datetime
import decimal
import sys

import dask
import dask.array as da
import galois
import h5py
import narwhals
import netCDF4
import numpy as np
import pandas as pd
import polars
import pyarrow
import pytest
import xarray as xr
import zarr

import lcsud
from lcsud.coding.tuning import Tuning

A = np.array([[1, 2, 3], [4, 5, 6], [7, 8, 200]])
NAMES = ["x", "y", "z"]
TUNING = Tuning(linger_seconds=0.05)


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


class Annotated(Holder):
    """Of a library that lcsud does not know."""

    def __init__(self, array, **shown):
        super().__init__(array)
        vars(self).update(shown)


class Broken:
    def __array__(self, dtype=None, copy=None):
        raise RuntimeError("detach it first")


class WithUnits(np.ndarray):
    unit = "km"


@pytest.mark.parametrize(
    ("value", "words"),
    [
        (Annotated(A, attrs={"scale_factor": 0.01}), "attribute scale_factor.*numpy.asarray"),
        (Annotated(A, add_offset=5), "attribute add_offset"),
        (Annotated(A, attributes={"_Unsigned": "true"}), "_Unsigned"),
        (Annotated(A, attrs={"_FillValue": 200}), "200 means a missing one"),
        (Annotated(A, attrs={"BSCALE": 2}), "BSCALE, which may change what its numbers mean"),
        (Annotated(A, units="percent"), "unit 'percent'"),
        (A.view(WithUnits), "unit 'km'"),
        (Broken(), "RuntimeError: detach it first"),
        (xr.DataArray(A, attrs={"scale_factor": 0.5}), "xarray.decode_cf"),
        (xr.DataArray(A, attrs={"nodata": 200}), "200 means a missing one"),
        (xr.Dataset({"a": (("i", "j"), A)}), "a group of arrays"),
        (polars.LazyFrame(A), r"LazyFrame; convert it, as in `[AB]\.collect\(\)`"),
        (
            polars.DataFrame({"a": [1, 2, 3], "at": [datetime.time(n) for n in (1, 2, 3)]}),
            "a time in the column 'at'",
        ),
        (polars.DataFrame({"__index_level_0__": [0, 1, 4], "a": [1, 2, 3]}), "an index that was saved"),
        (pd.DataFrame(A, columns=["Unnamed: 0", "a", "b"]), r"an index.*drop\(columns"),
    ],
    ids=lambda value: type(value).__name__,
)
def test_what_is_not_known_is_refused_and_never_guessed(cluster, value, words):
    for use in (cluster.place, cluster.place(A).dot):
        with pytest.raises(lcsud.Error, match=words):
            use(value)


def test_labels_that_cannot_be_read_matter_only_where_they_meet_others(cluster):
    stored = cluster.place(Annotated(A, columns=NAMES, attrs={"_FillValue": -1, "scale_factor": 1}))
    for B in ([1, 0, 0], pd.Series([1, 0, 0])):
        assert (stored @ B).tolist() == [1, 4, 7]
    with pytest.raises(lcsud.InputError, match="the columns of A have labels that cannot be matched"):
        stored @ pd.Series([1, 0, 0], NAMES[::-1])


def test_integers_that_numpy_has_no_type_for_stay_exact(cluster):
    wide = polars.Series([2**60 + 1], dtype=polars.Int128)
    frame = polars.DataFrame({"a": wide, "b": [decimal.Decimal(2**60 + 3)], "c": [True]})
    assert (cluster.place(frame) @ [1, 1, 1]).tolist() == [2**61 + 5]
    rows = polars.DataFrame({"row": polars.Series(A, dtype=polars.Array(polars.Int64, 3))})
    assert np.array_equal(cluster.place(rows) @ A, A @ A)


def test_an_arrow_table_that_has_changed_since_it_was_a_pandas_frame(cluster):
    frame = pd.DataFrame({"x": pd.array([1, 2], "Int64"), "y": ["a", "b"]}, pd.Index([7, 5], name="id"))
    table = pyarrow.Table.from_pandas(frame).set_column(0, "x", [[0.5, 2]]).set_column(1, "y", [[10, 20]])
    stored = cluster.place(table.append_column("x", [[1, 1]]))
    assert np.allclose(stored.T @ pd.Series({5: 1, 7: 100}), [52, 1020, 101])


def test_a_wrapper_that_holds_a_store_does_not_hide_its_attributes(cluster, tmp_path):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        for attribute, words in (("scale_factor", "scale_factor"), ("_FillValue", "masked entries")):
            (dataset := file.create_dataset(attribute, data=A)).attrs[attribute] = 200
            for wrapped in (dataset.astype(float), da.from_array(dataset).swapaxes(0, 1)):
                with pytest.raises(lcsud.InputError, match=words):
                    cluster.place(wrapped)
        assert np.allclose(cluster.place(file.create_dataset("bare", data=A).astype(float)) @ A, A @ A)


def stored_with(folder, numbers, **attributes):
    with h5py.File(with_coordinate(folder / "a.nc", [0, 1, 2], units="months since 2000-01-01"), "a") as file:
        del file["A"]
        dataset = file.create_dataset("A", data=numbers)
        dataset.attrs.update(attributes)
        file["y"] = [4, 5, 6]
        file["y"].make_scale("y")
        dataset.dims[0].attach_scale(file["y"]), dataset.dims[1].attach_scale(file["x"])
    return f"{folder}/a.nc:A"


def in_zarr_3(folder):
    options = {"dimension_names": ["i", "j"], "attributes": {"_FillValue": 200.0}}
    zarr.create_array(folder, name="v", data=A / 1, **options)
    return folder


GAPPY = {
    "masked": lambda _: np.ma.masked_equal(A, 200),
    "masked rows": lambda _: list(np.ma.masked_equal(A, 200)),
    "dask": lambda _: lazy(np.ma.masked_equal(A, 200)),
    "variable": lambda _: xr.Variable(("i", "j"), A, {"nodata": 200}),
    "mark of another type": lambda f: stored_with(
        f, np.where(A == 200, 0.1, A).astype("f4"), missing_value=0.1
    ),
    "mark as text": lambda f: stored_with(f, A, missing_value="200"),
    "no upper bound": lambda f: stored_with(f, np.where(A == 200, -1.0, A), valid_range=[0, np.inf]),
    "zarr": in_zarr_3,
    "polars": lambda _: polars.DataFrame(A).with_columns(polars.nth(2).replace(200, None)),
}


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("make", GAPPY.values(), ids=GAPPY)
def test_the_line_that_a_refusal_gives_fills_the_gaps(cluster, tmp_path, make):
    with pytest.raises(lcsud.InputError, match="masked entries") as caught:
        cluster.place(gappy := make(tmp_path))
    names = {"A": gappy, "numpy": np, "xarray": xr, "dask": dask, "zarr": zarr, "narwhals": narwhals}
    assert np.allclose(cluster.place(eval(caught.value.remedy.split("`")[1], names)) @ A, A % 200 @ A)


def test_what_only_looks_odd_is_read(cluster):
    square = xr.DataArray(A, dims=("row", "column"), attrs={"scale": [[1], [1, 2]]})
    stored = cluster.place(square)
    assert np.array_equal(stored @ square, A @ A)
    assert np.array_equal((stored @ stored + stored.T) @ A, (A @ A + A.T) @ A)
    assert np.array_equal(stored @ pd.Series(A[0], dtype="Int64").to_xarray(), A @ A[0])
    assert np.array_equal(cluster.place(pd.DataFrame(A, columns=["", "a", "b"])) @ A, A @ A)


@pytest.mark.parametrize("copy", [True, False])
def test_axes_with_names_must_meet(cluster, copy):
    stored = cluster.place(xr.Variable(("gene", "sample"), A), copy=copy)
    along_genes = pd.Series([1, 0, 0]).rename_axis("gene")
    for crossed in (xr.DataArray(along_genes), along_genes, xr.DataArray(A, dims=("gene", "case"))):
        with pytest.raises(lcsud.InputError, match="transpose that matrix"):
            stored @ crossed
        assert np.array_equal(stored.T @ crossed, A.T @ crossed.to_numpy())
    assert np.array_equal(cluster.place(xr.DataArray(A)) @ xr.DataArray(A[0]), A @ A[0])


@pytest.mark.parametrize("options", [{}, {"name": "mine"}, {"inline_array": True}, {"lock": True}], ids=str)
def test_each_source_of_a_dask_array_keeps_its_own_attributes(cluster, options, tmp_path):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        sources = {"whole": {"_FillValue": -1}, "gappy": {"_FillValue": 200}, "packed": {"add_offset": 1}}
        for name, attributes in sources.items():
            file.create_dataset(name, data=A).attrs.update(attributes)
        file.create_dataset("negative", data=-A).attrs["_FillValue"] = 5
        whole, gappy, packed, negative = (
            da.from_array(
                file[name],
                2,
                **{key: f"{name}-{value}" if key == "name" else value for key, value in options.items()},
            )
            for name in (*sources, "negative")
        )
        for other, words in ((gappy, "masked entries"), (packed, "add_offset")):
            for joined in (other, da.vstack([whole, other]), da.hstack([other, 2 * whole]).astype(float).T):
                for held in (joined, xr.DataArray(joined)):
                    with pytest.raises(lcsud.InputError, match=words):
                        cluster.place(held, copy=False)
        sound = da.vstack([whole, negative, packed + 1, gappy[:2] * 1])
        assert np.array_equal(cluster.place(sound, copy=False) @ A, np.vstack([A, -A, A + 1, A[:2]]) @ A)


def with_coordinate(path, values, **attributes):
    with h5py.File(path, "w") as file:
        file.update(A=A, x=values)
        file["x"].attrs.update(attributes)
        file["x"].make_scale("x")
        file["A"].dims[1].attach_scale(file["x"])
    return path


DAYS = pd.date_range("1990-01-01", periods=3)


@pytest.mark.parametrize(
    ("values", "attributes", "labels"),
    [
        ([0, 1, 2], {"units": "days since 1990-1-1 0:0:0"}, DAYS),
        ([0, 1, 2], {"units": "day since 1990-01-01"}, DAYS.tz_localize("UTC")),
        ([0.0, 24, 48], {"units": "hours since 1990-01-01", "calendar": "360_day"}, DAYS),
        ([0, 1, 2], {"units": "days since 1990-01-01"}, DAYS.strftime("%Y-%m-%dT%H:%M:%S")),
        ([1, 2, 3], {"scale_factor": 0.5}, [0.5, 1, 1.5]),
        (np.float32([0.1, 0.2, 0.3]), {}, [0.1, 0.2, 0.3]),
        (np.float32([0.1, 0.2, 0.3]), {}, np.float32([0.1, 0.2, 0.3]).astype(float)),
        (np.array(["oak", "elm", "birch"], "S5")[:, None].view("S1"), {}, ["oak", "elm", "birch"]),
    ],
)
def test_coordinates_are_matched_as_xarray_decodes_them(cluster, tmp_path, values, attributes, labels):
    with h5py.File(with_coordinate(tmp_path / "a.nc", values, **attributes)) as file:
        assert np.array_equal(
            cluster.place(file["A"]) @ pd.Series([1, 10, 100], labels)[::-1], A @ [1, 10, 100]
        )


def test_without_xarray_only_what_needs_it_is_refused(cluster, tmp_path, monkeypatch):
    path, B = with_coordinate(tmp_path / "a.nc", [0, 1, 2], units="days since 1990-01-01"), pd.Series(1, DAYS)
    with h5py.File(path, "a") as file:
        file["A"].attrs["_FillValue"] = -1
        file.create_dataset("packed", data=A).attrs["scale_factor"] = 0.5
    monkeypatch.setitem(sys.modules, "xarray", None)
    stored = cluster.place(f"{path}:A")
    assert np.array_equal(stored @ A, A @ A)
    for attempt in (lambda: stored @ B, lambda: cluster.place(f"{path}:packed")):
        with pytest.raises(lcsud.InputError, match="pip install xarray"):
            attempt()


@pytest.mark.parametrize(
    ("attributes", "words"),
    [
        ({"units": "days since 2000-01-01"}, "holds dates"),
        ({"ScaleFactor": 0.1}, "ScaleFactor, which may change"),
        ({"Scale": 0.5}, "which may change"),
        ({"scale_factor": [1, 2, 3]}, "not one real number"),
        ({"_FillValue": "200"}, "200 means a missing one"),
        ({"encoding-type": "array"}, None),
        ({"units": "mm since sowing", "offset": [0, 64], "scale": 1, "fill_value": 0}, None),
    ],
    ids=str,
)
def test_attributes_that_may_change_the_numbers_are_never_passed_over(cluster, attributes, words):
    array = zarr.create_array({}, data=A, attributes=attributes)
    with pytest.raises(lcsud.InputError, match=words) if words else contextlib.nullcontext():
        assert np.array_equal(cluster.place(array) @ A, A @ A)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("version", [2, 3])
def test_a_zarr_entry_is_missing_just_where_xarray_says(cluster, tmp_path, version):
    gappy = xr.DataArray([[1j, np.nan], [2, 3]], dims=("i", "j"), name="v")
    gappy.to_zarr(tmp_path / "a", zarr_format=version, encoding={"v": {"_FillValue": -9999 + 0j}})
    with pytest.raises(lcsud.InputError, match="masked entries"):
        cluster.place(tmp_path / "a")
    axes = {"attributes": {"_ARRAY_DIMENSIONS": ["i", "j"]}} | (
        {"dimension_names": ["i", "j"]} if version == 3 else {}
    )
    zarr.create_array(tmp_path / "b", name="v", data=np.eye(2, dtype=int), zarr_format=version, **axes)
    has_gaps = xr.open_zarr(tmp_path / "b")["v"].isnull().any()
    with pytest.raises(lcsud.InputError, match="masked entries") if has_gaps else contextlib.nullcontext():
        assert (cluster.place(tmp_path / "b") @ [1, 2]).tolist() == [1, 2]


def test_a_zarr_codec_that_is_lacking_is_not_called_damage(cluster, tmp_path):
    zarr.create_array(tmp_path / "a", data=A)
    description = tmp_path / "a" / "zarr.json"
    description.write_text(description.read_text().replace('"zstd"', '"imagecodecs_jpegxl"'))
    with pytest.raises(lcsud.InputError, match=r"needs a codec.*imagecodecs_jpegxl"):
        cluster.place(tmp_path / "a")


@pytest.mark.skipif(not hasattr(zarr.Array, "read_chunk_sizes"), reason="this Zarr has only equal chunks")
def test_zarr_chunks_of_unequal_heights(cluster, tmp_path):
    with zarr.config.set({"array.rectilinear_chunks": True}):
        array = zarr.create_array(tmp_path / "a", shape=A.shape, dtype=A.dtype, chunks=[[1, 2], [3]])
        array[:] = A
    for matrix in (array, tmp_path / "a"):
        assert np.array_equal(cluster.place(matrix, copy=False) @ A, A @ A)


def test_a_netcdf_variable_that_was_not_written_to_its_end(cluster, tmp_path):
    with netCDF4.Dataset(tmp_path / "a.nc", "w") as file:
        file.createDimension("time", None), file.createDimension("x", 3)
        file.createVariable("v", "i4", ("time", "x"))[:3] = A
        file.createVariable("time", "i4", ("time",))[:4] = [5, 6, 7, 8]
    with pytest.raises(lcsud.InputError, match="masked entries"):
        cluster.place(tmp_path / "a.nc")


@pytest.mark.parametrize("dtype", ["f4", "i2"])
def test_netcdfs_default_fill_value_in_a_classic_file_that_xarray_has_opened(cluster, tmp_path, dtype):
    with netCDF4.Dataset(tmp_path / "a.nc", "w", format="NETCDF3_CLASSIC") as file:
        file.createDimension("y", 3), file.createDimension("x", 3)
        file.createVariable("v", dtype, ("y", "x"))[:] = np.ma.masked_equal(A, 200)
    for engine in ("netcdf4", "scipy"):
        with xr.open_dataset(tmp_path / "a.nc", engine=engine) as opened:
            with pytest.raises(lcsud.InputError, match="masked entries"):
                cluster.place(opened["v"].T)
            assert np.allclose(cluster.place(opened["v"][:2]) @ A, A[:2] @ A)


@pytest.mark.parametrize(
    ("attributes", "is_missing"),
    [
        ({"_FillValue": -56}, True),
        ({"missing_value": 200}, True),
        ({"valid_range": [0, -57]}, True),
        ({"valid_range": [0, 255]}, False),
        ({"missing_value": 200 - 2 * 256}, False),
    ],
    ids=str,
)
def test_marks_of_unsigned_bytes_may_have_either_sign(cluster, attributes, is_missing):
    array = zarr.create_array({}, data=A.astype(np.int8), attributes={"_Unsigned": "true", **attributes})
    with pytest.raises(lcsud.InputError, match="200 means") if is_missing else contextlib.nullcontext():
        assert np.array_equal(cluster.place(array) @ A, A @ A)
