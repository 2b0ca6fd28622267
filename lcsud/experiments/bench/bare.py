"""The floor: scatter B and gather the blocks over ZeroMQ, with no code, headers, checks or threads."""

import os
import subprocess
import tempfile
import time
from itertools import pairwise
from typing import Any

import numpy as np
import zmq

from lcsud.coding.numbers.arithmetic import Array
from lcsud.experiments.bench.contenders import Contender, Details
from lcsud.experiments.bench.processes import command_for
from lcsud.host.environment import threads_for_each, worker_environment

_START_UP = 60.0


class Bare(Contender):
    name = "bare zeromq"

    def __init__(self, workers: int) -> None:
        self._folder = tempfile.TemporaryDirectory(prefix="lcsud-")
        self._context: zmq.Context[zmq.Socket[bytes]] = zmq.Context()
        self._sockets = [self._context.socket(zmq.PAIR) for _ in range(workers)]
        self._processes: list[subprocess.Popen[bytes]] = []
        self._timeout = 0.0
        try:
            environment = worker_environment(threads_for_each(workers))  # the same as ours get
            for number, socket in enumerate(self._sockets):
                socket.bind(address := f"ipc://{self._folder.name}/{number}")
                command = command_for("bare_worker", address, str(os.getpid()))
                self._processes.append(
                    subprocess.Popen(command, stdin=subprocess.PIPE, env=environment, process_group=0)
                )
            self._await_all()
        except BaseException:
            self.close()
            raise

    def place(self, A: Array, field: Any = None) -> None:
        self._height = len(A)
        self._rows = list(pairwise(len(A) * n // len(self._sockets) for n in range(len(self._sockets) + 1)))
        for socket, (start, stop) in zip(self._sockets, self._rows, strict=True):
            socket.send_multipart([b"place", b"%d" % A.shape[1], A[start:stop].data], copy=False)
        self._await_all()

    def multiply(self, B: Array, timeout: float) -> Array:
        self._set_timeout(timeout)
        began = time.perf_counter()
        out = np.empty((self._height, B.shape[1]))
        try:
            for socket in self._sockets:
                socket.send(B.data, copy=False)
            sent = time.perf_counter()
            for socket, (start, stop) in zip(self._sockets, self._rows, strict=True):
                out[start:stop] = np.ndarray(
                    (stop - start, B.shape[1]), float, socket.recv(copy=False).buffer
                )
        except zmq.Again:
            raise TimeoutError from None
        phases = {"scatter": sent - began, "gather": time.perf_counter() - sent}
        self._details = Details(len(self._sockets) * B.nbytes + out.nbytes, phases)
        return out

    def pids(self) -> dict[int, int]:
        return {number: process.pid for number, process in enumerate(self._processes, 1)}

    def delay(self, worker: int, seconds: float) -> None:
        self._sockets[worker - 1].send_multipart([b"delay", repr(seconds).encode()])

    def close(self) -> None:
        for process in self._processes:
            with process:
                process.kill()
        self._context.destroy(linger=0)
        self._folder.cleanup()

    def _await_all(self) -> None:
        self._set_timeout(_START_UP)
        for socket in self._sockets:
            socket.recv()

    def _set_timeout(self, seconds: float) -> None:
        if seconds != self._timeout:
            self._timeout = seconds
            for socket in self._sockets:
                socket.rcvtimeo = socket.sndtimeo = int(1000 * seconds)
