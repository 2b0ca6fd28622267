import gzip
import random
import re

import numpy as np
import pytest
import scipy.io
import scipy.sparse
from helpers import MATRICES, needs_matrices
from matrix_files import read_matrix, saved

import lcsud
from lcsud.coding.tuning import Tuning
from lcsud.files import market
from lcsud.files.market_plain import plain_lines
from lcsud.files.text import TextOptions

REAL = "%%MatrixMarket matrix coordinate real general\n"
BODY = "2 3 2\n1 1 1.5\n2 3 -2\n"


@pytest.mark.parametrize("sparse", [False, True])
@pytest.mark.parametrize("symmetry", ["general", "symmetric", "skew-symmetric", "hermitian"])
@pytest.mark.parametrize("unit", [1, 0.1, 0.1 + 2j])
def test_matrix_market_agrees_with_scipy(read, sparse, symmetry, unit):
    M = np.random.default_rng(0).integers(-3, 3, (5, 5)) * unit
    M = {"general": M[:4], "symmetric": M + M.T, "skew-symmetric": M - M.T, "hermitian": M + M.conj().T}[
        symmetry
    ]
    content = saved(scipy.io.mmwrite, scipy.sparse.coo_array(M) if sparse else M, symmetry=symmetry)
    windows = content.decode().replace("\n", "\r\n").replace(".", ",").encode("utf-16")
    for variant in (content, gzip.compress(content), windows):
        matrix = read(variant, "matrix.mtx")
        assert matrix.dtype == M.dtype
        assert np.array_equal(matrix, M)


@needs_matrices
def test_the_real_matrices_are_read_as_scipy_reads_them():
    paths = sorted(MATRICES.glob("*.mtx"))
    assert paths
    for path in paths:
        assert np.array_equal(read_matrix(str(path), TextOptions(), print), scipy.io.mmread(path).toarray())


@pytest.mark.parametrize(
    "content",
    [
        "% from the collection\n" + REAL + BODY,
        "\n\n# saved on Monday\n" + REAL + BODY,
        "Stiffness matrix\n" + REAL + BODY,
        "% comment\n" * 3000 + REAL + BODY,
        "\ufeff  " + REAL.upper() + BODY,
        REAL[1:] + BODY,
        REAL + BODY.replace("\n", "\n\n% between entries\n"),
        (REAL + BODY).replace("\n", "\r"),
        (REAL + BODY).replace(" ", "\t").strip(),
    ],
    ids=range(9),
)
def test_the_banner_decides_wherever_it_is_and_whatever_the_name(read, content):
    assert read(content, "matrix.txt").tolist() == [[1.5, 0, 0], [0, 0, -2]]


@pytest.mark.parametrize(
    ("kind", "word", "value"),
    [
        ("real", "1.5D+01", 15),
        ("real", "1,5", 1.5),
        ("real", "+2", 2),
        ("integer", "1e3", 1000),
        ("integer", "7.0", 7),
        ("integer", str(2**63), 2**63),
        ("integer", str(-(10**80)), -(10**80)),
        *(("real", word, None) for word in ("1.5x", "1.5.5", "1e", "1-2", "0x10", "nan", "1e999", "1 2")),
        ("integer", "1.5", None),
    ],
)
def test_what_scipy_would_cut_short_is_read_rightly_or_refused(read, kind, word, value):
    blocks = Tuning(text_bytes=64)  # so that it comes after blocks that were plain
    content = f"%%MatrixMarket matrix array {kind} general\n101 1\n" + "3\n" * 100 + word + "\n"
    if value is None:
        with pytest.raises(lcsud.InputError, match="line 103"):
            read(content, tuning=blocks)
    else:
        assert read(content, tuning=blocks).ravel().tolist() == [3] * 100 + [value]


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("1+2j 1 3 4", "line 3, column 1.*not an index"),
        ("1 1 3 4j", "line 3, column 4.*not a real number"),
        ('"1" 1 3 4', "line 3, column 1"),
        ("# 1 3 4", "line 3, column 1"),
        ("1 1 3", "line 3: expected 4"),
    ],
)
def test_a_line_that_the_format_does_not_allow_is_refused(read, line, words):
    with pytest.raises(lcsud.InputError, match=words):
        read(REAL.replace("real", "complex") + f"2 2 1\n{line}\n", missing="0")


def test_ordinary_files_never_take_the_slow_way(read, monkeypatch):
    monkeypatch.delattr(market, "_read_lines")
    blocks = Tuning(text_bytes=1000)
    M = np.random.default_rng(0).normal(size=(30, 30))
    for matrix in (M, M + M.T, 1j * M, (9 * M).astype(int)):
        for form in (matrix, scipy.sparse.coo_array(matrix)):
            content = saved(scipy.io.mmwrite, form, precision=17)
            assert np.array_equal(read(content, tuning=blocks), matrix)
            assert np.array_equal(read(content.replace(b"\n", b" \r\n"), tuning=blocks), matrix)


def test_repeated_integers_are_summed_without_wrapping(read):
    content = "%%MatrixMarket matrix coordinate integer general\n1 1 3\n" + f"1 1 {2**62}\n" * 3
    assert read(content).tolist() == [[3 * 2**62]]


@pytest.mark.parametrize("kind", ["pattern", "integer", "real", "complex"])
def test_the_check_of_all_lines_at_once_agrees_with_a_regular_expression(kind):
    header = market.Header(is_sparse=True, kind=kind, symmetry="general", shape=(9, 9), count=1)
    value = r"-?\d+" if kind == "integer" else r"-?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?"
    plain = re.compile(r"[ \t]*(" + r"[ \t]+".join([r"\d+"] * 2 + [value] * header.values) + r"[ \t]*)?\r?")
    words = ["-12", "7"] if kind == "integer" else ["-1.25e-07", "3", ".5", "12.", "1234567890.12345E+3"]
    rng, verdicts = random.Random(0), []
    for _ in range(1500):
        lines = [["1", "23", *rng.choices(words, k=header.values)] for _ in range(rng.randint(1, 12))]
        block = "\n".join(map(" ".join, lines))
        for _ in range(rng.randint(0, 2)):
            at = rng.randrange(len(block) + 1)
            block = block[:at] + rng.choice(["", *"\n\r\t .-+eD,5"]) + block[at + rng.randint(0, 1) :]
        lines = block.split("\n")
        expected = sum(bool(line.strip()) for line in lines) if all(map(plain.fullmatch, lines)) else None
        found = plain_lines(f"{block}\n".encode(), header.indices, header.values, kind == "integer")
        assert found == expected, repr(block)
        verdicts.append(expected is None)
    assert 300 < sum(verdicts) < 1200
