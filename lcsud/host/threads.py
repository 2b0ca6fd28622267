"""Threads that make calls for another thread, which never waits for them.

The standard library's pool starts its threads, and takes locks, in the caller. That could hold up
the loop, and is not safe in a signal handler or a finalizer, where a cluster may be closed.
"""

import contextlib
import os
import sys
import threading
from collections.abc import Callable
from queue import Empty, SimpleQueue

Call = Callable[[], object]

_LINGER = 1.0  # seconds for which a spare thread waits for another call


class CallQueue:
    """With one thread, calls are made in order. Once there is none, whoever puts a call makes it."""

    def __init__(self, name: str, threads: int = 1) -> None:
        self._calls: SimpleQueue[Call | None] = SimpleQueue()
        self._threads = [threading.Thread(target=self._run, name=name, daemon=True) for _ in range(threads)]
        self._running = set(self._threads)
        self._owner = os.getpid()
        for thread in self._threads:
            thread.start()

    def __len__(self) -> int:
        return self._calls.qsize()

    def put(self, call: Call) -> None:
        if os.getpid() != self._owner:  # a forked child has no threads
            call()
            return
        self._calls.put(call)
        if not self._running:
            self._make_the_rest()

    def close(self, seconds: float | None) -> None:
        """Wait so long for the calls put so far, unless this thread is one that they may be waiting for."""
        for _ in self._threads:
            self._calls.put(None)
        if not threading.current_thread().name.startswith("lcsud-"):
            for thread in self._threads:
                thread.join(seconds)

    def _run(self) -> None:
        while call := self._calls.get():
            _make(call)
            del call  # it may hold a large array
        self._running.remove(threading.current_thread())
        if not self._running:
            self._make_the_rest()

    def _make_the_rest(self) -> None:
        with contextlib.suppress(Empty):
            while True:
                if call := self._calls.get_nowait():
                    _make(call)


def _make(call: Call) -> None:
    try:
        call()
    except BaseException:  # a user's callback or log handler must not end the thread, even by sys.exit
        sys.excepthook(*sys.exc_info())


class SpareThreads:
    """For calls that may hang: none waits for another, and none holds up the interpreter's exit.

    An idle thread is used again. New ones would go round glibc's arenas, and leave tens of megabytes in each.
    """

    def __init__(self, name: str) -> None:
        self._name = name
        self._calls: SimpleQueue[Call | None] = SimpleQueue()
        self._idle = threading.Semaphore(0)

    def start(self, call: Call) -> None:
        if not self._idle.acquire(blocking=False):
            threading.Thread(target=self._work, name=self._name, daemon=True).start()
        self._calls.put(call)

    def dismiss_idle(self) -> None:
        while self._idle.acquire(blocking=False):
            self._calls.put(None)

    def _work(self) -> None:
        while True:
            try:
                call = self._calls.get(timeout=_LINGER)
            except Empty:
                if self._idle.acquire(blocking=False):
                    return
                continue  # a call is on its way
            if call is None:
                return
            _make(call)
            del call
            self._idle.release()
