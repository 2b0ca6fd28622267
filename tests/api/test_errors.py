"""An error carries its entry and its remedy as data, and names the entry as the user counts it."""

import pickle

import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
from helpers import run_cli

import lcsud

HUGE = 2**62


def test_an_overflow_is_named_by_its_place_in_the_users_own_product(cluster):
    A, B = np.zeros((3, 5), int), np.zeros((2, 3), int)
    A[1, 4], B[0, 1] = HUGE, 4
    stored, transposed = cluster.place(A), cluster.place(A.T)
    for attempt, place in [
        (lambda: B @ stored, "0, 4"),
        (lambda: np.matmul(B, stored), "0, 4"),
        (lambda: B @ transposed.T, "0, 4"),
        (lambda: stored.T @ B.T, "4, 0"),
        (lambda: stored.T.submit(B.T).result(), "4, 0"),
        (lambda: B[0] @ stored, "4"),
        (lambda: B @ cluster.place(sp.coo_array(A), sparse=True), "0, 4"),
    ]:
        with pytest.raises(
            lcsud.ResultOverflowError, match=rf"^entry \[{place}\] of the product is {4 * HUGE}"
        ):
            attempt()


def test_a_bad_entry_is_named_where_it_is_before_labels_reorder_it(cluster):
    stored = cluster.place(pd.DataFrame(np.ones((2, 3)), columns=list("abc")))
    with pytest.raises(lcsud.InputError, match=r"^B\[0, 1\] is nan"):
        stored @ pd.DataFrame([[1, np.nan], [1, 1], [1, 1]], index=list("cab"))


def test_an_entry_is_renumbered_whatever_its_matrix_is_called(cluster, tmp_path):
    path = tmp_path / "[0, 0] is odd.npz"
    sp.save_npz(path, sp.coo_array(([1.0, np.inf], ([5, 70], [3, 90])), (100, 100)))
    with pytest.raises(lcsud.InputError, match=r"\[0, 0\] is odd.npz\[70, 90\] is inf"):
        cluster.place(path)


def test_a_remedy_names_an_option_in_the_words_of_whoever_asked(cluster, tmp_path):
    with pytest.raises(lcsud.ResultOverflowError, match="a prime with field=, or"):
        cluster.place([[HUGE]]) @ [4]
    np.save(tmp_path / "a.npy", [[HUGE]])
    done = run_cli("multiply", "a.npy", "a.npy", "-o", "c.npy", "-N", 1, cwd=tmp_path, status=1)
    assert "a prime with --field, or" in done.stderr


def test_an_error_is_still_an_ordinary_exception(cluster):
    with pytest.raises(ValueError) as caught:
        cluster.place([[1.0, np.nan]])
    copy = pickle.loads(pickle.dumps(caught.value))
    assert caught.value.args == (str(caught.value),) == copy.args
    assert (type(copy), copy.entry, copy.remedy) == (lcsud.InputError, ("A", (0, 1)), caught.value.remedy)
