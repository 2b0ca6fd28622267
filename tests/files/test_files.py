import gzip
import os
import random
import threading

import numpy as np
import pandas as pd
import pytest
import scipy.io
import scipy.sparse
from matrix_files import PACKINGS, SYMMETRIC_BOEING, read_matrix, saved, zipped

import lcsud
from lcsud.files.text import TextOptions
from lcsud.files.writing import atomically, write_matrices

VALUES = [[1.5, -2.0, 3000.25], [4.0, 0.5, 6.0]]
CLEAN = "1.5,-2,3000.25\n4,0.5,6\n"
LABELLED = "nom,été,b,c\nZoë,1.5,-2,3000.25\nrow 2,4,0.5,6\n"
COORDINATE = "%%MatrixMarket matrix coordinate"


@pytest.mark.parametrize(
    ("content", "note"),
    [
        (CLEAN, None),
        (CLEAN.strip(), None),
        (CLEAN.replace("\n", "\r\n"), None),
        (CLEAN.replace("\n", "\r"), None),
        (CLEAN.replace(",", "\t"), None),
        (CLEAN.replace(",", " , "), None),
        (CLEAN.replace(",", ",\t"), None),
        (CLEAN.replace(",", ";"), None),
        (CLEAN.replace("-", "−"), None),
        ("  1.5   -2\t3000.25 \n  4  .5  6.\n", None),
        ('"1.5","-2","3,000.25"\n"4","5e-1","0.6D+1"\n', None),
        ("sep=|\n" + CLEAN.replace(",", "|"), None),
        *((CLEAN.encode(name), None) for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")),
        (gzip.compress(CLEAN.encode(), mtime=0), None),
        ("1,5;-2;3.000,25\n4;0,5;6\n", "decimal commas"),
        ("1,5 -2 3000,25\n4 0,5 6\n", "decimal commas"),
        ("1,5\t-2\t3\u00a0000,25\n4\t0,5\t6\n".encode("cp1252"), "decimal commas"),
        ("\n1.5,-2,3000.25\n,,\n4,0.5,6\n\n", "blank lines 1, 3"),
        (CLEAN.replace("\n", ",\n"), "column 4, which is empty"),
        ("# made by savetxt\n" + CLEAN, "comments on line 1"),
        ("Results, 2024\n\na,b,c\n" + CLEAN, "line 1 as a title"),
        ("Table 3\n" + CLEAN, "line 1 as a title"),
        (LABELLED, "column 1 as row labels"),
        (LABELLED.encode("cp1252"), "Windows-1252"),
        ("имя,а,б,в\nраз,1.5,-2,3000.25\nдва,4,0.5,6\n".encode("cp1251"), "Windows-1252"),
        (
            'Report 7\n,a,b,"two\nlines"\n2024-01-31,1.5,-2,3000.25\n2024-02-29,4,0.5,6\n',
            "line 2 as a title or header",
        ),
        (",2020,2021,2022\nx,1.5,-2,3000.25\ny,4,0.5,6\n", "line 1 as a title or header"),
        ("1.5,-2,3000.25,first\n4,0.5,6,second\n", "column 4 as row labels"),
        (pd.DataFrame(VALUES).to_csv(), "column 1 as row labels"),
        (pd.DataFrame(VALUES, index=[7, 2]).to_csv(), "column 1 as row labels"),
        ('"a" "b" "c"\n"2" 1.5 -2 3000.25\n"5" 4 0.5 6\n', "column 1 as row labels"),
        (",,a,b,c\nx,2020,1.5,-2,3000.25\ny,2021,4,0.5,6\n", "columns 1 to 2 as row labels"),
        ("time 1.5 -2 3000.25\nfoo 4 0.5 6\n", "column 1 as row labels"),
        (",,a,b,c\n1,1,1.5,-2,3000.25\n1,2,4,0.5,6\n", "columns 1 to 2 as row labels"),
        ("% growth,1.5,-2,3000.25\n# of items,4,0.5,6\n# 7,8,9\n", "comments on line 3"),
        (pd.DataFrame(VALUES, columns=list("abc"), index=[10, 20]).to_csv(), "column 1 as row labels"),
    ],
)
def test_tables_as_people_save_them(read, content, note):
    assert read(content).tolist() == VALUES
    assert any(note in text for text in read.notes) if note else not read.notes


@pytest.mark.parametrize(
    ("content", "message", "options", "expected"),
    [
        ("1,2,3\n4,,6\n", "line 2, column 2.*empty.*--missing", {"missing": "0"}, [[1, 2, 3], [4, 0, 6]]),
        ("1,2,\n4,5,6\n", "line 1, column 3.*empty", {"missing": "9"}, [[1, 2, 9], [4, 5, 6]]),
        (
            ",2,3\n4,5,6\n",
            "line 1, column 1.*empty",
            {"missing": "9", "skip_rows": 0},
            [[9, 2, 3], [4, 5, 6]],
        ),
        (",10,20\n7,5,6\n", "--skip-rows 1 --skip-columns 1", {"skip_rows": 1, "skip_columns": 1}, [[5, 6]]),
        ("1;2\n#NV;3\n", "line 2, column 1.*#NV", {"missing": "0"}, [[1, 2], [0, 3]]),
        ('1.5\n""\n2.5\n', "line 2, column 1.*empty", {"missing": "0"}, [[1.5], [0], [2.5]]),
        ("1.234,56\n12,50\n", "line 1, column 1.*one number or two", {"decimal": ","}, [[1234.56], [12.5]]),
        ("1,000.50\n2,050.25\n", "one number or two", {"delimiter": "\t"}, [[1000.5], [2050.25]]),
        ("name,2000,2005\na,1,2\n", "line 1, column 2.*names", {"skip_rows": 1}, [[1, 2]]),
        ("#N/A,2\n4,5\n", "line 1, column 1.*#N/A", {"missing": "1"}, [[1, 2], [4, 5]]),
        ("nan\n4\n", "line 1, column 1.*nan", {"missing": "1"}, [[1], [4]]),
        (
            "1,234;5\n6;7\n",
            "line 1, column 1.*1234 or 1.234.*--decimal",
            {"decimal": ","},
            [[1.234, 5], [6, 7]],
        ),
        ("5;1.234\n6;7\n", "line 1, column 2.*--decimal", {"decimal": ","}, [[5, 1234], [6, 7]]),
        ("1,05\n2,5\n", "line 1, column 1.*one number or two", {"decimal": ","}, [[1.05], [2.5]]),
        ("a,2,c\n4,5,6\n", "line 1, column 1.*--skip-rows 1", {"skip_rows": 1}, [[4, 5, 6]]),
        ("about 1.5\t2\n4\t5\n", "line 1, column 1", {"skip_rows": 1}, [[4, 5]]),
        ("about 1.5\n4\n5\n", "line 1, column 1", {"skip_rows": 1}, [[4], [5]]),
        ("2020,2021\n4,5\n", "line 1, column 1.*names", {"skip_rows": 0}, [[2020, 2021], [4, 5]]),
        ("id,101,102\nx,1,2\ny,3,4\n", "line 1, column 2.*names", {"skip_rows": 1}, [[1, 2], [3, 4]]),
        (
            "userId,10,20\n7,5,6\n",
            "--skip-rows 1.*--skip-columns 1",
            {"skip_rows": 1, "skip_columns": 1},
            [[5, 6]],
        ),
        ("0,1\n4.5,5.5\n", "line 1, column 1.*names", {"skip_rows": 1}, [[4.5, 5.5]]),
        ("id,a\n1,7\n2,8\n", "line 2, column 1.*--skip-columns 1", {"skip_columns": 1}, [[7], [8]]),
        ("1,2\n3,4\nx,5\n", "line 3, column 1.*'x'.*--skip-columns", {"skip_columns": 1}, [[2], [4], [5]]),
        ("a,2\nb,4\nTotal,6\n", "line 3, column 1.*totals", {"skip_footer": 1}, [[2], [4]]),
        ("1,2,3\n4,5,6\n7,8", "line 3, column 3.*2 cells", {"skip_footer": 1}, [[1, 2, 3], [4, 5, 6]]),
        ("1:2\n3:4\n", "--delimiter", {"delimiter": ":"}, [[1, 2], [3, 4]]),
    ],
)
def test_a_doubtful_table_names_the_place_and_the_option_that_settles_it(
    read, content, message, options, expected
):
    with pytest.raises(lcsud.InputError, match=f"matrix.csv: .*{message}"):
        read(content)
    assert read(content, **options).tolist() == expected


@pytest.mark.parametrize(
    "cell", ["1O", "5%", "$3", "1_000", "10²", "1e999", "-inf", "0x1F", "1.2.3", "(4)", "--1"]
)
def test_what_is_no_number_is_never_read_as_one(read, cell):
    for content, line in ((f"{cell},2,3\n4,5,6\n7,8,9\n", 1), (f"1,2,3\n{cell},5,6\n7,8,9\n", 2)):
        with pytest.raises(lcsud.InputError, match=f"line {line}, column 1"):
            read(content)


@pytest.mark.parametrize(
    ("content", "shape", "advice"),
    [
        ("dose,1,5\nalpha,7,2\nbeta,3,4\n", (3, 2), "--skip-rows 1"),
        ("China,1400,1410\nFrance,66,65\nPeru,31,33\n", (3, 2), "--skip-rows 1"),
        ("id,x\n11,1\n25,4\n", (2, 2), "--skip-columns 1"),
        ("country,year,x\nPeru,2020,1\nChad,2020,4\n", (2, 2), "--skip-columns 2"),
        ("r1,1,5\nr2,7,2\nr3,3,4\n", (3, 2), None),
        ('"x"\n"1" 0.5\n"2" 1.5\n', (2, 1), None),
    ],
)
def test_numbers_that_may_be_labels_are_never_data_in_silence(read, content, shape, advice):
    assert read(content).shape == shape
    found = [note.partition("pass ")[2] for note in read.notes if "taken as data" in note]
    assert found == ([advice] if advice else [])


@pytest.mark.parametrize(
    ("content", "is_noted"),
    [
        ("1 1 2.5\n2 3 1.5\n3 2 4\n", True),
        ("row,col,value\n70,9,2\n5,80,1\n", True),
        ("4 4 3\n1 1 7\n4 2 9\n2 3 5\n", True),
        ("0\t10\t1\n0\t70\t1\n3\t50\t1\n9\t20\t1\n", True),
        ("1.5,2,3\n4,5,6\n", False),
        ("1,-2,3\n4,5,6\n", False),
        ("40,20,3\n7,50,6\n90,8,1\n", False),
    ],
)
def test_a_table_like_triplets_gets_a_note(read, content, is_noted):
    assert read(content).shape[1] == 3
    assert any("triplets" in note for note in read.notes) == is_noted


def test_large_integers_stay_exact(read):
    big = 2**53 + 1
    for content in (
        f"{big},-1\n",
        f"{big},-1.0\n",
        f"{big}.0;-1\n",
        f"{COORDINATE} integer general\n1 2 2\n1 1 {big}\n1 2 -1",
    ):
        matrix = read(content)
        assert (matrix.dtype, matrix.tolist()) == (np.int64, [[big, -1]])
    assert read(f"{10**40},-1\n").tolist() == [[10**40, -1]]
    assert read(f"{big},0.5\n").dtype == float
    assert f"rounds {big}" in read.notes[0]


def npy_claiming(shape):
    header = {"descr": "<f8", "fortran_order": False, "shape": shape}
    return saved(np.lib.format.write_array_header_1_0, header) + bytes(16)


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("m.mtx", f"{COORDINATE} real general\n2 2 3\n1 1 5\n", "promises 3 entries, but 1"),
        ("m.mtx", f"{COORDINATE} real general\n2 2 1\n3 1 5\n", "line 3, column 1.*from 1 to 2"),
        ("m.mtx", f"{COORDINATE} real general\n2 2 1\n1 1 x\n", "line 3, column 3"),
        ("m.mtx", f"{COORDINATE} real general\n2 2 1\n1 1\n", "line 3: expected 3"),
        ("m.mtx", f"{COORDINATE} integer general\n2 2 1\n1 1 1.5\n", "not an exact integer"),
        ("m.mtx", f"{COORDINATE} real symmetric\n2 2 2\n1 2 5\n2 1 5\n", "both sides"),
        ("m.mtx", f"{COORDINATE} real general\n{10**19} 1 1\n1 1 5\n", "claims .*axis"),
        ("m.mtx", f"%%MatrixMarket matrix array real general\n{10**9} {10**9}\n5\n", "claims needs"),
        ("m.mtx", "2 2\n1\n", "MatrixMarket"),
        ("m.npy", saved(np.save, np.ones((9, 9)))[:-1], "cut short"),
        ("m.npy", b"", "cut short"),
        ("m.npy", npy_claiming((10**9, 10**9)), "header claims"),
        ("m.npy", saved(np.save, np.array([[{}]])), "pickled"),
        ("m.npy", saved(np.save, np.array([["a"]])), "dtype"),
        ("m.npz", zipped({"a.npy": npy_claiming((10**9, 10**9))}), "header claims"),
        ("m.npz", saved(np.savez, a=np.array([[{}]])), "pickled"),
        ("m.npz", saved(np.savez, a=[[1]], b=[[2]]), "'a', 'b'; name one"),
        ("m.npz", saved(np.savez, a=np.ones(99))[:-30], "cut short"),
        (
            "m.npz",
            saved(np.savez, format="csr", shape=[1, 1], data=[1], indices=[9], indptr=[0, 1]),
            "not a valid sparse",
        ),
        ("m.csv.gz", gzip.compress(CLEAN.encode())[:-5], "cut short"),
        ("m.csv", b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR", "PNG image"),
        ("m.csv", '1,"2\n3,4\n', "never closed"),
        ("m.csv", "", "no numbers"),
    ],
    ids=lambda value: value if isinstance(value, str) and len(value) < 30 else "",
)
def test_a_bad_file_is_explained(read, name, content, message):
    with pytest.raises(lcsud.InputError, match=f"{name}:? .*{message}"):
        read(content, name)


@pytest.mark.slow
def test_damaged_files_bring_out_only_input_errors(read):
    rng, eye, refused = random.Random(0), np.eye(3), 0
    samples = [LABELLED.encode(), saved(np.save, eye), saved(np.savez_compressed, eye)]
    samples += [pack(CLEAN.encode()) for pack in PACKINGS.values()]
    samples += [
        saved(save, scipy.sparse.csr_array(eye)) for save in (scipy.io.mmwrite, scipy.sparse.save_npz)
    ]
    samples += [SYMMETRIC_BOEING.encode(), b"3 3 M\n1 1 5\n2 3 -7\n0 0 0\n"]
    for _ in range(4000):
        content = bytearray(rng.choice(samples))
        for _ in range(rng.randint(1, 3)):
            at = rng.randrange(len(content))
            content[at : at + rng.randint(0, 2)] = rng.choice(
                [rng.randbytes(1), b"", *(bytes([c]) for c in b'\n,;"-9 ')]
            )
        try:
            read(bytes(content), "data")
        except lcsud.InputError:
            refused += 1
    assert 1000 < refused < 4000


def test_archives_and_pipes(tmp_path):
    np.savez(tmp_path / "two.npz", a=[[1]], b=[[2]])
    scipy.sparse.save_npz(tmp_path / "sparse.npz", scipy.sparse.csr_array([[0, 3]]))
    (tmp_path / "sparse.gz").write_bytes(gzip.compress((tmp_path / "sparse.npz").read_bytes()))
    assert read_matrix(f"{tmp_path}/sparse.gz", TextOptions(), print).tolist() == [[0, 3]]
    os.mkfifo(tmp_path / "pipe")
    writer = threading.Thread(target=(tmp_path / "pipe").write_bytes, args=[saved(np.save, [[4]])])
    writer.start()
    for name, expected in (("pipe", [[4]]), ("two.npz:b", [[2]]), ("sparse.npz", [[0, 3]])):
        assert read_matrix(f"{tmp_path}/{name}", TextOptions(), print).tolist() == expected
    writer.join()


@pytest.mark.parametrize("suffix", [".npy", ".npz", ".mtx", ".mtx.gz", ".csv", ".tsv", ".csv.gz"])
@pytest.mark.parametrize(
    "matrix", [[[2**63 - 1, -(2**63), 0]], [[0.1, 1e-300], [2.0, -1 / 3]], [[1 / 3 + 2j, -1j, 5]]]
)
def test_what_is_written_reads_back_exactly(tmp_path, suffix, matrix):
    path, matrix = tmp_path / f"out{suffix}", np.array(matrix)
    write_matrices(path, {"C": matrix})
    back = read_matrix(str(path), TextOptions(), print)
    assert (back.dtype, back.tolist()) == (matrix.dtype, matrix.tolist())
    if ".mtx" in suffix:
        assert np.array_equal(scipy.io.mmread(path), matrix)


def test_an_interrupted_write_leaves_the_old_file(tmp_path):
    path = tmp_path / "out.csv"
    path.write_text("old")
    with pytest.raises(KeyboardInterrupt), atomically(path) as file:
        file.write(b"half")
        raise KeyboardInterrupt
    assert [(entry.name, entry.read_text()) for entry in tmp_path.iterdir()] == [("out.csv", "old")]


def test_no_single_read_is_as_long_as_macos_refuses(read, monkeypatch):
    lengths, preadv = [], os.preadv
    monkeypatch.setattr("lcsud.files.numpy_files._LONGEST_READ", 20)
    monkeypatch.setattr(os, "preadv", lambda *given: lengths.append(len(given[1][0])) or preadv(*given))
    assert read(saved(np.save, VALUES), "m.npy").tolist() == VALUES
    assert lengths == [20, 20, 8]
