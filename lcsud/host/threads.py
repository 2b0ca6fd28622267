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
from typing import TypeVar

Call = Callable[[], object]
T = TypeVar("T")


class CallQueue:
    """With one thread, calls are made in order. Once there is none, whoever puts a call makes it."""

    def __init__(self, name: str, threads: int = 1) -> None:
        self._calls: SimpleQueue[Call | None] = SimpleQueue()
        self._threads = [threading.Thread(target=self._run, name=name, daemon=True) for _ in range(threads)]
        self._running: set[threading.Thread] = set()
        self._owner = os.getpid()

    def start(self) -> None:
        for thread in self._threads:
            self._running.add(thread)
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

    def stop(self) -> None:
        """After the calls put so far."""
        for _ in self._threads:
            self._calls.put(None)

    def join(self, seconds: float | None) -> None:
        """Wait so long for it to stop, unless this thread is one that its calls may be waiting for."""
        if not threading.current_thread().name.startswith("lcsud-"):
            for thread in filter(threading.Thread.is_alive, self._threads):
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
    Only the threads themselves keep count of who is idle, so a caller may be interrupted at any point.
    """

    def __init__(self, name: str, linger: float) -> None:
        """A thread waits so many seconds for another call."""
        self._name, self._linger = name, linger
        self._calls: SimpleQueue[Call | None] = SimpleQueue()
        self._idle: set[int] = set()

    def start(self, call: Call) -> None:
        self._calls.put(call)
        self._add_thread_if_needed()

    def dismiss_idle(self) -> None:
        for _ in range(len(self._idle)):
            self._calls.put(None)

    def _add_thread_if_needed(self) -> None:
        if not (self._idle or self._calls.empty()):
            threading.Thread(target=self._work, name=self._name, daemon=True).start()

    def _work(self) -> None:
        while call := self._next_call():
            _make(call)
            del call

    def _next_call(self) -> Call | None:
        self._idle.add(threading.get_ident())
        try:
            return self._calls.get(timeout=self._linger)
        except Empty:
            return None
        finally:
            self._idle.remove(threading.get_ident())
            self._add_thread_if_needed()  # for a call that was counting on this one


class HangingError(Exception):
    """Unlike a TimeoutError, it never comes from the call itself."""


def within(seconds: float, call: Callable[[], T]) -> T:
    """Make a call that may hang. After so many seconds, this raises HangingError and leaves it behind."""
    outcomes: SimpleQueue[tuple[T] | Exception] = SimpleQueue()

    def make() -> None:
        try:
            outcomes.put((call(),))
        except Exception as error:
            outcomes.put(error)

    threading.Thread(target=make, name="lcsud-reader", daemon=True).start()
    try:
        outcome = outcomes.get(timeout=min(seconds, threading.TIMEOUT_MAX))
    except Empty:
        raise HangingError from None
    if isinstance(outcome, Exception):
        raise outcome
    return outcome[0]
