from dataclasses import astuple
from fractions import Fraction

import pytest
from helpers import events, run_cli

import lcsud
from lcsud.coding.schemes import SCHEMES
from lcsud.coding.tolerance import Tolerance
from lcsud.experiments import paper
from lcsud.experiments.workload import Workload


def table_one(q, v, r, L, K, m):
    """Written out again, so that a slip in a scheme's own formulas cannot hide."""
    q, v, r, L, K, m = map(Fraction, (q, v, r, L, K, m))
    rest = (q * v * r * K / (L * m), q * r * K / (L * m), q * r * L)
    return {
        "1": (1 / L, q * v, v * r * K / m, *rest),
        "2": (K / (L * m), q * v * K / m, v * r, *rest),
        "3": (K / (L * m), q * v * K / m, v * r * K / m, rest[0], q * r * K / L, q * r * L * m),
        "yang2018": (1 / L, q * v, v * r, *rest),
        "zhong2023": (1, v * r * K / m, v * r * K / (L * m), *rest),
        "zhong2024": (K / m, v * r, v * r / L, *rest),
        "yang-matmul": (1 / L, q * v + v * r * L / m, v * r / m, q * v * r / m, q * r * L, 0),
    }


def dual_lagrange(q, v, r, L, K, m):
    q, v, r, L, K, m = map(Fraction, (q, v, r, L, K + L - 1, m))
    rest = (q * v * r * K / (L * m), q * r * K / m, q * r * (2 * L - 1))
    return {
        "dual1": (1 / L, q * v + v * r * K / m, v * r * K / (L * m), *rest),
        "dual2": (K / (L * m), q * v * K / m + v * r, v * r / L, *rest),
    }


@pytest.mark.slow
@pytest.mark.parametrize(("workers", "threshold", "stragglers"), [(6, 2, 1), (7, 3, 2)])
def test_counts_on_real_workers_equal_table_one(workers, threshold, stragglers):
    shape = paper.divisible_shape(workers, threshold)
    counts = list(paper.table(workers, Tolerance(threshold, stragglers, 0), shape))
    sizes = (*shape, threshold, threshold + stragglers, workers)
    expected = table_one(*sizes) | dual_lagrange(*sizes)
    assert {row.scheme.name: astuple(row.counted) for row in counts} == expected
    assert {row.scheme.name: astuple(row.formula) for row in counts} == expected


def test_bicec_costs_what_its_formulas_say():
    q, v, r, L, c = 60, 9, 4, 2, 15
    with lcsud.Cluster(6, threshold=L, stragglers=1, preemptions=0) as cluster:
        row = paper.count(cluster, SCHEMES["bicec"], Workload((q, v, r), 65537, seed=0))
    expected = (1 / L, q * v * c, v * r, q * v * r / L, q * r / L, q * r * L * c)
    assert astuple(row.counted) == astuple(row.formula) == expected


@pytest.mark.slow
def test_the_paper_command(tmp_path):
    done = run_cli("paper", "--json", "--shape", "25,36,12", "-o", tmp_path / "figure.png")
    examples = events(done.stdout, "example")
    assert [(row["storage"], row["download"]) for row in examples] == [
        (1 / 2, 1 / 2),
        (1 / 4, 1),
        (1 / 4, 1 / 2),
    ]
    assert all(row["groups"][1] == {"workers": [2, 3, 4], "decoded_from": [2, 4]} for row in examples)
    assert [list(row["blocks"]["2"].values())[:2] for row in examples] == [
        [["Ã2"], ["B1", "B2", "B6"]],
        [["Ã2,1", "Ã2,2", "Ã2,6"], ["B"]],
        [["Ã2,1", "Ã2,2", "Ã2,6"], ["B1", "B2", "B6"]],
    ]
    storage = events(done.stdout, "cost")[0]
    assert (storage["value"], storage["counted"]) == (1 / 2, 13 / 25)
    tables = [{row["scheme"] for row in events(done.stdout, name)} for name in ("cost", "other_cost")]
    assert tables == [table_one(*[1] * 6).keys(), {"dual1", "dual2"}]
    at_seven = {row["line"]: row["totals"][7] for row in events(done.stdout, "storage")}
    assert list(at_seven.values()) == [20, 8, 4, 184 / 65, 2.4]
    assert (tmp_path / "figure.png").read_bytes().startswith(b"\x89PNG")


def test_the_figure_for_another_n_and_l(tmp_path):
    done = run_cli("paper", "--only", "figure", "-N", 60, "-L", 4, "--json", "-o", tmp_path / "figure.svg")
    lines = {row["line"]: row["totals"] for row in events(done.stdout, "storage")}
    assert lines["whole shards"] == [15] * 57
    assert lines["ring"] == [(4 + lost) / 4 for lost in range(57)]
    assert "ours, not in the paper" in (tmp_path / "figure.svg").read_text()


def test_the_lowest_costs_are_the_papers_red_ones_and_one_tie():
    everyone = ["1", "2", "3", "yang2018", "zhong2023", "zhong2024", "yang-matmul"]
    red = {
        "storage": ["2", "3"],
        "encoding": ["2", "3", "zhong2023"],
        "download": ["yang-matmul"],
        "computing": everyone,
        "upload": ["1", "2", "yang2018", "zhong2023", "zhong2024"],
        "decoding": ["yang-matmul"],
    }
    expected = {(name, column) for column, names in red.items() for name in names}
    assert paper.lowest_costs(20, 5) == expected | {("zhong2023", "download")}
