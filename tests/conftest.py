import threading

import numpy as np
import psutil
import pytest
from helpers import until
from hypothesis import settings
from joined import joining

import lcsud
from lcsud.coding.numbers.arithmetic import kernel
from lcsud.coding.tuning import DEFAULT_TUNING

settings.register_profile("lcsud", derandomize=True, deadline=None, database=None, max_examples=150)
settings.load_profile("lcsud")


def _leftovers():
    processes = set()
    for child in psutil.Process().children(recursive=True):
        try:
            if "resource_tracker" not in " ".join(child.cmdline()):  # Python's own, started by Dask
                processes.add(child.pid)
        except psutil.Error:
            continue
    return processes, {thread for thread in threading.enumerate() if thread.name.startswith("lcsud")}


@pytest.fixture(autouse=True)
def nothing_left_behind():
    processes, threads = _leftovers()
    yield
    until(lambda: _leftovers()[0] <= processes and _leftovers()[1] <= threads, "processes and threads to end")


@pytest.fixture(autouse=True)
def same_numbers_in_any_order(request, monkeypatch):
    """What a test draws from its module's RNG must not depend on which tests ran before it."""
    if hasattr(request.module, "RNG"):
        monkeypatch.setattr(request.module, "RNG", np.random.default_rng(1))


@pytest.fixture
def use_kernel(monkeypatch):
    """Chooses one by its name, for this process and for the workers that it starts."""

    def use(name):
        monkeypatch.setenv(kernel.VARIABLE, name)
        kernel.chosen.cache_clear()

    yield use
    kernel.chosen.cache_clear()


@pytest.fixture(params=["numpy", "compiled"])
def either_kernel(request, use_kernel):
    if request.param == "compiled" and not kernel.available():
        pytest.skip("the kernel was not built")
    use_kernel("numpy" if request.param == "numpy" else "")


@pytest.fixture
def join(tmp_path, monkeypatch):
    """Starts a worker by hand, in a folder of the test's own."""
    monkeypatch.chdir(tmp_path)
    with joining() as start:
        yield start


@pytest.fixture(scope="module")
def cluster(request):
    """N=6, L=2, S=1, U=1, for tests that do it no harm. It takes its module's TUNING, if there is one."""
    with lcsud.Cluster(_tuning=getattr(request.module, "TUNING", DEFAULT_TUNING)) as shared:
        yield shared
