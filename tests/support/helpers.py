"""The oracle, and ways to wait and to run the command line."""

import json
import os
import shutil
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import psutil
import pytest

from lcsud.coding.numbers.encoded import encode
from lcsud.coding.numbers.source import InMemory
from lcsud.coding.products import FORWARD
from lcsud.coding.schemes import SCHEMES
from lcsud.coding.tolerance import Tolerance
from lcsud.coding.tuning import Tuning
from lcsud.inputs.fields import plain_field

ROOT = Path(__file__).parents[2]
MATRICES = ROOT.parent / "shared" / "matrices"
SPOT_TRACE = ROOT.parent / "shared" / "traces" / "bamboo-p3-trace.csv"
LCSUD = [sys.executable, str(ROOT / "launch.py")]
PRIME = 2**31 - 1

needs_matrices = pytest.mark.skipif(not MATRICES.is_dir(), reason="the SuiteSparse samples are not here")
needs_trace = pytest.mark.skipif(not SPOT_TRACE.exists(), reason="the trace of spot machines is not here")


def exact(A, B, prime=None):
    """The product in Python's integers."""
    product = np.asarray(A).astype(object) @ np.asarray(B).astype(object)
    return product % prime if prime else product


def assert_equal(found, expected):
    assert found.shape == expected.shape
    assert np.array_equal(np.asarray(found).astype(object), expected)


def relative_error(found, A, B):
    """Against the product in extended precision, relative to ‖row of A‖·‖column of B‖."""
    A, B = (np.asarray(M, np.clongdouble) for M in (A, B))
    scale = np.outer(np.sqrt((abs(A) ** 2).sum(axis=1)), np.sqrt((abs(B) ** 2).sum(axis=0)))
    error = abs(found - A @ B)
    assert not error[scale == 0].any()
    return float((error[scale > 0] / scale[scale > 0]).max(initial=0))


def gram_error(found, A, B):
    """As `relative_error` for AᴴA·B, relative to ‖A‖²·‖column of B‖."""
    A, B = (np.asarray(M, np.clongdouble) for M in (A, B))
    scale = (abs(A) ** 2).sum() * np.sqrt((abs(B) ** 2).sum(axis=0))
    error = abs(found - A.conj().T @ (A @ B))
    assert not error[:, scale == 0].any()
    return float((error[:, scale > 0] / scale[scale > 0]).max(initial=0))


def residues(shape, prime=PRIME, seed=0):
    q, v, r = shape
    rng = np.random.default_rng(seed)
    return rng.integers(prime, size=(q, v)), rng.integers(prime, size=(v, r))


def scattered(A, density=0.1):
    """With zeros in place of most entries."""
    return A * (np.random.default_rng(A.shape).random(A.shape) < density)


def surveyed(A, field=None, dtype=None):
    encoded = encode(InMemory(A), plain_field(field), 30, dtype)
    encoded.begin_survey()
    return encoded


def forward(stored):
    """The plan for A·B of a matrix that the core has placed."""
    return stored.spec.products[FORWARD].plan


def tuned(**changes):
    """The argument with which a Cluster gets other timings and sizes."""
    return {"_tuning": Tuning(**changes)}


def plan_for(name, matrix, threshold, workers=6):
    scheme = SCHEMES[name]
    tolerance = Tolerance(threshold, max(0, workers - threshold), 0)  # a systematic code has a place for each
    size = scheme.size_for(tolerance, range(1, workers + 1), matrix.arithmetic, rows=10**6)
    return scheme.plan(scheme.dense_code(matrix, size))


def until(condition, what="a condition", timeout=60):
    deadline = time.monotonic() + timeout
    while not (value := condition()):
        assert time.monotonic() < deadline, f"timed out waiting for {what}"
        time.sleep(0.005)
    return value


def send_signal(cluster, number, *workers):
    pids = cluster.pids
    for worker in workers:
        os.kill(pids[worker], number)
    return pids


def await_available(cluster, workers):
    until(lambda: cluster.available == sorted(workers), f"exactly {sorted(workers)} to be available")


def await_replacement(cluster, old_pids, *workers):
    until(lambda: all(cluster.pids.get(n, old_pids[n]) != old_pids[n] for n in workers), "new processes")
    await_available(cluster, old_pids)


def is_gone(pid):
    try:
        return psutil.Process(pid).status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def run_cli(*arguments, status=0, **options):
    done = subprocess.run([*LCSUD, *map(str, arguments)], capture_output=True, text=True, **options)
    assert "Traceback" not in done.stderr, done.stderr
    assert done.returncode == status, done.stderr
    return done


def events(stdout, kind):
    return [event for event in map(json.loads, stdout.splitlines()) if event["event"] == kind]


def slow(*cases):
    """Of a parametrised test, for `make test-slow`."""
    return [
        pytest.param(*(case if type(case) is tuple else [case]), marks=pytest.mark.slow) for case in cases
    ]


def copy_of_the_project(folder):
    ignored = shutil.ignore_patterns(".*", "__pycache__", "*.egg-info", "*.so", "build", "dist")
    return shutil.copytree(ROOT, folder / "copy", symlinks=True, ignore=ignored)
