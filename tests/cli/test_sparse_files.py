"""multiply and plan, on sparse files."""

import numpy as np
import pytest
import scipy.io
import scipy.sparse as sp
from helpers import events, run_cli

pytestmark = pytest.mark.slow


def test_an_edge_list_too_large_to_be_dense(tmp_path):
    nodes = 300_000
    (tmp_path / "ring.txt").write_text("".join(f"{node} {(node + 1) % nodes}\n" for node in range(nodes)))
    np.save(tmp_path / "x.npy", np.arange(nodes))
    done = run_cli(
        "multiply", "ring.txt", "x.npy", "-o", "y.npy", "--format", "edges", "-N", 4, "--json", cwd=tmp_path
    )
    assert np.array_equal(np.load(tmp_path / "y.npy"), np.roll(np.arange(nodes), -1))
    [placed] = events(done.stdout, "placed")
    assert placed["sparse"] and nodes <= placed["storage"] <= 4 * nodes


def test_advice_for_a_list_of_entries(tmp_path):
    (tmp_path / "a.txt").write_text("0 1\n1 2\n2 3\n2 3\n")
    np.save(tmp_path / "x.npy", np.ones(4, int))
    command = "multiply", "a.txt", "x.npy", "-o", "-"
    assert "pass --format" in run_cli(*command, cwd=tmp_path, status=2).stderr
    refused = run_cli(*command, "--format", "edges", "--field", "2^2", cwd=tmp_path, status=2)
    assert "a.txt[2, 3] is given more than once" in refused.stderr


def test_plan_counts_the_fill_of_a_file(tmp_path):
    half = sp.eye_array(20000, 40000)
    for A, copies, choices in (
        (sp.eye_array(40000), 4, ["replicated"]),
        (sp.vstack([half, half]), 2, ["2", "3"]),
    ):
        scipy.io.mmwrite(tmp_path / "a.mtx", A)
        said = run_cli("plan", "a.mtx", "--json", cwd=tmp_path).stdout
        entries = {(row["scheme"], row["placement"]): row["entries"] for row in events(said, "option")}
        assert (entries["2", "ring"], entries["replicated", "ring"]) == (copies * 40000, 3 * 40000)
        assert events(said, "recommendation")[0]["scheme"] in choices


def test_plan_takes_a_shape_or_a_file():
    assert "either --shape" in run_cli("plan", "a.mtx", "--shape", "4,4,4", status=2).stderr
