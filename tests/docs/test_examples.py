"""The examples in the README, the guides and the reference give what they show."""

import datetime
import doctest
import re

import numpy as np
import pytest
from helpers import ROOT, assert_equal, exact, residues
from manual import DOCS, PAGES, agrees, examples, plain_lines, steps_in, type_in
from simulation import Simulation

import lcsud
from lcsud.coding.schemes import SCHEMES
from lcsud.coding.tolerance import Tolerance

PROGRAM_AND_OUTPUT = re.compile(r"```python\n([^`]*)```\n\n```text\n([^`]*)```")
TIMED = re.compile(r"lcsud (run|chaos|sweep)|python examples/long_solve")


def for_pages_with(is_there):
    pages = [page for page in PAGES if is_there(page)]
    assert pages
    return pytest.mark.parametrize("page", pages, ids=lambda page: page.stem)


@pytest.mark.slow
@for_pages_with(lambda page: PROGRAM_AND_OUTPUT.search(page.read_text()))
def test_programs(page, capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for program, shown in PROGRAM_AND_OUTPUT.findall(page.read_text()):
        exec(program, {})
        assert capsys.readouterr().out == shown


@for_pages_with(lambda page: examples(page, "pycon"))
def test_python_sessions(page, cluster):
    import pandas
    import polars

    names = {"lcsud": lcsud, "np": np, "datetime": datetime, "pandas": pandas, "polars": polars}
    session = "\n".join(examples(page, "pycon"))
    parsed = doctest.DocTestParser().get_doctest(session, names | {"cluster": cluster}, page.name, None, 0)
    failed, tried = doctest.DocTestRunner().run(parsed)
    assert tried and not failed


@pytest.mark.slow
@for_pages_with(lambda page: examples(page, "console") and page.name != "tutorial.md")
def test_shell_sessions(page, tmp_path):
    (tmp_path / "examples").symlink_to(ROOT / "examples")
    for command, shown in steps_in("".join(examples(page, "console"))):
        real = type_in(command, tmp_path)
        texts = [re.sub(r"\d[\d.,]*", "#", text) if TIMED.match(command) else text for text in (shown, real)]
        assert agrees(*map(plain_lines, texts)), real


def test_the_scheme_that_the_manual_adds(monkeypatch):
    names = {}
    exec(examples(DOCS / "internals" / "new-scheme.md", "python")[0], names)
    monkeypatch.setitem(SCHEMES, "dealt", names["DEALT"])
    A, B = residues((11, 7, 5))
    simulation = Simulation(6, Tolerance(2, 1, 1))
    stored = simulation.place(A, 65537, scheme="dealt")
    simulation.kill(2)
    assert_equal(simulation.multiply(stored, B)[0], exact(A, B, 65537))
