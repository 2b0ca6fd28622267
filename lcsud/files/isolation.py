"""Calling a library that reads files, in a process of its own. That process runs this module as a script.

h5py holds Python's lock while it opens a file, so storage that hangs would stop every thread of the master.
And both HDF5 and SciPy's reader of MATLAB files crash on some damaged ones. A process can be killed, or lost.

A message is msgpack, followed by the raw bytes of its arrays. Nothing is pickled.
"""

import contextlib
import fcntl
import os
import select
import signal
import socket
import sys
import threading
import time
import warnings
import weakref
from collections.abc import Callable
from importlib import import_module
from pathlib import Path
from typing import Any

import msgpack
import numpy as np

from lcsud.coding.errors import Error, InputError, worded
from lcsud.coding.tuning import DEFAULT_TUNING, Tuning
from lcsud.host.environment import worker_environment
from lcsud.host.memory import require_room
from lcsud.host.spawning import exit_status, kill, spawn
from lcsud.streaming.urls import DeniedError, StoreError

_COMMAND = [sys.executable, "-P", "-m", "lcsud.files.isolation"]
_BUFFER = 1 << 22  # bytes, of the socket
_DYING = 1.0  # seconds; one that is stuck in a device's driver may take longer, and is not waited for
_ARRAY, _SCALAR = 1, 2


class Isolation:
    """Any thread may call. A call never waits for another, and an idle process is soon ended."""

    def __init__(self, patience: float = 30.0, tuning: Tuning = DEFAULT_TUNING) -> None:
        """A call that reads only a little may take `patience` seconds."""
        self.patience, self._linger = max(patience, tuning.least_read_seconds), tuning.linger_seconds
        self._processes: set[_Process] = set()
        self._idle: list[tuple[_Process, threading.Timer]] = []
        weakref.finalize(self, _end_all, self._processes, os.getpid())

    def call(self, function: Callable[..., Any], *arguments: Any, patience: float | None = None) -> Any:
        """The function must be at the top of one of our modules. Sequences come back as tuples.

        It raises TimeoutError after any `patience`. The function's own errors keep only their broad kind.
        """
        process = self._idle_process()
        try:
            process.socket.settimeout(patience)
            _send(process.socket, (_current_folder(), function.__module__, function.__name__, arguments))
            kind, answer = _receive(process.socket)
        except BaseException as error:
            self._end(process)
            if isinstance(error, EOFError | ConnectionError):
                raise InputError(
                    "the library that reads it has crashed, so it is damaged or too large to read",
                    "save or fetch it again",
                ) from None
            raise
        self._put_back(process)
        if kind:
            raise _ERRORS[kind](*answer)
        return answer

    def close(self) -> None:
        """Calls that are under way fail."""
        for _, timer in list(self._idle):
            timer.cancel()
        self._idle.clear()
        _end_all(self._processes, os.getpid())

    def _idle_process(self) -> "_Process":
        try:
            process, timer = self._idle.pop()
        except IndexError:
            self._processes.add(process := _Process())
            return process
        timer.cancel()
        if not _has_input(process.socket):
            return process
        self._end(process)  # it was killed while it was idle
        return self._idle_process()

    def _put_back(self, process: "_Process") -> None:
        def retire() -> None:
            with contextlib.suppress(ValueError):  # a call has just taken it
                self._idle.remove((process, timer))
                self._end(process)

        timer = threading.Timer(self._linger, retire)
        timer.name, timer.daemon = "lcsud-isolation", True
        self._idle.append((process, timer))
        timer.start()

    def _end(self, process: "_Process") -> None:
        process.end()
        self._processes.discard(process)


class _Process:
    def __init__(self) -> None:
        self.socket, theirs = socket.socketpair()
        self._is_running = threading.Semaphore()
        with theirs:
            theirs.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, _BUFFER)
            self._pid = spawn(_COMMAND, worker_environment(1), stdin=theirs.fileno(), stderr=None)

    def end(self) -> None:
        if not self._is_running.acquire(blocking=False):  # its id may be another process's by now
            return
        if exit_status(self._pid, wait=False) is None:
            kill(self._pid)
            deadline = time.monotonic() + _DYING
            while exit_status(self._pid, wait=False) is None and time.monotonic() < deadline:
                time.sleep(0.001)
        with contextlib.suppress(OSError):
            self.socket.shutdown(socket.SHUT_RDWR)  # which wakes a thread that is waiting on it

    def __del__(self) -> None:
        self.socket.close()


def _end_all(processes: set[_Process], owner: int) -> None:
    while processes and os.getpid() == owner:  # a forked child must leave them to its parent
        with contextlib.suppress(KeyError):
            processes.pop().end()


def _has_input(connection: socket.socket) -> bool:
    poller = select.poll()
    poller.register(connection, select.POLLIN)
    return bool(poller.poll(0))


def _current_folder() -> str:
    """HDF5 looks there for the files that one names."""
    try:
        return str(Path.cwd())
    except OSError:  # it has been removed
        return "/"


def _send(connection: socket.socket, message: Any) -> None:
    arrays = []

    def set_aside(value: Any) -> Any:
        if not isinstance(value, np.ndarray | np.generic):
            return str(value)  # such as a reference, among the labels
        arrays.append(array := np.asarray(value, order="C"))
        code = _ARRAY if isinstance(value, np.ndarray) else _SCALAR
        return msgpack.ExtType(code, msgpack.packb((array.dtype.str, array.shape)))

    header = msgpack.packb(message, default=set_aside, unicode_errors="surrogateescape")
    connection.sendall(len(header).to_bytes(8) + header)
    for array in arrays:
        connection.sendall(array.reshape(-1).view(np.uint8).data)


def _receive(connection: socket.socket) -> Any:
    def filled(shape: Any, dtype: Any) -> Any:
        array = np.empty(shape, dtype)
        rest = array.reshape(-1).view(np.uint8)
        while len(rest):
            if not (count := connection.recv_into(rest.data)):
                raise EOFError
            rest = rest[count:]
        return array

    def fetch(code: int, described: bytes) -> Any:
        dtype, shape = msgpack.unpackb(described)
        if np.dtype(dtype).hasobject:
            raise EOFError
        require_room(np.prod(shape, dtype=float) * np.dtype(dtype).itemsize, "reading it")
        return filled(shape, dtype) if code == _ARRAY else filled(shape, dtype)[()]

    header = filled(int.from_bytes(filled(8, np.uint8).data), np.uint8)
    return msgpack.unpackb(header.data, ext_hook=fetch, use_list=False, unicode_errors="surrogateescape")


_ERRORS: dict[str, Callable[..., BaseException]] = {
    "input": InputError,
    "memory": MemoryError,
    "system": OSError,
    "store": StoreError,
    "denied": DeniedError,
    "other": RuntimeError,
}


def _outcome(folder: str, module: str, function: str, arguments: tuple[Any, ...]) -> tuple[str | None, Any]:
    try:
        os.chdir(folder)
        return None, getattr(import_module(module), function)(*arguments)
    except Error as error:
        return "input", (error.cause, worded(error.remedy, str))
    except MemoryError:
        return "memory", ()
    except StoreError as error:
        return "denied" if isinstance(error, DeniedError) else "store", error.args
    except Exception as error:
        if isinstance(error, OSError) and error.errno:
            return "system", (error.errno, os.strerror(error.errno))
        return "other", (str(error),)


def _serve() -> None:
    """Nothing is sent to it while it works, so a sign of input then means that its parent has gone.

    Linux ends a process on that signal, even one that hangs with Python's lock.
    """
    warnings.simplefilter("ignore")
    signal.signal(signal.SIGIO, signal.SIG_DFL)
    parent = socket.socket(fileno=0)
    parent.setblocking(True)
    flags = fcntl.fcntl(parent, fcntl.F_GETFL)
    fcntl.fcntl(parent, fcntl.F_SETOWN, os.getpid())
    with contextlib.suppress(EOFError, ConnectionError):
        while request := _receive(parent):
            fcntl.fcntl(parent, fcntl.F_SETFL, flags | os.O_ASYNC)
            if _has_input(parent):
                return
            outcome = _outcome(*request)
            fcntl.fcntl(parent, fcntl.F_SETFL, flags)
            _send(parent, outcome)
            del request, outcome


if __name__ == "__main__":
    _serve()
