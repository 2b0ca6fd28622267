"""launch.py in a shell whose own Python lacks what lcsud needs."""

import re
import runpy
import subprocess
import sys
import sysconfig
import tomllib
import venv

import pytest
from helpers import ROOT, copy_of_the_project, events

from lcsud.host.installing import pip_install


@pytest.fixture
def checkout(tmp_path):
    return copy_of_the_project(tmp_path / "a folder with spaces")


def make_environment(checkout, has_dependencies):
    venv.create(checkout / ".venv", symlinks=True)
    if has_dependencies:
        [packages] = checkout.glob(".venv/lib/python*/site-packages")
        (packages / "dependencies.pth").write_text(sysconfig.get_path("purelib"))


def launch_with_a_bare_python(checkout, *arguments):
    command = [sys.executable, "-I", "-S", checkout / "launch.py", *arguments]
    return subprocess.run(command, capture_output=True, text=True, cwd=checkout.parent, timeout=120)


def test_the_environment_that_make_set_up_takes_over(checkout):
    make_environment(checkout, has_dependencies=True)
    done = launch_with_a_bare_python(checkout, "--workers", "3", "--rounds", "1", "--json")
    assert done.returncode == 0, done.stderr
    assert [(row["workers"], row["rounds"]) for row in events(done.stdout, "summary")] == [(3, 1)] * 3


@pytest.mark.parametrize("install_was_interrupted", [False, True])
def test_without_its_dependencies_it_says_what_to_type(checkout, install_was_interrupted):
    if install_was_interrupted:
        make_environment(checkout, has_dependencies=False)
    done = launch_with_a_bare_python(checkout)
    assert done.returncode == 1
    assert re.fullmatch(r"lcsud needs numpy.*type: make run.*\n", done.stderr)


def test_it_looks_for_every_dependency():
    requirements = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"]
    modules = {requirement.partition(">")[0].replace("pyzmq", "zmq") for requirement in requirements}
    assert set(runpy.run_path(ROOT / "launch.py")["NEEDED"].split()) == modules


def test_advice_names_the_pip_of_the_python_that_runs(tmp_path, monkeypatch):
    for folder in ("system", "own env"):
        (tmp_path / folder).mkdir()
        (tmp_path / folder / "pip").touch(0o755)
    monkeypatch.setattr(sys, "executable", f"{tmp_path}/own env/python")
    monkeypatch.setenv("PATH", f"{tmp_path}/own env:{tmp_path}/system")
    assert pip_install(".[bench]") == "pip install '.[bench]'"
    monkeypatch.setenv("PATH", f"{tmp_path}/system")
    assert pip_install(".[bench]") == f"'{tmp_path}/own env/python' -m pip install '.[bench]'"
