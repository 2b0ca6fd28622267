import threading

import psutil
import pytest
from helpers import until
from hypothesis import settings

import lcsud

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


@pytest.fixture(scope="module")
def cluster():
    """N=6, L=2, S=1, U=1, for tests that do it no harm."""
    with lcsud.Cluster() as shared:
        yield shared
