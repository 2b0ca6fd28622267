"""The formats and archives that collections of matrices ship, and the ones that are refused by name."""

import gzip
import pickle
from pathlib import Path

import h5py
import numpy as np
import pytest
import scipy.io
import scipy.sparse
from matrix_files import PACKINGS, SYMMETRIC_BOEING, saved, tarred, zipped

import lcsud

M = np.array([[1.5, 0, -2], [0, 3, 0], [4, 0, 0.25]])
MARKET = saved(scipy.io.mmwrite, scipy.sparse.coo_array(M))
FROM_MATLAB = Path(scipy.io.__file__).parent / "matlab" / "tests" / "data"
THETA = np.pi / 4 * np.arange(9)[None]
CORNER = np.array([[1.0, 2, 3, 4, 5], [2, 0, 0, 0, 0], [3, 0, 0, 0, 0]])


@pytest.mark.parametrize("packing", PACKINGS)
def test_any_format_in_any_packing(read, packing):
    table = saved(np.savetxt, M, delimiter=",")
    for content in (MARKET, table, saved(np.save, M), saved(scipy.io.savemat, {"M": M})):
        packed = PACKINGS[packing](content)
        assert np.array_equal(read(packed, f"m.{packing}"), M)
        with pytest.raises(lcsud.InputError, match="cut short"):
            read(packed[:-6], f"m.{packing}")


@pytest.mark.parametrize("archive", [zipped, lambda files: gzip.compress(tarred(files))], ids=["zip", "tar"])
def test_picking_from_an_archive(read, archive):
    side = saved(scipy.io.mmwrite, M[:, :1])
    collection = archive({"west/west_b.mtx": side, "west/west.mtx": MARKET})
    assert np.array_equal(read(collection, "west"), M)
    assert "read west/west.mtx; for another" in read.notes[0]
    for member in ("west_b", "west_b.mtx", "west/west_b.mtx", "./west/west_b.mtx"):
        assert np.array_equal(read(collection, f"west:{member}"), M[:, :1])
    nested = archive({"x.npz": saved(np.savez, a=M, b=-M), "y.mtx": side})
    assert np.array_equal(read(nested, "nested:x.npz:b"), -M)
    assert np.array_equal(read(archive({"d/a.npy": saved(np.save, M), "d/b.npy": b""}), "folder:a"), M)
    for files, name, message in (
        ({"a.mtx": MARKET, "b.mtx": side}, "two", "'a.mtx', 'b.mtx'; name one"),
        ({"a.mtx": MARKET, "b.mtx": side}, "two:c", "no matrix file 'c'"),
        ({"a.mtx": MARKET}, "one:c", "none called 'c'"),
        ({"README.md": b"1 2"}, "none", "holds no matrix file"),
    ):
        with pytest.raises(lcsud.InputError, match=message):
            read(archive(files), name)


@pytest.mark.skipif(not FROM_MATLAB.is_dir(), reason="this SciPy comes without its test files")
@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("testmatrix_4.2c_SOL2", CORNER),
        ("testmatrix_7.4_GLNX86", CORNER),
        ("testsparse_6.1_SOL2", CORNER),
        ("testcomplex_7.1_GLNX86", np.exp(1j * THETA)),
        ("testhdf5_7.4_GLNX86", THETA),
    ],
)
def test_files_that_matlab_itself_wrote(read, name, expected):
    matrix = read((FROM_MATLAB / f"{name}.mat").read_bytes(), "m.mat")
    assert (matrix.dtype, matrix.shape) == (expected.dtype, expected.shape)
    assert np.allclose(matrix, expected, rtol=0, atol=1e-15)


def test_picking_from_a_matlab_file(read):
    problem = {"title": "west", "A": scipy.sparse.csc_array(M), "b": M[:, :1], "id": 262}
    collection = saved(scipy.io.savemat, {"Problem": problem}, do_compression=True)
    assert np.array_equal(read(collection, "m.mat"), M)
    assert "read Problem.A" in read.notes[0]
    assert np.array_equal(read(collection, "m.mat:Problem.b"), M[:, :1])
    assert read(saved(scipy.io.savemat, {"n": 1, "A": [[2**62 + 1, 0]]}), "m.mat").tolist() == [
        [2**62 + 1, 0]
    ]
    for variables, message in (({"A": M, "B": M}, "'A', 'B'; name one"), ({"A": "text"}, "no MATLAB array")):
        with pytest.raises(lcsud.InputError, match=message):
            read(saved(scipy.io.savemat, variables), "m.mat")


def test_a_matlab_matrix_beside_a_string(read):
    """MATLAB keeps a string, a table or a date as an opaque object, which SciPy cannot write."""

    def tagged(kind, content):
        return np.array([kind, len(content)], "<u4").tobytes() + content.ljust(
            -(-len(content) // 8) * 8, b"\0"
        )

    def array(matlab_class, *parts):
        return tagged(14, tagged(6, np.array([matlab_class, 0], "<u4").tobytes()) + b"".join(parts))

    numbers = [tagged(5, np.array([1, 1], "<i4").tobytes()), tagged(1, b""), tagged(6, bytes(4))]
    string = array(17, *(tagged(1, word) for word in (b"title", b"MCOS", b"string")), array(13, *numbers))
    whole = saved(scipy.io.savemat, {"M": M})
    for content in (whole + string, whole[:128] + string + whole[128:]):
        assert np.array_equal(read(content, "m.mat"), M) and np.array_equal(read(content, "m.mat:M"), M)


def test_a_rutherford_boeing_archive_as_suitesparse_ships_it(read):
    files = {"west/west.txt": b"% name: HB/west\n", "west/west.rb": SYMMETRIC_BOEING.encode()}
    for others in ({}, {"west/west_b.mtx": MARKET}):
        assert read(gzip.compress(tarred(files | others)), "west.tar.gz")[1, 1] == 300


@pytest.mark.filterwarnings("error")
def test_matrix_market_is_read_without_a_warning(read):
    assert np.array_equal(read(MARKET, "m.mtx"), M)


def test_a_damaged_matlab_file_cannot_crash_us(read):
    whole = saved(scipy.io.savemat, {"M": M})
    at = whole.index(M.tobytes("F")) - 8  # the type of its numbers
    for content in (whole[:-9], whole[:at] + b"\xff" + whole[at + 1 :]):
        with pytest.raises(lcsud.InputError, match=r"MATLAB file, .*it is damaged"):
            read(content, "m.mat")


def test_matlab_73_is_not_read_as_the_hdf5_that_it_is_made_of(read, tmp_path):
    wide, sparse = M[:2], scipy.sparse.csc_array(M[:2])
    with h5py.File(tmp_path / "made", "w", userblock_size=512) as file:
        file["real"] = wide.T
        file["complex"] = np.rec.fromarrays([wide.T, 2 * wide.T], names="real,imag")
        group = file.create_group("sparse")
        group.update(data=sparse.data, ir=sparse.indices.astype("u8"), jc=sparse.indptr.astype("u8"))
        group.attrs["MATLAB_sparse"] = np.uint64(2)
        for item in file.values():
            item.attrs["MATLAB_class"] = np.bytes_("double")
    content = b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM" + (tmp_path / "made").read_bytes()[128:]
    for name, expected in (("real", wide), ("complex", (1 + 2j) * wide), ("sparse", wide)):
        assert np.array_equal(read(content, f"m.mat:{name}"), expected)
        assert np.array_equal(read(gzip.compress(content), f"m.mat.gz:{name}"), expected)


def test_nor_is_octaves_own_hdf5(read, tmp_path):
    with h5py.File(tmp_path / "made", "w") as file:
        file["A/value"] = M.T
        file["A"].attrs["OCTAVE_NEW_FORMAT"] = 1
    with pytest.raises(lcsud.InputError, match=r"Octave.*save -v7"):
        read((tmp_path / "made").read_bytes(), "m.mat:A/value")


def boeing(kind, values, form="(4F5.1)", sides=""):
    """Of the entries (2, 1) and (3, 2) of a 3×3 matrix."""
    counts = f"3 1 1 1 {int(bool(sides))}"
    lines = ["Title", counts, f"{kind} 3 3 2 0", f"(4I2) (2I2) {form}", sides and "F 1 0", " 1 2 3 3", " 2 3"]
    return "\n".join(filter(None, [*lines, values, sides])) + "\n"


@pytest.mark.parametrize(
    ("content", "below", "above"),
    [
        (boeing("RUA", "  1.5 -2.0"), [1.5, -2], [0, 0]),
        (boeing("RUA", "  1.5 -2.0", sides="  7.0  8.0  9.0"), [1.5, -2], [0, 0]),
        (boeing("RUA", "   15  -20"), [1.5, -2], [0, 0]),
        (boeing("RUA", "1.5E 01-.2E+01", "(2E7.1)"), [15, -2], [0, 0]),
        (boeing("RZA", "  1.5 -2.0"), [1.5, -2], [-1.5, 2]),
        (boeing("PSA", "", ""), [1, 1], [1, 1]),
        (boeing("CHA", "  1.0  2.0  3.0  4.0"), [1 + 2j, 3 + 4j], [1 - 2j, 3 - 4j]),
        (boeing("isa", f"{2**60 + 1} -3", "(2I20)"), [2**60 + 1, -3], [2**60 + 1, -3]),
    ],
    ids=range(8),
)
def test_harwell_boeing(read, content, below, above):
    assert read(content, "m").tolist() == (np.diag(below, -1) + np.diag(above, 1)).tolist()


def test_harwell_boeing_from_fortran_and_from_scipy(read, tmp_path):
    assert read(SYMMETRIC_BOEING, "m.rsa").tolist() == [[1.5, 0, -0.2], [0, 300, 0], [-0.2, 0, -4e-102]]
    scipy.io.hb_write(tmp_path / "made", scipy.sparse.csc_matrix(M / 3))
    assert np.array_equal(read((tmp_path / "made").read_bytes(), "m.rua"), M / 3)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (boeing("RSE", "  1.5 -2.0"), "not assembled"),
        (boeing("RUA", "  1.5"), "Harwell-Boeing.*line 7 lacks some"),
        (boeing("RUA", "  1.5  2.x"), "line 7: '2.x'"),
        (boeing("RUA", "  1.5 -2.0").replace("\n 2 3", "\n 2 4"), "row index"),
        (b"\x28\xb5\x2f\xfd\0\0", "Zstandard"),
        (b"7z\xbc\xaf\x27\x1c\0", "7-Zip"),
        (b"PAR1\x15\x04\x15", "Parquet"),
        (gzip.compress(b"X\n\0\0\0\3\0\4"), "R data"),
        (pickle.dumps(M), "pickle"),
        (zipped({"xl/workbook.xml": b"<a/>"}), "Excel workbook"),
        (zipped({"a/zarr.json": b"{}"}), "zipped Zarr"),
        ("c a graph\np edge 3 2\ne 1 2\ne 2 3\n", "DIMACS"),
        ("# Nodes: 3 Edges: 2\n0\t1\n1\t2\n", "SNAP"),
        ("% sym unweighted\n1 2\n2 3\n", "KONECT"),
        ("*Vertices 3\n*Edges\n1 2\n2 3\n", "Pajek"),
        ("1 1:0.5 7:2\n-1 2:1 3:4\n", "LIBSVM"),
        ("# name: A\n# type: sparse matrix\n# nnz: 2\n# rows: 2\n# columns: 2\n1 1 5\n2 2 7\n", "Octave"),
        ("A = [\n1 2\n3 4\n];\n", "MATLAB script"),
        ("[[1, 2],\n [3, 4]]\n", "JSON"),
        ("@relation a\n@attribute x real\n@data\n1\n2\n", "ARFF"),
        ("<!DOCTYPE html>\n<title>404</title>\n", "web page"),
        ("%%MatrixMarket tensor coordinate real general\n2 2 2 1\n1 1 1 5\n", "banner"),
    ],
    ids=lambda value: value if isinstance(value, str) and "\n" not in value else "",
)
def test_what_says_what_it_is_is_never_read_as_a_table(read, content, message):
    with pytest.raises(lcsud.InputError, match=message):
        read(content)


@pytest.mark.parametrize(
    "top",
    [
        "PAR1,PAR2",
        "graph,edges",
        "BZh,CDF",
        "[kg],[m]",
        "Matrix market shares",
        "# name: A\n# type: matrix\n# rows: 2\n# columns: 2",
    ],
)
def test_a_table_is_not_taken_for_another_format(read, top):
    assert read(f"{top}\n1.5,2\n3,4\n").tolist() == [[1.5, 2], [3, 4]]
