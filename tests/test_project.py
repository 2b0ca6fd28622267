"""Packaging, the released interface and the examples."""

import inspect
import os
import platform
import re
import runpy
import shutil
import subprocess
import sys
import sysconfig
from functools import partial

import checked_kernel
import numpy as np
import pytest
import scipy.io
from helpers import MATRICES, ROOT, assert_equal, copy_of_the_project, events, exact, residues

import lcsud
from lcsud.coding.numbers.arithmetic import kernel

BESIDE_LCSUD = "coding", "protocol", "worker", "master"


def python(*arguments, **options):
    return subprocess.run(
        [sys.executable, *arguments], check=True, stdout=subprocess.PIPE, text=True, **options
    ).stdout


def test_the_public_names_exist():
    assert all(isinstance(getattr(lcsud, name), type) for name in lcsud.__all__)


RELEASED = {
    "Cluster": "address available close delay faults on_dask on_fault pids place preempt preemptions restore "
    "scale stragglers threshold throttle wait_for_workers workers",
    "StoredMatrix": "H T dot encoding last_round matmat matvec release rmatmat rmatvec storage submit",
    **dict.fromkeys(["ClusterError", "Error", "InputError", "InputTypeError", "ResultOverflowError"], "args"),
    "SlackWarning": "args",
}
RELEASED_ARGUMENTS = {
    lcsud.Cluster: "workers threshold stragglers preemptions respawn timeout balance rescue listen "
    "local key_file",
    lcsud.Cluster.place: "self A scheme field placement columns cancel_spare copy dtype progress sparse "
    "assignment capacity speeds",
    lcsud.Cluster.on_dask: "client workers listen",
}


def test_what_was_released_is_still_there():
    for name, members in RELEASED.items():
        assert name in lcsud.__all__ and set(members.split()) <= set(dir(getattr(lcsud, name)))
    for function, arguments in RELEASED_ARGUMENTS.items():
        assert set(arguments.split()) <= inspect.signature(function).parameters.keys()


def git(folder, *commands):
    for command in ("init -q", "add -A", "-c user.name=test -c user.email=test@localhost commit -qm test"):
        subprocess.run(["git", *command.split()], cwd=folder, check=True)
    for command in commands:
        subprocess.run(["git", *command.split()], cwd=folder, check=True)


def zip_of(copy):
    """As a repository's host serves it. Python unpacks each symlink as a file of text."""
    git(copy, "archive --prefix lcsud-main/ -o lcsud.zip HEAD")
    return copy / "lcsud.zip"


def sdist_of(copy):
    python("-c", "from setuptools.build_meta import build_sdist; build_sdist('dist')", cwd=copy)
    return next((copy / "dist").iterdir())


def modules_in(folder, *packages):
    return {path.relative_to(folder) for package in packages for path in (folder / package).rglob("*.py")}


@pytest.mark.slow
@pytest.mark.parametrize("archive", [zip_of, sdist_of])
def test_an_unpacked_archive_runs_and_has_its_tests(archive, tmp_path):
    shutil.unpack_archive(archive(copy_of_the_project(tmp_path)), tmp_path / "unpacked")
    [folder] = (tmp_path / "unpacked").iterdir()
    assert modules_in(folder, "tests", "examples") == modules_in(ROOT, "tests", "examples")
    assert {path.name for path in folder.glob("kernel/*.[ch]")} == {
        path.name for path in ROOT.glob("kernel/*.[ch]")
    }
    environment = os.environ | {"PYTHONPATH": sysconfig.get_path("purelib")}
    said = python("-S", folder / "launch.py", "-N", "3", "--rounds", "1", "--json", env=environment)
    assert [row["wrong"] + row["lost"] for row in events(said, "summary")] == [0, 0, 0]


needs_compiler = pytest.mark.skipif(not shutil.which("gcc"), reason="there is no compiler")


@pytest.mark.slow
@pytest.mark.parametrize("has_compiler", [False, pytest.param(True, marks=needs_compiler)])
@pytest.mark.parametrize("source", ["sdist", "wheel", "git", "zip"])
def test_an_installed_copy_works_beside_the_users_own_worker_py(source, has_compiler, tmp_path, monkeypatch):
    """Any warning would cost it the kernel."""
    monkeypatch.delenv("LCSUD_KERNEL", raising=False)
    monkeypatch.setenv("CC", "gcc" if has_compiler else "no-such-compiler")
    monkeypatch.setenv("CFLAGS", " ".join(checked_kernel.WARNINGS))
    copy, site, home = copy_of_the_project(tmp_path), tmp_path / "site-packages", tmp_path / "home"
    offline = ["--quiet", "--no-deps", "--no-build-isolation", "--no-index"]
    if source == "wheel":
        python("-m", "pip", "wheel", *offline, "--wheel-dir", tmp_path, copy)
        [requirement] = tmp_path.glob("*.whl")
    elif source == "git":
        git(copy)
        requirement = f"git+{copy.as_uri()}"
    else:
        requirement = zip_of(copy) if source == "zip" else sdist_of(copy)
    python("-m", "pip", "install", *offline, "--target", site, requirement)
    assert {path.name.partition("-")[0] for path in site.iterdir()} == {"bin", "lcsud"}
    assert modules_in(site / "lcsud", ".") == modules_in(ROOT / "lcsud", ".") | modules_in(
        ROOT, *BESIDE_LCSUD
    )

    home.mkdir()
    for name in ("worker", "master", "protocol", "coding", "numpy"):
        (home / f"{name}.py").write_text("raise SystemExit('the user\\'s own file was imported')")
    path = MATRICES / "Ragusa16.mtx"
    if not path.exists():
        scipy.io.mmwrite(path := home / "a.mtx", scipy.sparse.coo_array(residues((24, 24, 1))[0]))
    environment = os.environ | {"PYTHONPATH": os.pathsep.join([str(site), sysconfig.get_path("purelib")])}
    installed = partial(python, "-S", site / "bin" / "lcsud", cwd=home, env=environment)
    assert ("kernel: compiled" if has_compiler else "kernel: numpy, as the compiled") in installed(
        "--version"
    )
    installed("multiply", path, path, "-o", "c.npy", "--field", "65537")
    A = scipy.io.mmread(path).toarray().astype(int)
    assert_equal(np.load(home / "c.npy"), exact(A, A, 65537))


@pytest.mark.slow
@needs_compiler
@pytest.mark.skipif(platform.machine() != "x86_64", reason="the flag is for x86")
def test_the_kernel_builds_for_processors_with_half_precision(tmp_path, monkeypatch):
    monkeypatch.setenv("CFLAGS", "-march=sapphirerapids -O0")
    python("setup.py", "--quiet", "build_ext", "--build-lib", tmp_path, cwd=copy_of_the_project(tmp_path))
    assert list(tmp_path.glob("lcsud/**/_kernel.abi3.so"))


def test_a_free_threaded_python_is_not_asked_for_the_stable_interface(monkeypatch):
    asked, real = {}, sysconfig.get_config_var
    monkeypatch.setattr("setuptools.setup", asked.update)
    monkeypatch.setattr(sysconfig, "get_config_var", lambda name: name == "Py_GIL_DISABLED" or real(name))
    runpy.run_path(ROOT / "setup.py")
    [extension] = asked["ext_modules"]
    assert not (extension.py_limited_api or extension.define_macros or asked["options"])


@needs_compiler
def test_the_kernel_was_built():
    """Otherwise its tests would all skip themselves."""
    assert kernel.available(), "there is a compiler, so `pip install --verbose -e .` should say what failed"


@pytest.mark.slow
@needs_compiler
@pytest.mark.parametrize("how", ["emulated", "native"])
def test_the_kernel_passes_its_tests_in_emulation_and_under_the_sanitisers(how):
    if lacking := checked_kernel.lacking(how):
        pytest.skip(f"there is no {lacking}")
    said = python(checked_kernel.__file__, how)
    assert " passed" in said and ("avx512-gfni" in said or how == "native")


@pytest.mark.slow
def test_pagerank_converges_while_workers_die():
    said = python(ROOT / "examples" / "pagerank.py", "20000")
    lost, distance = re.search(r"losing (\d+).*: (\S+)", said, re.DOTALL).groups()
    assert int(lost) >= 2
    assert float(distance) < 1e-9


@pytest.mark.slow
def test_wiedemann_solves_a_system_while_workers_die():
    said = python(ROOT / "examples" / "wiedemann.py", "150")
    assert int(re.search(r"losing (\d+)", said)[1]) >= 3
    assert "150 of 150 equations hold" in said


@pytest.mark.slow
def test_the_genotypes_are_told_apart_while_workers_die():
    said = python(ROOT / "examples" / "genotype_pca.py")
    assert int(re.search(r"lost (\d+)", said)[1]) >= 3
    assert "900 of 900" in said


@pytest.mark.slow
def test_the_long_solve_goes_on_after_its_master_is_killed():
    said = python(ROOT / "examples" / "long_solve.py")
    (first_step, first_sent), (step, sent) = re.findall(r"from step (\d+), with ([\d.]+) MB", said)
    assert int(first_step) == 0 < int(step) and float(sent) < float(first_sent) / 10
    assert "NumPy agrees: True" in said


@pytest.mark.slow
def test_the_walks_are_counted_exactly():
    counted, closed_form = re.findall(r"\d+", python(ROOT / "examples" / "count_walks.py"))
    assert counted == closed_form != "0"
