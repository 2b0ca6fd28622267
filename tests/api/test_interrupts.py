"""Ctrl-C at every point of a call at which Python could deliver it. Nothing may be lost, or left behind."""

import inspect
import itertools
import os
import sys
import tempfile
import threading

import numpy as np
import pytest
from helpers import ROOT, assert_equal, exact, tuned, until

import lcsud
from lcsud.cluster import connection_of
from lcsud.host import memory
from lcsud.master.core import events
from lcsud.stored import client_of

A, B = np.arange(600).reshape(60, 10), np.arange(30).reshape(10, 3)
OURS = str(ROOT / "lcsud")


def interruptions(call, before=lambda: None):
    """Makes the call again and again, interrupted one step later each time, and yields after each.

    Python looks for signals as a function begins and after a call. The exception is kept meanwhile, as an
    interactive session keeps it, so that nothing is tidied away merely for being forgotten.
    """
    for step in itertools.count():
        steps = itertools.count()

        def profile(frame, event, _, steps=steps, step=step):
            is_yield = event == "return" and frame.f_code.co_flags & inspect.CO_GENERATOR
            is_ours = frame.f_code.co_filename.startswith(OURS)
            if event in ("call", "return", "c_return") and is_ours and not is_yield and next(steps) == step:
                raise KeyboardInterrupt

        given = before()
        sys.setprofile(profile)
        try:
            outcome = call(given)
        except KeyboardInterrupt as interrupt:
            outcome = interrupt
        finally:
            sys.setprofile(None)
        if next(steps) <= step:
            assert step > 3, "the call was never interrupted"
            return
        yield given, outcome


pytestmark = pytest.mark.filterwarnings("ignore::pytest.PytestUnraisableExceptionWarning")


@pytest.mark.parametrize("method", ["submit", "__matmul__"])
def test_a_round_gives_back_its_turn_and_its_memory(cluster, monkeypatch, method):
    stored, submissions = cluster.place(A), connection_of(cluster).submissions
    monkeypatch.setattr(memory, "ALWAYS_FITS", 0)
    monkeypatch.setattr(memory, "free_bytes", lambda: 1 << 40)
    lines = submissions._running, submissions._undelivered, memory._reserved
    for _ in interruptions(lambda _: getattr(stored, method)(B)):
        until(lambda: not any(lines), "every claim to be given up", timeout=10)
    assert_equal(stored.submit(B).result(10), exact(A, B))


def test_a_release_is_finished_by_the_next(cluster):
    shell = connection_of(cluster).shell
    for stored, _ in interruptions(lambda stored: stored.release(), before=lambda: cluster.place(A)):
        stored.release()
        assert not shell.ask(events.GetCounts, client_of(stored).id).storage


@pytest.mark.slow
def test_a_placement_leaves_no_pieces_and_no_reader(tmp_path):
    np.save(path := tmp_path / "a.npy", A[:4] / 2)
    with lcsud.Cluster(1, **tuned(linger_seconds=0.01)) as cluster:
        cluster.place(path).release()
        shell = connection_of(cluster).shell
        for _, outcome in interruptions(lambda _: cluster.place(path)):
            if isinstance(outcome, BaseException):
                outcome.__traceback__ = None  # the matrix may have been placed, and only not returned
            else:
                outcome.release()
            until(lambda: not shell.ask(events.GetSpecs), "the pieces to be freed", timeout=10)
        assert np.allclose(cluster.place(path) @ B, A[:4] / 2 @ B)


def leftovers(folder):
    threads = [thread.name for thread in threading.enumerate() if thread.name.startswith("lcsud")]
    return sorted(threads), os.listdir(folder)  # noqa: PTH208


@pytest.fixture
def listening(tmp_path_factory, monkeypatch):
    """Makes a cluster that starts no process, and says whether all that it made has gone."""
    monkeypatch.setattr(tempfile, "tempdir", str(folder := tmp_path_factory.mktemp("t")))
    before = leftovers(folder)
    return lambda *_: lcsud.Cluster(
        1, listen="tcp://127.0.0.1:*", key_file=folder / "key"
    ), lambda: leftovers(folder) == before


def test_a_start_leaves_no_thread_socket_or_key(listening):
    start, is_clean = listening
    for _, outcome in interruptions(start):
        if isinstance(outcome, BaseException):
            outcome.__traceback__ = None
        else:
            outcome.close()
        until(is_clean, "everything to be closed", timeout=10)


def test_closing_is_finished_by_closing_again(listening):
    start, is_clean = listening
    for cluster, _ in interruptions(lambda cluster: cluster.close(), before=start):
        cluster.close()
        until(is_clean, "everything to be closed", timeout=10)
