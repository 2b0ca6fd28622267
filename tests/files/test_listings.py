"""LinBox's SMS, edge lists and triplet tables."""

import gzip

import numpy as np
import pandas as pd
import pytest
import scipy.sparse
from helpers import scattered

import lcsud
from lcsud.coding.tuning import Tuning

SMS = "2 3 M\n1 1 5\n2 3 -7\n0 0 0\n"
MATRIX = [[5, 0, 0], [0, 0, -7]]


@pytest.mark.parametrize(
    "content",
    [
        SMS,
        SMS.strip(),
        SMS.replace("\n", "\r\n").encode("utf-16"),
        SMS.replace(" ", "\t"),
        gzip.compress(SMS.encode(), mtime=0),
        "# from the collection\n" + SMS + "\n",
        "2 3 M\n2 3 -3\n1 2 0\n1 1 5\n2 3 -4\n0 0 0\n",
    ],
)
@pytest.mark.parametrize("name", ["a.sms", "a.txt"])
def test_sms(read, content, name):
    matrix = read(content, name)
    assert (matrix.tolist(), matrix.dtype) == (MATRIX, np.int64)


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (SMS[:-6], "cut short"),
        (SMS + SMS, "goes on after"),
        (SMS.replace("2 3 -7", "3 3 -7"), "line 3, column 1: '3' is not an index from 1 to 2"),
        (SMS.replace("1 1 5", "1 0 5"), "line 2, column 2: '0' is not an index from 1 to 3"),
        (SMS.replace("1 1 5", "1 1"), "line 2: expected 3 numbers, found 2"),
        (SMS.replace("-7", "x"), "line 3, column 3"),
        ("2 3 M\r1 1 5\r\r2 3 x\r0 0 0\r", "line 4, column 3"),
        (SMS[6:], "header like '3 4 M'"),
    ],
)
def test_a_faulty_sms_is_refused(read, content, words):
    with pytest.raises(lcsud.InputError, match=words):
        read(content, "a.sms")


@pytest.mark.parametrize(
    ("content", "options", "expected"),
    [
        ("# FromNodeId\tToNodeId\n0\t1\n2\t0\n0\t1\n", {}, [[0, 2, 0], [0, 0, 0], [1, 0, 0]]),
        ("source,target,weight\n1,2,0.5\n", {}, [[0, 0.5], [0, 0]]),
        ("target,source\n1,0\n", {}, [[0, 1], [0, 0]]),
        ("# A graph\n# ToNodeId FromNodeId\n1 0\n", {}, [[0, 1], [0, 0]]),
        ("# Edges go to from\n1 0\n", {}, [[0, 0], [1, 0]]),
        ("Source,Target,Type,Id,Weight,Label\n0,1,Directed,7,2.5,a b\n", {}, [[0, 2.5], [0, 0]]),
        ("to,from,weight,label\n1,0,2.5,\n", {}, [[0, 2.5], [0, 0]]),
        ("weight,node_1,node_2\n5,0,1\n", {}, [[0, 5], [0, 0]]),
        ("node2,node1,cost\n1,0,5\n", {}, [[0, 5], [0, 0]]),
        ("gene_a,score,gene_b\n0,5,1\n", {}, [[0, 5], [0, 0]]),
        ("user,item,rating\n0,1,5\n", {}, [[0, 5], [0, 0]]),
        ("x,y,z\n0,1,5\n", {}, [[0, 5], [0, 0]]),
        ("cost,here,there\n5,0,1\n", {"use_columns": (2, 3, 1)}, [[0, 5], [0, 0]]),
        ("% asym positive\n% 1 2 2\n1 2 5 1200000000\n", {}, [[0, 5], [0, 0]]),
        ("0 1 5 1200000000\n", {"use_columns": (1, 2, 3)}, [[0, 5], [0, 0]]),
        ("0 1 1200000000\n", {"use_columns": (1, 2)}, [[0, 1], [0, 0]]),
        ("name 0 1 5\n", {"use_columns": (2, 3, 4)}, [[0, 5], [0, 0]]),
        ("2 2\n0 1\n1 0\n", {"skip_rows": 1}, [[0, 1], [1, 0]]),
        ("2 2\n0 1\n1 0\n", {"skip_rows": 0}, [[0, 1, 0], [1, 0, 0], [0, 0, 1]]),
        ("from to\n2 2\n0 1\n1 0\n", {}, [[0, 1, 0], [1, 0, 0], [0, 0, 1]]),
        ("source,target,weight\n0,1,\n", {"missing": "7"}, [[0, 7], [0, 0]]),
        ("source target weight\n0 1\n1 0 5\n", {"missing": "7"}, [[0, 7], [5, 0]]),
        ("0,1,\n1,0,5\n", {"missing": "7"}, [[0, 7], [5, 0]]),
        ("0 1\n1 0 5\n", {"missing": "7"}, [[0, 7], [5, 0]]),
        ("0,1,NA\n1,0,5\n", {"missing": "7", "format": "triplets"}, [[0, 7], [5, 0]]),
        ("0,1,\n1,0,5\n", {"missing": "7", "format": "triplets"}, [[0, 7], [5, 0]]),
        ("0,1,\n1,0,\n", {}, [[0, 1], [1, 0]]),
        ("to,from,weight,label\n1,0,2,\n0,1,3,b\n1,1,4,\n", {}, [[0, 2], [3, 4]]),
        ("#NODES 2\n#FROM TO\n0 1\n", {}, [[0, 1], [0, 0]]),
        ('"from" "to"\n"1" 2 1\n', {}, [[0, 0], [1, 0]]),
        ("Cost of the roads between towns\n0 1 5\n", {}, [[0, 5], [0, 0]]),
        ("My graph\n0 1 5\n", {}, [[0, 5], [0, 0]]),
        ("1 1\n", {"first_index": 0}, [[0, 0], [0, 1]]),
        ("0 1\n", {"size": (2, 3)}, [[0, 1, 0], [0, 0, 0]]),
        ("0 1 3\n1 1 4\n", {"format": "undirected"}, [[0, 3], [3, 4]]),
        ("i;j;x\n1;1;1,5\n1;2;2,25\n", {"format": "triplets"}, [[1.5, 2.25]]),
        ('"","i","j","x"\n"1",1,1,5\n"2",2,3,-7\n', {"format": "triplets"}, MATRIX),
        ("0 0 5\n1 2 -7\nTotal 2\n", {"format": "triplets", "skip_footer": 1}, MATRIX),
        (f"0 0 {10**30 + 1}\n", {"format": "triplets"}, [[10**30 + 1]]),
    ],
)
def test_edges_and_triplets(read, content, options, expected):
    assert read(content, **{"format": "edges"} | options).tolist() == expected


@pytest.mark.parametrize(
    ("content", "options", "words"),
    [
        ("0 1\n-1 0\n", {}, "line 2, column 1: '-1' is not an index"),
        ("0 1\n1.5 0\n", {}, "line 2, column 1: '1.5' is not an index"),
        ("0 1\n", {"first_index": 1}, "or --first-index"),
        ("0 5\n", {"size": (3, 3)}, "more than its size; raise --size"),
        ("1 2\n", {"size": (3, 3)}, "pass --first-index"),
        ("alice bob\nbob carol\n", {}, "number any names"),
        ("0 1\n1 0\n", {"format": "undirected"}, "pass --format edges"),
        ("from,to,cost,time\n0,1,2,3\n", {}, "found 4 cells; name them in a header"),
        ("0 1 {'weight': 2}\n", {}, "write_weighted_edgelist"),
        ("0 1 5 1200000000\n", {}, "pass --use-columns 1,2,3"),
        ("cost,here,there\n5,0,1\n", {}, "calls column 1 'cost'.*--use-columns"),
        ("target,origin\n1,0\n", {}, "calls column 1 'target'.*--use-columns"),
        ("id,node1,node2\n7,0,1\n", {}, "another column before 'node1'"),
        ("4 3\n1 2\n2 3\n3 4\n", {}, "line 1: '4 3' may be the size.*--skip-rows 1.*--skip-rows 0"),
        ("Graph\n\n4 3 2\n1 2 5\n4 3 6\n", {}, "line 3: .* the size"),
        ("nodes edges\n2 1\n0 1\n", {}, "line 2: .* the size"),
        ("2 1\n0 1 5\n", {}, "line 2: expected 2 numbers, as on line 1.*--missing.*--skip-rows 1"),
        ("2 1\n0 1 5\n", {"missing": "0"}, "line 1: .* the size"),
        ("2\n0 1\n", {}, "if it holds counts, pass --skip-rows 1"),
        ("source,target,weight\n0,1,\n1,0,5\n", {}, "line 2, column 3: the cell is empty.*--missing"),
        ("0,1,\n1,0,5\n", {}, "line 1, column 3: the cell is empty.*--missing"),
        ("0 1\nNA 0\n", {"missing": "0"}, "line 2, column 1: 'NA' is no index; correct it$"),
        ("#DIV/0!,1,5\n1,2,3\n", {}, "line 1, column 1: '#DIV/0!' is no index"),
        ("weight,node1,node2\n5,0,1\n#WERT!,1,2\n", {}, "line 3, column 1: the cell holds '#WERT!'"),
        ("about 0,1,5\n1,2,3\n", {}, "line 1, column 1: 'about 0' is not an index"),
        ("n m\n3 2\n0 1\n1 2\n", {}, "line 2: .* the size"),
        ("rows cols count\n3 3 2\n0 1 4\n1 2 5\n", {"format": "triplets"}, "line 2: .* the size"),
        ("from to\n1 2 3\n", {}, "the header names two; pass --use-columns 2,3"),
        ("0 1 {}\n", {}, "data=False"),
        (SMS, {"format": "undirected"}, "leave out --format"),
        ("0 1\n", {"format": "triplets"}, "expected a row, a column and a value"),
    ],
)
def test_faulty_edges_and_triplets_are_refused(read, content, options, words):
    with pytest.raises(lcsud.InputError, match=words):
        read(content, **{"format": "edges"} | options)


@pytest.mark.parametrize("size", [16, 1000])
def test_whole_numbers_are_exact_wherever_the_blocks_end(read, size):
    content = f"0 0 {2**53 + 1}\n0 1 1e23\n"
    assert read(content, format="triplets", tuning=Tuning(text_bytes=size)).tolist() == [[2**53 + 1, 10**23]]


@pytest.mark.parametrize("values", [("1.234", "1.234,5"), ("1.234,5", "1.234")])
def test_one_decimal_mark_holds_in_all_blocks(read, values):
    content, blocks = "0\t0\t{}\n0\t1\t{}\n".format(*values), Tuning(text_bytes=14)
    with pytest.raises(lcsud.InputError, match=r"line 2.*not in earlier lines.*--decimal"):
        read(content, format="triplets", tuning=blocks)
    assert sorted(read(content, format="triplets", tuning=blocks, decimal=",")[0]) == [1234, 1234.5]


def test_a_first_line_that_only_might_hold_counts_is_noted(read):
    assert read("3 4\n1 2\n2 3\n4 1\n", format="edges").sum() == 4
    assert "if it holds counts, pass --skip-rows 1" in read.notes[0]


@pytest.mark.parametrize("form", [None, "triplets"])
@pytest.mark.parametrize(
    ("last", "is_noted"),
    [("7", True), ("7.250", True), ("0.250", False), ("7.25", False), ("1000.250", False)],
)
def test_points_that_may_group_thousands_are_noted(read, form, last, is_noted):
    assert read(f"0\t0\t12.345\n0\t1\t{last}\n", format=form).max() == max(12.345, float(last))
    assert any("if it groups thousands" in note for note in read.notes) == is_noted


def test_counting_from_one_is_noted(read):
    read("1 2\n", format="edges")
    assert "counted from 1" in read.notes[0]


def test_a_third_column_that_may_be_no_weight_is_noted(read):
    read("from,to,timestamp\n0,1,1700000000\n", format="edges")
    assert "values from 'timestamp'" in read.notes[-1]


def test_a_table_from_pandas_in_many_blocks(read):
    blocks = Tuning(text_bytes=200)
    A = scattered(np.random.default_rng(0).normal(size=(40, 30)), 0.3)
    listed = scipy.sparse.coo_array(A)
    table = pd.DataFrame({"value": listed.data, "row": listed.row, "col": listed.col}).to_csv()
    assert np.array_equal(read(table, format="triplets", tuning=blocks), A)
    with pytest.raises(lcsud.InputError, match=f"line {listed.nnz + 2}: expected 4"):
        read(table + "1,2\n", format="triplets", tuning=blocks)
